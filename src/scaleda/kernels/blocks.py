"""Many small Gaussian models, factored in one kernel."""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Singles, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

_CLEARANCE = 1e-13  # of a shift below the least eigenvalue, so that rounding leaves the shifted matrix definite
_CAUTION = 1 - 1e-5  # of Laguerre's step, which has only half its digits where all eigenvalues are alike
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
def _laguerre_step(diagonal: Vector, beside: Vector, sign: float, shift: float) -> float:
    """From a shift below all eigenvalues towards the least, which it does not pass.

    The characteristic polynomial is the product of the shifted matrix's pivots.
    """
    size = len(diagonal)
    inverse = fall = bend = 0.0  # of a pivot; and its first two derivatives, negated, over itself
    first = second = 0.0  # the sums of 1 / (λ − shift), and of its square
    for i in range(size):
        coupling = beside[i - 1] ** 2 * inverse if i else 0.0
        inverse = 1 / (sign * diagonal[i] - shift - coupling)
        fall, bend = (1 + coupling * fall) * inverse, coupling * (bend + 2 * fall**2) * inverse
        first, second = first + fall, second + fall**2 + bend
    return float(size / (first + np.sqrt(abs((size - 1) * (size * second - first**2)))))


@kernel
def _below_spectrum(diagonal: Vector, beside: Vector, sign: float) -> float:
    """A number just below every eigenvalue of `sign` times a tridiagonal matrix whose own are between 0 and 1."""
    shift, step = min(0.0, sign) - 1e-9, np.inf
    while step > _CLEARANCE:
        step = _CAUTION * _laguerre_step(diagonal, beside, sign, shift) - _CLEARANCE
        shift += step
    return shift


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
    smallest, largest = _below_spectrum(diagonal, beside, 1.0), -_below_spectrum(diagonal, beside, -1.0)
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
