"""Bounds the work that a pattern asks for, as it may come from someone else's model file.

RE2 takes time linear in the text, but also in the compiled pattern, in which `x{1000}` is a
thousand copies of `x`. Each wildcard in that program (`.`, `\\d`, `[a-z]`) and each choice (`?`,
`*`, `+`, `|`) may keep a thread alive at every character, and each thread carries every group.
"""

import re

from phasestream_fitting.trace import TraceError

_LONGEST_PATTERN = 2000  # characters as written, and with counted repeats written out
_MOST_WILDCARDS = 200  # and choices
_MOST_GROUPS = 50

# A quotation, an escape, a class of characters, the start of a group, a repeat, or a character.
TOKEN = re.compile(
    r"\\Q.*?(?:\\E|$)|\\[pPx]\{[^}]*\}|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*+\]"
    r"|\(\?[a-zA-Z-]*\)|\((?:\?[^:>)]*[:>])?|(?:[*+?]|\{(?P<least>\d+)(?P<most>,\d*)?\})\??|.",
    re.S,
)


def check_pattern(pattern: str) -> None:
    if len(pattern) > _LONGEST_PATTERN:
        raise TraceError(f"--pattern exceeds the limit of {_LONGEST_PATTERN:,} characters")
    # Characters count in the real part, and wildcards and choices in the imaginary part.
    totals, last, groups = [0j], 0j, 0  # of each open group, and of what a repeat would repeat
    for token in TOKEN.finditer(pattern):
        text = token[0]
        if text[0] in "*+?" or token["least"]:
            least = int(token["least"] or 1)
            most = max(least, int((token["most"] or ",")[1:] or 1))
            is_open = token["most"] == "," or not token["least"]
            added = last * (min(most, 10**6) - 1) + 1j * (min(most - least, 10**6) + is_open)
            totals[-1] += added
            last += added
        elif text[0] == "(" and text[-1] != ")":
            totals.append(0j)
            groups += text[-1] == ">"
        elif text == ")" and len(totals) > 1:
            last = totals.pop()
            totals[-1] += last
        elif text != r"\Q\E" and text[0] != "(":  # a repeat reaches over those to the item before
            is_wild = bool(re.match(r"[|.[]|\\[dDsSwWpPC]", text))
            last = complex(len(text) if text[:2] == r"\Q" else 1, is_wild)
            totals[-1] += last
        size = sum(totals)
        if size.real > _LONGEST_PATTERN or size.imag > _MOST_WILDCARDS or groups > _MOST_GROUPS:
            raise TraceError(
                f"--pattern is too large: with repeats like {{9}} written out, the limits are "
                f"{_LONGEST_PATTERN:,} characters, {_MOST_WILDCARDS} wildcards and choices, and "
                f"{_MOST_GROUPS} named groups; write + or * in place of a count"
            )
