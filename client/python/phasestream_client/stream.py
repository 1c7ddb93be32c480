"""A stream of rows, the same whether a server or this process computes them."""

import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import numpy as np

from phasestream_client import checkpoints
from phasestream_client.cursor import Cursor, Floats, Mark, Place, count
from phasestream_client.errors import ClientError
from phasestream_client.info import ModelInfo, column_index

_FIRST_LOAN_ROWS = 8
_LARGEST_LOAN_ROWS = 2048


class Feed(Protocol):
    def read(self, mark: Mark, wanted: int) -> tuple[Floats, bytes]:
        """Some rows from `mark` on, and the state after them. `wanted` is a hint."""

    def close(self) -> None:
        """Give up whatever is being fetched."""


class Source(Protocol):
    """A client or a local model. Copies of a stream share it; a pickle takes it along."""

    def _feed(self, cursor: Cursor) -> Feed: ...


class _Reader:
    """Hands out one item a call, with no Python frame on the way.

    `next` walks a list of items that the stream has lent it. An `itertools.chain` alternates
    between that list and an iterator that only asks for a new loan. The asking is not done by
    the chain's source, because a chain whose source raises is dead for good.
    """

    def __init__(self, borrow: Callable[["_Reader"], None], column: int | None) -> None:
        self.column = column  # None: whole rows
        self.loan_rows = _FIRST_LOAN_ROWS
        self._borrow = borrow
        self._items: list[Any] = []
        self._parts: list[Iterator[Any]] = [iter(()), map(self._renew, itertools.repeat(None))]
        turns = map(self._parts.__getitem__, itertools.cycle((0, 1)))
        self.items: Iterator[Any] = itertools.chain.from_iterable(turns)

    def _renew(self, _: None) -> None:
        self._borrow(self)
        raise StopIteration  # the chain turns to the new loan

    def lend(self, rows: Floats) -> None:
        if self.column is None:
            self._items = list(zip(*rows.T.tolist(), strict=True))
        else:
            self._items = rows[:, self.column].tolist()
        self._parts[0] = iter(self._items)

    def used(self) -> int:
        return len(self._items) - operator.length_hint(self._parts[0])

    def give_back(self) -> None:
        self._items.clear()


class Stream:
    """Rows in order. Get one from `Client.open`, `Client.resume` or `open_local`.

    All ways of reading advance one position. One thread at a time may use a stream. A copy or
    a pickle is a second stream at the same position.
    """

    next_row: Callable[[], tuple[float, ...]]
    """Returns the next row."""

    def __init__(self, source: Source, model: ModelInfo, place: Place) -> None:
        self._source, self._cursor = source, Cursor(model, place)
        self._feed: Feed | None = source._feed(self._cursor)
        self._readers: dict[int | None, _Reader] = {None: _Reader(self._lend, None)}
        self._borrower: _Reader | None = None  # has the rows from the cursor's position on
        self.next_row = self._readers[None].items.__next__

    @property
    def model(self) -> ModelInfo:
        return self._cursor.model

    @property
    def position(self) -> int:
        """The number of the next row: how many were read, not how many were fetched."""
        return self._cursor.position + (self._borrower.used() if self._borrower else 0)

    def take(self, rows: int) -> Floats:
        """The next rows, as an array of rows by columns. If it raises, none were taken."""
        out = rest = np.empty((count(rows, "rows"), len(self.model.columns)))
        self._recall()
        cursor = self._cursor
        before = cursor.block, cursor.position
        try:
            while len(rest := cursor.read_into(rest)):
                self._fetch(len(rest))
        except BaseException:
            cursor.block, cursor.position = before
            raise
        return out

    def reader(self, column: str | int = 0) -> Callable[[], float]:
        """A function that takes the next row and returns one column of it.

        Each call takes a row of its own: for columns that belong together, use `next_row`.
        """
        index = column_index(self.model, column)
        if index not in self._readers:
            self._readers[index] = _Reader(self._lend, index)
        return self._readers[index].items.__next__

    def checkpoint(self) -> bytes:
        """Bytes from which `Client.resume` or `resume_local` goes on. Needs no server."""
        return checkpoints.encode(self._cursor.place(self.position))

    def close(self) -> None:
        """Stop fetching, and free the rows that were fetched. `checkpoint` still works."""
        self._recall()
        self._cursor = Cursor(self.model, self._cursor.place(self.position))
        if self._feed:
            self._feed.close()
        self._feed = None

    def __iter__(self) -> Iterator[tuple[float, ...]]:
        return self._readers[None].items

    def __next__(self) -> tuple[float, ...]:
        return self.next_row()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Stream"], tuple[Source, ModelInfo, Place]]:
        return Stream, (self._source, self.model, self._cursor.place(self.position))

    def __deepcopy__(self, memo: object) -> "Stream":
        return Stream(*self.__reduce__()[1])

    def __repr__(self) -> str:
        key = self._cursor.origin.key
        return (
            f"<Stream {key.model or self.model.process} seed={key.seed} stream={key.stream} "
            f"position={self.position}>"
        )

    def _fetch(self, rows: int) -> None:
        if self._feed is None:
            raise ClientError("the stream is closed")
        cursor = self._cursor
        cursor.append(*self._feed.read(cursor.block.end, cursor.missing(rows)))

    def _recall(self) -> None:
        """End the loan, so that the cursor has the true position."""
        if reader := self._borrower:
            self._cursor.position, self._borrower = self.position, None
            reader.give_back()

    def _lend(self, reader: _Reader) -> None:
        # Loans grow only while one reader has the stream to itself, or most would be wasted.
        grown = min(2 * reader.loan_rows, _LARGEST_LOAN_ROWS)
        reader.loan_rows = grown if self._borrower is reader else _FIRST_LOAN_ROWS
        self._recall()
        while not len(rows := self._cursor.unread()):
            self._fetch(1)
        self._borrower = reader
        reader.lend(rows[: reader.loan_rows])


def started(source: Source, model: ModelInfo, place: Place) -> Stream:
    """A stream that has its first rows, so that a refusal is raised by the call that opens it."""
    stream = Stream(source, model, place)
    stream._fetch(1)
    return stream
