"""The arithmetic of one generation of an adaptive Gaussian, as in CMA-ES.

The model is in `models/adaptive.py`. Its arrays are small, so in NumPy the cost of each call would exceed that of the
arithmetic. A sample has two forms, each with one point in a row: `z` is standard normal, and `y` is its image under the
shape of the Gaussian. The point itself is `mean + step * y`.

Source: Hansen (2016), The CMA evolution strategy: a tutorial. The update of the full matrix is that of MA-ES (Beyer and
Sendhoff 2017).
"""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import exact_kernel, kernel

# These are added to a sample's squared length, and to a variable's sum of squares, so that neither divisor is 0.
_LEAST_SQUARED_LENGTH = 1e-9
_LEAST_SQUARES = 1e-200


@exact_kernel
def _place(mean: Vector, step: float, y: Points, points: Points) -> None:
    for i in range(len(y)):
        point, row = points[i], y[i]
        for j in range(len(mean)):
            point[j] = mean[j] + step * row[j]


def place(mean: Vector, step: float, y: Points) -> Points:
    """Return the points `mean + step * y`."""
    points = empty(y.shape)
    _place(mean, step, y, points)
    return points


@kernel
def _weigh(
    z: Points, y: Points, order: Indices, by_rank: Matrix, z_sum: Vector, y_sum: Vector, shape_weights: Vector
) -> None:
    """Fill the last three arrays with the results of `weigh`. The two sums must start at 0."""
    size = z.shape[1]
    for rank in range(len(z)):
        row = order[rank]
        z_row, y_row = z[row], y[row]
        mean_weight, shape_weight = by_rank[0, rank], by_rank[1, rank]
        if mean_weight > 0:
            for j in range(size):
                z_sum[j] += mean_weight * z_row[j]
                y_sum[j] += mean_weight * y_row[j]
        else:
            squared_length = _LEAST_SQUARED_LENGTH
            for j in range(size):
                squared_length += z_row[j] * z_row[j]
            shape_weight *= size / squared_length
        shape_weights[row] = shape_weight


def weigh(z: Points, y: Points, order: Indices, by_rank: Matrix) -> tuple[Vector, Vector, Vector]:
    """Apply the weights of the ranks to a sample.

    A row that does not move the mean has a negative weight in the shape. That weight is scaled as if the row had the
    usual length, so that one long row cannot flatten the shape.

    Args:
        z: The standard normal sample.
        y: Its image under the shape.
        order: The rows from best to worst.
        by_rank: Two rows with a weight for each rank. The first is for the mean, and the second for the shape.

    Returns:
        The weighted sum of `z`, the weighted sum of `y`, and each row's weight in the shape.
    """
    size = z.shape[1]
    z_sum, y_sum = np.zeros(size), np.zeros(size)
    shape_weights = np.empty(len(z))
    _weigh(z, y, order, by_rank, z_sum, y_sum, shape_weights)
    return z_sum, y_sum, shape_weights


@kernel
def cumulate(path: Vector, rate: float, mass: float, move: Vector) -> float:
    """Add a move to an evolution path in place, and return the path's length.

    The path is a sum of moves that fades at `rate`. It stays standard normal if the moves have the variance 1/`mass`.
    """
    gain = np.sqrt(rate * (2 - rate) * mass)
    squares = 0.0
    for j in range(len(path)):
        path[j] = (1 - rate) * path[j] + gain * move[j]
        squares += path[j] * path[j]
    return float(np.sqrt(squares))


@kernel
def _adapt_scales(
    scales: Vector, z: Points, weights: Vector, path: Vector, rank_one: float, decay: float, change: Vector
) -> None:
    """Do the work of `adapt_scales`. `change` must start at 0, and collects each variable's Σ w z²."""
    for i in range(len(z)):
        row, weight = z[i], weights[i]
        for j in range(len(row)):
            change[j] += weight * row[j] * row[j]
    for j in range(len(scales)):
        scales[j] *= np.exp((rank_one * path[j] * path[j] + change[j] - decay) / 2)


def adapt_scales(scales: Vector, z: Points, weights: Vector, path: Vector, rank_one: float, decay: float) -> None:
    """Multiply a diagonal shape in place by exp ½ (rank_one p² + Σ w z² − decay), for the path p and the weights w."""
    change = np.zeros(len(scales))
    _adapt_scales(scales, z, weights, path, rank_one, decay, change)


def adapt_matrix(
    matrix: Matrix, z: Points, y: Points, weights: Vector, path: Vector, rank_one: float, decay: float
) -> None:
    """Multiply a full shape in place, from the left, by I + ½ (rank_one p pᵀ + Σ w z zᵀ − decay I).

    Here p is the path and w are the weights. Since `y` is `z @ matrix` already, no two n × n matrices are multiplied.
    """
    sample_change = (z.T * weights).dot(y)
    _add_changes(matrix, sample_change, path, path.dot(matrix), rank_one, decay)


@kernel
def _add_changes(
    matrix: Matrix, sample_change: Matrix, path: Vector, path_image: Vector, rank_one: float, decay: float
) -> None:
    size = len(path)
    for i in range(size):
        row, change = matrix[i], sample_change[i]
        path_weight = rank_one * path[i]
        for j in range(size):
            row[j] += (path_weight * path_image[j] + change[j] - decay * row[j]) / 2


@kernel
def _overshoots(
    points: Points, step: float, y: Points, lower: Vector, upper: Vector, precision: Vector, distances: Vector
) -> bool:
    """Fill in the `distances` of `overshoots`, which must start at 0, and return whether any point is outside.

    `precision` must start at 0 too. It first holds each variable's sum of squares, and then the inverse of its
    variance.
    """
    count, size = y.shape
    any_outside = False
    for i in range(count):
        point = points[i]
        for j in range(size):
            any_outside |= (point[j] < lower[j]) | (point[j] > upper[j])
    if any_outside:
        for i in range(count):
            row = y[i]
            for j in range(size):
                precision[j] += row[j] * row[j]
        for j in range(size):
            precision[j] = count / (step * step * precision[j] + _LEAST_SQUARES)
        for i in range(count):
            point = points[i]
            total = 0.0
            for j in range(size):
                beyond = max(lower[j] - point[j], point[j] - upper[j], 0.0)
                total += beyond * beyond * precision[j]
            distances[i] = total
    return any_outside


def overshoots(points: Points, step: float, y: Points, lower: Vector, upper: Vector) -> tuple[Vector, bool]:
    """Return each point's squared distance from the box, and whether any point is outside.

    Each variable is measured in its own standard deviations, which are estimated from the sample `step * y`.
    """
    count, size = y.shape
    precision = np.zeros(size)
    distances = np.zeros(count)
    any_outside = _overshoots(points, step, y, lower, upper, precision, distances)
    return distances, any_outside
