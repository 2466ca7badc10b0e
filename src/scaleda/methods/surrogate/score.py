"""The score of a candidate, and the numbers that the Gaussian processes behind it model."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import FAR
from scaleda.common.values import Values
from scaleda.kernels.surrogate import add_log_expected_gain
from scaleda.methods.surrogate.known import SAME_POINT
from scaleda.models.gaussian_process import Factor, Posterior, log_chance_below
from scaleda.models.unit_cube import UnitCube

# The costs are modelled as log(gap + offset). A gap is a cost's distance above the lowest, over the median distance.
# A small offset suits costs that span decades, and a large one leaves them nearly linear. The likeliest is used.
_OFFSETS = 0.03, 0.3, 3.0, 100.0

# An excess counts as at most this multiple of its constraint's median, so that one wild value cannot rule the model.
_LARGEST_EXCESS = 1e3


class Score(NamedTuple):
    """The logarithm of a candidate's expected improvement times its chance of being feasible.

    Attributes:
        cube: The unit cube.
        costs: The process of the warped costs, or None while no point is feasible or all the costs are equal.
        best: The warped cost on which a candidate is to improve.
        limits: The process of the worst excesses, or None while every point is feasible. One of the two is given.
        reach: The distance, in kernel lengths, up to which a pending point lowers the score.
    """

    cube: UnitCube
    costs: Posterior | None
    best: float
    limits: Posterior | None
    reach: float

    def of(self, units: Matrix, pending: Matrix) -> Vector:
        """Return the score of each candidate. It is minus infinity for one that is known or pending."""
        process = self.costs or self.limits
        assert process is not None
        features = self.cube.features(units)
        scores = np.zeros(len(units))
        if self.limits is not None:
            means, deviations, to_known = self.limits.predict(features)
            scores += log_chance_below(means, deviations, 0)
        if self.costs is not None:
            means, deviations, to_known = self.costs.predict(features)
            add_log_expected_gain(means, deviations, self.best, scores)
        scores[to_known < SAME_POINT] = -np.inf

        if len(pending):
            # A pending point lowers the score around itself, so that workers do not all try the same place.
            to_pending = process.factor.kernel.distances(features, self.cube.features(pending))
            scores += np.log(to_pending.clip(SAME_POINT, self.reach) / self.reach).sum(axis=1)
            scores[to_pending.min(axis=1) < SAME_POINT] = -np.inf
        return scores

    def downhill(self, point: Vector) -> Vector:
        """Return the direction in which the expected cost falls fastest. It leaves choices alone, and may be 0."""
        if self.costs is None:
            return np.zeros(len(point))
        cube = self.cube
        by_feature = self.costs.downhill(cube.features(point[None])[0])
        return np.where(cube.is_choice, 0, np.bincount(cube.owners, by_feature)) if cube.has_choices else by_feature


def relative_gaps(costs: Vector) -> Vector:
    """Return each cost's distance above the lowest, divided by the median of the distances that are not 0.

    A failed point counts as the worst of the others.
    """
    ordered = sorted(costs.tolist())
    first, stop = bisect_right(ordered, -FAR), bisect_left(ordered, FAR)  # The finite costs lie between these.
    if first >= stop or ordered[first] == ordered[stop - 1]:
        return np.zeros(len(costs))
    lowest, highest = ordered[first], ordered[stop - 1]
    middle = (bisect_right(ordered, lowest) + len(ordered)) // 2
    median_gap = min(ordered[middle], highest) - lowest
    return np.asarray((np.minimum(np.maximum(costs, lowest), highest) - lowest) / median_gap)


def likeliest_offset(factor: Factor, gaps: Vector) -> float:
    """Return the offset with which a process on these points explains the gaps best."""

    def misfit(offset: float) -> float:
        warped = np.log(gaps + offset)
        # The sum is minus the logarithm of the warp's Jacobian determinant, which makes the likelihoods comparable.
        return Posterior(factor, warped).misfit + float(warped.sum())

    return min(_OFFSETS, key=misfit)


def worst_excesses(values: Values) -> Vector:
    """Return one number for each point, which is above 0 if the point is infeasible or has failed.

    It is the point's largest excess, with each constraint divided by its median size, on the scale of asinh. Without
    constraints it is -1. A failed point has at least 1.
    """
    worst = np.full(len(values.costs), -1.0)
    if values.excesses is not None:
        excesses = np.clip(values.excesses, -FAR, FAR)
        median_sizes = np.quantile(np.abs(excesses), 0.5, axis=0, method="lower") + 1 / FAR
        scaled = np.clip(excesses / median_sizes, -_LARGEST_EXCESS, _LARGEST_EXCESS)
        worst = np.arcsinh(scaled.max(axis=1))
    return np.where(values.objective < np.inf, worst, np.maximum(worst, 1))
