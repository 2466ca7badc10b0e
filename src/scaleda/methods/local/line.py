"""Line searches by parabolic interpolation (see Nocedal and Wright, Numerical Optimization, chapter 3).

A *length* is a multiple of the step that the caller proposes, so 1 is the whole step. A *change* is the cost at some
length less the cost at 0, so a gain is a negative change. The caller gives the slope at 0, which must be negative.

`search_line` looks for the minimum along the line. That suits a descent on finite differences, whose next gradient
costs far more than a few trials. It can try several lengths in each batch. `backtrack` only shortens a step that has
failed, and takes the first gain. Both are scripts (see `base.py`), and leave the evaluations to a script of the caller.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scaleda.methods.local.base import Iterate
from scaleda.structure.script import Script

# A search gives up after so many trials or so many batches, whichever allows more. Higher limits rescue a badly scaled
# step, and waste more on a direction that does not lead downhill.
_MOST_TRIALS = 12
_MOST_BATCHES = 5

# Another trial is made only if the parabola promises this share of the gain so far. Less would make the search more
# exact, and dearer.
_WORTH_A_TRIAL = 0.02

# A new length is at most this multiple of the longest so far. More reaches a far minimum sooner, and overshoots more.
_GROWTH = 4

# After a loss, the next length is between these shares of the last. The lower limit is needed because the cost may rise
# far faster than a parabola. It is higher for `backtrack`, whose first gain should not be a needlessly small one.
_SHORTEST_RETRY = 0.02
_SHORTEST_BACKTRACK = 0.1
_LONGEST_RETRY = 0.5

# A vertex is taken untried if the parabola's slope at 0 is within this share of the measured one. More saves a batch
# more often, and trusts worse parabolas.
_AGREEMENT = 0.3

# Neighbouring lengths of a batch differ by this ratio. More covers a wider range, and locates the minimum less well.
_RATIO = 2.5
_WIDEST_SPAN = 6  # A batch spans at most so many such ratios. Further trials divide that span more finely.

# A batch gets one more pair of trials for every so many variables. They cost little beside a gradient of that length,
# and save waiting for each trial in turn.
_VARIABLES_PER_PAIR = 16
_USUAL_BATCH = 7  # Only spare workers make a batch larger. A larger one that brackets the minimum is not refined.
_LARGEST_BATCH = 15  # No batch is larger, however many workers there are. More trials would add little.

Changes = dict[float, float]  # This maps lengths to the changes there.


def search_line(
    changes_at: Callable[[list[float]], Script[Changes]], slope: float, count: int
) -> Script[tuple[float, float]]:
    """Search for the length at which the cost is least.

    Args:
        changes_at: A script that evaluates some lengths in one batch, and returns their changes.
        slope: The derivative of the cost by the length, at 0.
        count: The number of trials in each batch.

    Returns:
        The length to take, and the best gain that was seen. Both are 0 if no trial gained. With several trials in a
        batch, the length may be the vertex of a parabola, which has not been tried itself.
    """
    wide_ratio = _wide_ratio(count)
    first_changes = yield from changes_at(_around(1.0, count, wide_ratio))
    tried = {0.0: 0.0} | first_changes
    while True:
        line = sorted(tried.items())
        best = min(range(len(line)), key=lambda place: line[place][1])
        length, change = line[best]
        gain = -change
        vertex, bend = _parabola(line, best, slope)
        is_longest = best == len(line) - 1
        if len(line) > max(_MOST_TRIALS, _MOST_BATCHES * count):
            return length, gain

        if not length:
            # Nothing has gained. The next batch lies wholly below the shortest trial.
            shortest, its_change = line[1]
            ratio = wide_ratio
            centre = _shorter(shortest, its_change, slope, _SHORTEST_RETRY) / ratio ** (count // 2)
        elif is_longest and not vertex < _GROWTH * length:
            # The cost still falls steadily. The next batch lies wholly beyond the longest trial.
            ratio = wide_ratio
            centre = _GROWTH * length * ratio ** (count // 2)
        else:
            # The minimum is near. The next batch lies closely around the vertex, if one is needed at all.
            slope_of_parabola = -2 * bend * vertex
            if count > 1 and abs(slope - slope_of_parabola) < _AGREEMENT * -slope:
                return vertex, gain
            if count > _USUAL_BATCH and not is_longest:
                return length, gain
            promised = bend * (vertex - length) ** 2
            if not promised > _WORTH_A_TRIAL * gain:
                return length, gain
            ratio = _RATIO ** (1 / count)
            centre = vertex

        if centre in tried or not centre > 0:
            return length, gain
        new_changes = yield from changes_at(_around(centre, count, ratio))
        tried = new_changes | tried


class Trial(NamedTuple):
    """A step that has been evaluated.

    Attributes:
        found: The point that it led to.
        change: The change in the cost or the merit. It is infinite if the evaluation failed.
    """

    found: Iterate
    change: float


def backtrack(
    trial_at: Callable[[float], Script[Trial]], slope: float, change: float, shortest: float
) -> Script[Trial | None]:
    """Shorten a step until it gains.

    Args:
        trial_at: A script that evaluates one length.
        slope: The derivative of the cost by the length, at 0.
        change: The change that the whole step made.
        shortest: The least length that is worth trying.

    Returns:
        The first trial that gains, or None.
    """
    length = 1.0
    for _ in range(_MOST_TRIALS):
        length = _shorter(length, change, slope, _SHORTEST_BACKTRACK)
        if length < shortest:
            break
        trial = yield from trial_at(length)
        change = trial.change
        if change < 0:
            return trial
    return None


def _shorter(length: float, change: float, slope: float, least_share: float) -> float:
    """Return the length to try after this one has failed: the vertex of the parabola, within safe limits."""
    vertex, _ = _parabola([(0.0, 0.0), (length, change)], 0, slope)
    return min(max(vertex, least_share * length), _LONGEST_RETRY * length)


def _parabola(line: list[tuple[float, float]], best: int, slope: float) -> tuple[float, float]:
    """Fit a parabola through the best trial and its neighbours, or else to the slope at 0 and the shortest trial.

    Args:
        line: Pairs of a length and its change, in order of length. The first is (0, 0).
        best: The place in `line` of the least change.
        slope: The slope at 0.

    Returns:
        The length at the vertex, which is infinite if the parabola has no minimum, and the leading coefficient.
    """
    if best == 0 or len(line) == 2:
        length, change = line[1]
        bend = (change / length - slope) / length
        vertex = -slope / (2 * bend) if bend > 0 else np.inf
        return vertex, bend

    place = min(best, len(line) - 2)
    left, left_change = line[place - 1]
    middle, middle_change = line[place]
    right, right_change = line[place + 1]
    left_slope = (middle_change - left_change) / (middle - left)
    right_slope = (right_change - middle_change) / (right - middle)
    bend = (right_slope - left_slope) / (right - left)
    # No parabola suits a plateau, as where every variable has met its bound, or a failed evaluation.
    if not right_slope or bend == np.inf:
        return middle, 0.0
    vertex = (left + middle - left_slope / bend) / 2 if bend > 0 else np.inf
    return vertex, bend


def trials_for(size: int, workers: int) -> int:
    """Return how many trials a batch should have, where a gradient takes `size` evaluations. The number is odd."""
    for_size = min(_USUAL_BATCH, 1 + 2 * (size // _VARIABLES_PER_PAIR))
    for_workers = min(_LARGEST_BATCH, (workers // 2 - 1) | 1)  # This is the largest odd number up to half of them.
    return max(for_size, for_workers)


def _wide_ratio(count: int) -> float:
    """Return the ratio between neighbouring lengths, for a batch that does not yet know where the minimum is."""
    return float(_RATIO ** min(1, _WIDEST_SPAN / count))


def _around(length: float, count: int, ratio: float) -> list[float]:
    """Return `count` lengths: this one times the ratio to the powers 0, −1, 1, −2, 2 and so on."""
    return [length * ratio ** ((place + 1) // 2 * (-1) ** place) for place in range(count)]
