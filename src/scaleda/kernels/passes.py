"""Simple operations on a population, each done in one pass over its memory where NumPy would take several.

Most are a pair: a kernel that works on the rows or columns from `start` to `stop`, and a function that allocates the
result and lets `spread` share the kernel among threads.
"""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Singles, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import exact_kernel, kernel
from scaleda.kernels.threads import spread

# Running sums are kept for a stripe of this many columns at a time. A wider one would leave the first-level cache.
_STRIPE_COLUMNS = 512
# A point's distance beyond a bound counts up to this. More would let one far point drag a model out of the box.
_MOST_OVERSHOOT = 0.5


@exact_kernel
def _clip_and_scale(
    start: int, stop: int, points: Points, lower: Vector, upper: Vector, scale: Vector, out: Points
) -> None:
    for i in range(start, stop):
        point, scaled = points[i], out[i]
        for j in range(len(point)):
            value = point[j] if point[j] > lower[j] else lower[j]  # NaN fails the test, and becomes the lower bound.
            scaled[j] = (value if value < upper[j] else upper[j]) * scale[j]


def clip_and_scale(points: Points, lower: Vector, upper: Vector, scale: Vector) -> Points:
    """Return `points.clip(lower, upper) * scale`, with NaN taken as the lower bound."""
    out = empty(points.shape)
    spread(_clip_and_scale, len(points), points.size, points, lower, upper, scale, out)
    return out


@exact_kernel
def _gather(
    start: int, stop: int, first: Points, second: Points, rows: Indices, lower: Vector, upper: Vector, out: Points
) -> None:
    for i in range(start, stop):
        source = first[rows[i]] if rows[i] < len(first) else second[rows[i] - len(first)]
        target = out[i]
        for j in range(len(target)):
            inside = source[j] if source[j] > lower[j] else lower[j]
            inside = inside if inside < upper[j] else upper[j]
            beyond = source[j] - inside
            beyond = beyond if beyond > -_MOST_OVERSHOOT else -_MOST_OVERSHOOT
            beyond = beyond if beyond < _MOST_OVERSHOOT else _MOST_OVERSHOOT
            target[j] = inside + beyond / 2


def gather_near_box(first: Points, second: Points, rows: Indices, lower: Vector, upper: Vector) -> Points:
    """Return the given `rows` of `first` and `second`, which are numbered as if the two were stacked.

    A value outside the box is moved halfway back to its bound, and to within ¼ of it.
    """
    out = empty((len(rows), second.shape[1]))
    spread(_gather, len(rows), out.size, first, second, rows, lower, upper, out)
    return out


@exact_kernel
def _moments(start: int, stop: int, points: Points, mean: Vector, std: Vector) -> None:
    count, size = points.shape
    for stripe in range(start, stop):
        left = stripe * _STRIPE_COLUMNS
        right = min(size, left + _STRIPE_COLUMNS)
        # Summing differences from one of the points keeps every digit of a tight cluster far from 0.
        pivot = points[0, left:right]
        # The two results start at 0, and hold the running sums until the last loop.
        sums, squares = mean[left:right], std[left:right]
        for i in range(1, count):
            point = points[i, left:right]
            for j in range(len(point)):
                difference = point[j] - pivot[j]
                sums[j] += difference
                squares[j] += difference * difference
        for j in range(len(pivot)):
            shift = sums[j] / count
            sums[j] = pivot[j] + shift
            squares[j] = np.sqrt(max(0.0, squares[j] / count - shift * shift))


def moments(points: Points) -> tuple[Vector, Vector]:
    """Return the mean and the maximum-likelihood standard deviation of each column."""
    size = points.shape[1]
    mean, std = np.zeros(size), np.zeros(size)
    stripes = (size + _STRIPE_COLUMNS - 1) // _STRIPE_COLUMNS
    spread(_moments, stripes, points.size, points, mean, std)
    return mean, std


@exact_kernel
def _centre_columns(start: int, stop: int, points: Points, mean: Vector, out: Matrix) -> None:
    for j in range(start, stop):
        for i in range(len(points)):
            out[j, i] = points[i, j] - mean[j]


def centred_columns(points: Points, mean: Vector) -> Matrix:
    """Return `(points - mean).T`, with each variable contiguous in memory."""
    out = empty(points.shape[::-1])
    spread(_centre_columns, len(out), out.size, points, mean, out)
    return out


@kernel
def _combine(
    start: int, stop: int, shared: Singles, own: Singles, weight: Singles, mean: Vector, unit: Vector, out: Points
) -> None:
    for i in range(start, stop):
        point, first, second = out[i], shared[i], own[i]
        for j in range(len(point)):
            point[j] = mean[j] + unit[j] * (first[j] + weight[j] * second[j])


def combine(shared: Singles, own: Singles, weight: Singles, mean: Vector, unit: Vector) -> Points:
    """Return `mean + unit * (shared + weight * own)`."""
    out = empty(shared.shape)
    spread(_combine, len(out), out.size, shared, own, weight, mean, unit, out)
    return out


@kernel
def centred_singles(points: Points, mean: Vector, factor: float) -> Singles:
    """Return `(points - mean) * factor`, in single precision."""
    out = np.empty(points.shape, np.float32)
    for i in range(len(points)):
        point, centred = points[i], out[i]
        for j in range(len(point)):
            centred[j] = (point[j] - mean[j]) * factor
    return out


def product(first: Singles, second: Singles) -> Singles:
    """Return `first @ second`, in memory that is used again."""
    out = empty((len(first), second.shape[1]), np.float32)
    return np.asarray(np.matmul(first, second, out=out))


@exact_kernel
def largest(vector: Vector) -> float:
    """Return the largest absolute value. NumPy's own reductions take microseconds to start."""
    most = 0.0
    for value in vector:
        most = max(most, abs(value))
    return most


@exact_kernel
def distance(point: Vector, other: Vector, scales: Vector) -> float:
    """Return the largest difference between two points in any variable, as a share of that variable's scale."""
    most = 0.0
    for at in range(len(point)):
        most = max(most, abs(point[at] - other[at]) / scales[at])
    return most
