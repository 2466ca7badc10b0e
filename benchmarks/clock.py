"""What workers buy, on a simulated clock: the time to reach 1e-6, as the median of five seeds.

Evaluation times are log-normal, with σ = 0.7 and mean 1. `python benchmarks/clock.py [PROBLEM ...]`
"""

import argparse
import heapq
import time

import numpy as np

import scaleda
from scaleda.benchmarks import functions as f

SIGMA, TARGET = 0.7, 1e-6


def durations(rng, count=None):
    return rng.lognormal(-(SIGMA**2) / 2, SIGMA, count)


def problem(name, seed):
    if name == "f14":
        fun = scaleda.benchmarks.get("cec2010/f14", instance=seed)
        return fun, fun.bounds
    rng, size = np.random.default_rng(seed), {"rosenbrock": 20, "ellipsoid": 30}[name]
    shift, turn = rng.uniform(-3, 3, size), np.linalg.qr(rng.standard_normal((size, size)))[0]
    fun = (lambda x: f.rosenbrock(x - shift)) if name == "rosenbrock" else (lambda x: f.elliptic((x - shift) @ turn))
    return fun, [(-5, 5)] * size


def budget(bounds, workers):
    """A run that needs more counts as never ending."""
    return 1000 * len(bounds) + 500 * workers * (1 + len(bounds) // 100)


def asynchronous(fun, bounds, workers, seed):
    """The time, and the share of it that workers were busy."""
    optimizer = scaleda.Optimizer(
        bounds, asynchronous=True, target=TARGET, max_evals=budget(bounds, workers), seed=seed
    )
    rng, running, now, busy = np.random.default_rng(seed), [], 0.0, 0.0
    while not optimizer.done:
        for point in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (now + durations(rng), id(point), point))
        end, _, point = heapq.heappop(running)
        busy, now = busy + (end - now) * (1 + len(running)), end
        optimizer.tell(point, fun(point[None]))
    return now if optimizer.result.fun <= TARGET else np.inf, busy / (now * workers)


def in_step(fun, bounds, workers, seed):
    """With `batch`, each batch is waited for."""
    optimizer = scaleda.Optimizer(
        bounds, options={"batch": workers}, target=TARGET, max_evals=budget(bounds, workers), seed=seed
    )
    rng, now, busy = np.random.default_rng(seed), 0.0, 0.0
    while not optimizer.done:
        points, free = optimizer.ask(), [now] * workers
        for duration in (times := durations(rng, len(points))):
            heapq.heapreplace(free, free[0] + duration)
        now, busy = max(free), busy + times.sum()
        optimizer.tell(points, fun(points))
    return now if optimizer.result.fun <= TARGET else np.inf, busy / (now * workers)


def points_per_second(size=100, count=20_000):
    optimizer = scaleda.Optimizer([(-5, 5)] * size, asynchronous=True, max_evals=10**7, seed=0)
    out, start = list(optimizer.ask(64)), time.perf_counter()
    for _ in range(count):
        optimizer.tell(point := out.pop(0), f.rosenbrock(point[None]))
        out.extend(optimizer.ask(1))
    return count / (time.perf_counter() - start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["rosenbrock", "ellipsoid"], help="or f14")
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 8, 64, 256])
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    arguments = parser.parse_args()
    for name in arguments.problems:
        for mode in (asynchronous, in_step):
            runs = np.array(
                [[mode(*problem(name, seed), count, seed) for seed in arguments.seeds] for count in arguments.workers]
            )
            cells = (
                f"{count}: {taken:.0f} ({busy:.0%})"
                for count, (taken, busy) in zip(arguments.workers, np.median(runs, axis=1), strict=True)
            )
            print(f"{name}, {mode.__name__}:", ", ".join(cells), flush=True)
    print(f"{points_per_second():.0f} points a second, at 100 variables")
