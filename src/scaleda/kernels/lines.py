"""A global search along many lines at once, by Brent–STEP (Baudiš and Pošík 2015).

A *line* is one variable, with the values that were tried on it and their costs. The next trial on a line is the vertex
of a parabola through three neighbouring points, as in Brent's method, if one promises a gain. Otherwise it is the
middle of the gap in which a better point is most plausible, as in Langerman's STEP.

Each line is a column of `places` and of `costs`, whose first `count` entries are sorted by place. The inner loops run
across the lines. They choose with conditional expressions, and join tests with `&` and `|`, because the compiler
vectorises only loops without branches.
"""

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.kernels.jit import exact_kernel

# This many lines are worked on at a time. More save calls, but their heights would leave the second-level cache.
_TILE = 2048

# A line's sum of roots starts from this, so that a flat line does not divide by 0.
_LEAST_ROOT_SUM = 1e-150
# Heights are cut off at this, so that a failed evaluation has a finite one.
_MOST_HEIGHT = 1e6
# STEP aims at this height below the best point. A larger aim explores wide gaps, and a smaller one stays near the best.
_AIM = 1e-3

# Once a line has more than this many points, a vertex must promise the following gain in height. The first parabola may
# bring the last digits, but later ones would chase rounding, in place of other basins.
_EARLY_POINTS = 4
_LEAST_GAIN = 1e-13
# A vertex that is nearer than this to its middle point is no new trial.
_LEAST_SHIFT = 1e-13

# Parabolas creep when one neighbour is much further away than the other. So one trial in every few goes towards a
# neighbour that is over so many times as far. Doing that more often, or sooner, replaces more good vertices.
_CLOSING_PERIOD = 3
_LOPSIDED = 20


@exact_kernel
def insert(places: Matrix, costs: Matrix, count: int, new_places: Vector, new_costs: Vector) -> float:
    """Insert one point into each line, in order. Return by how much the lines' lowest costs fell, in sum."""
    least = np.full(len(new_places), np.inf)
    # Each line carries one point along. It is the new one at first, and then the one that was last displaced.
    carried_places, carried_costs = new_places.copy(), new_costs.copy()
    for i in range(count):
        x, y = places[i], costs[i]
        for line in range(len(x)):
            moves = x[line] > new_places[line]
            place, cost = carried_places[line], carried_costs[line]
            least[line] = min(least[line], y[line])
            x[line], carried_places[line] = (place, x[line]) if moves else (x[line], place)
            y[line], carried_costs[line] = (cost, y[line]) if moves else (y[line], cost)
    gain = 0.0
    for line in range(len(new_places)):
        places[count, line] = carried_places[line]
        costs[count, line] = carried_costs[line]
        gain += max(0.0, least[line] - new_costs[line])
    return gain


@exact_kernel
def thin(places: Matrix, costs: Matrix, count: int) -> None:
    """Make room in full lines. Each keeps its two ends, and between them `count` points around its best."""
    for line in range(places.shape[1]):
        best = 0
        for i in range(len(costs)):
            best = i if costs[i, line] < costs[best, line] else best
        first_kept = min(max(best - count // 2, 1), len(costs) - 1 - count)
        for i in range(1, len(costs)):
            source = first_kept + i - 1 if i <= count else -1
            is_used = i <= count + 1
            places[i, line] = places[source, line] if is_used else np.inf
            costs[i, line] = costs[source, line] if is_used else np.inf


@exact_kernel
def _heights(costs: Matrix, first: int, width: int, heights: Matrix) -> None:
    """Fill `heights` with the costs above each line's least, for `width` lines from the `first`.

    They are scaled so that their square roots have the mean 1. A few huge costs would dominate a plain mean.
    """
    least = np.full(width, np.inf)
    for i in range(len(heights)):
        y = costs[i, first:]
        for line in range(width):
            least[line] = min(least[line], y[line])

    # This array first holds each line's sum of roots, and then the inverse of their mean.
    units = np.full(width, _LEAST_ROOT_SUM)
    for i in range(len(heights)):
        y, roots = costs[i, first:], heights[i]
        for line in range(width):
            roots[line] = np.sqrt(y[line] - least[line])
            units[line] += roots[line] if roots[line] < np.inf else 0.0
    for line in range(width):
        units[line] = len(heights) / units[line]
    for roots in heights:
        for line in range(width):
            roots[line] = min((roots[line] * units[line]) ** 2, _MOST_HEIGHT)


@exact_kernel
def _easiest_gaps(places: Matrix, first: int, heights: Matrix, trials: Vector) -> None:
    """Set each trial to the middle of the gap in which the gentlest parabola would beat the best point.

    A parabola through both ends of a gap that dips to the aim has a curvature proportional to (depth / width)². The
    depth is the sum of the square roots of the ends' heights above the aim.
    """
    easiest_widths, easiest_depths = np.full(len(trials), -1.0), np.full(len(trials), 1.0)
    last_roots = np.full(len(trials), 0.0)
    for line in range(len(trials)):
        last_roots[line] = np.sqrt(heights[0, line] + _AIM)
    for i in range(1, len(heights)):
        before, x = places[i - 1, first:], places[i, first:]
        y = heights[i]
        for line in range(len(trials)):
            root = np.sqrt(y[line] + _AIM)
            width = x[line] - before[line]
            depth = last_roots[line] + root
            last_roots[line] = root
            easiest = (easiest_widths[line], easiest_depths[line])
            is_easier = width * easiest_depths[line] > easiest_widths[line] * depth
            easiest_widths[line], easiest_depths[line] = (width, depth) if is_easier else easiest
            trials[line] = (before[line] + x[line]) / 2 if is_easier else trials[line]


@exact_kernel
def _lowest_vertices(places: Matrix, first: int, heights: Matrix, trials: Vector) -> None:
    """Move each trial to the lowest vertex of the parabolas through three neighbours, if one promises a gain."""
    to_beat = -_LEAST_GAIN if len(heights) > _EARLY_POINTS else 0.0
    floors = np.full(len(trials), to_beat)
    may_close_in = len(heights) % _CLOSING_PERIOD == _CLOSING_PERIOD - 1
    for i in range(1, len(heights) - 1):
        x_before, x, x_after = places[i - 1, first:], places[i, first:], places[i + 1, first:]
        y_before, y, y_after = heights[i - 1], heights[i], heights[i + 1]
        for line in range(len(trials)):
            # The two slopes are multiplied by both widths, which saves divisions.
            left, right = x[line] - x_before[line], x_after[line] - x[line]
            left_slope = (y[line] - y_before[line]) * right
            right_slope = (y_after[line] - y[line]) * left

            # The vertex lies at `shift` from the middle point, and has the height `floor`.
            half_curvature = (right_slope - left_slope) / (left * right * (left + right))
            shift = (left_slope * right + right_slope * left) / (2 * (left_slope - right_slope))
            floor = y[line] - half_curvature * shift**2
            is_bracketed = (half_curvature > 0) & (-left < shift) & (shift < right)
            is_lower = is_bracketed & (abs(shift) > _LEAST_SHIFT) & (floor < floors[line])

            if may_close_in:
                towards_far_side = np.copysign(np.sqrt(left * right), right - left)
                is_lopsided = (left > _LOPSIDED * right) | (right > _LOPSIDED * left)
                shift = towards_far_side if is_lopsided else shift
            floors[line], trials[line] = (floor, x[line] + shift) if is_lower else (floors[line], trials[line])


def next_trials(places: Matrix, costs: Matrix, count: int, *, refine: bool) -> Vector:
    """Return the next trial on each line: its easiest gap, or with `refine` its lowest vertex if it has one."""
    lines = places.shape[1]
    trials = np.full(lines, np.nan)
    heights = np.empty((count, min(_TILE, lines)))
    for first in range(0, lines, _TILE):
        tile = trials[first : first + _TILE]
        _heights(costs, first, len(tile), heights)
        _easiest_gaps(places, first, heights, tile)
        if refine:
            _lowest_vertices(places, first, heights, tile)
    return trials
