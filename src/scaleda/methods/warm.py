"""How a distribution starts from points that were evaluated before the run.

The points of an earlier search crowd around its best one, and a model that was fitted to that crowd would have no
spread. So they are thinned first, to the best point in each cell of a grid. A Gaussian then gets the weighted mean and
deviations of the best that are left, with the logarithmic weights of CMA-ES.
"""

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import Box
from scaleda.methods.search import Known

# A cell spans this share of each variable's scale. Larger cells give a wider model, which keeps less of what is known.
_CELL = 0.01

# A Gaussian is fitted to this share of the points, but to no more than so many. More would give steadier deviations,
# and a mean that is further from the best points.
_SELECTED_SHARE, _MOST_SELECTED = 0.25, 50

# Its deviations stay within these shares of the scales. A lower floor would finish the earlier search sooner, and be
# slower to leave it if the bounds have changed.
_LEAST_SPREAD, _MOST_SPREAD = 0.03, 0.25


def best_apart(points: Points, merits: Vector, box: Box) -> Indices:
    """Return the rows with a finite merit, best first, without those that share a cell with a better one."""
    rows = np.argsort(merits, kind="stable")[: np.count_nonzero(merits < np.inf)]
    if not len(rows):
        return rows
    cells = np.rint((points[rows] - points[rows[0]]) / (_CELL * box.scales_at(points[rows[0]])))
    # Irrational weights turn each cell into one number, as a hash would.
    keys = (cells * np.sqrt(np.arange(box.size) + np.pi)).sum(axis=1)
    return np.asarray(rows[np.sort(np.unique(keys, return_index=True)[1])])


def fitted_gaussian(known: Known, box: Box, least_points: int) -> tuple[Vector, Vector] | None:
    """Return the mean and the spreads of the best known points, or None if fewer than so many are distinct.

    A spread is a deviation as a share of its variable's scale. A point outside the box counts where it is nearest to
    it. A choice has the best point's option.
    """
    points = box.clip(known.points)
    rows = best_apart(points, known.values.feasible_first, box)
    if len(rows) < least_points:
        return None
    count = min(max(2, round(_SELECTED_SHARE * len(rows))), _MOST_SELECTED, len(rows))
    selected = points[rows[:count]]
    weights = np.log(count + 0.5) - np.log(np.arange(1, count + 1))
    mean = np.average(selected, axis=0, weights=weights)
    deviations = np.sqrt(np.average((selected - mean) ** 2, axis=0, weights=weights))
    mean = np.where(box.options > 0, selected[0], mean)
    return mean, np.clip(deviations / box.scales_at(mean), _LEAST_SPREAD, _MOST_SPREAD)
