"""Which of the points that are out a user means, when they tell points and not numbers."""

from collections import defaultdict

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points
from scaleda.engine.asynchronous import AsynchronousEngine
from scaleda.engine.core import Engine

_ROUNDED_COPY = 1e-4  # of a variable's range: a told point this near an asked one is a rounded copy of it


def recognise(engine: Engine, points: Points, told: list[Points]) -> tuple[Indices, Mask]:
    """The number under which each point is out, or -1; and whether it is exactly that point, not a rounded copy.

    A point that was `told` before is refused, unless it is a rounded copy of a new one.
    """
    if isinstance(engine, AsynchronousEngine):
        numbers = np.array([engine.number_of(point) for point in points])
        if numbers.min() >= 0 and len({*numbers.tolist()}) == len(numbers):
            return numbers, numbers >= 0
    space, (numbers, scaled) = engine.space, engine.outstanding()
    asked, places = space.decode(scaled), np.full(len(points), -1)
    if np.array_equal(asked, points):
        return numbers, numbers >= 0
    _match(points, asked, places)
    exact = places >= 0
    with np.errstate(over="ignore"):
        _match(points, asked.astype(np.float32).astype(float), places)
    before = {point.tobytes() for batch in told for point in batch}
    for row in np.flatnonzero(places < 0).tolist():
        repeated = points[row].tobytes() in before
        if len(left := np.setdiff1d(np.arange(len(asked)), places)):
            copy = space.encode(np.clip(points[row, None], space.lower, space.upper))
            distances = np.abs((space.encode(asked[left]) - copy) / space.box.width).max(axis=1, initial=0)
            if distances.min() < _ROUNDED_COPY and (not repeated or _is_rounded(points[row])):
                places[row] = left[distances.argmin()]
        if repeated and places[row] < 0:
            raise ValueError("tell is out of order: a point's cost was already told; ask for new points first")
    return np.append(numbers, -1)[places], exact


def _match(points: Points, asked: Points, places: Indices) -> None:
    """Fill in the places of points that equal one of those asked which is not taken yet."""
    waiting = defaultdict(list)
    for place in np.setdiff1d(np.arange(len(asked)), places).tolist():
        waiting[asked[place].tobytes()].append(place)
    for row in np.flatnonzero(places < 0).tolist():
        if same := waiting.get(points[row].tobytes()):
            places[row] = same.pop(0)


def _is_rounded(point: Points) -> bool:
    return all(float(f"{value:.14g}") == value for value in point.tolist())
