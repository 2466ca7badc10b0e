"""The record of a run's evaluations, in the user's own units and within a limit of memory.

The record is one table with a row for each evaluation. A few columns of bookkeeping come first, and then the point, the
values of the constraints and the terms. Rows are appended until the table has reached its limit. It is then *thinned*:
the best rows, the latest rows and an evenly spaced sample of the others stay where they are, and the places of the rest
become free for new rows. No row is moved, so an evaluation costs one write however long the run is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.recording import (
    ARRIVAL,
    COST,
    FAILURE,
    HEAD,
    ID,
    ORIGIN,
    VIOLATION,
    write_heads,
    write_scaled_points,
)

# The table takes at most so many bytes. With the messages of failures, the record then stays below 64 MB.
TABLE_BYTES = 60_000_000
_MOST_MESSAGES, _MESSAGE_LETTERS = 2000, 500
_OTHER_MESSAGE = "an error whose message was not kept"

# The table grows by this factor. More would copy fewer rows, and reserve more memory that a short run never uses.
_GROWTH = 8
_FIRST_ROWS = 32

# Thinning keeps these shares of the table. What is left becomes free, and less of it would make thinning more frequent.
_BEST_SHARE, _LATEST_SHARE, _SAMPLE_SHARE = 0.25, 0.125, 0.375
_LEAST_ROWS = 4  # A table needs a row for each of those three, and a free one.

_FREE = -1  # A free place has this as its arrival.


class Origin(IntEnum):
    """Where a row comes from."""

    OWN = 0
    """This run has paid for it."""
    EARLIER = 1
    """It was evaluated before the run, and counts as if the run had found it."""
    UNFIT = 2
    """It was evaluated before the run, but lies outside today's bounds, or lacks values that today's problem has."""


class ScaledRows(NamedTuple):
    """Some rows of a method's batch, which need only clipping and scaling to be in the user's units.

    The record does that as it writes them. With many variables, decoding them first would take longer than the writing.
    """

    points: Points
    rows: Indices
    lower: Vector
    upper: Vector
    scale: Vector


class Rows(NamedTuple):
    """Some evaluations, as the user's functions gave them.

    Attributes:
        ids: The id of each.
        points: The points, one in each row.
        costs: The costs, with the user's sign. A failure has NaN.
        constraints: The joined values of the constraints, or None if no row has any.
        terms: The terms, or None if no row has any.
        violations: The largest violation of each, or None without constraints.
        failures: Why some failed, by their places among these rows.
        origins: The `Origin` of each, or None if all are the run's own.
    """

    ids: Indices
    points: Points | ScaledRows
    costs: Vector
    constraints: Matrix | None = None
    terms: Matrix | None = None
    violations: Vector | None = None
    failures: Mapping[int, str] = {}
    origins: Indices | None = None


@dataclass
class Record(Stored, tag="engine/record"):
    """The table, and what is needed to read it.

    Attributes:
        size: The number of variables.
        sign: The factor that makes a lower cost a better one.
        table: The part of the table that has been written.
        constraint_count: How many columns hold the values of constraints. It is 0 until some are known.
        term_count: How many columns hold terms. It is 0 until some are known, and if a few rows would fill the limit.
        messages: The distinct messages of failures. A row refers to one by its place here, plus 1.
        next_id: The lowest id that has not been given out.
        arrivals: How many rows have been added.
        stride: The sample of a thinned table holds the rows whose arrival is a multiple of this.
        is_thinned: Whether rows have been dropped. Until then, a row's place is its arrival.
        has_gaps: Whether some evaluations never came here, as those from before a release with a record.
    """

    size: int
    sign: float = 1.0
    table: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    constraint_count: int = 0
    term_count: int = 0
    messages: list[str] = field(default_factory=list)
    next_id: int = 1
    arrivals: int = 0
    stride: int = 1
    is_thinned: bool = False
    has_gaps: bool = False

    def __post_init__(self) -> None:
        if not len(self.table):
            self.table = np.empty((0, HEAD + self.size + self.constraint_count + self.term_count))
        self._buffer = self.table
        self._free = np.flatnonzero(self.table[:, ARRIVAL] == _FREE)
        self._codes = {message: code for code, message in enumerate(self.messages, 1)}
        self._is_shared = False

    @classmethod
    def unanswered(cls, ids: Indices, points: Points) -> Self:
        """Return a record of these points without costs, however much memory that takes."""
        count, size = points.shape
        table = np.empty((count, HEAD + size))
        write_heads(table, np.arange(count), 0, 0, ids, np.full(count, np.nan))
        table[:, HEAD:] = points
        return cls(size, table=table, arrivals=count)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_buffer": self.table}

    @property
    def is_complete(self) -> bool:
        return not (self.is_thinned or self.has_gaps)

    @property
    def capacity(self) -> int:
        """The most rows that the limit allows."""
        return TABLE_BYTES // (8 * int(self.table.shape[1]))

    @property
    def point_columns(self) -> slice:
        return slice(HEAD, HEAD + self.size)

    @property
    def constraint_columns(self) -> slice:
        return slice(HEAD + self.size, HEAD + self.size + self.constraint_count)

    @property
    def term_columns(self) -> slice:
        return slice(HEAD + self.size + self.constraint_count, None)

    def reserve_ids(self, count: int) -> int:
        """Give out so many consecutive ids, and return the first."""
        self.next_id += count
        return self.next_id - count

    def snapshot(self) -> "Record":
        """Return a record that keeps today's rows whatever is added to this one. Nothing is copied until it must be."""
        self._is_shared = True
        copy = object.__new__(Record)
        vars(copy).update(self.__getstate__(), messages=list(self.messages))
        return copy

    def places_in_order(self) -> Indices | slice:
        """Return the places of the rows in the order of their arrival."""
        if not self.is_thinned:
            return slice(None)
        arrivals = self.table[:, ARRIVAL]
        return np.argsort(arrivals)[np.count_nonzero(arrivals == _FREE) :]

    def add(self, rows: Rows) -> None:
        """Enter these evaluations. Where there is no room for them, older ones are dropped."""
        if rows.constraints is not None or rows.terms is not None:
            self._add_columns_for(rows)
        first, count = 0, len(rows.ids)
        while first < count:
            places = self._take_places(count - first)
            if not len(places):
                self.is_thinned = True
                return
            self._write(places, rows, first)
            first += len(places)

    def _write(self, places: Indices, rows: Rows, first: int) -> None:
        """Write the rows from `first` on, as many as there are places."""
        table, some = self._buffer, slice(first, first + len(places))
        write_heads(table, places, self.arrivals, first, rows.ids, rows.costs)
        if isinstance(rows.points, ScaledRows):
            batch, numbers, lower, upper, scale = rows.points
            write_scaled_points(table, places, batch, numbers[some], lower, upper, scale)
        else:
            table[places, self.point_columns] = rows.points[some]
        self.arrivals += len(places)
        if rows.violations is not None:
            table[places, VIOLATION] = rows.violations[some]
        if rows.origins is not None:
            table[places, ORIGIN] = rows.origins[some]
        if self.constraint_count:
            table[places, self.constraint_columns] = np.nan if rows.constraints is None else rows.constraints[some]
        if self.term_count:
            table[places, self.term_columns] = np.nan if rows.terms is None else rows.terms[some]
        for row, message in rows.failures.items():
            if some.start <= row < some.stop:
                table[places[row - first], FAILURE] = self._code_of(message)

    def _code_of(self, message: str) -> int:
        message = message[:_MESSAGE_LETTERS]
        if message not in self._codes and len(self.messages) >= _MOST_MESSAGES:
            message = _OTHER_MESSAGE
        if message not in self._codes:
            self.messages.append(message)
            self._codes[message] = len(self.messages)
        return self._codes[message]

    def _take_places(self, wanted: int) -> Indices:
        """Return up to so many places to write in. There are none if even a few rows would exceed the limit."""
        used = len(self.table)
        if used == len(self._buffer) and not len(self._free):
            if self.capacity < _LEAST_ROWS:
                return self._free
            if used < self.capacity:
                self._grow(used + wanted)
            else:
                self._thin()
        if used < len(self._buffer):
            self.table = self._buffer[: used + wanted]
            return np.arange(used, len(self.table))
        self._unshare()
        places, self._free = self._free[:wanted], self._free[wanted:]
        return places

    def _grow(self, wanted: int) -> None:
        # The sizes count down from the limit, so that the last copy is from a small part of it.
        length = self.capacity
        while length // _GROWTH >= max(wanted, _FIRST_ROWS):
            length //= _GROWTH
        self._buffer = np.empty((length, self.table.shape[1]))
        self._buffer[: len(self.table)] = self.table
        self._is_shared = False

    def _unshare(self) -> None:
        """Leave the table to the snapshots that hold it, before any row of it is overwritten."""
        if self._is_shared:
            self.table = self._buffer = self.table.copy()
            self._is_shared = False

    def _thin(self) -> None:
        self._unshare()
        self._free = np.flatnonzero(~self._worth_keeping(self.capacity))
        self.table[self._free, ARRIVAL] = _FREE

    def _worth_keeping(self, capacity: int) -> Mask:
        """Return a mask of the best rows, the latest and the sample, for a table of this capacity."""
        self.is_thinned = True
        head = np.ascontiguousarray(self.table[:, :HEAD].T)
        arrivals = head[ARRIVAL].astype(np.int64)
        is_used = arrivals != _FREE
        is_kept = is_used & (arrivals >= self.arrivals - max(1, int(_LATEST_SHARE * capacity)))

        costs = np.fmin(self.sign * head[COST], np.inf)
        violations = np.where(is_used & (costs < np.inf), np.fmin(head[VIOLATION], np.inf), np.inf)
        best_count = max(1, int(_BEST_SHARE * capacity))
        is_feasible = violations == 0
        has_enough_feasible = np.count_nonzero(is_feasible) >= best_count
        merits = np.where(is_feasible, costs, np.inf) if has_enough_feasible else violations
        is_kept[np.argpartition(merits, best_count - 1)[:best_count]] = True

        while self.arrivals > self.stride * max(1, int(_SAMPLE_SHARE * capacity)):
            self.stride *= 2
        is_sampled = arrivals & (self.stride - 1) == 0  # The stride is a power of two, and this is faster than %.
        return np.asarray(is_used & (is_kept | is_sampled))

    def _add_columns_for(self, rows: Rows) -> None:
        """Make room for constraints and terms when they are first seen. The rows so far get NaN there."""
        constraint_count = self.constraint_count if rows.constraints is None else rows.constraints.shape[1]
        term_count = self.term_count if rows.terms is None else rows.terms.shape[1]
        if 8 * (HEAD + self.size + constraint_count + term_count) * _LEAST_ROWS > TABLE_BYTES:
            term_count = 0
        if (constraint_count, term_count) == (self.constraint_count, self.term_count):
            return
        width = HEAD + self.size + constraint_count + term_count
        old, capacity = self.table, TABLE_BYTES // (8 * width)
        if len(old) > capacity:
            old = old[self._worth_keeping(capacity)][:capacity]
        old_constraints, old_terms = old[:, self.constraint_columns], old[:, self.term_columns]
        self.constraint_count, self.term_count = constraint_count, term_count
        self.table = np.full((len(old), width), np.nan)
        self.table[:, : HEAD + self.size] = old[:, : HEAD + self.size]
        for columns, values in ((self.constraint_columns, old_constraints), (self.term_columns, old_terms)):
            if values.shape == self.table[:, columns].shape:
                self.table[:, columns] = values
        self.__post_init__()

    def place_of(self, wanted_id: int) -> int | None:
        """Return the place of the row with this id, or None if there is none."""
        places = np.flatnonzero((self.table[:, ID] == wanted_id) & (self.table[:, ARRIVAL] != _FREE))
        return int(places[0]) if len(places) else None
