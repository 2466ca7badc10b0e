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
        step, rate = memory[int(uniform[0, i] * len(memory))]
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
) -> Vector:
    """Children that are no worse replace their parents. A beaten parent takes a random place in the rest of the pool.

    Returns the settings of those that are better, as a Lehmer mean weighted by the ranks of their gains; or -1.
    """
    count = len(costs)
    gains, squares, sums = costs - child_costs, np.zeros(2), np.zeros(2)
    for i in range(count):
        if child_costs[i] < costs[i]:
            rank = np.count_nonzero((gains > 0) & (gains <= gains[i]))
            squares += rank * settings[i] ** 2
            sums += rank * settings[i]
            pool[count + int(places[i] * (len(pool) - count))] = pool[i]
        if child_costs[i] <= costs[i]:
            pool[i], costs[i] = children[i], child_costs[i]
    return squares / (sums + 1e-300) if sums[0] else sums - 1
