"""One generation of differential evolution."""

import numpy as np

from scaleda.common.arrays import Array, Matrix, Points, Vector
from scaleda.kernels.jit import exact_kernel

_SPREAD = 0.1  # of steps and crossover rates about a remembered pair


@exact_kernel
def draw_settings(memory: Matrix, uniform: Matrix, normal: Vector) -> Matrix:
    """For each child a step, from a Cauchy distribution cut off at 0, and a crossover rate, from a normal one."""
    settings = np.empty((len(normal), 2))
    for i in range(len(normal)):
        row = int(uniform[0, i] * len(memory))
        step, rate = memory[row, 0], memory[row, 1]
        least = np.arctan(-step / _SPREAD)
        settings[i, 0] = min(1.0, step + _SPREAD * np.tan(least + uniform[1, i] * (np.pi / 2 - least)))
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
    """Write a child of each leading row of `pool`. `picks` are uniform from 0 to 1, and `draws` are random bytes.

    Where its draw is below its crossover rate, and in one variable anyway, a child steps towards a leader and along the
    difference of two others. Past a bound it goes halfway to the bound, or in every other child onto it.
    """
    count, size = draws.shape
    for i in range(count):
        one, other = int(picks[1, i] * (count - 1)), int(picks[2, i] * (len(pool) - 1))
        one += one >= i
        other += other >= one
        parent, leader, first, second = pool[i], pool[int(picks[0, i] * leaders)], pool[one], pool[other]
        child, draw, step, rate, back = children[i], draws[i], settings[i, 0], 256 * settings[i, 1], 0.5 * (i % 2)
        anyway = int(picks[3, i] * size)
        for j in range(size):
            value = parent[j] + step * (leader[j] - parent[j] + first[j] - second[j])
            inside = min(max(value, lower[j]), upper[j])
            value = value if value == inside else inside + back * (parent[j] - inside)
            child[j] = value if draw[j] < rate or j == anyway else parent[j]


@exact_kernel
def select(
    pool: Points, costs: Vector, children: Points, child_costs: Vector, settings: Matrix, places: Vector
) -> tuple[float, float]:
    """Children that are no worse replace their parents. A beaten parent takes a random place in the rest of the pool.

    Returns the settings of those that are better, as a Lehmer mean weighted by the ranks of their gains; or -1.
    """
    count, size = children.shape
    steps = step_squares = rates = rate_squares = 0.0
    for i in range(count):
        gain, step, rate, rank = costs[i] - child_costs[i], settings[i, 0], settings[i, 1], 0
        for other in range(count if gain > 0 else 0):
            rank += 0 < costs[other] - child_costs[other] <= gain
        steps, step_squares = steps + rank * step, step_squares + rank * (step * step)
        rates, rate_squares = rates + rank * rate, rate_squares + rank * (rate * rate)
    for i in range(count):
        parent, child, archived = pool[i], children[i], pool[count + int(places[i] * (len(pool) - count))]
        for j in range(size if child_costs[i] < costs[i] else 0):
            archived[j] = parent[j]
        if child_costs[i] <= costs[i]:
            costs[i] = child_costs[i]
            for j in range(size):
                parent[j] = child[j]
    return (step_squares / steps, rate_squares / (rates + 1e-300)) if steps else (-1.0, -1.0)
