"""What workers gain with a slow objective, and whether a run survives being killed."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from scipy.optimize import rosen

import scaleda

BOUNDS = [(-4, 6)] * 100
CLUSTER = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def chain(x):
    return x @ x + x[1:] @ x[:-1] + abs(x[0])


def sleeping(x):
    time.sleep(0.05)
    return chain(x)


def computing(x):
    sum(range(1_500_000))
    return chain(x)


def rate(fun, method, workers, budget):
    """Evaluations a second, from the end of the first batch, by when the workers have started."""
    marks = []

    def note(so_far):
        marks.append((time.perf_counter(), so_far.nfev))

    scaleda.minimize(fun, BOUNDS, method=method, workers=workers, max_evals=budget, seed=0, callback=note)
    return (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])


def speed_ups():
    for fun, count, budget in ((sleeping, 8, 2400), (computing, 2, 800)):
        start = time.perf_counter()
        for _ in range(100):
            fun(np.ones(len(BOUNDS)))
        serial = 100 / (time.perf_counter() - start)
        with LocalCluster(n_workers=count, **CLUSTER) as local, Client(local) as client:
            for method in ("eda-mcc", "auto"):
                rate(chain, method, None, budget)  # loads the kernels
                pool, dask = (rate(fun, method, workers, budget) / serial for workers in (count, client))
                print(f"{fun.__name__}, {count} workers, {method}: pool {pool:.2f} times, Dask {dask:.2f} times")


def uneven(x):
    time.sleep(0.03 * np.random.default_rng().lognormal(-0.245, 0.7))
    return rosen(x - 0.5)


def waiting():
    """Seconds to reach 1e-6 on Rosenbrock's function in 10 variables, from the first answer."""

    def seconds(workers, asynchronous):
        marks = []
        settings = {"workers": workers, "asynchronous": asynchronous, "target": 1e-6, "max_time": 60, "seed": 1}
        scaleda.minimize(uneven, [(-5, 5)] * 10, callback=lambda _: marks.append(time.perf_counter()), **settings)
        return f"{marks[-1] - marks[0]:.1f}"

    print("serial:", seconds(None, False), "pool of 8:", seconds(8, False), "asynchronous:", seconds(8, True))
    with LocalCluster(n_workers=8, **CLUSTER) as local, Client(local) as client:
        print("Dask, asynchronous:", seconds(client, True))


def kills(runs=20):
    """Every other run is asynchronous, on two workers. Those cannot repeat a result, but must spend the budget."""
    rng, good, killed = random.Random(0), 0, 0
    run = [sys.executable, "-m", "scaleda", "run", "mcc/f12", "--dimension", "30", "--seed", "0", "--json"]
    modes = [[*run, "--max-evals", "120000"], [*run, "--max-evals", "3000", "--workers", "2", "--asynchronous"]]
    for mode in modes:
        start = time.perf_counter()
        whole, seconds = json.loads(subprocess.check_output(mode)), time.perf_counter() - start
        for _ in range(runs // 2):
            with tempfile.TemporaryDirectory() as folder:
                command = [*mode, "--checkpoint", Path(folder) / "run.ckpt"]
                for _ in range(2):
                    try:
                        subprocess.check_output(command, timeout=rng.uniform(0.3, 0.8) * seconds)
                    except subprocess.TimeoutExpired:  # which is raised after a SIGKILL
                        killed += 1
                result = json.loads(subprocess.check_output(command))
                good += result["nfev"] == whole["nfev"] if "--asynchronous" in mode else result == whole
    print(f"{good} of {runs} runs ended as they should, after {killed} kills")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed_ups", "waiting", "kills"]:
        {"speed_ups": speed_ups, "waiting": waiting, "kills": kills}[part]()
