"""The least of a sparse quadratic in a box, by conjugate gradients on its faces (Moré and Toraldo 1991)."""

import numpy as np

from scaleda.common.arrays import Indices, Vector
from scaleda.kernels.jit import exact_kernel

_SOLVED = 1e-14  # of the first squared gradient
_NEW_FACE = 1e-3  # likewise, of that on a face: enough to go by where the bounds will change anyway
_MOST_FACES, _HALVINGS = 60, 30


@exact_kernel
def _times(ends: Indices, columns: Indices, entries: Vector, x: Vector) -> Vector:
    image = np.empty(len(x))
    for i in range(len(x)):
        total = 0.0
        for at in range(ends[i], ends[i + 1]):
            total += entries[at] * x[columns[at]]
        image[i] = total
    return image


@exact_kernel
def least_in_box(
    ends: Indices,
    columns: Indices,
    entries: Vector,
    gradient: Vector,
    inverse: Vector,
    lower: Vector,
    upper: Vector,
    most: int,
) -> Vector:
    """The matrix is in compressed rows, and `inverse` is about that of its diagonal.

    It ends after `most` products. Where the matrix curves down, the least is a local one.
    """
    x, slope, first = np.zeros(len(gradient)), gradient.copy(), 0.0
    for _ in range(_MOST_FACES):
        free = inverse * np.where(slope > 0, x > lower, x < upper)
        residual, move, way = -slope, np.zeros(len(x)), -slope * free
        start = size = float(np.sum(residual * way))
        first = max(first, size)
        if not size > _SOLVED * first or most <= 0:
            break
        is_inside = True
        while most > 0 and size > (_SOLVED * first if is_inside else _NEW_FACE * start):
            image, most = _times(ends, columns, entries, way), most - 1
            bend = np.sum(way * image)
            if not bend > 0:
                move += way / np.max(np.abs(way) / (upper - lower))
                break
            length, last, size, is_inside = size / bend, size, 0.0, True
            for i in range(len(x)):
                move[i] += length * way[i]
                residual[i] -= length * image[i]
                size += residual[i] * residual[i] * free[i]
                is_inside &= lower[i] <= x[i] + move[i] <= upper[i]
            for i in range(len(x)):
                way[i] = residual[i] * free[i] + size / last * way[i]
        for halvings in range(_HALVINGS + 1):
            reached = np.minimum(np.maximum(x + move * 0.5**halvings, lower), upper)
            image = _times(ends, columns, entries, reached - x)
            if np.sum((reached - x) * (slope + image / 2)) < 0:
                break
        else:
            break
        x, slope = reached, slope + image
    return x
