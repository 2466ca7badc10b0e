"""What workers buy: `python -m benchmarks.workers`. The time to reach 1e-6 on a simulated clock, and on a real one."""

import heapq
import time

import numpy as np
from distributed import Client, LocalCluster

import scaleda
from benchmarks.classes.general import moved
from benchmarks.task import Problem, box
from scaleda.benchmarks import functions as f

_SIGMA = 0.7  # of the logarithm of an evaluation's time, whose mean is 1


def simulated(problem: Problem, workers: int, asynchronous: bool, seed: int) -> float:
    settings = {"asynchronous": True} if asynchronous else {"options": {"batch": workers}}
    optimizer = scaleda.Optimizer(problem.bounds, target=1e-6, max_evals=10**6, seed=seed, **settings)
    rng, running, now = np.random.default_rng(seed), [], 0.0
    while not optimizer.done:
        points = optimizer.ask(workers - len(running)) if asynchronous else optimizer.ask()
        durations, free = rng.lognormal(-(_SIGMA**2) / 2, _SIGMA, len(points)), [now] * workers
        for point, duration in zip(points, durations, strict=True):
            heapq.heapreplace(free, end := free[0] + duration)
            heapq.heappush(running, (end, point[None]))
        ended = [heapq.heappop(running) for _ in range(1 if asynchronous else len(running))]
        now, points = ended[-1][0], ended[-1][1] if asynchronous else points
        optimizer.tell(points, problem.fun(points))
    return now


def _slow(x: np.ndarray) -> float:
    time.sleep(0.03 * np.random.default_rng().lognormal(-(_SIGMA**2) / 2, _SIGMA))
    return f.rosenbrock(x[None] - 0.5)[0]


def real(**settings: object) -> str:
    """From the first answer, by when the workers have started."""
    marks = []
    settings |= {"target": 1e-6, "seed": 1, "callback": lambda _: marks.append(time.time())}
    scaleda.minimize(_slow, box(-5, 5, 10), **settings)
    return f"{marks[-1] - marks[0]:.0f} s"


if __name__ == "__main__":
    for function, size in ((f.rosenbrock, 20), (f.elliptic, 30)):
        for asynchronous in (True, False):
            times = [
                [simulated(moved(function, size, 0, seed), workers, asynchronous, seed) for seed in range(5)]
                for workers in (1, 8, 64, 256)
            ]
            print(function.__name__, size, f"{asynchronous=}", np.median(times, axis=1).round(), flush=True)
    print("alone:", real(), "8 in step:", real(workers=8), "8 asynchronous:", real(workers=8, asynchronous=True))
    with LocalCluster(n_workers=8, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        print("8 asynchronous on Dask:", real(workers=Client(cluster), asynchronous=True))
