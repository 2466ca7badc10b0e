"""The test of differential grouping (Omidvar, Li, Mei and Yao 2014).

Take two points, and let F(S) be the cost of the first with the variables S taken from the second.
Disjoint sets S and T add up separately if F(S ∪ T) − F(T) = F(S) − F(∅), to within the costs' errors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Points, Vector
from scaleda.structure.script import Query, Script
from scaleda.structure.straightening import Straightening


class NotFinite(Exception):
    """The objective failed at one of the corners."""


def rounding(size: int) -> float:
    """Of a sum of so many terms in double precision, as a share of it."""
    return float((np.sqrt(size) + 8) * 2.0**-53)


@dataclass(frozen=True)
class Corners:
    """Only `variables` move, and sets are masks over them. A reading is a row of two: F, and its error."""

    first: Vector
    steps: Vector
    variables: Indices
    error: float
    straighten: Straightening | None

    @property
    def size(self) -> int:
        return len(self.variables)

    def read(self, count: int, sets: Callable[[slice], Mask]) -> Script[Array]:
        def points(rows: slice) -> Points:
            moved = sets(rows)
            if self.size == len(self.first):
                return np.where(moved, self.first + self.steps, self.first)
            points = np.tile(self.first, (len(moved), 1))
            points[:, self.variables] += moved * self.steps[self.variables]
            return points

        costs = (yield Query(count, points)) if count else np.empty(0)
        share = rounding(len(self.first))
        errors = (share + self.error) * np.abs(costs)
        if self.straighten is not None and np.isfinite(costs).all():
            costs, further = self.straighten(costs), self.straighten(costs + errors)
            errors = np.abs(further - costs) + share * np.abs(costs) if np.isfinite(further).all() else errors
        if not np.isfinite(costs).all():
            raise NotFinite
        return np.column_stack([costs, errors]) / 8  # so that a sum of four cannot overflow

    def read_sets(self, sets: Array) -> Script[Array]:
        return self.read(len(sets), lambda rows: sets[rows])

    def interaction(self, both: Array, other: Array, own: Array, base: Array) -> tuple[Vector, Vector]:
        """Between two sets, and the most that errors could make of none."""
        effect = own[..., 0] - base[..., 0]
        limit = both[..., 1] + other[..., 1] + own[..., 1] + base[..., 1]
        if self.straighten is not None:
            limit = limit + 8 * self.straighten.tolerance * np.abs(effect * (other[..., 0] - base[..., 0]))
        return (both[..., 0] - other[..., 0]) - effect, limit

    def interacts(self, both: Array, other: Array, own: Array, base: Array) -> Mask:
        interaction, limit = self.interaction(both, other, own, base)
        return np.asarray(np.abs(interaction) > limit)
