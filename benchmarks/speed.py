"""Times, as ratios in one run: `python -m benchmarks.speed [REGEX] [--older COMMIT]`, on an idle machine.

It prints the rows whose titles match, from these tables:

- The microseconds for each evaluation, against a rival's. Neighbours are coupled in the cost, so that it keeps every
  search at work.
- The seconds to an error of 1e-6, against the quickest of L-BFGS-B, CR-FM-NES and pycma. Then the seconds to one and
  the same cost, with and without `terms="sum"`.
- With `--older`, our side of the first table, a short run and a first run, each against the source at that commit.

Each timing is made in a fresh process, on one thread. The time of the objective is included, and it is cheap.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from itertools import product
from multiprocessing import get_context
from types import ModuleType
from typing import TypeVar
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy import optimize

import scaleda
from benchmarks.ours import Auto
from benchmarks.running import ONE_THREAD
from benchmarks.task import box

Answer = TypeVar("Answer")

_LOW, _HIGH = -4, 6  # Every variable has this range.
_FIRST_STEP = 2.5  # The evolution strategies begin with this standard deviation, a quarter of the range.
_ERROR = 1e-6  # A cost counts as the answer if it is this close to the least, which is 0.
_SIZES = 10, 100, 1000

# A solver is given up after so many seconds. A longer limit leaves fewer rows open, and the whole takes longer.
_LIMIT = 30.0

# The sum has so many parts. The cost to reach is what `auto` finds without the terms in so many evaluations.
_PARTS = 100_000
_EVALUATIONS_WITHOUT_TERMS = 3000


# The time for each evaluation.


def chain(x: np.ndarray) -> np.ndarray:
    bends = x[..., 1:] - x[..., :-1] ** 2
    return 100 * np.vecdot(bends, bends) + (x[..., 0] - 1) ** 2


def _package(older: Auto | None) -> ModuleType:
    return older.package() if older else scaleda


def ours(size: int, budget: int, older: Auto | None = None, **settings: object) -> int:
    """This and its rivals return the evaluations that they made."""
    bounds = box(_LOW, _HIGH, size)
    return _package(older).minimize(chain, bounds, max_evals=budget, seed=0, vectorized=True, **settings).nfev


def pypop7(kind: str, size: int, budget: int) -> int:
    lower, upper = box(_LOW, _HIGH, size).T
    problem = {"fitness_function": chain, "ndim_problem": size, "lower_boundary": lower, "upper_boundary": upper}
    options = {"max_function_evaluations": budget, "seed_rng": 0, "verbose": False}
    optimizer = getattr(import_module(f"pypop7.optimizers.eda.{kind.lower()}"), kind)(problem, options)
    return optimizer.optimize()["n_function_evaluations"]


def pycma(size: int, generations: int) -> int:
    strategy = import_module("cma").CMAEvolutionStrategy(np.full(size, 3.0), _FIRST_STEP, {"verbose": -9, "seed": 1})
    for _ in range(generations):
        strategy.tell(points := strategy.ask(), chain(np.array(points)).tolist())
    return strategy.countevals


def crfmnes(size: int, generations: int, population: int = 32) -> int:
    start, rng = np.full(size, 3.0), np.random.default_rng(1)
    strategy = import_module("fcmaes.crfmnescpp").CRFMNES_C(size, None, start, _FIRST_STEP, popsize=population, rg=rng)
    for _ in range(generations):
        strategy.tell(chain(strategy.ask()))
    return generations * population


def vessel(by_scipy: bool, older: Auto | None = None) -> int:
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
        return _package(older).minimize(cost, bounds, max_evals=8000, **settings).nfev
    found = optimize.differential_evolution(cost, bounds, maxiter=132, tol=0, **settings)
    return (found.nit + 1) * len(found.population)


_CONTESTS = {
    "`auto`, 1000 variables | CR-FM-NES": (partial(ours, 1000, 100_000), partial(crfmnes, 1000, 500)),
    "`auto`, 100 | CR-FM-NES": (partial(ours, 100, 100_000), partial(crfmnes, 100, 1500)),
    "`auto`, 10 | pycma": (partial(ours, 10, 100_000), partial(pycma, 10, 500)),
    "`auto`, 10, with `batch=64` | pycma": (partial(ours, 10, 100_000, options={"batch": 64}), partial(pycma, 10, 500)),
    "`eda-mcc`, 1000 | CR-FM-NES": (partial(ours, 1000, 50_000, method="eda-mcc"), partial(crfmnes, 1000, 500)),
    "`umda`, 1000 | pypop7's": (partial(ours, 1000, 100_000, method="umda"), partial(pypop7, "UMDA", 1000, 30_000)),
    "`rp`, 1000 | pypop7's": (partial(ours, 1000, 30_000, method="rp"), partial(pypop7, "RPEDA", 1000, 600)),
    "The pressure vessel | SciPy's differential evolution": (partial(vessel, False), partial(vessel, True)),
}


def _microseconds_each(run: Callable[[], int]) -> float:
    run()  # This loads the kernels.
    began = time.perf_counter()
    evaluations = run()
    return 1e6 * (time.perf_counter() - began) / evaluations


# The time to the answer.


def ellipsoid(gaps: np.ndarray) -> np.ndarray:
    """A quadratic whose weights span four decades, and in which each variable is coupled to its neighbours."""
    coupled = gaps.copy()
    coupled[..., 1:] += gaps[..., :-1] / 2
    return coupled**2 @ _weights(gaps.shape[-1])


@cache
def _weights(size: int) -> np.ndarray:
    return np.geomspace(1, 1e4, size)


def rosenbrock(gaps: np.ndarray) -> np.ndarray:
    bends = gaps[..., 1:] + 1 - (gaps[..., :-1] + 1) ** 2
    return 100 * np.vecdot(bends, bends) + np.vecdot(gaps[..., :-1], gaps[..., :-1])


def _optimum(size: int) -> np.ndarray:
    """Return a point away from the centre of the box, which a solver might try first."""
    return np.random.default_rng(size).uniform(_LOW + 2, _HIGH - 2, size)


class Stopped(Exception):
    """A solver has found the answer, or has run out of time."""


class Stopwatch:
    """An objective that stops its solver at the answer, or after `limit` seconds.

    Attributes:
        seconds: The time that the answer took. It is infinite until there is one.
    """

    def __init__(self, cost: Callable, size: int, limit: float) -> None:
        self._cost, self._optimum, self._limit = cost, _optimum(size), limit
        self.seconds = np.inf
        self._began = time.perf_counter()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        costs = self._cost(points - self._optimum)
        elapsed = time.perf_counter() - self._began
        if elapsed > self._limit:
            raise Stopped
        if costs.min() <= _ERROR:
            self.seconds = elapsed
            raise Stopped
        return costs


def _by_auto(cost: Callable, size: int, rng: Generator) -> None:
    scaleda.minimize(cost, box(_LOW, _HIGH, size), max_evals=10**9, seed=rng, vectorized=True)


def _by_lbfgsb(cost: Callable, size: int, rng: Generator) -> None:
    options = {"maxfun": 10**9, "maxiter": 10**9, "ftol": 0, "gtol": 0}
    optimize.minimize(cost, rng.uniform(_LOW, _HIGH, size), method="L-BFGS-B", options=options)


def _by_crfmnes(cost: Callable, size: int, rng: Generator) -> None:
    start = rng.uniform(_LOW, _HIGH, size)
    strategy = import_module("fcmaes.crfmnescpp").CRFMNES_C(size, None, start, _FIRST_STEP, popsize=32, rg=rng)
    while True:
        costs = cost(np.asarray(strategy.ask()))
        if not np.ptp(costs) > _ERROR**2:  # It has no test of its own for having converged.
            return
        strategy.tell(costs)


def _by_pycma(cost: Callable, size: int, rng: Generator) -> None:
    options = {"verbose": -9, "seed": int(rng.integers(1, 2**31))}
    strategy = import_module("cma").CMAEvolutionStrategy(rng.uniform(_LOW, _HIGH, size), _FIRST_STEP, options)
    while strategy.countiter % 10 or not strategy.stop():  # Its tests for stopping are slow.
        points = strategy.ask()
        strategy.tell(points, cost(np.array(points)).tolist())


_RIVALS = {"L-BFGS-B": _by_lbfgsb, "CR-FM-NES": _by_crfmnes, "pycma": _by_pycma}


def seconds_to_answer(solve: Callable, cost: Callable, size: int, seed: int, limit: float) -> float:
    """Return the time to the answer, or infinity if it exceeds the limit. A solver that ends too early begins again."""
    stopwatch, rng = Stopwatch(cost, size, limit), np.random.default_rng(seed)
    with suppress(Stopped):
        while True:
            solve(stopwatch, size, rng)
    return stopwatch.seconds


def _median_seconds(solve: Callable, cost: Callable, size: int, seeds: int, limit: float) -> float:
    """Return the median time to the answer, after a run that imports the solver and loads its kernels."""
    seconds_to_answer(solve, cost, size, 0, limit if solve is _by_auto else 0)
    times: list[float] = []
    for seed in range(seeds):
        times.append(seconds_to_answer(solve, cost, size, seed, limit))
        if 2 * times.count(np.inf) >= seeds:
            return np.inf  # The other seeds cannot change the median.
    return float(np.median(times))


def _race(cost: Callable, size: int, seeds: int, limit: float) -> tuple[str, float, float]:
    """Return the quickest rival's name, our time and its time. A rival is given up once another has been quicker."""
    own = _in_new_process(_median_seconds, _by_auto, cost, size, seeds, limit)
    quickest, least = "none", np.inf
    for name, solve in _RIVALS.items():
        seconds = _in_new_process(_median_seconds, solve, cost, size, seeds, min(least, limit))
        if seconds < least:
            quickest, least = name, seconds
    return quickest, own, least


def seconds_with_and_without_terms(size: int, budget: int) -> tuple[float, float]:
    """Return the times in which `auto` brings a sum to one cost: the lowest that it finds without terms in `budget`."""
    optimum = _optimum(size)
    solve = partial(scaleda.minimize, bounds=box(_LOW, _HIGH, size), max_evals=budget, seed=0, vectorized=True)
    with_terms = partial(solve, lambda x: abs(x - optimum), terms="sum")
    without_terms = partial(solve, lambda x: abs(x - optimum).sum(axis=1))

    def seconds(run: Callable, target: float) -> float:
        began = time.perf_counter()
        has_arrived = run(target=target).fun <= target
        return time.perf_counter() - began if has_arrived else np.inf

    # These two runs also load the kernels.
    target = without_terms().fun
    with_terms(target=target)
    return seconds(with_terms, target), seconds(without_terms, target)


# Against an older source.


def _short_run(older: Auto | None) -> float:
    """Return the seconds of the first 150 evaluations with 10 variables, most of which a Gaussian process chooses."""
    return _microseconds_each(partial(ours, 10, 150, older)) * 150 / 1e6


def _first_run(older: Auto | None) -> float:
    """Return the seconds of a run that has to compile its kernels."""
    _package(older)  # An older package is imported before the clock starts, as today's has been.
    began = time.perf_counter()
    ours(5, 3000, older)
    return time.perf_counter() - began


# Making the tables.


def _prepared(measure: Callable[..., Answer], *args: object) -> Answer:
    np.ones(3_000_000).sum()  # Until glibc has freed a large block it maps each anew, which halves CR-FM-NES's speed.
    return measure(*args)


def _in_new_process(measure: Callable[..., Answer], *args: object) -> Answer:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_prepared, measure, *args).result()


def _with_empty_cache(measure: Callable[..., Answer], *args: object) -> Answer:
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return _in_new_process(measure, *args)


def _print_row(title: str, own: float, other: float) -> None:
    """Print both times, and how many times as fast we are. A time that exceeded the limit is a dash."""
    cells = [own, other, other / own if max(own, other) < np.inf else np.inf]
    print(f"| {title} |", *(f"{cell:.3g} |" if cell < np.inf else "– |" for cell in cells), flush=True)


def _print_best(title: str, rounds: list[Sequence[float]]) -> None:
    """Print the least of several pairs of times, since noise only ever adds."""
    _print_row(title, *np.min(rounds, axis=0))


def _version(commit: str) -> Auto:
    try:
        version = Auto.parse(f"auto@{commit}")
    except subprocess.CalledProcessError:
        version = None
    if version is None:
        raise argparse.ArgumentTypeError(f"{commit!r} is not a commit of this repository")
    return version


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description="Time scaleda against its rivals.")
    parser.add_argument("only", nargs="?", default="", metavar="REGEX", help="searched for in the title of each row")
    parser.add_argument("--older", type=_version, metavar="COMMIT", help="also compare with the source at this commit")
    parser.add_argument("--rounds", type=int, default=5, help="timings of a row, or seeds of a time to the answer")
    parser.add_argument("--limit", type=float, default=_LIMIT, help="seconds after which a solver is given up")
    given = parser.parse_args()
    is_wanted, rounds = re.compile(given.only).search, range(given.rounds)
    os.environ.update(ONE_THREAD)

    print("| Microseconds for each evaluation | Against | Ours | Theirs | Times as fast |")
    for title, pair in _CONTESTS.items():
        if is_wanted(title):
            _print_best(title, [[_in_new_process(_microseconds_each, run) for run in pair] for _ in rounds])

    print("\n| Seconds to the answer | Against | Ours | Theirs | Times as fast |")
    for cost, size in product((ellipsoid, rosenbrock), _SIZES):
        title = f"{cost.__name__.title()} to 1e-6, {size} variables"
        if is_wanted(title):
            quickest, own, other = _race(cost, size, given.rounds, given.limit)
            _print_row(f"{title} | {quickest}", own, other)
    title = f'A sum of {_PARTS:,} parts to the same cost, with `terms="sum"` | without'
    if is_wanted(title):
        task = seconds_with_and_without_terms, _PARTS, _EVALUATIONS_WITHOUT_TERMS
        _print_best(title, [_in_new_process(*task) for _ in rounds])

    if given.older:
        given.older.package()  # It is unpacked now, so that no timing includes that.
        print("\n| Microseconds for each evaluation | Against | Ours | Theirs | Times as fast |")
        for contest, (run, _) in _CONTESTS.items():
            our_side, _, _ = contest.partition(" | ")
            title = f"{our_side} | the older source"
            if is_wanted(title):
                pair = run, partial(run, older=given.older)
                _print_best(title, [[_in_new_process(_microseconds_each, each) for each in pair] for _ in rounds])

        print("\n| Seconds | Against | Ours | Theirs | Times as fast |")
        for title, isolated, measure in (
            ("The first 150 evaluations, 10 variables | the older source", _in_new_process, _short_run),
            ("A first run, 5 variables, from an empty cache | the older source", _with_empty_cache, _first_run),
        ):
            if is_wanted(title):
                _print_best(title, [[isolated(measure, source) for source in (None, given.older)] for _ in rounds])


if __name__ == "__main__":
    main()
