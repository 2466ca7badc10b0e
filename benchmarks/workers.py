"""What workers buy: `python -m benchmarks.workers`. The time to reach 1e-6 on a simulated clock, and on a real one."""

import heapq
import time
from functools import partial

import numpy as np
from distributed import Client, LocalCluster

import scaleda
from benchmarks.classes.general import moved, shipped
from benchmarks.task import Problem, box
from scaleda.benchmarks import functions as f

# By name: the problem, the deviation of the logarithm of an evaluation's time, the workers, and the seeds.
_CASES = {
    "Rotated Rosenbrock, 20 variables": (partial(moved, f.rosenbrock, 20, 0), 0.7, 8, 15),
    "Rotated ellipsoid, 30 variables": (partial(moved, f.elliptic, 30, 0), 0.7, 64, 5),
    "Schwefel 1.2, 50 variables": (partial(moved, f.schwefel_1_2, 50, 0, turned=False), 1.2, 64, 5),
    "`cec2010/f14`, 1000 variables": (partial(shipped, "cec2010/f14", None, 0), 0.7, 256, 1),
}


def simulated(problem: Problem, sigma: float, workers: int, seed: int, *, asynchronous: bool) -> float:
    """A run that stays in a local minimum is cut off, which leaves the median as it is."""
    settings = {"asynchronous": True} if asynchronous else {"options": {"batch": workers}}
    optimizer = scaleda.Optimizer(problem.bounds, target=1e-6, max_evals=5000 * problem.size, seed=seed, **settings)
    rng, running, now = np.random.default_rng(seed), [], 0.0
    while not optimizer.done:
        points = optimizer.ask(workers - len(running)) if asynchronous else optimizer.ask()
        durations, free = rng.lognormal(-(sigma**2) / 2, sigma, len(points)), [now] * workers
        for point, duration in zip(points, durations, strict=True):
            heapq.heapreplace(free, end := free[0] + duration)
            heapq.heappush(running, (end, point[None]))
        ended = [heapq.heappop(running) for _ in range(1 if asynchronous else len(running))]
        now, points = ended[-1][0], ended[-1][1] if asynchronous else points
        optimizer.tell(points, problem.fun(points))
    return now


def _slow(x: np.ndarray) -> float:
    time.sleep(0.03 * np.random.default_rng().lognormal(-(0.7**2) / 2, 0.7))
    return f.rosenbrock(x[None] - 0.5)[0]


def real(workers: object, *, asynchronous: bool) -> float:
    """Seconds for 2000 evaluations of 30 ms, from the first answer, by when the workers have started."""
    marks, settings = [], {"workers": workers, "asynchronous": asynchronous, "max_evals": 2000, "seed": 1}
    scaleda.minimize(_slow, box(-5, 5, 40), callback=lambda _: marks.append(time.time()), **settings)
    return marks[-1] - marks[0]


if __name__ == "__main__":
    with LocalCluster(n_workers=8, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for mode in (True, False):
            pool, dask = (real(workers, asynchronous=mode) for workers in (8, Client(cluster)))
            print(f"asynchronous={mode}: the pool {pool:.1f} s, Dask {dask / pool:.2f} times that", flush=True)
    for name, (build, sigma, workers, seeds) in _CASES.items():
        alone, *times = (
            np.median([simulated(build(seed), sigma, count, seed, asynchronous=mode) for seed in range(seeds)])
            for count, mode in ((1, False), (workers, True), (workers, False))
        )
        print(f"| {name} | {sigma} | {workers} | {alone / times[0]:.3g} | {alone / times[1]:.3g} |", flush=True)
