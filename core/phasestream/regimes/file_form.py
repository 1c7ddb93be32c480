"""A regime model's parts, as the model file holds them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from phasestream.arrays import Floats, checked_array
from phasestream.documents import Document
from phasestream.errors import ModelError, within
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.file_form import marginal_document, most_phases, read_marginal
from phasestream.regimes.parts import MOST_OUTCOMES, HiddenChain, RegimeColumn, SlowChain

_SMALL = 16  # a matrix with so few entries in a row is written in full


def column_document(column: RegimeColumn) -> Document:
    document = {"marginal": marginal_document(column.marginal), "chain": column.chain}
    return document | {"emissions": _matrix(column.emissions)} | _levels(column.level_weights)


def chain_document(chain: HiddenChain) -> Document:
    return {"transitions": _matrix(chain.transitions)} | _levels(chain.level_weights)


def slow_document(slow: SlowChain) -> Document:
    document = {"block": slow.block, "levels": slow.levels.tolist()}
    return document | {"transitions": _matrix(slow.transitions)}


def read_column(entry: Document) -> RegimeColumn:
    with within(f"column {entry['name'][:60]}"):
        read = {"marginal": read_marginal(entry["marginal"]), "chain": int(entry.get("chain", 0))}
        return RegimeColumn(**entry | read | {"emissions": _read_matrix(entry["emissions"])})


def read_chain(number: int, entry: Document) -> HiddenChain:
    with within(f"chain {number}"):
        return HiddenChain(_read_matrix(entry["transitions"]), entry.get("level_weights"))


def read_slow(entry: Document) -> SlowChain:
    with within("slow"):
        block = int(entry.get("block", 1))
        return SlowChain(_read_matrix(entry["transitions"]), block, entry.get("levels"))


def sizes(document: Document, limits: ModelLimits) -> Iterator[Size]:
    columns, slow = document["columns"], document.get("slow", {"transitions": [[1]]})
    chains = [_shape(chain["transitions"]) for chain in document["chains"]]
    emissions = [_shape(column["emissions"]) for column in columns]
    slow_shape = _shape(slow["transitions"])
    levels = len(set(slow["levels"])) if "levels" in slow else slow_shape[0]
    yield Size("number of columns", max(len(columns), len(chains)), limits.max_columns)
    yield Size("number of phases", most_phases(c["marginal"] for c in columns), limits.max_phases)
    states = max(map(max, [slow_shape, *chains]))
    yield Size("number of a chain's states", states, limits.max_phases, costly=False)
    yield Size("number of bins", max(bins for _, bins in emissions), MOST_OUTCOMES, costly=False)
    cells = max(levels, 1) * sum(rows * width for rows, width in (*chains, *emissions))
    yield Size("number of transitions and emissions over all levels", cells, limits.max_weights)


def _numbers(row: Floats) -> list[float]:
    """Counts without a decimal point."""
    return [int(x) if x.is_integer() and x < 2**53 else x for x in row.tolist()]


def _levels(weights: Floats | None) -> Document:
    return {} if weights is None else {"level_weights": [_numbers(row) for row in weights]}


def _matrix(matrix: Floats) -> Any:
    """A list of rows; or, where most entries are zero, the places and weights of the others."""
    if matrix.shape[1] <= _SMALL or 3 * np.count_nonzero(matrix) > matrix.size:
        return [_numbers(row) for row in matrix]
    return {
        "width": matrix.shape[1],
        "places": [np.flatnonzero(row).tolist() for row in matrix],
        "weights": [_numbers(row[row > 0]) for row in matrix],
    }


def _shape(matrix: Any) -> tuple[int, int]:
    if isinstance(matrix, dict):
        return len(matrix["places"]), int(matrix["width"])
    return len(matrix), max(map(len, matrix), default=0)


def _read_matrix(matrix: Any) -> Any:
    if not isinstance(matrix, dict):
        return matrix
    if list(map(len, matrix["places"])) != list(map(len, matrix["weights"])):
        raise ModelError("places and weights must have the same rows, of the same lengths")
    full = np.zeros(_shape(matrix))
    for number, (row, listed) in enumerate(zip(full, matrix["places"], strict=True)):
        places = checked_array(listed, "places", 1)
        if (places % 1).any() or (np.diff(places, prepend=-1, append=len(row)) <= 0).any():
            raise ModelError(
                f"row {number + 1} of places must be ascending whole numbers "
                f"from 0 to {len(row) - 1}"
            )
        row[places.astype(np.intp)] = checked_array(matrix["weights"][number], "weights", 1)
    return full
