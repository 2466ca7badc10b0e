"""Constrained and mixed: CEC 2006, CUTEst, power flows, packings, COCO's `bbob-mixint`, integers and choices."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.classes.smooth import CONSTRAINED, cutest
from benchmarks.task import Problem, Task, box, by_rows
from scaleda.benchmarks.functions import sphere


def _cec2006(number: int, seed: int) -> Problem:
    """Solved at the best known cost, to 1e-4 of it."""
    import pygmo

    problem = pygmo.problem(source := pygmo.cec2006(number))
    lowest, bounds = problem.fitness(source.best_known())[0], np.column_stack(problem.get_bounds())
    counts = {"constraints": problem.get_nc(), "equalities": problem.get_nec()}
    return Problem(by_rows(problem.fitness), 50_000, bounds, lowest=lowest, tolerance=1e-4 * abs(lowest), **counts)


def _discs(count: int, seed: int) -> Problem:
    """Discs of unequal sizes in a unit square, to be scaled up as far as they fit."""
    radii, (one, other) = np.random.default_rng(seed).uniform(0.5, 1, count), np.triu_indices(count, 1)

    def row(x: np.ndarray) -> np.ndarray:
        places, scaled = x[:-1].reshape(2, count), x[-1] * radii
        gaps = scaled[one] + scaled[other] - np.hypot(*(places[:, one] - places[:, other]))
        return np.concatenate([-x[-1:], gaps, (scaled - places).ravel(), (scaled + places - 1).ravel()])

    bounds = np.vstack([box(0, 1, 2 * count), [0.01, 0.3]])
    return Problem(by_rows(row), 400 * count, bounds, constraints=len(one) + 4 * count)


def _power_flow(buses: int, seed: int) -> Problem:
    """The cheapest supply of a made-up network with alternating current: voltages, angles and six generators."""
    rng, sources = np.random.default_rng(buses), np.arange(6) * (buses // 6)
    lines = np.hstack([[np.arange(buses), np.roll(np.arange(buses), 1)], rng.integers(buses, size=(2, buses // 3))])
    incidence = np.eye(buses)[lines[0]] - np.eye(buses)[lines[1]]
    admittance = incidence.T / (rng.uniform(0.03, 0.15, len(incidence)) * (0.3 + 1j)) @ incidence
    loads, prices = rng.uniform(0, 0.3, buses) * (1 + 0.3j), rng.uniform([[1], [20]], [[10], [40]], (2, 6))

    def rows(x: np.ndarray) -> np.ndarray:
        sizes, angles, active, reactive = np.split(x, np.cumsum([buses, buses - 1, 6]), axis=1)
        voltages = sizes * np.exp(1j * np.pad(angles, [(0, 0), (1, 0)]))
        misses = voltages * np.conj(voltages @ admittance) + loads - (active + 1j * reactive) @ np.eye(buses)[sources]
        return np.column_stack([active**2 @ prices[0] + active @ prices[1], misses.real, misses.imag])

    bounds = np.vstack([box(0.94, 1.06, buses), box(-1, 1, buses - 1), box(0, 4, 6), box(-2, 2, 6)])
    return Problem(rows, 20_000, bounds, constraints=2 * buses, equalities=2 * buses)


def mixint(number: int, seed: int, size: int = 10) -> Problem:
    import cocoex

    function = cocoex.Suite("bbob-mixint", f"instances:{seed}", f"dimensions:{size} function_indices:{number}")[0]
    bounds = np.column_stack([function.lower_bounds, function.upper_bounds])
    integer = np.arange(size) < function.number_of_integer_variables
    return Problem(by_rows(function), 200 * size, bounds, integer=integer)


def _knapsack(size: int, seed: int) -> Problem:
    rows = np.random.default_rng(seed).random((size, 2)) * [-1, 1]
    integer = np.ones(size, bool)
    return Problem(lambda x: x @ rows - [0, size / 6], 40 * size, box(0, 1, size), constraints=1, integer=integer)


def _half_whole(size: int, seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    mix, centre = np.eye(size) + rng.normal(0, 0.4 / size**0.5, (size, size)), rng.uniform(-3, 3, size)
    return Problem(lambda x: sphere((x - centre) @ mix), 60 * size, box(-5, 5, size), integer=np.arange(size) % 2 > 0)


def choices(count: int, budget: int, seed: int) -> Problem:
    """Choices of 5 options, integers and reals. Each option has a price, and moves the best values of two reals."""
    rng, each = np.random.default_rng(seed), np.arange(count)
    prices, aims = rng.permuted(np.tile(np.arange(5.0), (count, 1)), axis=1), rng.uniform(-3, 3, (count, 5, 2))
    best, turn = rng.integers(-8, 9, count), np.linalg.qr(rng.standard_normal((2 * count, 2 * count)))[0]

    def cost(x: np.ndarray) -> float:
        options, integers, reals = x[:count].astype(int), x[count : 2 * count], x[2 * count :]
        misses = (reals - aims[each, options].ravel()) @ turn * np.logspace(0, 0.5, 2 * count)
        return prices[each, options].sum() + np.sum((integers - best) ** 2) + misses @ misses

    bounds = np.vstack([box(0, 4, count), box(-10, 10, count), box(-5, 5, 2 * count)])
    return Problem(by_rows(cost), budget, bounds, lowest=0, integer=np.arange(4 * count) < 2 * count, choices=count)


def tasks() -> Iterator[Task]:
    for number in (*range(1, 20), *range(21, 25)):  # no feasible point of g20 is known
        yield Task(f"cec2006/g{number:02}", partial(_cec2006, number), ("SLSQP",))
    for name in CONSTRAINED:
        yield Task(f"cutest/{name} constrained", partial(lambda name, seed: cutest(name), name), ("SLSQP",))
    for buses in (30, 57, 58):
        yield Task(f"power-flow/{buses}", partial(_power_flow, buses), ("SLSQP",))
    for count in (15, 35):
        yield Task(f"discs/{count}", partial(_discs, count), ("SLSQP",))
    for number in range(1, 25):
        yield Task(f"bbob-mixint/f{number}", partial(mixint, number), ("pycma",))
    for size in range(40, 140, 10):
        yield Task(f"knapsack/{size}", partial(_knapsack, size))
        yield Task(f"half-whole/{size}", partial(_half_whole, size), ("pycma",))
    for count in (3, 5, 10):
        yield Task(f"choices/{count}", partial(choices, count, 1000 * count), ("CatCMAwM",))
