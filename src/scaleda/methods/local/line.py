"""A search along one direction, by parabolas, with one trial in a batch or several."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scaleda.methods.local.base import Iterate
from scaleda.structure.script import Script

_TRIALS, _BATCHES = 12, 5  # in all, whichever is more
_MOST_TRIALS = 15  # in a batch, however many workers there are
_WORTH = 0.02  # of the gain so far: a parabola that promises less is not worth another trial
_GROWTH = 4  # of the length from one trial to the next, beyond the longest so far
_LEAST_SHRINK = 0.02  # likewise below the shortest: the cost may rise far faster than a parabola
_LEAST_BACKTRACK = 0.1  # the same where the first gain is taken, so that it is not a needlessly small one
_AGREEMENT = 0.3  # between the slope and the parabola's at 0, for its vertex to be taken untried
_SPREAD = 2.5  # between neighbouring trials of a batch

Changes = dict[float, float]  # in the cost, by the length of the step


def search_line(
    changes_at: Callable[[list[float]], Script[Changes]], slope: float, count: int
) -> Script[tuple[float, float]]:
    """The length to take, and the best gain seen. With `count` trials in a batch, that length may be an untried one."""
    tried = {0.0: 0.0} | (yield from changes_at(_around(1.0, count, _spread(count))))
    while True:
        line, spread = sorted(tried.items()), _spread(count)
        best = min(range(len(line)), key=lambda place: line[place][1])
        (length, change), (vertex, bend) = line[best], _parabola(line, best, slope)
        is_longest = best == len(line) - 1
        if len(line) > max(_TRIALS, _BATCHES * count):
            return length, -change
        if not length:
            vertex = _shorter(*line[1], slope, _LEAST_SHRINK) / spread ** (count // 2)
        elif is_longest and not vertex < _GROWTH * length:
            vertex = _GROWTH * length * spread ** (count // 2)
        elif count > 1 and abs(2 * bend * vertex + slope) < _AGREEMENT * -slope:
            return vertex, -change
        elif (count > 7 and not is_longest) or not bend * (vertex - length) ** 2 > _WORTH * -change:
            return length, -change
        else:
            spread = _SPREAD ** (1 / count)
        if vertex in tried or not vertex > 0:
            return length, -change
        tried = (yield from changes_at(_around(vertex, count, spread))) | tried


class Trial(NamedTuple):
    found: Iterate
    change: float  # in the cost or the merit, and never NaN


def backtrack(
    trial_at: Callable[[float], Script[Trial]], slope: float, change: float, shortest: float
) -> Script[Trial | None]:
    """The first part of a step that gains, where the whole of it made this `change`."""
    length = 1.0
    for _ in range(_TRIALS):
        if (length := _shorter(length, change, slope, _LEAST_BACKTRACK)) < shortest:
            break
        trial = yield from trial_at(length)
        if (change := trial.change) < 0:
            return trial
    return None


def _shorter(length: float, change: float, slope: float, least: float) -> float:
    vertex, _ = _parabola([(0.0, 0.0), (length, change)], 0, slope)
    return min(max(vertex, least * length), length / 2)


def _parabola(line: list[tuple[float, float]], best: int, slope: float) -> tuple[float, float]:
    """Its vertex and leading coefficient: through the best trial and its neighbours, or else by the slope."""
    if best == 0 or len(line) == 2:
        length, change = line[1]
        bend = (change / length - slope) / length
        return (-slope / (2 * bend) if bend > 0 else np.inf), bend
    left, middle, right = line[min(best, len(line) - 2) - 1 :][:3]
    falling, rising = ((b[1] - a[1]) / (b[0] - a[0]) for a, b in ((left, middle), (middle, right)))
    bend = (rising - falling) / (right[0] - left[0])
    if not rising or bend == np.inf:  # a plateau, as where every variable has met its bound; or a failure
        return middle[0], 0.0
    return ((left[0] + middle[0] - falling / bend) / 2 if bend > 0 else np.inf), bend


def trials_for(size: int, workers: int) -> int:
    """In a batch. Several cost little beside a long gradient, and save waiting for each."""
    return max(min(7, 1 + size // 16 * 2), min(_MOST_TRIALS, workers // 2 - 1 | 1))


def _spread(count: int) -> float:
    """Many trials cover little more than five would, but more finely."""
    return float(_SPREAD ** min(1, 6 / count))


def _around(length: float, count: int, spread: float) -> list[float]:
    """The length itself comes first, and then its neighbours on either side."""
    return [length * spread ** ((place + 1) // 2 * (-1) ** place) for place in range(count)]
