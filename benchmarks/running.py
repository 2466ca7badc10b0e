"""Making the runs that the store lacks."""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing import get_context

from benchmarks import store
from benchmarks.classes import TASKS
from benchmarks.meter import Meter, Spent
from benchmarks.ours import Auto
from benchmarks.rivals import RIVALS
from benchmarks.store import Run, Solver
from benchmarks.task import Task

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def perform(solver: Solver, name: str, seed: int) -> Run:
    started: set[str] = set()
    with warnings.catch_warnings(action="ignore"):
        meter = Meter(TASKS[name].build(seed))
        with suppress(Spent):
            if isinstance(solver, Auto):
                solver.solve(meter, seed, started)
            else:
                RIVALS[solver](meter, seed)
        return Run(name, seed, meter.spent / meter.problem.budget, sorted(started), meter.readings())


def run_missing(solver: Solver, tasks: list[Task], seeds: int | None, workers: int) -> int:
    """Returns how many failed. Those are reported and not stored, so they are tried again the next time."""
    if isinstance(solver, Auto):
        solver.package()  # unpacked once, before the workers want it
    else:
        tasks = [task for task in tasks if solver in task.rivals]
    done, failures = store.read(solver), 0
    wanted = [(task.name, seed) for task in tasks for seed in range(1, 1 + (seeds or task.seeds))]
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        futures = {pool.submit(perform, solver, *key): key for key in wanted if key not in done}
        print(f"{solver}: {len(futures)} runs to make", flush=True)
        for future in as_completed(futures):
            if error := future.exception():
                print(f"{solver} failed on {futures[future]}: {error!r}", file=sys.stderr)
                failures += 1
            else:
                store.add(solver, future.result())
    return failures
