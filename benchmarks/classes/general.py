"""Made-up problems that each have one difficulty: BBOB's 24 functions, and kinks, steps, few digits and clusters."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import scaleda
from benchmarks.task import Function, Problem, Task, box, by_rows
from scaleda.benchmarks import functions as f


def bbob(number: int, size: int, budget: int, seed: int, off: float | None = None) -> Problem:
    """The seed is the instance too. There may be a start, whose variables are `off` the optimum by this deviation."""
    import cocoex

    function = cocoex.BareProblem("bbob", number, size, seed)
    start = off and np.random.default_rng(seed).normal(function.best_parameter(), off).clip(-5, 5)
    return Problem(by_rows(function), budget, box(-5, 5, size), start, lowest=function.best_value())


def _large_bbob(number: int, seed: int, size: int = 160) -> Problem:
    """COCO's own code crashes at this size."""
    import ioh

    function = ioh.get_problem(number, seed, size)
    return Problem(lambda x: np.array(function(x.tolist())), 500 * size, box(-5, 5, size), lowest=function.optimum.y)


def shipped(name: str, size: int | None, budget: int, seed: int, data: str | None = None) -> Problem:
    problem = scaleda.benchmarks.get(name, size, seed, data)
    return Problem(problem, budget, problem.bounds, lowest=None if np.isnan(problem.f_opt) else problem.f_opt)


def moved(function: Function, size: int, budget: int, seed: int, turned: bool = True) -> Problem:
    rng = np.random.default_rng(seed)
    shift, turn = rng.uniform(-4, 4, size), np.linalg.qr(rng.standard_normal((size, size)))[0]
    return Problem(lambda x: function((x - shift) @ turn if turned else x - shift), budget, box(-5, 5, size), lowest=0)


def _graded(z: np.ndarray) -> np.ndarray:
    return z * np.logspace(0, 1, z.shape[1])


def _six_digits(function: Function) -> Function:
    return lambda z: np.array([float(f"{cost:.5e}") for cost in function(z)])


_AWKWARD = {
    "thomson": partial(shipped, "cluster/thomson", 300, 100_000),
    "lennard-jones": partial(shipped, "cluster/lennard-jones", 114, 100_000),
    "rosenbrock-chain": partial(moved, f.rosenbrock, 100, 50_000, turned=False),
    "sharp-ridge": partial(moved, lambda z: z[:, 0] ** 2 + 100 * np.linalg.norm(z[:, 1:], axis=1), 50, 50_000),
    "sum-of-magnitudes": partial(moved, lambda z: abs(_graded(z)).sum(axis=1), 50, 100_000),
    "largest-magnitude": partial(moved, f.schwefel_2_21, 50, 100_000),
    "stepped-sphere": partial(moved, lambda z: f.sphere(np.rint(4 * z)), 100, 50_000, turned=False),
    "stepped-ellipsoid": partial(moved, lambda z: f.sphere(_graded(np.rint(4 * z))), 30, 50_000),
    "six-digit-rosenbrock": partial(moved, _six_digits(f.rosenbrock), 30, 50_000),
    "six-digit-rastrigin": partial(moved, _six_digits(f.rastrigin), 100, 50_000, turned=False),
}


def tasks() -> Iterator[Task]:
    for number in range(1, 25):
        yield Task(f"bbob/f{number} 10", partial(bbob, number, 10, 20_000), ("pycma",))
        yield Task(f"bbob/f{number} 40", partial(bbob, number, 40, 80_000))
        yield Task(f"bbob/f{number} 160", partial(_large_bbob, number), long=True)
    for name in ("maps/f10", "maps/f11"):
        yield Task(f"{name} peaks", partial(shipped, name, 5, 100_000), seeds=24, long=True)
    for name, build in _AWKWARD.items():
        yield Task(f"awkward/{name}", build, ("pycma",))
