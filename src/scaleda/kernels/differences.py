"""The batches of a descent. Its arrays are small, so NumPy's cost per call would rule.

A stencil is a point (unless its cost is known), and then for each row of `ends` a step in each variable.
"""

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import exact_kernel


@exact_kernel
def ends(x: Vector, variables: Indices, lower: Vector, upper: Vector, spacings: Vector, sides: int) -> Matrix:
    """For each side, the value of each variable: ahead, behind, twice as far ahead, and so on.

    Where that would cross a bound, it goes the other way, between the steps on that side.
    """
    out = np.empty((sides, len(variables)))
    for place, at in enumerate(variables):
        width = min(max(spacings[place], 1e-14 * abs(x[at])), (upper[at] - lower[at]) / (sides + 2))
        for side in range(sides):
            step = width * (1 + side // 2) * (1 - 2 * (side % 2))
            if not lower[at] <= x[at] + step <= upper[at]:
                step = np.copysign(abs(step) - width / 2, -step)
            out[side, place] = x[at] + step
    return out


@exact_kernel
def _stencil(x: Vector, variables: Indices, ends: Matrix, points: Points) -> None:
    for point in points:
        for at in range(len(x)):
            point[at] = x[at]
    first = len(points) - ends.size
    for side in range(len(ends)):
        for place, at in enumerate(variables):
            points[first + side * len(variables) + place, at] = ends[side, place]


def stencil(x: Vector, variables: Indices, ends: Matrix, with_origin: bool) -> Points:
    _stencil(x, variables, ends, points := empty((with_origin + ends.size, len(x))))
    return points


@exact_kernel
def slopes(x: Vector, variables: Indices, ends: Matrix, origin: float, costs: Vector) -> Matrix:
    """Each variable's slope and curvature, from the parabola through the origin and its first two finite sides.

    With one such side the curvature is 0, and with none the slope is too.
    """
    out = np.zeros((2, len(variables)))
    for place, at in enumerate(variables):
        first = 0.0
        for side in range(len(ends)):
            step = ends[side, place] - x[at]
            slope = (costs[side * len(variables) + place] - origin) / step
            if not abs(slope) < np.inf:
                continue
            if not first:
                first, out[0, place] = step, slope
                continue
            bend = (slope - out[0, place]) / (step - first)
            if abs(bend) < np.inf:
                out[0, place], out[1, place] = out[0, place] - bend * first, 2 * bend
                break
    return out


@exact_kernel
def free(x: Vector, variables: Indices, lower: Vector, upper: Vector, gradient: Vector) -> Mask:
    """Which variables can go downhill without crossing a bound."""
    out = np.empty(len(variables), np.bool_)
    for place, at in enumerate(variables):
        out[place] = x[at] > lower[at] if gradient[place] > 0 else x[at] < upper[at]
    return out


@exact_kernel
def ray(origin: Vector, direction: Vector, lengths: Vector) -> Points:
    points = np.empty((len(lengths), len(origin)))
    for i, length in enumerate(lengths):
        point = points[i]
        for at in range(len(origin)):
            point[at] = origin[at] + length * direction[at]
    return points
