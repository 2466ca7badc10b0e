"""The least of a sparse quadratic in a box, by conjugate gradients on its faces (Moré and Toraldo 1991)."""

from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Array, Vector
from scaleda.kernels.jit import exact_kernel

_SOLVED = 1e-14  # of the first squared gradient
_NEW_FACE = 1e-3  # likewise, of that on a face: enough to go by where the bounds will change anyway
_MOST_FACES, _HALVINGS = 60, 30


class CompressedRows(NamedTuple):
    """A sparse matrix. Its indices are unsigned, which spares each a test for counting from the end."""

    ends: Array
    columns: Array
    entries: Vector


@exact_kernel
def _multiply(matrix: CompressedRows, x: Vector, image: Vector) -> float:
    """Writes the product into `image`, and returns its dot product with `x`."""
    ends, columns, entries = matrix
    bend = 0.0
    for i in range(len(x)):
        total = 0.0
        for at in range(ends[i], ends[i + 1]):
            total += entries[at] * x[columns[at]]
        image[i] = total
        bend += x[i] * total
    return bend


@exact_kernel
def _squares(vector: Vector, weights: Vector) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * vector[i] * weights[i]
    return total


@exact_kernel
def _leave_box(move: Vector, way: Vector, lower: Vector, upper: Vector) -> None:
    """Go on that way until some variable has crossed its whole range."""
    fastest = 0.0
    for i in range(len(way)):
        fastest = max(fastest, abs(way[i]) / (upper[i] - lower[i]))
    for i in range(len(way)):
        move[i] += way[i] / fastest


@exact_kernel
def _project(matrix: CompressedRows, x: Vector, slope: Vector, move: Vector, lower: Vector, upper: Vector) -> bool:
    """Take the longest of the move's halvings that gains once it is bent into the box. False if none does."""
    reached, step, image = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    share = 1.0
    for _ in range(_HALVINGS + 1):
        for i in range(len(x)):
            reached[i] = np.minimum(np.maximum(x[i] + move[i] * share, lower[i]), upper[i])
            step[i] = reached[i] - x[i]
        _multiply(matrix, step, image)
        change = 0.0
        for i in range(len(x)):
            change += step[i] * (slope[i] + image[i] / 2)
        if change < 0:
            for i in range(len(x)):
                x[i], slope[i] = reached[i], slope[i] + image[i]
            return True
        share /= 2
    return False


@exact_kernel
def least_in_box(
    matrix: CompressedRows, gradient: Vector, inverse: Vector, lower: Vector, upper: Vector, most: int
) -> Vector:
    """`inverse` is about that of the matrix's diagonal.

    It ends after `most` products. Where the matrix curves down, the least is a local one.
    """
    count = len(gradient)
    x, slope, first = np.zeros(count), gradient.copy(), 0.0
    free, residual, way, image = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for _ in range(_MOST_FACES):
        move, size = np.zeros(count), 0.0
        for i in range(count):
            free[i] = inverse[i] if (x[i] > lower[i] if slope[i] > 0 else x[i] < upper[i]) else 0.0
            residual[i], way[i] = -slope[i], -slope[i] * free[i]
            size += residual[i] * way[i]
        start, first, is_inside = size, max(first, size), True
        if not size > _SOLVED * first or most <= 0:
            break
        while most > 0 and size > (_SOLVED * first if is_inside else _NEW_FACE * start):
            bend, most = _multiply(matrix, way, image), most - 1
            if not bend > 0:
                _leave_box(move, way, lower, upper)
                break
            length, last, is_inside = size / bend, size, True
            for i in range(count):
                move[i] += length * way[i]
                residual[i] -= length * image[i]
                is_inside &= (lower[i] <= x[i] + move[i]) & (x[i] + move[i] <= upper[i])
            size = _squares(residual, free)
            for i in range(count):
                way[i] = residual[i] * free[i] + size / last * way[i]
        if not _project(matrix, x, slope, move, lower, upper):
            break
    return x
