"""Time per evaluation, ours against a rival's: `python -m benchmarks.speed`, on an idle machine.

Neighbours are coupled in the cost, so that it keeps every search at work. Each timing is a fresh process on one thread.
"""

import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

import numpy as np

import scaleda
from benchmarks.running import ONE_THREAD
from benchmarks.task import box

_CONTESTS = [
    ("auto", 1000, "CR-FM-NES", 100_000),
    ("auto", 100, "CR-FM-NES", 100_000),
    ("auto", 10, "pycma", 20_000),
    ("eda-mcc", 1000, "CR-FM-NES", 100_000),
    ("umda", 1000, "pypop7 UMDA", 50_000),
    ("rp", 1000, "pypop7 RPEDA", 1200),
]


def chain(x: np.ndarray) -> np.ndarray:
    bends = x[..., 1:] - x[..., :-1] ** 2
    return 100 * np.vecdot(bends, bends) + (x[..., 0] - 1) ** 2


def _spend(name: str, size: int, budget: int) -> int:
    """Returns the evaluations made. Rivals run without their bound handling, which is slow."""
    start, spent = np.random.default_rng(0).uniform(-4, 6, size), 0
    if name.startswith("pypop7"):
        kind, (lower, upper) = name.split()[1], box(-4, 6, size).T
        problem = {"fitness_function": chain, "ndim_problem": size, "lower_boundary": lower, "upper_boundary": upper}
        options = {"max_function_evaluations": budget, "seed_rng": 0, "verbose": False}
        optimizer = getattr(import_module(f"pypop7.optimizers.eda.{kind.lower()}"), kind)(problem, options)
        return optimizer.optimize()["n_function_evaluations"]
    if name == "pycma":
        strategy = import_module("cma").CMAEvolutionStrategy(start, 2.5, {"verbose": -9, "seed": 1})
        while spent < min(budget, 5000):  # by then it has converged
            strategy.tell(points := strategy.ask(), chain(np.array(points)).tolist())
            spent += len(points)
    elif name == "CR-FM-NES":
        strategy = import_module("fcmaes.crfmnescpp").CRFMNES_C(size, None, start, 2.5, popsize=32)
        while spent < budget:
            strategy.tell(costs := chain(strategy.ask()))
            spent += len(costs)
    return (
        spent or scaleda.minimize(chain, box(-4, 6, size), method=name, max_evals=budget, seed=0, vectorized=True).nfev
    )


def _timed(name: str, size: int, budget: int) -> tuple[float, float]:
    _spend(name, min(size, 1000), budget // 4)  # loads the kernels, and warms the allocator
    began = time.perf_counter()
    spent = _spend(name, size, budget)
    return 1e6 * (time.perf_counter() - began) / spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for ours, size, rival, budget in _CONTESTS:
            rounds = [[pool.submit(_timed, name, size, budget).result()[0] for name in (ours, rival)] for _ in range(3)]
            own, other = np.min(rounds, axis=0)  # noise only ever adds
            print(f"| `{ours}`, {size} | {own:.1f} µs | {rival} | {other / own:.2g} |", flush=True)
        for size in (100_000, 1_000_000):
            micros, megabytes = pool.submit(_timed, "auto", size, 1200).result()
            print(f"auto, {size:,} variables: {micros:.0f} µs, {megabytes:.0f} MB")
