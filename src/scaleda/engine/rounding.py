"""How the user rounds the points that are asked for, as to what a dial shows.

Two points that round to the same values are one experiment. Once some told points have shown the number of decimals,
the engine compares points after rounding them in the same way, and so does not ask for that experiment twice. It still
hands out every digit, so a point that is told with more decimals corrects the estimate.
"""

from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points
from scaleda.common.stored import Stored

# A variable with more decimals than this counts as exact. More would take the errors of single precision for rounding.
_MOST_DECIMALS = 6
_EXACT = _MOST_DECIMALS + 1
_FEWEST_DECIMALS = -3  # That is rounding to thousands.

_SPELLING = 1e-12  # Two programs may round to numbers that differ by this share.


@dataclass
class Rounding(Stored, tag="engine/rounding"):
    """What is known of the rounding.

    Attributes:
        decimals: For each variable, the most decimals that explain the told points. None stands for no rounding.
    """

    decimals: Indices | None = None

    def applied(self, points: Points) -> Points:
        """Return the points as the user would run them."""
        return points if self.decimals is None else _rounded(points, self.decimals)

    def learn(self, asked: Points, told: Points) -> bool:
        """Learn from some points and what was run in their place. Return whether the estimate has changed."""
        if self.decimals is None and np.array_equal(asked, told):
            return False
        decimals = np.full(asked.shape[1], _EXACT)
        for count in range(_FEWEST_DECIMALS, _EXACT):
            decimals[_explains(np.full(len(decimals), count), asked, told)] = count
        decimals[(asked == told).all(axis=0)] = _EXACT  # A value on a bound or a step shows nothing.
        before = self.decimals
        if before is not None:
            decimals = np.where(_explains(before, asked, told), np.minimum(before, decimals), decimals)
        self.decimals = decimals if (decimals < _EXACT).any() else None
        return self.decimals is not before and not np.array_equal(self.decimals, before)  # type: ignore[arg-type]


def _rounded(points: Points, decimals: Indices) -> Points:
    rounded = points.copy()
    for count in np.unique(decimals[decimals < _EXACT]).tolist():
        at = decimals == count
        with np.errstate(over="ignore", invalid="ignore"):
            rounded[..., at] = np.round(points[..., at], count) + 0.0  # Adding 0 turns -0 into 0.
    return rounded


def _explains(decimals: Indices, asked: Points, told: Points) -> Mask:
    """Return for each variable whether rounding the asked values to so many decimals gives the told ones."""
    return np.asarray(np.isclose(_rounded(asked, decimals), told, rtol=_SPELLING, atol=0).all(axis=0))
