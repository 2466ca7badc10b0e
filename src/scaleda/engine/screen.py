"""What stands between a method's points and the objective, so that no evaluation is forbidden or wasted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.engine.batch import Batch, Whole
from scaleda.problem.constraints import within
from scaleda.problem.description import Answers, Problem
from scaleda.problem.polytope import Polytope
from scaleda.problem.space import Space

_REPEATS = 2  # of the points that are paid for, to learn whether the objective is noisy
_DOUBT = 0.01  # A grid is called exhausted only if noise had a smaller chance than this to pass all the repeats.
_LIKELIEST_TIE = 0.8  # A higher chance of a tie counts as this, which limits the repeats on a flat cost to 21.
_REMEMBERED = 2**24  # numbers; past that, a grid is too large for repeats to matter
# With continuous variables they matter only while evaluations are few: so many, for up to so many variables.
_YOUNG, _MOST_VARIABLES = 2000, 200
_FRUITLESS = 50_000  # points in a row that need no evaluation, after which none is expected


@dataclass
class Memory(Stored, tag="memory"):
    """The evaluated points, in the user's units. The first `count` rows are in use."""

    points: Points
    values: Values
    count: int = 0
    repeats: int = 0
    agreements: int = 0  # This counts the repeats that were paid for, all of which gave the same values again.

    def __post_init__(self) -> None:
        self.rows = {point.tobytes(): row for row, point in enumerate(self.points[: self.count])}

    def recalls(self, point: Vector, known: Values, row: int, *, pays: bool) -> bool:
        """Put the point's values in that row of `known`, if it has them and the repeat is not to be paid for.

        The first few repeats are always paid for, to learn whether the objective is noisy.
        """
        if (place := self.rows.get(point.tobytes())) is None:
            return False
        self.repeats += 1
        if pays or self.repeats <= _REPEATS:
            return False
        known.put([row], self.values[[place]])
        return True

    @property
    def is_confirmed(self) -> bool:
        """Whether enough repeats have had the same cost to rule out noise.

        A noisy cost repeats itself about as often as two different points share a cost. Two repeats settle the
        question for a cost with many digits, but wins and losses need more.
        """
        if self.agreements < _REPEATS:
            return False
        shares = np.unique(self.values.costs[: self.count], return_counts=True)[1]
        chance = float(shares @ (shares - 1)) / max(1, self.count * (self.count - 1))
        if len(shares) <= 2:  # Among wins and losses, one point may give nearly always the same.
            chance = _LIKELIEST_TIE
        return bool(min(chance, _LIKELIEST_TIE) ** self.agreements < _DOUBT)

    def learned_since(self, count: int, point: Vector) -> Values | None:
        """The point's values, unless they are among the first so many."""
        place = self.rows.get(point.tobytes(), -1)
        return self.values[[place]] if place >= count else None

    def add(self, points: Points, values: Values) -> bool:
        """Whether the memory is still to be trusted: every repeat has had the same cost."""
        while self.count + len(points) > len(self.points) and self._grow():
            pass
        first, new, repeats = self.count, list[int](), []
        for place, point in enumerate(points):
            if (row := self.rows.get(key := point.tobytes())) is not None:
                repeats.append((row, place))
            elif self.count < len(self.points):
                self.rows[key], self.count = self.count, self.count + 1
                new.append(place)
        self.points[first : self.count] = points[new]
        self.values.put(slice(first, self.count), values[new])
        self.agreements += len(repeats)
        return all(_are_same(self.values[[row]], values[[place]]) for row, place in repeats)

    def _grow(self) -> bool:
        width = self.points.shape[1] + sum(
            table.shape[1] for table in (self.values.terms, self.values.excesses) if table is not None
        )
        if 2 * len(self.points) * width > _REMEMBERED:
            return False
        twice = np.tile(np.arange(len(self.points)), 2)
        self.points, self.values = self.points[twice], self.values[twice]
        return True


@dataclass
class Screen(Stored, tag="screen"):
    """Moves points into the `region` that must always hold, and answers others for free.

    Those are points that are known already, and points that break a kept constraint beyond repair.
    """

    region: Polytope | None
    keeps: bool
    memory: Memory | None
    fruitless: int = 0  # points in a row that needed no evaluation

    @classmethod
    def of(cls, problem: Problem, *, is_frugal: bool) -> Self | None:
        linear, space = problem.limits and problem.limits.linear, problem.space
        keeps = bool(linear and linear.kept.any())
        remembers = not space.is_continuous.any() or (is_frugal and space.box.size <= _MOST_VARIABLES)
        if not keeps and not remembers:
            return None
        memory = Memory(np.zeros((1, space.size)), Values.of(np.zeros(1))) if remembers else None
        return cls(Polytope.of(linear, linear.kept, space) if linear and keeps else None, keeps, memory)

    def batch_for(self, scaled: Points, problem: Problem, *, afresh: bool = False) -> Batch:
        """Return those of the points that need evaluating, which may be none. If `afresh`, known points do too."""
        memory = None if afresh else self.memory
        # Before a run ends for want of new points, repeats must show that the old ones are worth remembering.
        spare_repeats = int(memory is not None and bool(self._exhaustion(problem.space)) and not memory.is_confirmed)
        scaled = scaled if self.region is None else self.region.repair(scaled)
        points, known = problem.space.decode(scaled), Values.unknown(len(scaled))
        if self.keeps:
            _refuse(points, known, problem)
        paid: list[int] = []
        sources, firsts = np.full(len(points), -1), dict[bytes, int]()
        for row in np.flatnonzero(np.isnan(known.costs)).tolist():
            if memory is not None and memory.recalls(points[row], known, row, pays=len(paid) < spare_repeats):
                continue
            sources[row] = len(paid) if memory is None else firsts.setdefault(points[row].tobytes(), len(paid))
            if sources[row] == len(paid):
                paid.append(row)
        if not spare_repeats or not paid:
            self.fruitless = 0 if paid else self.fruitless + len(points)
        batch = Batch.of(scaled[paid], asked=True)
        batch.whole = Whole(scaled, known, sources) if len(paid) < len(points) else None
        return batch

    def allowed(self, scaled: Vector, problem: Problem) -> Vector | None:
        """Return the point as the objective would get it, or None if it breaks a kept constraint beyond repair."""
        point = scaled[None] if self.region is None else self.region.repair(scaled[None])
        known = Values.unknown(1)
        if self.keeps:
            _refuse(problem.space.decode(point), known, problem)
        return point[0] if np.isnan(known.costs[0]) else None

    def remember(self, points: Points, values: Values, space: Space) -> bool:
        """Add evaluated points to the memory. Return whether a repeat gave other values, which ends the memory."""
        if self.memory is None:
            return False
        has_varied = not self.memory.add(points, values)
        if has_varied or (self.memory.count > _YOUNG and space.is_continuous.any()):
            self.memory = None
        return has_varied

    @property
    def has_work(self) -> bool:
        return self.keeps or self.memory is not None

    def ending(self, space: Space) -> str:
        """Why there is nothing left to evaluate, if so."""
        reason = self._exhaustion(space)
        may_be_noisy = reason and self.memory and not self.memory.is_confirmed and self.fruitless < 2 * _FRUITLESS
        return "" if may_be_noisy else reason

    def _exhaustion(self, space: Space) -> str:
        if self.memory and np.log(self.memory.count + 0.5) > np.log(space.value_counts).sum():
            return "every point of the grid has been tried"
        return "the method proposes only points that are known or forbidden" if self.fruitless > _FRUITLESS else ""


def _are_same(first: Values, second: Values) -> bool:
    if first.costs[0] != second.costs[0]:
        return False
    return first.excesses is None or second.excesses is None or np.array_equal(first.excesses, second.excesses)


def _refuse(points: Points, known: Values, problem: Problem) -> None:
    """Enter those that break a kept constraint as failures. Their violations guide the search, where all are known."""
    assert problem.limits and problem.limits.linear
    linear = problem.limits.linear
    sums = np.array([linear.matrix @ point for point in points])
    broken = ~within(sums, linear.lower, linear.upper, problem.limits.linear_on_steps)
    if len(rows := np.flatnonzero((broken & linear.kept).any(axis=1))):
        constraints = problem.limits.split(sums[rows]) if problem.limits.all_linear else None
        known.put(rows, problem.values(Answers(np.full(len(rows), np.nan), constraints)))
