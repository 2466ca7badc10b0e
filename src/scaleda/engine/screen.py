"""What stands between a method's points and the objective, so that no evaluation is forbidden or wasted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.engine.batch import Batch, Whole
from scaleda.engine.memory import Memory, values_at
from scaleda.engine.record import Record
from scaleda.engine.rounding import Rounding
from scaleda.problem.constraints import within
from scaleda.problem.description import Answers, Problem
from scaleda.problem.polytope import Polytope
from scaleda.problem.space import Space

# With continuous variables, repeats matter only while evaluations are few. The memory then lasts for so many points,
# and is kept for up to so many variables. More would save a rare evaluation, and take time for every point.
_MOST_CONTINUOUS_POINTS, _MOST_CONTINUOUS_VARIABLES = 2000, 200

# After so many points in a row that needed no evaluation, no new one is expected. More would end a run later.
_FRUITLESS = 50_000


@dataclass
class Screen(Stored, tag="screen"):
    """It moves points into the region that must always hold, and answers some others without an evaluation.

    Those are points that are known already, and points that break a kept constraint beyond repair.

    Attributes:
        region: The linear constraints that are kept, if points can be moved into them.
        keeps: Whether any linear constraint is kept.
        memory: The index of the known points, while that is of use.
        fruitless: How many points in a row have needed no evaluation.
    """

    region: Polytope | None
    keeps: bool
    memory: Memory | None
    fruitless: int = 0

    @classmethod
    def of(cls, problem: Problem, *, is_frugal: bool) -> Self | None:
        """Return the screen for a problem, or None if it would have nothing to do."""
        linear, space = problem.limits and problem.limits.linear, problem.space
        keeps = bool(linear and linear.kept.any())
        is_grid = not space.is_continuous.any()
        remembers = is_grid or (is_frugal and space.box.size <= _MOST_CONTINUOUS_VARIABLES)
        if not keeps and not remembers:
            return None
        region = Polytope.of(linear, linear.kept, space) if linear and keeps else None
        return cls(region, keeps, Memory() if remembers else None)

    def batch_for(
        self, scaled: Points, problem: Problem, record: Record, rounding: Rounding, *, afresh: bool = False
    ) -> Batch:
        """Return those of the points that need evaluating, which may be none. If `afresh`, known points do too."""
        memory = None if afresh else self.memory
        # Before a run ends for want of new points, a repeat must show that the old ones are worth remembering.
        needs_repeat = bool(memory and self._exhaustion(problem.space) and not memory.is_confirmed(record))
        if self.region is not None:
            scaled = self.region.repair(scaled)
        points, known = problem.space.decode(scaled), Values.unknown(len(scaled))
        if self.keeps:
            _refuse(points, known, problem)
        points = rounding.applied(points)

        paid: list[int] = []
        recalled: dict[int, int] = {}
        first_paid: dict[bytes, int] = {}
        sources = np.full(len(points), -1)
        for row in np.flatnonzero(np.isnan(known.costs)).tolist():
            source = len(paid)
            if memory is not None:
                place = memory.find(record, points[row])
                if place is not None and memory.answers_repeat(must_pay=needs_repeat and not paid):
                    recalled[row] = place
                    continue
                source = first_paid.setdefault(points[row].tobytes(), source)
            sources[row] = source
            if source == len(paid):
                paid.append(row)
        if recalled:
            known.put(list(recalled), values_at(record, list(recalled.values()), problem))

        if not paid:
            self.fruitless += len(points)
        elif not needs_repeat:
            self.fruitless = 0
        batch = Batch.of(scaled[paid], asked=True)
        if len(paid) < len(points):
            batch.whole = Whole(scaled, known, sources)
        return batch

    def allowed(self, scaled: Vector, problem: Problem) -> Vector | None:
        """Return the point as the objective would get it, or None if it breaks a kept constraint beyond repair."""
        point = scaled[None] if self.region is None else self.region.repair(scaled[None])
        known = Values.unknown(1)
        if self.keeps:
            _refuse(problem.space.decode(point), known, problem)
        return point[0] if np.isnan(known.costs[0]) else None

    def remember(self, record: Record, problem: Problem) -> bool:
        """Let the memory catch up with the record. Return whether a repeat gave other values, which ends the memory."""
        memory = self.memory
        lacks_terms = problem.term_count > record.term_count
        if memory is None or record.is_thinned or lacks_terms:
            self.memory = None
            return False
        has_varied = not memory.catch_up(record)
        is_outgrown = memory.count - memory.earlier > _MOST_CONTINUOUS_POINTS and problem.space.is_continuous.any()
        if has_varied or is_outgrown:
            self.memory, self.fruitless = None, 0  # Known points are worth evaluating again.
        return has_varied

    @property
    def has_work(self) -> bool:
        return self.keeps or self.memory is not None

    def ending(self, space: Space, record: Record) -> str:
        """Return why there is nothing left to evaluate, or "" if there may be something."""
        reason = self._exhaustion(space)
        if reason and self.memory and self.fruitless < 2 * _FRUITLESS and not self.memory.is_confirmed(record):
            return ""  # The objective may be noisy, and then a repeat is worth having.
        return reason

    def _exhaustion(self, space: Space) -> str:
        if self.memory and np.log(self.memory.count + 0.5) > np.log(space.value_counts).sum():
            return "every point of the grid has been tried"
        return "the method proposes only points that are known or forbidden" if self.fruitless > _FRUITLESS else ""


def _refuse(points: Points, known: Values, problem: Problem) -> None:
    """Enter the points that break a kept constraint as failures.

    If all the constraints are linear, their violations are entered too, and guide the search.
    """
    assert problem.limits and problem.limits.linear
    linear = problem.limits.linear
    sums = np.array([linear.matrix @ point for point in points])
    is_broken = ~within(sums, linear.lower, linear.upper, problem.limits.linear_on_steps)
    rows = np.flatnonzero((is_broken & linear.kept).any(axis=1))
    if len(rows):
        constraints = problem.limits.split(sums[rows]) if problem.limits.all_linear else None
        known.put(rows, problem.values(Answers(np.full(len(rows), np.nan), constraints)))
