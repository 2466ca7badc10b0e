"""Brent–STEP (Baudiš and Pošík 2015) on many lines at once.

A line is a row of `places` and of `costs`, whose first `count` entries are sorted by place.
"""

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.kernels.jit import exact_kernel


@exact_kernel
def insert(places: Matrix, costs: Matrix, count: int, new_places: Vector, new_costs: Vector) -> float:
    """Add a point to each line. Returns by how much their lowest costs fell, in sum."""
    gain = 0.0
    for line in range(len(places)):
        at, least = count, np.inf
        for i in range(count):
            least = min(least, costs[line, i])
        gain += max(0.0, least - new_costs[line])
        while at and places[line, at - 1] > new_places[line]:
            places[line, at], costs[line, at] = places[line, at - 1], costs[line, at - 1]
            at -= 1
        places[line, at], costs[line, at] = new_places[line], new_costs[line]
    return gain


@exact_kernel
def next_trials(places: Matrix, costs: Matrix, count: int, refine: bool) -> Vector:
    """Where to look next on each line.

    If `refine`, at the lowest vertex of a parabola through three neighbours, where that promises a
    gain. Otherwise in the gap where the gentlest parabola would beat the best (Langerman's STEP).
    """
    trials, heights = np.empty(len(places)), np.empty(count)
    for line in range(len(places)):
        x, least = places[line], np.inf
        for i in range(count):
            least = min(least, costs[line, i])
        roots = 1e-150  # the mean root of the heights sets their scale, and a few huge ones do not rule it
        for i in range(count):
            heights[i] = np.sqrt(costs[line, i] - least)
            roots += heights[i] / count if heights[i] < np.inf else 0.0
        for i in range(count):
            heights[i] = min((heights[i] / roots) ** 2, 1e6)

        # The first parabola may bring the last digits. Later ones would chase rounding, in place of other basins.
        floor, trial = -1e-13 if count > 4 else 0.0, np.nan
        for i in range(1, count - 1 if refine else 0):
            left, right = x[i] - x[i - 1], x[i + 1] - x[i]
            falling = (heights[i] - heights[i - 1]) / left
            bend = ((heights[i + 1] - heights[i]) / right - falling) / (left + right)
            shift = -(falling + bend * left) / (2 * bend)
            if bend > 0 and -left < shift < right and abs(shift) > 1e-13 and heights[i] - bend * shift**2 < floor:
                floor, trial = heights[i] - bend * shift**2, x[i] + shift
                if count % 3 == 2 and max(left, right) > 20 * min(left, right):
                    # Parabolas creep when one neighbour is far away, so bring that side in.
                    trial = x[i] + np.copysign(np.sqrt(left * right), right - left)

        easiest = -1.0
        for i in range(count - 1 if np.isnan(trial) else 0):
            ease = (x[i + 1] - x[i]) / (np.sqrt(heights[i] + 1e-3) + np.sqrt(heights[i + 1] + 1e-3))
            if ease > easiest:
                easiest, trial = ease, (x[i] + x[i + 1]) / 2
        trials[line] = trial
    return trials
