"""The batches of a descent. Its arrays are small, so NumPy's cost per call would rule.

A stencil has, for each row of `ends`, a step from one point in each variable.
"""

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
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
    for side in range(len(ends)):
        for place, at in enumerate(variables):
            points[side * len(variables) + place, at] = ends[side, place]


def stencil(x: Vector, variables: Indices, ends: Matrix) -> Points:
    _stencil(x, variables, ends, points := empty((ends.size, len(x))))
    return points


@exact_kernel
def parabolas(steps: Matrix, changes: Array) -> Array:
    """The slope and the curvature at 0, through the first two sides whose changes are finite.

    `steps` goes by side and variable, and `changes` by output too. With one such side the curvature is 0, and with none
    the slope is too.
    """
    sides, count, outputs = changes.shape
    out = np.zeros((2, count, outputs))
    for place in range(count):
        for output in range(outputs):
            first = known = 0.0
            for side in range(sides):
                step = steps[side, place]
                slope = changes[side, place, output] / step
                if not abs(slope) < np.inf:
                    continue
                if not first:
                    first, known, out[0, place, output] = step, slope, slope
                    continue
                bend = (slope - known) / (step - first)
                if abs(bend) < np.inf:
                    out[0, place, output], out[1, place, output] = known - bend * first, 2 * bend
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
