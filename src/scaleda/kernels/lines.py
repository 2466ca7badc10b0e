"""Brent–STEP (Baudiš and Pošík 2015) on many lines at once.

A line is a column of `places` and of `costs`, whose first `count` entries are sorted by place. The inner loops run
across the lines and have no branches, so the compiler vectorises them.
"""

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.kernels.jit import exact_kernel

_TILE = 2048  # lines whose heights stay in the second-level cache


@exact_kernel
def insert(places: Matrix, costs: Matrix, count: int, new_places: Vector, new_costs: Vector) -> float:
    """Add a point to each line, and move the later ones on. Returns by how much the lowest costs fell, in sum."""
    least, gain = np.full(len(new_places), np.inf), 0.0
    carried_places, carried_costs = new_places.copy(), new_costs.copy()
    for i in range(count):
        x, y = places[i], costs[i]
        for line in range(len(x)):
            moves, place, cost = x[line] > new_places[line], carried_places[line], carried_costs[line]
            least[line] = min(least[line], y[line])
            x[line], carried_places[line] = (place, x[line]) if moves else (x[line], place)
            y[line], carried_costs[line] = (cost, y[line]) if moves else (y[line], cost)
    for line in range(len(new_places)):
        places[count, line], costs[count, line] = carried_places[line], carried_costs[line]
        gain += max(0.0, least[line] - new_costs[line])
    return gain


@exact_kernel
def thin(places: Matrix, costs: Matrix, count: int) -> None:
    """Keep each full line's ends, and between them `count` of its points about the best."""
    for line in range(places.shape[1]):
        best = 0
        for i in range(len(costs)):
            best = i if costs[i, line] < costs[best, line] else best
        first = min(max(best - count // 2, 1), len(costs) - 1 - count)
        for i in range(1, len(costs)):
            source = first + i - 1 if i <= count else -1
            places[i, line] = places[source, line] if i <= count + 1 else np.inf
            costs[i, line] = costs[source, line] if i <= count + 1 else np.inf


@exact_kernel
def _heights(costs: Matrix, first: int, width: int, heights: Matrix) -> None:
    """Above each line's least cost. Their mean root sets their scale, so that a few huge ones do not rule it."""
    least, units = np.full(width, np.inf), np.full(width, 1e-150)
    for i in range(len(heights)):
        y = costs[i, first:]
        for line in range(width):
            least[line] = min(least[line], y[line])
    for i in range(len(heights)):
        y, roots = costs[i, first:], heights[i]
        for line in range(width):
            roots[line] = np.sqrt(y[line] - least[line])
            units[line] += roots[line] if roots[line] < np.inf else 0.0
    for line in range(width):
        units[line] = len(heights) / units[line]
    for roots in heights:
        for line in range(width):
            roots[line] = min((roots[line] * units[line]) ** 2, 1e6)


@exact_kernel
def _easiest_gaps(places: Matrix, first: int, heights: Matrix, trials: Vector) -> None:
    """The middle of the gap where the gentlest parabola would beat the best (Langerman's STEP)."""
    widths, depths, roots = np.full(len(trials), -1.0), np.full(len(trials), 1.0), np.full(len(trials), 0.0)
    for line in range(len(trials)):
        roots[line] = np.sqrt(heights[0, line] + 1e-3)
    for i in range(1, len(heights)):
        before, x, y = places[i - 1, first:], places[i, first:], heights[i]
        for line in range(len(trials)):
            root = np.sqrt(y[line] + 1e-3)
            width, depth, roots[line] = x[line] - before[line], roots[line] + root, root
            is_easier = width * depths[line] > widths[line] * depth
            widths[line], depths[line] = (width, depth) if is_easier else (widths[line], depths[line])
            trials[line] = (before[line] + x[line]) / 2 if is_easier else trials[line]


@exact_kernel
def _lowest_vertices(places: Matrix, first: int, heights: Matrix, trials: Vector) -> None:
    """Of the parabolas through three neighbours, where one promises a gain."""
    # The first parabola may bring the last digits. Later ones would chase rounding, in place of other basins.
    floors, may_close_in = np.full(len(trials), -1e-13 if len(heights) > 4 else 0.0), len(heights) % 3 == 2
    for i in range(1, len(heights) - 1):
        before, x, after = places[i - 1, first:], places[i, first:], places[i + 1, first:]
        behind, y, ahead = heights[i - 1], heights[i], heights[i + 1]
        for line in range(len(trials)):
            left, right = x[line] - before[line], after[line] - x[line]
            fall, rise = (y[line] - behind[line]) * right, (ahead[line] - y[line]) * left
            bend = (rise - fall) / (left * right * (left + right))
            shift = (fall * right + rise * left) / (2 * (fall - rise))
            floor = y[line] - bend * shift**2
            is_lower = (bend > 0) & (-left < shift) & (shift < right) & (abs(shift) > 1e-13) & (floor < floors[line])
            if may_close_in:  # parabolas creep when one neighbour is far away, so bring that side in
                nearer = np.copysign(np.sqrt(left * right), right - left)
                shift = nearer if (left > 20 * right) | (right > 20 * left) else shift
            floors[line], trials[line] = (floor, x[line] + shift) if is_lower else (floors[line], trials[line])


def next_trials(places: Matrix, costs: Matrix, count: int, *, refine: bool) -> Vector:
    """Where to look next on each line: in its easiest gap, or if `refine` at its lowest vertex."""
    trials, heights = np.full(places.shape[1], np.nan), np.empty((count, min(_TILE, places.shape[1])))
    for first in range(0, len(trials), _TILE):
        some = trials[first : first + _TILE]
        _heights(costs, first, len(some), heights)
        _easiest_gaps(places, first, heights, some)
        if refine:
            _lowest_vertices(places, first, heights, some)
    return trials
