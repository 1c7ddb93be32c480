"""Requests to a language model in Mooncake's trace format, which aiperf replays.

A prompt is a list of blocks, and equal `hash_ids` stand for equal text. A model knows only lengths,
so a prompt is taken to repeat the whole blocks of the same identity's last one. A prompt that is
shorter than that has been edited, and repeats it only in its first half.
"""

import json
from collections.abc import Iterator
from itertools import count

from phasestream.arrays import Floats

BLOCK_TOKENS = 512  # as in Mooncake's traces, and aiperf's default for them
_MOST_REMEMBERED = 2**18  # identities; the one seen longest ago is forgotten


class Prompts:
    """Gives out the ids of blocks. Those of the `shared` tokens begin every prompt."""

    def __init__(self, shared: int) -> None:
        self._shared = [range(shared // BLOCK_TOKENS)]
        self._next = shared // BLOCK_TOKENS
        self._last: dict[float | None, tuple[int, list[range]]] = {}

    def hash_ids(self, identity: float | None, tokens: int) -> list[int]:
        """A last block that is not full is never used again."""
        left, parts = tokens // BLOCK_TOKENS, []
        length, last = self._last.pop(identity, (0, self._shared))
        repeated = left if tokens >= length else min(max(left // 2, len(self._shared[0])), left)
        for part in last:
            if kept := part[:repeated]:
                parts.append(kept)
                left, repeated = left - len(kept), repeated - len(kept)
        fresh = range(self._next, self._next + left + (tokens % BLOCK_TOKENS > 0))
        self._next = fresh.stop
        if identity is not None and tokens >= BLOCK_TOKENS * len(self._shared[0]):
            self._last[identity] = tokens, [*parts, fresh[:left]]
            if len(self._last) > _MOST_REMEMBERED:
                del self._last[next(iter(self._last))]
        return [block for part in (*parts, fresh) for block in part]


def _tokens(value: float) -> int:
    return max(round(value), 1)


def request_lines(blocks: Iterator[Floats], shared: int) -> Iterator[str]:
    """From rows of a stamp in ms, input and output tokens, and perhaps an identity.

    Each line holds a whole prompt. It has no `session_id`, as aiperf would then send the earlier
    turns once more.
    """
    prompts = Prompts(shared)
    for block in blocks:
        for time, prompt, answer, *identity in block.tolist():
            line = {"timestamp": round(time), "input_length": _tokens(prompt)}
            line |= {"output_length": _tokens(answer)}
            line |= {"conversation": int(identity[0])} if identity else {}
            ids = prompts.hash_ids(identity[0] if identity else None, _tokens(prompt))
            yield json.dumps(line | {"hash_ids": ids}) + "\n"


def turn_lines(blocks: Iterator[Floats], shared: int) -> Iterator[str]:
    """From whole visits: those columns, the think time in ms, and the events left.

    aiperf waits for each answer and sends the conversation so far, so a later line has only its new
    tokens. A prompt that is shorter than the last begins another session.
    """
    prompts, sessions, session = Prompts(shared), count(), ""
    last, held, waited = float("inf"), 0, 0.0
    for block in blocks:
        for time, prompt, answer, identity, think, left in block.tolist():
            waited += think
            if prompt < last:
                session, held = f"{int(identity)}-{next(sessions)}", 0
            new = _tokens(prompt - held)
            when = {"delay": round(think)} if held else {"timestamp": round(time + waited)}
            line = {"session_id": session, **when, "input_length": new}
            line |= {"output_length": _tokens(answer)}
            blocks_of = {} if held else {"hash_ids": prompts.hash_ids(None, new)}
            yield json.dumps(line | blocks_of) + "\n"
            held += new + _tokens(answer)
            last, waited = (prompt, waited) if left else (float("inf"), 0.0)
