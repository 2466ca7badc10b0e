"""Which of the outstanding points a user means, when they tell points without ids.

A told point is looked for as it is, then as a copy in single precision, and then as a *rounded copy*. That may differ
from the asked point by half a unit in its own last digit. Any other point is an experiment of the user's own.
"""

from collections import defaultdict

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.messages import warn
from scaleda.engine.asynchronous import AsynchronousEngine
from scaleda.engine.core import Engine
from scaleda.problem.space import Space

NOT_ASKED = -1  # This is the number of a point that answers no request.

# These are shares of each variable's range. Within the first, a point is a copy whatever its digits. Beyond the second,
# it is none. Wider limits would recognise coarser dials, and take more of the user's own experiments for copies.
_ALWAYS_A_COPY, COARSEST_ROUNDING = 1e-4, 0.05
# A point with few digits that is this near to an outstanding one, and no copy of it, earns a warning.
_SUSPICIOUSLY_NEAR = 0.1

_MOST_TYPED_DIGITS = 8  # A number with more significant digits was not rounded by a person.
_HALF_UNIT = 0.5 + 1e-9  # The excess allows for the spelling of decimals in binary.

STEP_HINT = "If the settings can take only certain values, give each variable its step, as in Real(20, 90, step=0.5)"


def recognise(engine: Engine, points: Points, told: list[Points]) -> Indices:
    """Return the number under which each point is out, or `NOT_ASKED`.

    Raises:
        ValueError: A point is among those that were just `told`, and is no rounded copy of a new one.
    """
    if isinstance(engine, AsynchronousEngine):
        numbers = np.array([engine.number_of(point) for point in points])
        if numbers.min() >= 0 and len(set(numbers.tolist())) == len(numbers):
            return numbers
    space = engine.space
    numbers, scaled = engine.outstanding()
    asked = space.decode(scaled)
    if np.array_equal(asked, points):
        return numbers

    places = np.full(len(points), NOT_ASKED)
    _match_equal(points, asked, places)
    with np.errstate(over="ignore"):
        _match_equal(points, asked.astype(np.float32).astype(float), places)
    told_before = {point.tobytes() for batch in told for point in batch}
    for row in np.flatnonzero(places == NOT_ASKED).tolist():
        is_repeat = points[row].tobytes() in told_before
        left = np.setdiff1d(np.arange(len(asked)), places)
        if len(left) and (not is_repeat or _has_few_digits(points[row])):
            original = _original_of(points[row], asked[left], space)
            if original is not None:
                places[row] = left[original]
        if is_repeat and places[row] == NOT_ASKED:
            hint = f". To tell a rounded repeat, give its id. {STEP_HINT}" if _has_few_digits(points[row]) else ""
            raise ValueError(f"tell is out of order: a point's cost was already told; ask for new points first{hint}")

    _warn_of_near_misses(points[places == NOT_ASKED], np.delete(asked, places[places != NOT_ASKED], axis=0), space)
    return np.asarray(np.append(numbers, NOT_ASKED)[places])


def _match_equal(points: Points, asked: Points, places: Indices) -> None:
    """Fill in the place of each point that equals an asked one which is not taken yet."""
    waiting = defaultdict(list)
    for place in np.setdiff1d(np.arange(len(asked)), places).tolist():
        waiting[asked[place].tobytes()].append(place)
    for row in np.flatnonzero(places == NOT_ASKED).tolist():
        equal = waiting.get(points[row].tobytes())
        if equal:
            places[row] = equal.pop(0)


def _shares_apart(point: Vector, asked: Points, space: Space) -> Points:
    """Return how far a point is from each asked one in each free variable, as a share of the range."""
    copy = space.encode(np.clip(point[None], space.lower, space.upper))
    return np.asarray(np.abs((space.encode(asked) - copy) / space.box.width))


def _original_of(point: Vector, asked: Points, space: Space) -> int | None:
    """Return the row of the nearest asked point of which this one is a rounded copy, or None if there is none."""
    shares = _shares_apart(point, asked, space)
    rounds_to_it = (np.abs(asked - point) <= _HALF_UNIT * _last_digits(point)) & space.is_continuous
    is_alike = (shares < _ALWAYS_A_COPY) | (rounds_to_it[:, space.free] & (shares <= COARSEST_ROUNDING))
    rows = np.flatnonzero(is_alike.all(axis=1) & is_near_bounds(point, space).all())
    if not len(rows):
        return None
    return int(rows[shares[rows].max(axis=1, initial=0).argmin()])


def is_near_bounds(points: Points, space: Space) -> Mask:
    """Return which values lie within their bounds, or no further beyond than rounding could have put them."""
    with np.errstate(over="ignore", invalid="ignore"):
        ranges = space.upper - space.lower
        ranges = np.where(np.isfinite(ranges) & (ranges > 0), ranges, np.maximum(np.abs(points), 1))
        margins = COARSEST_ROUNDING * ranges
        return np.asarray((points >= space.lower - margins) & (points <= space.upper + margins))


def _last_digits(point: Vector) -> Vector:
    """Return the unit of each value's last digit, as 0.1 for 47.3. It is 0 for a value with many digits."""
    units = np.where(point == 0, np.inf, 0.0)
    with np.errstate(all="ignore"):
        first_digits = 10 ** np.floor(np.log10(np.abs(point)))
        for digits in reversed(range(_MOST_TYPED_DIGITS)):
            unit = first_digits / 10**digits
            counts = point / unit
            units = np.where(np.isclose(counts, np.rint(counts), rtol=1e-14, atol=0), unit, units)
    return units


def _has_few_digits(point: Vector) -> bool:
    return all(float(f"{value:.14g}") == value for value in point.tolist())


def _warn_of_near_misses(strangers: Points, unanswered: Points, space: Space) -> None:
    """Warn if some point that was not recognised looks like a coarsely rounded copy of an outstanding one."""
    if not len(unanswered) or not space.is_continuous.any():
        return
    for point in strangers:
        if _last_digits(point).all() and (_shares_apart(point, unanswered, space) < _SUSPICIOUSLY_NEAR).all(1).any():
            warn(
                "a told point is near one that was asked for, but counts as an extra experiment, so that one is still "
                f"awaited. To answer it, tell its id. {STEP_HINT}"
            )
            return
