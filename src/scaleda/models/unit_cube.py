"""A box as a surrogate sees it: each variable from 0 to 1, and each option of a choice as a feature of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Points
from scaleda.common.box import Box


@dataclass(frozen=True)
class UnitCube:
    """The variables that span many decades are on the scale of asinh."""

    box: Box

    def _warped(self, points: Points) -> Points:
        points, at = points.copy(), self.box.spanning_decades
        points[:, at] = np.arcsinh(points[:, at] / self.box.unit[at])
        return points

    @cached_property
    def _ends(self) -> Matrix:
        low, high = self._warped(np.array([self.box.low, self.box.high]))
        return np.array([low, high - low])

    @cached_property
    def limits(self) -> Matrix:
        """Where the box is only a guess, they lie beyond 0 and 1."""
        return self.units(np.array([self.box.lower, self.box.upper]))

    def units(self, points: Points) -> Matrix:
        return np.asarray((self._warped(points) - self._ends[0]) / self._ends[1])

    def points(self, units: Matrix) -> Points:
        points, at = self._ends[0] + units * self._ends[1], self.box.spanning_decades
        points[:, at] = np.sinh(points[:, at]) * self.box.unit[at]
        return self.box.clip(points)

    @cached_property
    def _counts(self) -> Matrix:
        """Of each variable's values, or 0 if it is continuous or its steps are uneven."""
        with np.errstate(all="ignore"):
            counts, first = self.box.width / self.box.step, self.box.low / self.box.step + 0.5
            return np.where(np.abs(counts - np.rint(counts)) + np.abs(first - np.rint(first)) < 1e-6, counts, 0)

    def snapped(self, units: Matrix) -> Matrix:
        """Within the limits, and on the steps."""
        units, counts = np.clip(units, *self.limits), self._counts
        if len(at := np.flatnonzero(counts)):
            last = np.minimum(units[:, at], self.limits[1, at] - 0.5 / counts[at])
            units[:, at] = (np.floor(last * counts[at]) + 0.5) / counts[at]
        return units

    @cached_property
    def is_choice(self) -> Mask:
        return self.box.options > 0

    @cached_property
    def owners(self) -> Indices:
        """The variable of each feature."""
        return np.repeat(np.arange(self.box.size), np.maximum(1, self.box.options))

    def features(self, units: Matrix) -> Matrix:
        """Any two options are as far apart as the ends of a range."""
        if not self.is_choice.any():
            return units
        owners, spread = self.owners, units[:, self.owners]
        is_taken = np.floor(spread * self.box.options[owners]) == np.arange(len(owners)) - owners.searchsorted(owners)
        return np.where(self.is_choice[owners], is_taken * 0.5**0.5, spread)
