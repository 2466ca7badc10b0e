"""One generation of differential evolution, as in L-SHADE (Tanabe and Fukunaga 2014).

Each parent has one child, which is made with two *settings* of its own: a scale factor and a crossover rate. They are
drawn near a remembered pair, and the settings of the children that win are remembered in turn. The *pool* holds the
parents, followed by an archive of parents that were beaten. The caller, `methods/differential.py`, draws all the random
numbers.
"""

import numpy as np

from scaleda.common.arrays import Array, Matrix, Points, Vector
from scaleda.kernels.jit import exact_kernel

# Settings are spread by this much about a remembered pair. More tries more varied ones, and uses the memory less.
_SPREAD = 0.1
# A random byte has this many values.
_BYTE_VALUES = 256
# This is added to the sum of the winning crossover rates, so that the divisor is not 0 when all of them are.
_LEAST_RATE_SUM = 1e-300


@exact_kernel
def draw_settings(memory: Matrix, uniform: Matrix, normal: Vector) -> Matrix:
    """Return a scale factor and a crossover rate for each child, in a row.

    The factor follows a Cauchy distribution that is cut off at 0, and the rate a normal one. Neither exceeds 1.

    Args:
        memory: The remembered pairs, one in each row.
        uniform: Two rows of uniform numbers from 0 to 1. The first chooses the pair, and the second the factor.
        normal: A standard normal number for each child, which chooses the rate.
    """
    settings = np.empty((len(normal), 2))
    for i in range(len(normal)):
        row = int(uniform[0, i] * len(memory))
        factor, rate = memory[row, 0], memory[row, 1]
        # The tangent of a uniform angle is a Cauchy deviate. Angles below the least would give a negative factor.
        least_angle = np.arctan(-factor / _SPREAD)
        angle = least_angle + uniform[1, i] * (np.pi / 2 - least_angle)
        settings[i, 0] = min(1.0, factor + _SPREAD * np.tan(angle))
        settings[i, 1] = min(1.0, max(0.0, rate + _SPREAD * normal[i]))
    return settings


@exact_kernel
def cross(
    pool: Points,
    leaders: int,
    picks: Matrix,
    settings: Matrix,
    draws: Array,
    lower: Vector,
    upper: Vector,
    children: Points,
) -> None:
    """Make a child of each parent, by mutation and binomial crossover.

    The mutant steps from the parent towards one of the best parents, and along the difference of two other points. The
    child takes the mutant's value in each variable whose draw is below its crossover rate, and in one variable anyway.
    A value beyond a bound is put on the bound in even rows, and halfway between the parent and the bound in odd rows.

    Args:
        pool: The parents, best first, and then the archive.
        leaders: The number of parents that count as the best.
        picks: Four rows of numbers from 0 to 1. For each child they choose the leader, the two other points, and the
            variable that is always crossed.
        settings: The scale factor and the crossover rate of each child.
        draws: A random byte for each variable of each child.
        lower: The lower bounds.
        upper: The upper bounds.
        children: The array that is filled.
    """
    count, size = draws.shape
    for i in range(count):
        # The first point is another parent. The second is any row of the pool but the first.
        first_row = int(picks[1, i] * (count - 1))
        second_row = int(picks[2, i] * (len(pool) - 1))
        first_row += first_row >= i
        second_row += second_row >= first_row
        first, second = pool[first_row], pool[second_row]
        leader = pool[int(picks[0, i] * leaders)]
        always_crossed = int(picks[3, i] * size)

        parent, child, draw = pool[i], children[i], draws[i]
        factor = settings[i, 0]
        byte_rate = _BYTE_VALUES * settings[i, 1]
        retreat = 0.5 * (i % 2)
        for j in range(size):
            value = parent[j] + factor * (leader[j] - parent[j] + first[j] - second[j])
            inside = min(max(value, lower[j]), upper[j])
            value = value if value == inside else inside + retreat * (parent[j] - inside)
            child[j] = value if draw[j] < byte_rate or j == always_crossed else parent[j]


@exact_kernel
def select(
    pool: Points, costs: Vector, children: Points, child_costs: Vector, settings: Matrix, places: Vector
) -> tuple[float, float]:
    """Replace each parent, in `pool` and `costs`, by its child if that is no worse.

    A parent that is beaten goes to the archive, at a place that its number from 0 to 1 in `places` chooses.

    Returns:
        The mean scale factor and crossover rate of the children that are better, or (-1, -1) if none is. Each is a
        Lehmer mean, Σ w s² / Σ w s, in which a child's weight w is the rank of its gain.
    """
    count, size = children.shape
    factors = factor_squares = rates = rate_squares = 0.0
    for i in range(count):
        gain = costs[i] - child_costs[i]
        rank = 0
        if gain > 0:
            for other in range(count):
                rank += 0 < costs[other] - child_costs[other] <= gain
        factor, rate = settings[i, 0], settings[i, 1]
        factors += rank * factor
        factor_squares += rank * (factor * factor)
        rates += rank * rate
        rate_squares += rank * (rate * rate)

    for i in range(count):
        parent, child = pool[i], children[i]
        if child_costs[i] < costs[i]:
            archived = pool[count + int(places[i] * (len(pool) - count))]
            for j in range(size):
                archived[j] = parent[j]
        if child_costs[i] <= costs[i]:
            costs[i] = child_costs[i]
            for j in range(size):
                parent[j] = child[j]

    if not factors:
        return -1.0, -1.0
    return factor_squares / factors, rate_squares / (rates + _LEAST_RATE_SUM)
