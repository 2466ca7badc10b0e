"""Which of the evaluated points a Gaussian process keeps. The points are in the unit cube."""

from functools import cache

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Vector

# The model keeps so many points, those nearest to the best. More would predict better, at a cubic cost in time.
MOST_POINTS = 150

# Points that are closer than this count as one. A smaller distance allows more digits, and brings the kernel matrix
# closer to singular.
SAME_POINT = 1e-5


def is_within(units: Matrix, limits: Matrix, margin: float = 0.0) -> Mask:
    """Return which points lie within the two rows of limits, or at most the margin beyond them."""
    return np.asarray(((units >= limits[0] - margin) & (units <= limits[1] + margin)).all(axis=1))


def can_keep_all(units: Matrix) -> bool:
    """Return whether the points are few enough for the model, and all different."""
    return len(units) <= MOST_POINTS and len(set(_cells(units).tolist())) == len(units)


def distinct_rows(units: Matrix) -> Indices:
    """Return the rows, in order, whose points are not those of an earlier row."""
    _, first_in_cell = np.unique(_cells(units), return_index=True)
    return np.sort(first_in_cell)


def rows_to_keep(units: Matrix, merits: Vector, is_outside: Mask, far_points: int) -> Indices:
    """Return the rows that the model keeps, in order. Of two equal points, the better stays.

    Of too many points, it keeps those nearest to the best in the box, and `far_points` that are spread evenly over the
    ranking of the rest by distance.
    """
    rows = np.lexsort((merits, is_outside))
    rows = rows[distinct_rows(units[rows])]
    if len(rows) > MOST_POINTS:
        by_distance = rows[np.linalg.norm(units[rows] - units[rows[0]], axis=1).argsort(kind="stable")]
        near_points = MOST_POINTS - far_points
        far_ranks = np.linspace(near_points, len(rows) - 1, far_points).astype(np.int64)
        rows = np.concatenate([by_distance[:near_points], by_distance[far_ranks]])
    return np.sort(rows)


def _cells(units: Matrix) -> Vector:
    """Round each point to a fine grid, and turn its cell into one number, as a hash would."""
    return np.asarray(np.vecdot(np.rint(units / SAME_POINT), _irrational_weights(units.shape[1])))


@cache
def _irrational_weights(size: int) -> Vector:
    return np.asarray(np.sqrt(np.arange(2, 2 + size) + np.pi))
