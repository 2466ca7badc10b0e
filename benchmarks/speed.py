"""Times, as ratios in one run: `python -m benchmarks.speed [REGEX]`, on an idle machine.

Neighbours are coupled in the cost, so that it keeps every search at work. Each timing is a fresh process on one thread.
"""

import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context

import numpy as np
from scipy import optimize

import scaleda
from benchmarks.ours import Auto
from benchmarks.running import ONE_THREAD
from benchmarks.task import box


def chain(x: np.ndarray) -> np.ndarray:
    bends = x[..., 1:] - x[..., :-1] ** 2
    return 100 * np.vecdot(bends, bends) + (x[..., 0] - 1) ** 2


def ours(size: int, budget: int, fun: Callable = chain, commit: str = "", **settings: object) -> int:
    """This and its rivals return the evaluations that they made."""
    package = Auto(commit, in_checkout=not commit).package()
    return package.minimize(fun, box(-4, 6, size), max_evals=budget, seed=0, vectorized=True, **settings).nfev


def pypop7(kind: str, size: int, budget: int) -> int:
    lower, upper = box(-4, 6, size).T
    problem = {"fitness_function": chain, "ndim_problem": size, "lower_boundary": lower, "upper_boundary": upper}
    options = {"max_function_evaluations": budget, "seed_rng": 0, "verbose": False}
    optimizer = getattr(import_module(f"pypop7.optimizers.eda.{kind.lower()}"), kind)(problem, options)
    return optimizer.optimize()["n_function_evaluations"]


def pycma(size: int, generations: int) -> int:
    strategy = import_module("cma").CMAEvolutionStrategy(np.full(size, 3.0), 2.5, {"verbose": -9, "seed": 1})
    for _ in range(generations):
        strategy.tell(points := strategy.ask(), chain(np.array(points)).tolist())
    return strategy.countevals


def crfmnes(size: int, generations: int, population: int = 32) -> int:
    start, rng = np.full(size, 3.0), np.random.default_rng(1)
    strategy = import_module("fcmaes.crfmnescpp").CRFMNES_C(size, None, start, 2.5, popsize=population, rg=rng)
    for _ in range(generations):
        strategy.tell(chain(strategy.ask()))
    return generations * population


def vessel(by_scipy: bool) -> int:
    """The pressure vessel, from plates of whole sixteenths of an inch."""

    def cost(x: np.ndarray) -> float:
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        plates = (0.6224 * shell * length + 1.7781 * head * radius) * radius
        return plates + shell**2 * (3.1661 * length + 19.84 * radius)

    def excess(x: np.ndarray) -> list[float]:
        volume = np.pi * x[2] ** 2 * (x[3] + x[2] / 0.75)
        return [0.0193 * x[2] - x[0] / 16, 0.00954 * x[2] - x[1] / 16, 1296e3 - volume]

    settings = {"constraints": optimize.NonlinearConstraint(excess, -np.inf, 0), "integrality": [1, 1, 0, 0], "seed": 0}
    bounds = [(1, 99)] * 2 + [(10, 200)] * 2
    if not by_scipy:
        return scaleda.minimize(cost, bounds, max_evals=8000, **settings).nfev
    found = optimize.differential_evolution(cost, bounds, maxiter=132, tol=0, **settings)
    return (found.nit + 1) * len(found.population)


def _parts(x: np.ndarray) -> np.ndarray:
    return abs(x - 1)


def _total(x: np.ndarray) -> np.ndarray:
    return _parts(x).sum(axis=1)


_CONTESTS = {
    "`auto`, 1000 variables | CR-FM-NES": (partial(ours, 1000, 100_000), partial(crfmnes, 1000, 500)),
    "`auto`, 100 | CR-FM-NES": (partial(ours, 100, 100_000), partial(crfmnes, 100, 1500)),
    "`auto`, 10 | pycma": (partial(ours, 10, 100_000), partial(pycma, 10, 500)),
    "`auto`, 10, with `batch=64` | pycma": (partial(ours, 10, 100_000, options={"batch": 64}), partial(pycma, 10, 500)),
    "`eda-mcc`, 1000 | CR-FM-NES": (partial(ours, 1000, 50_000, method="eda-mcc"), partial(crfmnes, 1000, 500)),
    "`umda`, 1000 | pypop7's": (partial(ours, 1000, 100_000, method="umda"), partial(pypop7, "UMDA", 1000, 30_000)),
    "`rp`, 1000 | pypop7's": (partial(ours, 1000, 30_000, method="rp"), partial(pypop7, "RPEDA", 1000, 600)),
    "The pressure vessel | SciPy's differential evolution": (partial(vessel, False), partial(vessel, True)),
    'A sum of 100,000 parts, with `terms="sum"` | without': (
        partial(ours, 100_000, 1000, _parts, terms="sum"),
        partial(ours, 100_000, 1000, _total),
    ),
    "A first run, 5 variables | c1a365d's": (partial(ours, 5, 3000), partial(ours, 5, 3000, commit="c1a365d")),
}


def _timed(run: Callable[[], int], is_first: bool) -> float:
    np.ones(3_000_000).sum()  # until glibc has freed a large block it maps each anew, which halves CR-FM-NES's speed
    if not is_first:
        run()  # loads the kernels
    began, spent = time.perf_counter(), run()
    return 1e6 * (time.perf_counter() - began) / spent


def _in_new_process(run: Callable[[], int], is_first: bool) -> float:
    with tempfile.TemporaryDirectory() as empty, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        os.environ.update(ONE_THREAD | ({"NUMBA_CACHE_DIR": empty} if is_first else {}))
        return pool.submit(_timed, run, is_first).result()


if __name__ == "__main__":
    for title, pair in _CONTESTS.items():
        if re.search("".join(sys.argv[1:]), title):
            rounds = [[_in_new_process(run, "first run" in title) for run in pair] for _ in range(5)]
            own, other = np.min(rounds, axis=0)  # noise only ever adds
            print(f"| {title} | {own:.3g} | {other:.3g} | {other / own:.2g} |", flush=True)
