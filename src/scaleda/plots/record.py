"""What a result's record of evaluations says about its variables.

A search spends most of its evaluations close to its best point, and those all say the same thing about the problem as
a whole. So the ranking and the typical cost come from a *spread* sample, which has one evaluation from each cell of a
grid over the explored region.
"""

from functools import cached_property

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.plots.ranking import MOST_VARIABLES, Ranking, rank_variables
from scaleda.plots.views import over_decades
from scaleda.result import Result

# The grid has so many steps along each variable. A finer one keeps more evaluations, and more that are nearly alike.
_GRID_STEPS = 50
_MOST_SPREAD = 1000  # The spread sample has at most so many evaluations. More would make the ranking slower.

# A point is nearly best if it has come all but this share of the way from a typical cost to the best. A larger share
# gives wider ranges, of worse points.
_NEAR_SHARE = 0.01
_FEWEST_NEARLY_BEST = 5  # The limit is eased until so many points meet it, since fewer show no range.


class RecordView:
    """The evaluations of one result. Each property is computed when it is first used.

    Attributes:
        result: The result.
        x: The evaluated points.
        losses: Their costs, negated if they were maximised, so that lower is better. A failed one is not finite.
        is_choice: Whether each variable is a choice.
        is_logarithmic: Whether each variable is shown by its logarithm.

    Raises:
        ValueError: If the result has no record, or no cost in it is finite.
    """

    def __init__(self, result: Result) -> None:
        if not has_record(result):
            raise ValueError("this result has no evaluations with a cost; a checkpoint keeps them, but JSON does not")
        self.result = result
        self.x: Points = result.evaluations.x
        self.losses: Vector = -result.evaluations.fun if result.maximize else result.evaluations.fun
        self.is_choice = np.isin(np.arange(len(result.x)), result.choices)
        # An earlier evaluation may lie outside the bounds, where there is no logarithm.
        self.is_logarithmic = over_decades(result) & ~self.is_choice & (self.x > 0).all(axis=0)

    @cached_property
    def varied(self) -> Indices:
        """The variables that took more than one value."""
        return np.flatnonzero(self.x.min(axis=0) < self.x.max(axis=0))

    @cached_property
    def _places(self) -> Points:
        """The points, with each variable scaled so that its evaluated values run from 0 to 1."""
        places = self.x / 2  # All are halved, so that no range overflows.
        places[:, self.is_logarithmic] = np.log(places[:, self.is_logarithmic])
        places -= places.min(axis=0)
        widths = places.max(axis=0)
        places /= np.where(widths > 0, widths, 1)
        return places

    @cached_property
    def spread(self) -> Indices:
        """The rows of the spread sample, in their order. All have finite costs."""
        rows = np.flatnonzero(np.isfinite(self.losses))
        cells = np.rint(_GRID_STEPS * self._places[rows]).astype(np.uint8)
        # NumPy finds distinct rows far faster if each is one block of bytes.
        _, firsts = np.unique(np.ascontiguousarray(cells).view(f"V{cells.shape[1]}"), return_index=True)
        return evenly(rows[np.sort(firsts)], _MOST_SPREAD)

    @cached_property
    def ordinary_losses(self) -> Vector:
        """The losses of the spread sample without the worst, which may be a huge penalty that many points share."""
        losses = self.losses[self.spread]
        is_ordinary = losses < losses.max()
        return np.asarray(losses[is_ordinary] if is_ordinary.any() else losses)

    @cached_property
    def ranking(self) -> Ranking | None:
        """The ranking of the variables, or None if the evaluations do not support one."""
        if len(self.result.x) > MOST_VARIABLES:
            return None
        return rank_variables(self._places[self.spread], self.losses[self.spread], self.is_choice)

    @cached_property
    def ranked(self) -> Indices:
        """The variables that have a share in the ranking, the largest first."""
        if self.ranking is None:
            return np.empty(0, np.int64)
        shares = self.ranking.shares
        return np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]

    @cached_property
    def nearly_best(self) -> Indices:
        """The rows of the feasible evaluations whose cost is close to the best, with the best first."""
        rows = np.flatnonzero(self.result.evaluations.feasible & np.isfinite(self.losses))
        if not len(rows):
            return rows
        rows = rows[np.argsort(self.losses[rows], kind="stable")]
        losses = self.losses[rows]
        typical = np.quantile(self.ordinary_losses, 0.5, method="lower")
        limit = (1 - _NEAR_SHARE) * losses[0] + _NEAR_SHARE * typical
        limit = max(limit, losses[:_FEWEST_NEARLY_BEST][-1])
        return np.asarray(rows[losses <= limit])


def has_record(result: Result) -> bool:
    """Return whether the result has its evaluations, and some of them have a finite cost."""
    return result.evaluations is not None and bool(np.isfinite(result.evaluations.fun).any())


def evenly(rows: Indices, most: int) -> Indices:
    """Return at most so many of the rows, evenly spaced from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(np.int64)]
