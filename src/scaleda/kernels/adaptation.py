"""One generation of an adaptive Gaussian. Its arrays are small, so NumPy's cost per call would rule.

A sample is `z`, standard normal, and its image `y` under the shape; one point in each row.
"""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import exact_kernel, kernel


@exact_kernel
def _place(mean: Vector, step: float, y: Points, points: Points) -> None:
    for i in range(len(y)):
        point, row = points[i], y[i]
        for j in range(len(mean)):
            point[j] = mean[j] + step * row[j]


def place(mean: Vector, step: float, y: Points) -> Points:
    _place(mean, step, y, points := empty(y.shape))
    return points


@kernel
def weigh(z: Points, y: Points, order: Indices, by_rank: Matrix) -> tuple[Vector, Vector, Vector]:
    """The sums of z and of y under the first weights, and each row's second weight.

    A negative weight is scaled as if its row had the usual length, so that a long one cannot flatten the shape.
    """
    size = z.shape[1]
    z_sum, y_sum, weights = np.zeros(size), np.zeros(size), np.empty(len(z))
    for rank in range(len(z)):
        before, after, share, weight = z[order[rank]], y[order[rank]], by_rank[0, rank], by_rank[1, rank]
        if share > 0:
            for j in range(size):
                z_sum[j] += share * before[j]
                y_sum[j] += share * after[j]
        else:
            squares = 1e-9
            for j in range(size):
                squares += before[j] * before[j]
            weight *= size / squares
        weights[order[rank]] = weight
    return z_sum, y_sum, weights


@kernel
def cumulate(path: Vector, rate: float, mass: float, move: Vector) -> float:
    """A fading sum that stays standard normal if the moves have the variance 1/`mass`. Returns its length."""
    gain, squares = np.sqrt(rate * (2 - rate) * mass), 0.0
    for j in range(len(path)):
        path[j] = (1 - rate) * path[j] + gain * move[j]
        squares += path[j] * path[j]
    return float(np.sqrt(squares))


@kernel
def adapt_scales(scales: Vector, z: Points, weights: Vector, path: Vector, rank_one: float, decay: float) -> None:
    """Multiply by exp ½ (rank_one p² + Σ w z² − decay)."""
    change = np.zeros(len(scales))
    for i in range(len(z)):
        row, weight = z[i], weights[i]
        for j in range(len(row)):
            change[j] += weight * row[j] * row[j]
    for j in range(len(scales)):
        scales[j] *= np.exp((rank_one * path[j] * path[j] + change[j] - decay) / 2)


def adapt_matrix(
    matrix: Matrix, z: Points, y: Points, weights: Vector, path: Vector, rank_one: float, decay: float
) -> None:
    """Multiply from the left by I + ½ (rank_one p pᵀ + Σ w z zᵀ − decay I)."""
    _add_changes(matrix, (z.T * weights).dot(y), path, path.dot(matrix), rank_one, decay)


@kernel
def _add_changes(matrix: Matrix, change: Matrix, path: Vector, image: Vector, rank_one: float, decay: float) -> None:
    size = len(path)
    for i in range(size):
        row, more, along = matrix[i], change[i], rank_one * path[i]
        for j in range(size):
            row[j] += (along * image[j] + more[j] - decay * row[j]) / 2


@kernel
def overshoots(points: Points, step: float, y: Points, lower: Vector, upper: Vector) -> tuple[Vector, bool]:
    """How far each point is outside the box, squared and in its variables' deviations; and whether any is."""
    count, size = y.shape
    distances, outside = np.zeros(count), False
    for i in range(count):
        point = points[i]
        for j in range(size):
            outside |= (point[j] < lower[j]) | (point[j] > upper[j])
    if outside:
        precision = np.zeros(size)
        for i in range(count):
            row = y[i]
            for j in range(size):
                precision[j] += row[j] * row[j]
        for j in range(size):
            precision[j] = count / (step * step * precision[j] + 1e-200)
        for i in range(count):
            point, total = points[i], 0.0
            for j in range(size):
                beyond = max(lower[j] - point[j], point[j] - upper[j], 0.0)
                total += beyond * beyond * precision[j]
            distances[i] = total
    return distances, outside
