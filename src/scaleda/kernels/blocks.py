"""Many small Gaussian models, factored in one kernel."""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Singles, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

_SHIFTS = 16  # trial eigenvalues tested side by side, so that a pass narrows the interval 17 times
_JITTER = 1e-12  # relative to each variance: it lets Cholesky through a singular covariance


@kernel
def _tridiagonalise(matrix: Matrix, diagonal: Vector, beside: Vector) -> None:
    """Householder's reduction. Row k of `matrix` is left holding the k-th reflector, of length √2."""
    size = len(matrix)
    product = np.empty(size)
    for k in range(size - 1):
        v, p = matrix[k, k + 1 :], product[k + 1 :]
        squares = 0.0
        for i in range(len(v)):
            squares += v[i] * v[i]
        norm = np.copysign(np.sqrt(squares), v[0])
        diagonal[k], beside[k] = matrix[k, k], -norm
        scale = 1 / np.sqrt(squares + norm * v[0]) if squares > 1e-200 else 0.0
        v[0] += norm
        for i in range(len(v)):
            v[i] *= scale
            p[i] = 0.0
        for i in range(len(v)):
            row, weight = matrix[k + 1 + i, k + 1 :], v[i]
            for j in range(len(v)):
                p[j] += weight * row[j]
        half = 0.0
        for i in range(len(v)):
            half += 0.5 * p[i] * v[i]
        for i in range(len(v)):
            p[i] -= half * v[i]
        for i in range(len(v)):
            row, vi, pi = matrix[k + 1 + i, k + 1 :], v[i], p[i]
            for j in range(len(v)):
                row[j] -= vi * p[j] + pi * v[j]
    diagonal[size - 1] = matrix[size - 1, size - 1]


@kernel
def _below_spectrum(diagonal: Vector, beside: Vector, sign: float, passes: int) -> float:
    """A number just below every eigenvalue of `sign` times a tridiagonal matrix of norm at most 1.

    A shift is below them all exactly when every pivot of the shifted matrix is positive.
    """
    low, step = min(0.0, sign) - 1e-9, (1 + 2e-9) / (_SHIFTS + 1)
    shifts, pivots = np.empty(_SHIFTS), np.empty(_SHIFTS)
    for _ in range(passes):
        for s in range(_SHIFTS):
            shifts[s] = low + (s + 1) * step
            pivots[s] = sign * diagonal[0] - shifts[s]
        for i in range(1, len(diagonal)):
            entry, square = sign * diagonal[i], beside[i - 1] ** 2
            for s in range(len(pivots)):
                following = entry - shifts[s] - square / pivots[s]
                pivots[s] = following if pivots[s] > 0 else -1.0
        for s in range(_SHIFTS):
            if pivots[s] > 0:
                low = shifts[s]
        step /= _SHIFTS + 1
    return low


@kernel
def _lowest_vector(reflectors: Matrix, diagonal: Vector, beside: Vector, shift: float) -> Vector:
    """Inverse iteration on the tridiagonal matrix, carried back through the reflections."""
    size = len(diagonal)
    inverse, vector = np.empty(size), np.empty(size)
    for i in range(size):
        pivot = diagonal[i] - shift - (beside[i - 1] ** 2 * inverse[i - 1] if i else 0.0)
        inverse[i] = 1 / max(pivot, 1e-16)
        vector[i] = 1 + (0.618034 * i) % 1  # irregular, so as not to be orthogonal to the answer
    for _ in range(2):
        for i in range(1, size):
            vector[i] -= beside[i - 1] * inverse[i - 1] * vector[i - 1]
        squares = 0.0
        for i in range(size - 1, -1, -1):
            vector[i] = (vector[i] - (beside[i] * vector[i + 1] if i < size - 1 else 0.0)) * inverse[i]
            squares += vector[i] ** 2
        for i in range(size):
            vector[i] /= np.sqrt(squares)
    for k in range(size - 2, -1, -1):
        v, tail = reflectors[k, k + 1 :], vector[k + 1 :]
        along = 0.0
        for i in range(len(v)):
            along += v[i] * tail[i]
        for i in range(len(v)):
            tail[i] -= along * v[i]
    return vector


@kernel
def lift_smallest_eigenvalue(covariance: Matrix) -> None:
    """EEDA's step on a covariance of trace 1: a rank-one addition makes the smallest eigenvalue the largest."""
    size = len(covariance)
    reflectors, diagonal, beside = covariance.copy(), np.empty(size), np.empty(size)
    _tridiagonalise(reflectors, diagonal, beside)
    smallest = _below_spectrum(diagonal, beside, 1.0, np.int64(10))  # type: ignore[arg-type]
    largest = -_below_spectrum(diagonal, beside, -1.0, np.int64(6))  # type: ignore[arg-type]
    vector = _lowest_vector(reflectors, diagonal, beside, smallest)
    for i in range(size):
        row, weight = covariance[i], (largest - smallest) * vector[i]
        for j in range(size):
            row[j] += weight * vector[j]


@kernel
def _cholesky(matrix: Matrix) -> None:
    """Overwrite the upper triangle with U, where UᵀU is the matrix."""
    size = len(matrix)
    for k in range(size):
        matrix[k, k] *= 1 + _JITTER
    for k in range(size):
        pivot_row = matrix[k, k:]
        scale = 1 / np.sqrt(pivot_row[0]) if pivot_row[0] > 0 else 0.0
        for j in range(len(pivot_row)):
            pivot_row[j] *= scale
        for i in range(k + 1, size):
            row, above, weight = matrix[i, i:], matrix[k, i:], matrix[k, i]
            for j in range(len(row)):
                row[j] -= weight * above[j]


@kernel
def _factor(
    start: int, stop: int, columns: Matrix, members: Indices, lift: bool, factors: Singles, std: Vector
) -> None:
    count = columns.shape[1]
    gathered = np.empty((members.shape[1], count))
    for block in range(start, stop):
        size = 0
        for variable in members[block]:
            if variable >= 0:
                source, target = columns[variable], gathered[size]
                for i in range(count):
                    target[i] = source[i]
                size += 1
        covariance = np.dot(gathered[:size], gathered[:size].T)
        trace = 0.0
        for i in range(size):
            trace += covariance[i, i]
        if trace < 1e-290:
            continue
        entries, inverse = covariance.ravel(), 1 / trace
        for i in range(len(entries)):
            entries[i] *= inverse
        if lift:
            lift_smallest_eigenvalue(covariance)
        units = np.empty(size)
        for j in range(size):
            deviation = np.sqrt(covariance[j, j])
            std[members[block, j]] = deviation * np.sqrt(trace / count)
            units[j] = 1 / deviation if deviation > 0 else 0.0
        _cholesky(covariance)
        for i in range(size):
            for j in range(i, size):
                factors[block, i, j] = covariance[i, j] * units[j]


def factor_blocks(columns: Matrix, members: Indices, std: Vector, lift: bool) -> Singles:
    """Upper Cholesky factors of the blocks' correlation matrices; `std` is updated to go with them.

    `columns` has a centred variable in each row. A row of `members` lists a block, padded with -1.
    """
    blocks, size = members.shape
    factors = np.zeros((blocks, size, size), np.float32)
    spread(_factor, blocks, 20 * factors.size, columns, members, lift, factors, std)
    return factors


@kernel
def _scatter(start: int, stop: int, values: Singles, source: Indices, mean: Vector, std: Vector, out: Points) -> None:
    for i in range(start, stop):
        point, row = out[i], values[i]
        for j in range(len(point)):
            point[j] = mean[j] + std[j] * row[np.uint64(source[j])]


def scatter(values: Singles, source: Indices, mean: Vector, std: Vector) -> Points:
    """`mean + std * values[:, source]`."""
    out = empty((len(values), len(mean)))
    spread(_scatter, len(out), out.size, values, source, mean, std, out)
    return out


def correlate(deviates: Singles, factors: Singles) -> None:
    """Multiply each block's stretch of the leading columns of `deviates` by its factor, in place."""
    blocks, size, _ = factors.shape
    stretches = deviates[:, : blocks * size].reshape(len(deviates), blocks, size).swapaxes(0, 1)

    def multiply(start: int, stop: int) -> None:
        for first in range(start, stop, 32):
            some = slice(first, min(stop, first + 32))
            stretches[some] = stretches[some] @ factors[some]

    spread(multiply, blocks, deviates.size)
