"""The fitting and sampling of many small Gaussians, one for each block of variables, as EDA-MCC needs them.

One kernel computes every block's covariance and its Cholesky factor, so that a block costs no call from Python.

EEDA (Wagner, Auger and Schoenauer 2004) first raises a covariance's smallest eigenvalue to its largest. That needs only
two eigenvalues and one eigenvector, so no full decomposition is made. Householder's reflections reduce the matrix to a
tridiagonal one, Laguerre's iteration finds the two ends of its spectrum, and inverse iteration finds the eigenvector.
A tridiagonal matrix is held as two vectors, `diagonal` and `off_diagonal`.
"""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Singles, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

# Laguerre's iteration starts this far below the lowest possible eigenvalue, and ends the second distance below the
# true one. A smaller clearance is more exact, but rounding could then make the shifted matrix indefinite.
_FIRST_CLEARANCE = 1e-9
_CLEARANCE = 1e-13
# Only this share of each step is taken. Where all eigenvalues are alike, the step has only half its digits, and a whole
# one could pass the eigenvalue. A smaller share needs more steps.
_STEP_SHARE = 1 - 1e-5

# Inverse iteration takes this many steps. So few are enough because its shift is very near the eigenvalue.
_INVERSE_ITERATIONS = 2
# Its first vector is made from multiples of this number. They are irregular, so that the vector is unlikely to be
# orthogonal to the answer.
_GOLDEN_FRACTION = 0.618034

# Each variance grows by this share, so that a singular covariance has a Cholesky factor. More would distort the model.
_JITTER = 1e-12

# These limits keep divisors away from 0: a column's sum of squares, a pivot, and the trace of a block.
_LEAST_SQUARES = 1e-200
_LEAST_PIVOT = 1e-16
_LEAST_TRACE = 1e-290

# An entry of a factor counts as this many numbers of a simple pass. More would bring in threads for smaller problems.
_WORK_PER_ENTRY = 20
# This many blocks are multiplied in one call. More save calls, but need a larger temporary array.
_BLOCKS_PER_PRODUCT = 32


@kernel
def _tridiagonalise(matrix: Matrix, diagonal: Vector, off_diagonal: Vector) -> None:
    """Reduce a symmetric matrix to a tridiagonal one by Householder's reflections.

    The k-th reflection is I − v vᵀ, where v has the length √2. It is left in row k of `matrix`, right of the diagonal.
    """
    size = len(matrix)
    product = np.empty(size)
    for k in range(size - 1):
        v, p = matrix[k, k + 1 :], product[k + 1 :]

        # The rest of row k becomes the reflector v.
        squares = 0.0
        for i in range(len(v)):
            squares += v[i] * v[i]
        norm = np.copysign(np.sqrt(squares), v[0])
        diagonal[k], off_diagonal[k] = matrix[k, k], -norm
        scale = 1 / np.sqrt(squares + norm * v[0]) if squares > _LEAST_SQUARES else 0.0
        v[0] += norm
        for i in range(len(v)):
            v[i] *= scale
            p[i] = 0.0

        # For the remaining submatrix A, p becomes A v − ½ (vᵀ A v) v.
        for i in range(len(v)):
            row, weight = matrix[k + 1 + i, k + 1 :], v[i]
            for j in range(len(v)):
                p[j] += weight * row[j]
        half = 0.0
        for i in range(len(v)):
            half += 0.5 * p[i] * v[i]
        for i in range(len(v)):
            p[i] -= half * v[i]

        # Reflecting A on both sides then subtracts v pᵀ + p vᵀ.
        for i in range(len(v)):
            row = matrix[k + 1 + i, k + 1 :]
            v_i, p_i = v[i], p[i]
            for j in range(len(v)):
                row[j] -= v_i * p[j] + p_i * v[j]
    diagonal[size - 1] = matrix[size - 1, size - 1]


@kernel
def _laguerre_step(diagonal: Vector, off_diagonal: Vector, sign: float, shift: float) -> float:
    """Return Laguerre's step from a shift below all eigenvalues towards the least, which it does not pass.

    The matrix is `sign` times the tridiagonal one. Its characteristic polynomial is the product of the pivots of the
    shifted matrix, so the derivatives of the polynomial's logarithm are sums over those pivots.
    """
    size = len(diagonal)
    inverse_pivot = 0.0
    slope = curvature = 0.0  # These are the pivot's first two derivatives by the shift, negated and divided by it.
    first_sum = second_sum = 0.0  # These are the sums of 1 / (λ − shift), and of its square, over the eigenvalues λ.
    for i in range(size):
        coupling = off_diagonal[i - 1] ** 2 * inverse_pivot if i else 0.0
        inverse_pivot = 1 / (sign * diagonal[i] - shift - coupling)
        last_slope = slope
        slope = (1 + coupling * last_slope) * inverse_pivot
        curvature = coupling * (curvature + 2 * last_slope**2) * inverse_pivot
        first_sum = first_sum + slope
        second_sum = second_sum + slope**2 + curvature
    discriminant = (size - 1) * (size * second_sum - first_sum**2)
    return float(size / (first_sum + np.sqrt(abs(discriminant))))


@kernel
def _below_spectrum(diagonal: Vector, off_diagonal: Vector, sign: float) -> float:
    """Return a number just below every eigenvalue of `sign` times a tridiagonal matrix.

    The matrix's own eigenvalues must lie between 0 and 1.
    """
    shift = min(0.0, sign) - _FIRST_CLEARANCE
    step = np.inf
    while step > _CLEARANCE:
        step = _STEP_SHARE * _laguerre_step(diagonal, off_diagonal, sign, shift) - _CLEARANCE
        shift += step
    return shift


@kernel
def _lowest_vector(reflectors: Matrix, diagonal: Vector, off_diagonal: Vector, shift: float) -> Vector:
    """Return the original matrix's eigenvector for the least eigenvalue, which lies just above `shift`."""
    size = len(diagonal)
    inverse_pivots, vector = np.empty(size), np.empty(size)
    for i in range(size):
        coupling = off_diagonal[i - 1] ** 2 * inverse_pivots[i - 1] if i else 0.0
        pivot = diagonal[i] - shift - coupling
        inverse_pivots[i] = 1 / max(pivot, _LEAST_PIVOT)
        vector[i] = 1 + (_GOLDEN_FRACTION * i) % 1

    # Each step of inverse iteration solves the shifted tridiagonal system, forwards and then backwards.
    for _ in range(_INVERSE_ITERATIONS):
        for i in range(1, size):
            vector[i] -= off_diagonal[i - 1] * inverse_pivots[i - 1] * vector[i - 1]
        squares = 0.0
        for i in range(size - 1, -1, -1):
            coupling = off_diagonal[i] * vector[i + 1] if i < size - 1 else 0.0
            vector[i] = (vector[i] - coupling) * inverse_pivots[i]
            squares += vector[i] ** 2
        for i in range(size):
            vector[i] /= np.sqrt(squares)

    # The reflections, in reverse order, carry the vector back to the original coordinates.
    for k in range(size - 2, -1, -1):
        reflector, tail = reflectors[k, k + 1 :], vector[k + 1 :]
        along = 0.0
        for i in range(len(reflector)):
            along += reflector[i] * tail[i]
        for i in range(len(reflector)):
            tail[i] -= along * reflector[i]
    return vector


@kernel
def lift_smallest_eigenvalue(covariance: Matrix) -> None:
    """Raise the smallest eigenvalue to the largest, in place, by adding a matrix of rank one. The trace must be 1."""
    size = len(covariance)
    reflectors = covariance.copy()
    diagonal, off_diagonal = np.empty(size), np.empty(size)
    _tridiagonalise(reflectors, diagonal, off_diagonal)
    smallest = _below_spectrum(diagonal, off_diagonal, 1.0)
    largest = -_below_spectrum(diagonal, off_diagonal, -1.0)
    vector = _lowest_vector(reflectors, diagonal, off_diagonal, smallest)
    for i in range(size):
        row = covariance[i]
        weight = (largest - smallest) * vector[i]
        for j in range(size):
            row[j] += weight * vector[j]


@kernel
def _cholesky(matrix: Matrix) -> None:
    """Overwrite the upper triangle with U, where UᵀU is the matrix. A pivot that is not positive gives a row of 0."""
    size = len(matrix)
    for k in range(size):
        matrix[k, k] *= 1 + _JITTER
    for k in range(size):
        pivot_row = matrix[k, k:]
        scale = 1 / np.sqrt(pivot_row[0]) if pivot_row[0] > 0 else 0.0
        for j in range(len(pivot_row)):
            pivot_row[j] *= scale
        for i in range(k + 1, size):
            row, above = matrix[i, i:], matrix[k, i:]
            weight = matrix[k, i]
            for j in range(len(row)):
                row[j] -= weight * above[j]


@kernel
def _factor(
    start: int, stop: int, columns: Matrix, members: Indices, lift: bool, factors: Singles, std: Vector
) -> None:
    """Do the work of `factor_blocks` for the blocks from `start` to `stop`."""
    count = columns.shape[1]
    gathered = np.empty((members.shape[1], count))
    for block in range(start, stop):
        # The block's variables are copied next to each other, so that one product gives their covariance.
        size = 0
        for variable in members[block]:
            if variable >= 0:
                source, target = columns[variable], gathered[size]
                for i in range(count):
                    target[i] = source[i]
                size += 1
        covariance = np.dot(gathered[:size], gathered[:size].T)

        # With a trace of 1, all eigenvalues lie between 0 and 1, whatever the units are.
        trace = 0.0
        for i in range(size):
            trace += covariance[i, i]
        if trace < _LEAST_TRACE:
            continue
        entries = covariance.ravel()
        inverse_trace = 1 / trace
        for i in range(len(entries)):
            entries[i] *= inverse_trace
        if lift:
            lift_smallest_eigenvalue(covariance)

        # The deviations are kept apart, in double precision, so that single precision is enough for the factor.
        inverse_deviations = np.empty(size)
        for j in range(size):
            deviation = np.sqrt(covariance[j, j])
            std[members[block, j]] = deviation * np.sqrt(trace / count)
            inverse_deviations[j] = 1 / deviation if deviation > 0 else 0.0
        _cholesky(covariance)
        for i in range(size):
            for j in range(i, size):
                factors[block, i, j] = covariance[i, j] * inverse_deviations[j]


def factor_blocks(columns: Matrix, members: Indices, std: Vector, lift: bool) -> Singles:
    """Return the upper Cholesky factor of each block's correlation matrix.

    Args:
        columns: The selected points, with one centred variable in each row.
        members: A row for each block that lists its variables, padded with -1.
        std: The standard deviation of each variable. Those in blocks are overwritten to go with the factors.
        lift: Whether each covariance's smallest eigenvalue is first raised to its largest.
    """
    blocks, size = members.shape
    factors = np.zeros((blocks, size, size), np.float32)
    spread(_factor, blocks, _WORK_PER_ENTRY * factors.size, columns, members, lift, factors, std)
    return factors


@kernel
def _scatter(start: int, stop: int, values: Singles, source: Indices, mean: Vector, std: Vector, out: Points) -> None:
    for i in range(start, stop):
        point, row = out[i], values[i]
        for j in range(len(point)):
            # An unsigned index needs no test for counting from the end.
            point[j] = mean[j] + std[j] * row[np.uint64(source[j])]


def scatter(values: Singles, source: Indices, mean: Vector, std: Vector) -> Points:
    """Return `mean + std * values[:, source]`, which puts the blocks' samples back in the order of the variables."""
    out = empty((len(values), len(mean)))
    spread(_scatter, len(out), out.size, values, source, mean, std, out)
    return out


def correlate(deviates: Singles, factors: Singles) -> None:
    """Multiply each block's columns of `deviates` by its factor, in place. The blocks lie side by side at the left."""
    blocks, size, _ = factors.shape
    by_block = deviates[:, : blocks * size].reshape(len(deviates), blocks, size).swapaxes(0, 1)

    def multiply(start: int, stop: int) -> None:
        for first in range(start, stop, _BLOCKS_PER_PRODUCT):
            some = slice(first, min(stop, first + _BLOCKS_PER_PRODUCT))
            by_block[some] = by_block[some] @ factors[some]

    spread(multiply, blocks, deviates.size)
