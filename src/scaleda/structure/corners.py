"""The test of whether two sets of variables interact, from the costs at four corners of a box.

Take a point and a step for each variable, and let F(S) be the cost when the variables of the set S have *moved*, that
is, taken their steps. The *effect* of S is F(S) − F(∅). If the cost is a sum in which no term has variables from both
of the disjoint sets S and T, then the effect of S is the same whether or not T has moved:

    F(S ∪ T) − F(T) = F(S) − F(∅).

The difference between the two sides is the *interaction*. The sets interact if it is larger than the errors of the
four costs could make it. This is the test of differential grouping (Omidvar, Li, Mei and Yao 2014).

A *reading* is a pair of numbers: F(S), and a bound on its error. Both are divided by `READING_SCALE`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Points, Vector
from scaleda.structure.script import Query, Script
from scaleda.structure.straightening import Straightening

COST, ERROR = 0, 1  # These are the two columns of an array of readings.

READING_SCALE = 8  # Readings are divided by this power of two, so that a sum of four of them cannot overflow.

_UNIT_ROUNDOFF = 2.0**-53

# A cost is allowed so many roundings besides those of adding up its terms. With more, weak interactions would be
# missed. With fewer, rounding would pass for an interaction.
_ROUNDINGS_WITHIN_TERMS = 8


class NotFinite(Exception):
    """The objective failed at one of the corners."""


def summation_error(size: int) -> float:
    """Return the relative error to expect of a sum of `size` terms in double precision."""
    return float((np.sqrt(size) + _ROUNDINGS_WITHIN_TERMS) * _UNIT_ROUNDOFF)


@dataclass(frozen=True)
class Corners:
    """The corners of a box, each of which is named by the set of variables that have moved.

    Attributes:
        point: The corner at which no variable has moved.
        steps: The step of each variable of the problem.
        variables: The variables that may move, in ascending order. A set is a mask over these.
        error: The relative error of a cost beyond that of double precision, as from noise or few digits.
        straighten: An increasing map that is applied to each cost before the test, or None.
    """

    point: Vector
    steps: Vector
    variables: Indices
    error: float
    straighten: Straightening | None

    @property
    def size(self) -> int:
        """The number of variables that may move."""
        return len(self.variables)

    def read(self, count: int, sets: Callable[[slice], Mask]) -> Script[Array]:
        """Return a reading for each of `count` sets. The function `sets` makes the masks of a slice of them.

        Raises:
            NotFinite: A cost is not finite.
        """
        if count:
            costs = yield Query(count, lambda rows: self._points(sets(rows)))
        else:
            costs = np.empty(0)
        return self._readings(costs)

    def read_sets(self, sets: Array) -> Script[Array]:
        """Return a reading for each row of these masks."""
        return self.read(len(sets), lambda rows: sets[rows])

    def _points(self, moved: Mask) -> Points:
        if self.size == len(self.point):
            return np.where(moved, self.point + self.steps, self.point)
        points = np.tile(self.point, (len(moved), 1))
        points[:, self.variables] += moved * self.steps[self.variables]
        return points

    def _readings(self, costs: Vector) -> Array:
        rounding = summation_error(len(self.point))
        errors = (rounding + self.error) * np.abs(costs)
        if self.straighten is not None and np.isfinite(costs).all():
            highest = self.straighten(costs + errors)
            costs = self.straighten(costs)
            if np.isfinite(highest).all():
                errors = np.abs(highest - costs) + rounding * np.abs(costs)
        if not np.isfinite(costs).all():
            raise NotFinite
        return np.asarray(np.column_stack([costs, errors]) / READING_SCALE)

    def interaction(self, both: Array, other: Array, own: Array, base: Array) -> tuple[Vector, Vector]:
        """Return the interaction of two sets S and T, and the largest that errors alone could produce.

        The arguments are the readings of S ∪ T, of T, of S and of ∅. Each may hold many, to make many tests at once.
        """
        own_effect = own[..., COST] - base[..., COST]
        effect_after_other = both[..., COST] - other[..., COST]
        limit = both[..., ERROR] + other[..., ERROR] + own[..., ERROR] + base[..., ERROR]
        if self.straighten is not None:
            # A map whose curvature is slightly wrong leaves an interaction in proportion to both effects. Their product
            # has been divided by the scale twice.
            other_effect = other[..., COST] - base[..., COST]
            limit = limit + READING_SCALE * self.straighten.tolerance * np.abs(own_effect * other_effect)
        return effect_after_other - own_effect, limit

    def interacts(self, both: Array, other: Array, own: Array, base: Array) -> Mask:
        """Return whether the `interaction` is larger than errors could make it."""
        interaction, limit = self.interaction(both, other, own, base)
        return np.asarray(np.abs(interaction) > limit)
