"""The batches of a descent. Its arrays are small, so NumPy's cost per call would rule.

A stencil is a point, then a step ahead in each variable, and then, with two sides, a step behind in each.
"""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import exact_kernel


@exact_kernel
def ends(x: Vector, variables: Indices, lower: Vector, upper: Vector, spacing: float, sides: int) -> Matrix:
    """The two values of each variable between which to measure. One side turns back from an upper bound."""
    out = np.empty((2, len(variables)))
    for place, at in enumerate(variables):
        width = max(spacing, 1e-14 * abs(x[at]))
        above, below = x[at] + width, max(x[at] - width, lower[at])
        if sides == 2:
            out[0, place], out[1, place] = min(above, upper[at]), below
        else:
            out[0, place], out[1, place] = below if above > upper[at] else above, x[at]
    return out


@exact_kernel
def _stencil(x: Vector, variables: Indices, ends: Matrix, sides: int, points: Points) -> None:
    for point in points:
        for at in range(len(x)):
            point[at] = x[at]
    for side in range(sides):
        for place, at in enumerate(variables):
            points[1 + side * len(variables) + place, at] = ends[side, place]


def stencil(x: Vector, variables: Indices, ends: Matrix, sides: int) -> Points:
    _stencil(x, variables, ends, sides, points := empty((1 + sides * len(variables), len(x))))
    return points


@exact_kernel
def slopes(costs: Vector, ends: Matrix, sides: int) -> Vector:
    """From the costs of a stencil. A slope that is not finite is 0."""
    out = np.empty(ends.shape[1])
    for place in range(len(out)):
        base = costs[1 + len(out) + place] if sides == 2 else costs[0]
        slope = (costs[1 + place] - base) / (ends[0, place] - ends[1, place])
        out[place] = slope if abs(slope) < np.inf else 0.0
    return out


@exact_kernel
def ray(origin: Vector, direction: Vector, lengths: Vector) -> Points:
    points = np.empty((len(lengths), len(origin)))
    for i, length in enumerate(lengths):
        point = points[i]
        for at in range(len(origin)):
            point[at] = origin[at] + length * direction[at]
    return points
