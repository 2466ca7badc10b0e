"""The batches of a descent: points for finite differences, the derivatives that they give, and points along a line.

The arrays are small, so in NumPy the cost of each call would exceed that of the arithmetic.

A *stencil* is a batch of points that each differ from one centre in a single variable. It has one or more *sides*, and
each side moves every chosen variable once. Side 0 steps ahead, side 1 behind, side 2 twice as far ahead, and so on.
"""

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import exact_kernel

# A step is at least this share of its variable's value. A shorter one would be mostly rounding.
_LEAST_RELATIVE_STEP = 1e-14


@exact_kernel
def _ends(x: Vector, variables: Indices, lower: Vector, upper: Vector, spacings: Vector, out: Matrix) -> None:
    sides = len(out)
    for place in range(len(variables)):
        at = variables[place]
        spacing = max(spacings[place], _LEAST_RELATIVE_STEP * abs(x[at]))
        spacing = min(spacing, (upper[at] - lower[at]) / (sides + 2))  # All sides must fit in the range.
        for side in range(sides):
            multiple = 1 + side // 2
            sign = 1 - 2 * (side % 2)
            step = spacing * multiple * sign
            if not lower[at] <= x[at] + step <= upper[at]:
                step = np.copysign(abs(step) - spacing / 2, -step)
            out[side, place] = x[at] + step


def ends(x: Vector, variables: Indices, lower: Vector, upper: Vector, spacings: Vector, sides: int) -> Matrix:
    """Return the value to which each side moves each of the `variables`, with a row for each side.

    A step that would cross a bound goes the other way instead. It is then shortened by half a spacing, so that it falls
    between the steps on that side, and repeats none of them.
    """
    out = np.empty((sides, len(variables)))
    _ends(x, variables, lower, upper, spacings, out)
    return out


@exact_kernel
def _stencil(x: Vector, variables: Indices, ends: Matrix, points: Points) -> None:
    for i in range(len(points)):
        for at in range(len(x)):
            points[i, at] = x[at]
    for side in range(len(ends)):
        for place in range(len(variables)):
            points[side * len(variables) + place, variables[place]] = ends[side, place]


def stencil(x: Vector, variables: Indices, ends: Matrix) -> Points:
    """Return a copy of `x` for each entry of `ends`, side by side, in which that one variable has that value."""
    points = empty((ends.size, len(x)))
    _stencil(x, variables, ends, points)
    return points


@exact_kernel
def _parabolas(steps: Matrix, changes: Array, out: Array) -> None:
    """Fill `out` with the result of `parabolas`. It must start at 0, which remains where too few sides are finite."""
    sides, count, outputs = changes.shape
    for place in range(count):
        for output in range(outputs):
            first_step = first_slope = 0.0
            for side in range(sides):
                step = steps[side, place]
                slope = changes[side, place, output] / step
                if not abs(slope) < np.inf:
                    continue
                if not first_step:
                    first_step, first_slope = step, slope
                    out[0, place, output] = slope
                    continue
                half_curvature = (slope - first_slope) / (step - first_step)
                if abs(half_curvature) < np.inf:
                    out[0, place, output] = first_slope - half_curvature * first_step
                    out[1, place, output] = 2 * half_curvature
                    break


def parabolas(steps: Matrix, changes: Array) -> Array:
    """Return the slopes and the curvatures at the centre, from the first two sides whose changes are finite.

    With only one such side the curvature is 0, and with none the slope is 0 too.

    Args:
        steps: The signed steps, of shape (sides, variables).
        changes: By how much each step changed each output, of shape (sides, variables, outputs).

    Returns:
        An array of shape (2, variables, outputs), which holds the slopes and then the curvatures.
    """
    out = np.zeros((2, *changes.shape[1:]))
    _parabolas(steps, changes, out)
    return out


@exact_kernel
def _free(x: Vector, variables: Indices, lower: Vector, upper: Vector, gradient: Vector, out: Mask) -> None:
    for place in range(len(variables)):
        at = variables[place]
        out[place] = x[at] > lower[at] if gradient[place] > 0 else x[at] < upper[at]


def free(x: Vector, variables: Indices, lower: Vector, upper: Vector, gradient: Vector) -> Mask:
    """Return which of the `variables` can go downhill without crossing a bound."""
    out = np.empty(len(variables), np.bool_)
    _free(x, variables, lower, upper, gradient, out)
    return out


@exact_kernel
def _ray(origin: Vector, direction: Vector, lengths: Vector, points: Points) -> None:
    for i in range(len(lengths)):
        length = lengths[i]
        for at in range(len(origin)):
            points[i, at] = origin[at] + length * direction[at]


def ray(origin: Vector, direction: Vector, lengths: Vector) -> Points:
    """Return the point `origin + length * direction` for each of the lengths."""
    points = np.empty((len(lengths), len(origin)))
    _ray(origin, direction, lengths, points)
    return points
