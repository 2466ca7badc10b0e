"""The inner loops of Bayesian optimisation: correlations, predictions, expected improvements, and random candidates.

Choosing one point takes a few hundred candidates and their correlations with every known point. Those arrays are so
small that NumPy would spend more time on its calls than on the arithmetic.
"""

import math

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.kernels.jit import kernel

_LN_2 = math.log(2)
_ROOT_OF_2_PI = math.sqrt(2 * math.pi)

# A larger distance counts as this one, where the correlation is 1e-83 already. Products of two still do not underflow.
_LARGEST_DISTANCE = 200.0

_LEAST_UNEXPLAINED = 1e-12  # A prediction keeps this share of the variance, so that its deviation is never 0.

# Beyond so many deviations above the best cost, the expected improvement is taken from its asymptotic series. The
# closed form loses ever more digits to cancellation there, and underflows at 38.
_ASYMPTOTIC_Z = 25.0


@kernel
def _correlate(points: Matrix, columns: Matrix, weights: Vector, out: Matrix, nearest: Vector) -> None:
    count = columns.shape[1]
    for j in range(count):
        nearest[j] = _LARGEST_DISTANCE
    for i in range(len(points)):
        for j in range(count):
            out[i, j] = 0.0
        for feature in range(len(weights)):
            own, weight = points[i, feature], weights[feature]
            for j in range(count):
                difference = columns[feature, j] - own
                out[i, j] += weight * difference * difference
        for j in range(count):
            distance = math.sqrt(out[i, j])
            distance = distance if distance < _LARGEST_DISTANCE else _LARGEST_DISTANCE
            nearest[j] = distance if distance < nearest[j] else nearest[j]

            # The library's exp cannot be vectorised. So exp(-distance) is split into a power of two and exp(r), with
            # |r| < 0.35, where twelve terms of the series give every digit.
            halvings = np.int32(distance * (1 / _LN_2) + 0.5)
            power_of_two = np.int64((1023 - halvings) << 52).view(np.float64)
            r = halvings * _LN_2 - distance
            series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600)))
            series = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series)))
            series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * series))))
            out[i, j] = (1 + distance * (1 + distance * (1 / 3))) * series * power_of_two


def matern(some: Matrix, others: Matrix, weights: Vector) -> tuple[Matrix, Vector]:
    """Return the Matérn 5/2 correlations (1 + d + d²/3) exp(−d), and each of the others' least distance d.

    The correlations have a row for each of `some`, and a column for each of the `others`. The square of a distance is
    the weighted sum of the squared differences. The loops run along the others, which should be the more numerous.
    """
    correlations = np.empty((len(some), len(others)))
    nearest = np.empty(len(others))
    _correlate(np.ascontiguousarray(some), np.ascontiguousarray(others.T), weights, correlations, nearest)
    return correlations, nearest


@kernel
def condition(whitening: Matrix, values: Vector, whitened: Vector, alpha: Vector) -> tuple[float, float]:
    """Return the likeliest constant mean of the values, and the sum of their whitened squares about it.

    `whitening` is the lower triangle L⁻¹, where K = L Lᵀ is the kernel matrix. `whitened` is filled with
    L⁻¹ (values − mean), and `alpha` with K⁻¹ (values − mean).
    """
    count = len(values)
    ones = alpha  # This holds the whitened vector of ones, until `alpha` is needed.
    product = norm = 0.0
    for i in range(count):
        of_values = of_ones = 0.0
        for j in range(i + 1):
            of_values += whitening[i, j] * values[j]
            of_ones += whitening[i, j]
        whitened[i] = of_values
        ones[i] = of_ones
        product += of_values * of_ones
        norm += of_ones * of_ones
    mean = product / norm

    squares = 0.0
    for i in range(count):
        entry = whitened[i] - mean * ones[i]
        whitened[i] = entry
        squares += entry * entry
        alpha[i] = 0.0
        for j in range(i + 1):
            alpha[j] += entry * whitening[i, j]
    return mean, squares


@kernel
def moments(correlations: Matrix, values: Vector, mean: float, variance: float, out: Matrix) -> None:
    """Fill the two rows of `out` with the mean and the standard deviation of a process at some points.

    Each column of `correlations` holds a point's whitened correlations with the known points, and `values` holds the
    whitened values. The process has this constant mean and this variance.
    """
    count = correlations.shape[1]
    for j in range(count):
        out[0, j] = mean
        out[1, j] = 1.0
    for i in range(len(values)):
        value = values[i]
        for j in range(count):
            out[0, j] += value * correlations[i, j]
            out[1, j] -= correlations[i, j] * correlations[i, j]
    for j in range(count):
        unexplained = out[1, j] if out[1, j] > _LEAST_UNEXPLAINED else _LEAST_UNEXPLAINED
        out[1, j] = math.sqrt(variance * unexplained)


@kernel
def add_log_expected_gain(means: Vector, deviations: Vector, best: float, totals: Vector) -> None:
    """Add the logarithm of each normal prediction's expected improvement on `best` to its total.

    It stays finite far above the best, where the expected improvement itself underflows (Ament and others 2023).
    """
    for i in range(len(means)):
        z = (best - means[i]) / deviations[i]
        square = z * z
        if z > -_ASYMPTOTIC_Z:
            gain = math.exp(-square / 2) / _ROOT_OF_2_PI + z * math.erfc(-z * 0.5**0.5) / 2
            totals[i] += math.log(deviations[i] * gain)
        else:
            series = 1 - 3 / square * (1 - 5 / square * (1 - 7 / square))
            totals[i] += math.log(series / (square * _ROOT_OF_2_PI)) + math.log(deviations[i]) - square / 2


@kernel
def scatter(
    point: Vector,
    radii: Vector,
    limits: Matrix,
    widths: tuple[float, float],
    chances: tuple[float, float],
    draws: Matrix,
) -> None:
    """Turn each column of uniform draws into a neighbour of the point, in place.

    The draws have a row for each variable, and two more. The first of those becomes the neighbour's width, which is
    log-uniform between the `widths`, and at most 1. The second becomes its chance to move a variable, which is uniform
    between the `chances`, and at most 1. A variable that moves does so uniformly, by up to the width times its radius.
    It stays within the two rows of `limits`.
    """
    size, count = len(point), draws.shape[1]
    span = math.log(widths[1] / widths[0])
    for j in range(count):
        width = widths[0] * math.exp(span * draws[size, j])
        chance = chances[0] + (chances[1] - chances[0]) * draws[size + 1, j]
        draws[size, j] = width if width < 1 else 1.0
        draws[size + 1, j] = chance if chance < 1 else 1.0
    for i in range(size):
        own, radius = point[i], radii[i]
        lower, upper = limits[0, i], limits[1, i]
        for j in range(count):
            # One draw serves twice: if it lies below the chance, it is uniform there.
            position = draws[i, j] / draws[size + 1, j]
            moved = own + (draws[size, j] * radius * (2 * position - 1) if position < 1 else 0.0)
            moved = moved if moved > lower else lower
            draws[i, j] = moved if moved < upper else upper
