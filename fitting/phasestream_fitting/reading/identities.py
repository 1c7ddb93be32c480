"""Columns that say who sent an event or what it asked for: their codes, and how to notice them."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading.kinds import spread_sample
from phasestream_fitting.reading.names import names_identity
from phasestream_fitting.reading.table import Table, listed

_FEWEST = 8  # different values; fewer are categories, whatever their name


class Roster:
    """The names met so far in each column, so that one has the same code in every file."""

    def __init__(self) -> None:
        self._known: dict[int, pa.Array] = {}

    def renumber(self, place: int, codes: Floats, names: pa.Array) -> None:
        """Turn indices into `names` into numbers from 0 in the order of appearance, in place."""
        met = pa.array(codes.astype(np.int64)).dictionary_encode()
        names, known = names.take(met.dictionary), self._known.get(place, names[:0])
        self._known[place] = known = pa.concat_arrays([known, names]).unique()
        codes[:] = pc.index_in(names, known).to_numpy()[met.indices.to_numpy()]


def identity_advice(table: Table, candidates: list[int]) -> list[str]:
    """A note on those columns whose first rows look like users, flows or objects."""
    found = [i for i in candidates if _seem_identities(table, i)]
    if not found:
        return []
    return [
        f"{listed([table.title(i) for i in found], 3)} may say who sent each event or what it "
        f"asked for; to keep who comes back, pass "
        + " ".join(f"--identity {table.word(i)}" for i in found[:3])
    ]


def _seem_identities(table: Table, index: int) -> bool:
    cells, is_named = table.head[index].drop_null(), names_identity(table.names[index])
    if not len(cells):  # a capture decodes such columns only on request
        return table.names[index] == "flow"
    if table.kind(index) not in ("number", "text"):
        return False
    distinct = pc.cast(cells.unique(), pa.string())
    if len(distinct) == len(cells) or len(distinct) < (
        2 if is_named and len(cells) > 99 else _FEWEST
    ):
        return False
    if table.kind(index) == "text":
        sample = spread_sample(cells, 20)  # addresses, paths and keys are no plain words
        are_keys = all(re.fullmatch(r"[!-~]*[\d./@_][!-~]*", cell[:200]) for cell in sample)
        return is_named or (are_keys and 3 * _FEWEST < len(distinct) < 0.9 * len(cells))
    if not pc.all(pc.match_substring_regex(distinct, r"^\d{1,18}$")).as_py():
        return False
    numbers = pc.cast(pc.cast(cells, pa.string()), pa.int64()).to_numpy()
    as_they_appear = (np.diff(pc.cast(distinct, pa.int64()).to_numpy()) == 1).all()
    return is_named or bool(as_they_appear and (np.diff(numbers) < -1).any())
