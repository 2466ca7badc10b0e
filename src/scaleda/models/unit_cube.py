"""The coordinates in which a surrogate model sees a box.

A point has three forms. `points` are in the coordinates of the box. `units` run from 0 to 1 over each variable's range,
on the scale of asinh where a variable spans many decades. `features` are what a kernel measures distances in: they are
the units, except that a choice becomes one feature for each of its options (one-hot encoding).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import Box

_NEARLY_WHOLE = 1e-6  # A number of steps that is so close to a whole number differs from it only by rounding.


@dataclass(frozen=True)
class UnitCube:
    """The maps between points, units and features.

    Attributes:
        box: The box whose starting ranges become 0 to 1.
    """

    box: Box

    def _warped(self, points: Points) -> Points:
        """Return a copy of the points in which each variable that spans decades is on the scale of asinh."""
        points, at = points.copy(), self.box.spanning_decades
        if len(at):
            points[:, at] = np.arcsinh(points[:, at] / self.box.unit[at])
        return points

    @cached_property
    def _low_and_width(self) -> tuple[Vector, Vector]:
        """The low end and the width of each warped range."""
        low, high = self._warped(np.array([self.box.low, self.box.high]))
        return low, high - low

    @cached_property
    def limits(self) -> Matrix:
        """The lower and the upper limits in units, as two rows. They lie beyond 0 and 1 where the box is a guess."""
        return self.units(np.array([self.box.lower, self.box.upper]))

    def units(self, points: Points) -> Matrix:
        """Return the points in units."""
        low, width = self._low_and_width
        return np.asarray((self._warped(points) - low) / width)

    def points(self, units: Matrix) -> Points:
        """Undo `units`, and clip the points to the limits."""
        low, width = self._low_and_width
        points, at = low + units * width, self.box.spanning_decades
        if len(at):
            points[:, at] = np.sinh(points[:, at]) * self.box.unit[at]
        return self.box.clip(points)

    @cached_property
    def _counts(self) -> Matrix:
        """The number of values of each discrete variable, if they are the centres of equal cells of its range.

        It is 0 for every other variable, continuous or not.
        """
        with np.errstate(all="ignore"):
            counts = self.box.width / self.box.step
            first_centre = self.box.low / self.box.step + 0.5
            mismatch = np.abs(counts - np.rint(counts)) + np.abs(first_centre - np.rint(first_centre))
            return np.where(mismatch < _NEARLY_WHOLE, counts, 0)

    @cached_property
    def _counted(self) -> Indices:
        """The variables that have such a number of values."""
        return np.flatnonzero(self._counts)

    @property
    def has_cells(self) -> bool:
        """Whether `snapped` may move a point that lies within the limits."""
        return len(self._counted) > 0

    def snapped(self, units: Matrix) -> Matrix:
        """Return the units clipped to the limits, with each discrete variable at the centre of its cell."""
        units = np.minimum(np.maximum(units, self.limits[0]), self.limits[1])
        counts, at = self._counts, self._counted
        if len(at):
            # A value on the upper limit belongs to the last cell, and not to one beyond it.
            inside = np.minimum(units[:, at], self.limits[1, at] - 0.5 / counts[at])
            units[:, at] = (np.floor(inside * counts[at]) + 0.5) / counts[at]
        return np.asarray(units)

    @cached_property
    def is_choice(self) -> Mask:
        return self.box.options > 0

    @cached_property
    def has_choices(self) -> bool:
        return bool(self.is_choice.any())

    @cached_property
    def owners(self) -> Indices:
        """The variable to which each feature belongs."""
        return np.repeat(np.arange(self.box.size), np.maximum(1, self.box.options))

    def features(self, units: Matrix) -> Matrix:
        """Return the features of some units. The option that is taken has √½, so that any two options are 1 apart."""
        if not self.has_choices:
            return units
        owners = self.owners
        repeated = units[:, owners]
        option_of_feature = np.arange(len(owners)) - owners.searchsorted(owners)
        is_taken = np.floor(repeated * self.box.options[owners]) == option_of_feature
        return np.where(self.is_choice[owners], is_taken * 0.5**0.5, repeated)
