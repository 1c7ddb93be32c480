"""A stream of rows, the same whether a server or this process computes them."""

import contextlib
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import numpy as np

from phasestream_client import checkpoints
from phasestream_client.cursor import Block, Cursor, Floats, Mark, Place, count
from phasestream_client.errors import ClientError, EndOfStreamError
from phasestream_client.info import ModelInfo, column_index

_FIRST_LOAN_ROWS = 8
_LARGEST_LOAN_ROWS = 2048


class Feed(Protocol):
    def read(self, mark: Mark, wanted: int) -> Block:
        """Some rows from `mark` on, or EndOfStreamError. `wanted` is a hint."""

    def close(self) -> None:
        """Give up whatever is being fetched."""


class Source(Protocol):
    """A client or a local model. Copies of a stream share it; a pickle takes it along."""

    def _feed(self, cursor: Cursor) -> Feed: ...


class _Loan:
    """Rows that one reader has borrowed, as Python objects."""

    def __init__(self, column: int | None) -> None:
        self.column = column  # None: whole rows
        self.rows = _FIRST_LOAN_ROWS
        self.items: list[Any] = []
        self.unused: Iterator[Any] = iter(())

    def fill(self, rows: Floats) -> None:
        if self.column is None:
            self.items = list(zip(*rows.T.tolist(), strict=True))
        else:
            self.items = rows[:, self.column].tolist()
        self.unused = iter(self.items)

    def used(self) -> int:
        return len(self.items) - operator.length_hint(self.unused)


class _Lender:
    """What a stream shares with its readers. It refers to none of them, so it is freed, and its
    call is cancelled, as soon as the last of them is dropped."""

    def __init__(self, cursor: Cursor, feed: Feed) -> None:
        self.cursor = cursor
        self.feed: Feed | None = feed
        self._loan: _Loan | None = None  # has the rows from the cursor's position on

    @property
    def position(self) -> int:
        return self.cursor.position + (self._loan.used() if self._loan else 0)

    def fetch(self, rows: int) -> None:
        if self.feed is None:
            raise ClientError("the stream is closed")
        cursor = self.cursor
        cursor.append(self.feed.read(cursor.block.end, cursor.missing(rows)))

    def recall(self) -> None:
        """End the loan, so that the cursor has the true position."""
        if loan := self._loan:
            self.cursor.position, self._loan = self.position, None
            loan.items.clear()

    def reader(self, column: int | None) -> Iterator[Any]:
        """Hands out one item a call, with no Python frame on the way.

        An `itertools.chain` alternates between a loan and an iterator that only asks for a new one.
        The asking is not done by the chain's source, because a chain whose source raises is dead
        for good.
        """
        loan = _Loan(column)
        loans = map(operator.attrgetter("unused"), itertools.repeat(loan))
        renewals = itertools.repeat(map(self._lend, itertools.repeat(loan)))
        turns = itertools.chain.from_iterable(zip(loans, renewals, strict=False))
        return itertools.chain.from_iterable(turns)

    def _lend(self, loan: _Loan) -> None:
        # Loans grow only while one reader has the stream to itself, or most would be wasted.
        grown = min(2 * loan.rows, _LARGEST_LOAN_ROWS)
        loan.rows = grown if self._loan is loan else _FIRST_LOAN_ROWS
        self.recall()
        while not len(rows := self.cursor.unread()):
            self.fetch(1)
        self._loan = loan
        loan.fill(rows[: loan.rows])
        raise StopIteration  # the chain turns to the new loan


class Stream:
    """Rows in order. Get one from `Client.open`, `Client.resume` or `open_local`.

    All ways of reading advance one position. One thread at a time may use a stream. A copy or
    a pickle is a second stream at the same position.

    Only a stream under a schedule can end. Then `take` gives fewer rows, a `for` loop stops, and
    `next_row` and readers raise EndOfStreamError.
    """

    next_row: Callable[[], tuple[float, ...]]
    """Returns the next row."""

    def __init__(self, source: Source, model: ModelInfo, place: Place) -> None:
        cursor = Cursor(model, place)
        self._source, self._lender = source, _Lender(cursor, source._feed(cursor))
        self._readers: dict[int | None, Iterator[Any]] = {None: self._lender.reader(None)}
        self.next_row = self._readers[None].__next__

    @property
    def model(self) -> ModelInfo:
        """The model that the rows come from."""
        return self._lender.cursor.model

    @property
    def position(self) -> int:
        """The number of the next row: how many were read, not how many were fetched."""
        return self._lender.position

    def take(self, rows: int) -> Floats:
        """The next rows, as an array of rows by columns. If it raises, none were taken."""
        out = rest = np.empty((count(rows, "rows"), len(self.model.columns)))
        self._lender.recall()
        cursor = self._lender.cursor
        before = cursor.block, cursor.position
        try:
            while len(rest := cursor.read_into(rest)):
                self._lender.fetch(len(rest))
        except EndOfStreamError:
            return out[: len(out) - len(rest)]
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
            self._readers[index] = self._lender.reader(index)
        return self._readers[index].__next__

    def checkpoint(self) -> bytes:
        """Bytes from which `Client.resume` or `resume_local` goes on. Needs no server."""
        return checkpoints.encode(self._place)

    def close(self) -> None:
        """Stop fetching, and free the rows that were fetched. `checkpoint` still works."""
        lender = self._lender
        lender.recall()
        lender.cursor = Cursor(self.model, self._place)
        if lender.feed:
            lender.feed.close()
        lender.feed = None

    def __iter__(self) -> Iterator[tuple[float, ...]]:
        clock = self.model.clock
        return _until_end(self.next_row) if clock and clock.ends else self._readers[None]

    def __next__(self) -> tuple[float, ...]:
        try:
            return self.next_row()
        except EndOfStreamError:
            raise StopIteration from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Stream"], tuple[Source, ModelInfo, Place]]:
        return Stream, (self._source, self.model, self._place)

    def __deepcopy__(self, memo: object) -> "Stream":
        return Stream(*self.__reduce__()[1])

    def __repr__(self) -> str:
        key = self._place.key
        settings = f"load={key.load:g} start={key.start!r} " if key.has_settings else ""
        return (
            f"<Stream {key.model or self.model.process} seed={key.seed} stream={key.stream} "
            f"{settings}position={self.position}>"
        )

    @property
    def _place(self) -> Place:
        return self._lender.cursor.place(self.position)


def _until_end(next_row: Callable[[], tuple[float, ...]]) -> Iterator[tuple[float, ...]]:
    with contextlib.suppress(EndOfStreamError):
        while True:
            yield next_row()


def started(source: Source, model: ModelInfo, place: Place) -> Stream:
    """A stream that has its first rows, so that a refusal is raised by the call that opens it."""
    stream = Stream(source, model, place)
    with contextlib.suppress(EndOfStreamError):
        stream._lender.fetch(1)
    return stream
