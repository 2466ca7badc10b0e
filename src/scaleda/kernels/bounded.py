"""The minimum of a sparse quadratic within a box, by conjugate gradients on the faces of the box.

A *face* is the set of points at which some variables are held on their bounds. Each round holds the variables that the
gradient presses against a bound, and runs preconditioned conjugate gradients on the others. The resulting move is then
projected into the box, which may lead to another face. The idea is that of Moré and Toraldo (1991).
"""

from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Array, Vector
from scaleda.kernels.jit import exact_kernel

# The problem is solved when the squared residual has fallen to this share of the largest that a face began with. A
# smaller share takes more products for digits that a Newton step does not need.
_SOLVED = 1e-14
# Once a move has left the box, its face is given up at this share of the face's first squared residual. A smaller share
# gives a better direction, but spends products on a face that is about to change.
_ENOUGH_OUTSIDE = 1e-3
# These limit the faces that are visited, and the halvings of one move. More solve harder problems, and take longer.
_MOST_FACES = 60
_MOST_HALVINGS = 30


class CompressedRows(NamedTuple):
    """A sparse matrix in compressed rows. Its indices are unsigned, so that they need no test for a negative value.

    Attributes:
        ends: Where each row begins in the other two arrays, and where the last row ends.
        columns: The column of each entry.
        entries: The value of each entry.
    """

    ends: Array
    columns: Array
    entries: Vector


@exact_kernel
def _multiply(matrix: CompressedRows, x: Vector, product: Vector) -> float:
    """Write the matrix A times `x` into `product`, and return the curvature xᵀ A x."""
    ends, columns, entries = matrix
    curvature = 0.0
    for i in range(len(x)):
        total = 0.0
        for at in range(ends[i], ends[i + 1]):
            total += entries[at] * x[columns[at]]
        product[i] = total
        curvature += x[i] * total
    return curvature


@exact_kernel
def _weighted_squares(vector: Vector, weights: Vector) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * vector[i] * weights[i]
    return total


@exact_kernel
def _leave_box(move: Vector, direction: Vector, lower: Vector, upper: Vector) -> None:
    """Extend the move along `direction` until some variable has crossed its whole range."""
    fastest = 0.0
    for i in range(len(direction)):
        fastest = max(fastest, abs(direction[i]) / (upper[i] - lower[i]))
    for i in range(len(direction)):
        move[i] += direction[i] / fastest


@exact_kernel
def _project(matrix: CompressedRows, x: Vector, slope: Vector, move: Vector, lower: Vector, upper: Vector) -> bool:
    """Halve the move until its projection into the box lowers the quadratic, and return whether it ever does.

    If it does, `x` and the gradient there, `slope`, are updated in place.
    """
    reached, step, product = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    share = 1.0
    for _ in range(_MOST_HALVINGS + 1):
        for i in range(len(x)):
            reached[i] = np.minimum(np.maximum(x[i] + move[i] * share, lower[i]), upper[i])
            step[i] = reached[i] - x[i]
        _multiply(matrix, step, product)
        change = 0.0
        for i in range(len(x)):
            change += step[i] * (slope[i] + product[i] / 2)
        if change < 0:
            for i in range(len(x)):
                x[i] = reached[i]
                slope[i] += product[i]
            return True
        share /= 2
    return False


@exact_kernel
def least_in_box(
    matrix: CompressedRows, gradient: Vector, inverse: Vector, lower: Vector, upper: Vector, most: int
) -> Vector:
    """Return the x between `lower` and `upper` that minimises gᵀx + ½ xᵀ A x, starting from 0.

    Where A has negative curvature, the minimum is a local one.

    Args:
        matrix: The symmetric matrix A.
        gradient: The gradient g at 0.
        inverse: The preconditioner, which is about the inverse of A's diagonal.
        lower: The lower bounds.
        upper: The upper bounds.
        most: The most products with A that conjugate gradients may take, on all faces together.
    """
    count = len(gradient)
    x, slope = np.zeros(count), gradient.copy()
    preconditioner, residual = np.empty(count), np.empty(count)
    direction, product = np.empty(count), np.empty(count)
    largest_squares = 0.0
    products_left = most
    for _ in range(_MOST_FACES):
        # A variable that the slope presses against its bound is held there, by a preconditioner of 0.
        move = np.zeros(count)
        squares = 0.0
        for i in range(count):
            is_free = x[i] > lower[i] if slope[i] > 0 else x[i] < upper[i]
            preconditioner[i] = inverse[i] if is_free else 0.0
            residual[i] = -slope[i]
            direction[i] = -slope[i] * preconditioner[i]
            squares += residual[i] * direction[i]
        first_squares = squares
        largest_squares = max(largest_squares, squares)
        if not squares > _SOLVED * largest_squares or products_left <= 0:
            break

        # Conjugate gradients run on this face, and ignore the bounds of the free variables.
        tolerance = _SOLVED * largest_squares
        while products_left > 0 and squares > tolerance:
            curvature = _multiply(matrix, direction, product)
            products_left -= 1
            if not curvature > 0:
                _leave_box(move, direction, lower, upper)
                break
            length = squares / curvature
            is_inside = True
            for i in range(count):
                move[i] += length * direction[i]
                residual[i] -= length * product[i]
                is_inside &= (lower[i] <= x[i] + move[i]) & (x[i] + move[i] <= upper[i])
            last_squares = squares
            squares = _weighted_squares(residual, preconditioner)
            for i in range(count):
                direction[i] = residual[i] * preconditioner[i] + squares / last_squares * direction[i]
            tolerance = _SOLVED * largest_squares if is_inside else _ENOUGH_OUTSIDE * first_squares

        if not _project(matrix, x, slope, move, lower, upper):
            break
    return x
