"""The memory against repeats: an index that finds a point in the record, so that it is not paid for twice.

That is sound only if the objective gives the same values each time. So the first few repeats are paid for, and the
memory ends as soon as one of them disagrees. It also ends when the record is thinned, since which rows are left then
depends on the order of their arrival, and that must not change the course of a run.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.engine.record import Origin, Record
from scaleda.kernels.recording import COST, ORIGIN
from scaleda.problem.description import Answers, Problem

_PAID_REPEATS = 2  # So many repeats are always paid for. More would catch rarer noise, and waste more on exact costs.
_DOUBT = 0.01  # A grid is called exhausted only if noise had a smaller chance than this to pass all the repeats.
_LIKELIEST_TIE = 0.8  # A higher chance of a tie counts as this, which limits the repeats on a flat cost to 21.
_TIE_OF_COUNTS = 0.4  # Whole costs are taken to tie with at least this chance, as small counts do.


@dataclass
class Memory(Stored, tag="memory"):
    """The state of the index. The index itself is not stored, but made again from the record.

    Attributes:
        seen: How many of the record's rows it covers.
        count: How many distinct points those hold.
        earlier: How many of the rows were evaluated before the run.
        repeats: How often a known point has been asked for.
        agreements: How many repeats were evaluated. All of them gave the same values again.
    """

    seen: int = 0
    count: int = 0
    earlier: int = 0
    repeats: int = 0
    agreements: int = 0

    def __post_init__(self) -> None:
        self._places: dict[int, int] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the index, because another process gives the same bytes another hash."""
        return vars(self) | {"_places": None}

    def _index(self, record: Record) -> dict[int, int]:
        """Return the place in the record of each known point, by the hash of that point."""
        if self._places is None:
            self._places = {}
            for place in range(self.seen):
                self._enter(self._places, record, place)
        return self._places

    @staticmethod
    def _enter(places: dict[int, int], record: Record, place: int) -> int | None:
        """Enter one row. If it repeats a row that it must agree with, return that one's place."""
        row = record.table[place]
        if row[ORIGIN] == Origin.UNFIT:
            return None
        key = hash(row[record.point_columns].tobytes())
        known = places.setdefault(key, place)
        if known == place:
            return None
        if record.table[known, ORIGIN] != row[ORIGIN]:
            places[key] = place  # Earlier costs may have been rounded, so the run's own replace them.
            return None
        return known

    def find(self, record: Record, point: Vector) -> int | None:
        """Return the place of this point in the record, or None if it is not known."""
        if record.is_thinned:
            return None
        content = point.tobytes()
        place = self._index(record).get(hash(content))
        if place is None or record.table[place, record.point_columns].tobytes() != content:
            return None
        return place

    def answers_repeat(self, *, must_pay: bool) -> bool:
        """Count a request for a known point, and return whether it is answered from the record."""
        self.repeats += 1
        return not must_pay and self.repeats > _PAID_REPEATS

    def catch_up(self, record: Record) -> bool:
        """Enter the record's new rows. Return whether every repeat among them has given the same values again."""
        places, agree = self._index(record), True
        for place in range(self.seen, len(record.table)):
            known = self._enter(places, record, place)
            is_earlier = record.table[place, ORIGIN] != Origin.OWN
            self.earlier += bool(is_earlier)
            if known is not None:
                # A failure that repeats itself says nothing of the noise elsewhere, unless nothing else is known.
                has_cost = np.isfinite(record.table[place, COST])
                self.agreements += bool(has_cost or not np.isfinite(record.table[:, COST]).any())
                self.repeats += bool(is_earlier)
                agree = agree and _have_same_values(record, known, place)
        self.seen, self.count = len(record.table), len(places)
        return agree

    def is_confirmed(self, record: Record) -> bool:
        """Return whether enough repeats have had the same cost to rule out noise.

        A noisy cost repeats itself about as often as two different points share a cost. Two repeats settle the
        question for a cost with many digits, but wins and losses need more.
        """
        if self.agreements < _PAID_REPEATS:
            return False
        costs = record.table[list(self._index(record).values()), COST]
        shares = np.unique(costs, return_counts=True)[1]
        chance = float(shares @ (shares - 1)) / max(1, self.count * (self.count - 1))
        if (costs[np.isfinite(costs)] % 1 == 0).all():  # On a small grid, counts may all differ by chance.
            chance = max(chance, _TIE_OF_COUNTS)
        if len(shares) <= 2:  # Among wins and losses, one point may give nearly always the same.
            chance = _LIKELIEST_TIE
        return bool(min(chance, _LIKELIEST_TIE) ** self.agreements < _DOUBT)


def values_at(record: Record, places: list[int], problem: Problem) -> Values:
    """Return the values of these rows of the record, as methods see them."""
    rows = record.table[places]
    outputs = rows[:, record.term_columns] if record.term_count else rows[:, COST].copy()
    constraints = None
    if problem.limits and record.constraint_count:
        constraints = problem.limits.split(rows[:, record.constraint_columns])
    return problem.values(Answers(outputs, constraints))


def _have_same_values(record: Record, first: int, second: int) -> bool:
    one, other = record.table[first], record.table[second]
    costs = np.fmin(record.sign * np.array([one[COST], other[COST]]), np.inf)
    if costs[0] != costs[1]:
        return False
    columns = record.constraint_columns
    return costs[0] == np.inf or np.array_equal(one[columns], other[columns], equal_nan=True)
