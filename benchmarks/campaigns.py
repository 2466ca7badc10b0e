"""What the record of evaluations gives and costs: `python -m benchmarks.campaigns [restarts] [tells] [time] [memory]`.

Without a word, it measures all four. `--every` and `--seeds` set the sample of the class of few evaluations.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import scaleda
from benchmarks.classes import few
from benchmarks.comparison import ahead
from benchmarks.task import Problem, box
from scaleda.cli import campaign
from scaleda.engine.core import Engine

_RANDOM_POINTS = 20
_TRIALS, _JOBS, _ROWS_PER_JOB, _KILLED_JOBS = 100, 16, 2, 5


# Runs that start from earlier evaluations.


def _variables(problem: Problem) -> list[Any]:
    kinds: list[Any] = []
    for at, (low, high) in enumerate(problem.bounds):
        if at < problem.choices:
            kinds.append(scaleda.Choice(list(range(int(high) + 1))))
        elif problem.integer is not None and problem.integer[at]:
            kinds.append(scaleda.Integer(int(low), int(high)))
        else:
            kinds.append((low, high))
    return kinds


def _uninterrupted(problem: Problem, seed: int, evaluated: Any = None) -> float:
    settings = {"max_evals": problem.budget, "seed": seed, "vectorized": True, "evaluated": evaluated}
    return scaleda.minimize(problem.fun, _variables(problem), **settings).fun


def _with_another_seed(problem: Problem, seed: int) -> float:
    """This shows how large a lead the noise of seeds gives."""
    return _uninterrupted(problem, seed + 1000)


def _restarted(problem: Problem, seed: int) -> float:
    """Every point comes from a new `Optimizer`, which is given all the points before it."""
    past = None
    for _ in range(problem.budget):
        optimizer = scaleda.Optimizer(_variables(problem), evaluated=past, seed=seed)
        point = optimizer.ask(1)
        optimizer.tell(point, problem.fun(point))
        past = optimizer.evaluations
    return float(np.nanmin(past.fun))


def _after_random_points(problem: Problem, seed: int) -> float:
    low, high = problem.bounds.T
    is_whole = np.zeros(problem.size, bool) if problem.integer is None else problem.integer
    points = np.random.default_rng([seed, 1]).uniform(low, high + is_whole, (_RANDOM_POINTS, problem.size))
    points = np.where(is_whole, np.floor(points), points)
    earlier = pd.DataFrame(points).add_prefix("x").assign(cost=problem.fun(points))
    return _uninterrupted(problem, seed, earlier)


def restarts(every: int, seeds: int) -> None:
    """Compare each way with one uninterrupted run, seed by seed. The lead is the share of wins less losses."""
    ways: dict[str, Callable[[Problem, int], float]] = {
        "A new Optimizer for every point": _restarted,
        f"{_RANDOM_POINTS} earlier random points": _after_random_points,
        "The same run with another seed": _with_another_seed,
    }
    warnings.filterwarnings("ignore", module="sklearn")
    outcomes: dict[str, list[np.ndarray]] = {name: [] for name in ways}
    for task in list(few.tasks())[::every]:
        problems = {seed: task.build(seed) for seed in range(1, seeds + 1)}
        plain = np.array([_uninterrupted(problem, seed) for seed, problem in problems.items()])
        medians = [np.median(plain)]
        for name, way in ways.items():
            costs = np.array([way(problem, seed) for seed, problem in problems.items()])
            outcomes[name].append(ahead(costs, plain))
            medians.append(np.median(costs))
        print(task.name, *(f"{median:.8g}" for median in medians), file=sys.stderr)

    print("| Against one uninterrupted run | Better, level, worse | Lead | p |\n| --- | --- | --- | --- |")
    for name, rows in outcomes.items():
        table = np.array(rows)
        counts = ", ".join(str(np.count_nonzero(table == outcome)) for outcome in (1, 0, -1))
        print(f"| {name} | {counts} | {table.mean():+.2f} | {stats.wilcoxon(table.mean(axis=1)).pvalue:.2g} |")


# Jobs that tell at once.


def _tell(checkpoint: Path, sheet: Path) -> None:
    with sheet.with_suffix(".out").open("w", buffering=1) as sys.stdout:
        campaign.tell(checkpoint, [sheet])


def _trial(folder: Path, rng: np.random.Generator, seconds: float | None) -> tuple[dict[str, int], float]:
    """Let the jobs tell, and kill some at random moments within so many seconds. Return counts, and the time taken."""
    checkpoint = folder / "run.ckpt"
    optimizer = scaleda.Optimizer(box(-1, 2, 30), asynchronous=True, seed=0)
    optimizer.ask(_JOBS * _ROWS_PER_JOB)
    optimizer.save(checkpoint)
    ids = optimizer.pending.id.reshape(_JOBS, _ROWS_PER_JOB)
    sheets = [folder / f"{job}.csv" for job in range(_JOBS)]
    for sheet, own in zip(sheets, ids, strict=True):
        pd.DataFrame({"id": own, "cost": own / 7}).to_csv(sheet, index=False)
        sheet.with_suffix(".out").write_text("")

    jobs = [multiprocessing.get_context("fork").Process(target=_tell, args=(checkpoint, sheet)) for sheet in sheets]
    for job in jobs:
        job.start()
    start = time.monotonic()
    if seconds is not None:
        victims = rng.permutation(_JOBS)[:_KILLED_JOBS]
        for victim, moment in zip(victims, np.sort(rng.uniform(0, seconds, _KILLED_JOBS)), strict=True):
            time.sleep(max(0, start + moment - time.monotonic()))
            jobs[victim].kill()
    for job in jobs:
        job.join()
    taken = time.monotonic() - start

    told = scaleda.Optimizer.load(checkpoint).evaluations
    is_kept = np.isin(ids, told.id[np.isclose(told.fun, told.id / 7)])
    is_acknowledged = np.array(["new result" in sheet.with_suffix(".out").read_text() for sheet in sheets])
    counts = {
        "acknowledged rows": is_kept[is_acknowledged].size,
        "of them lost": np.count_nonzero(~is_kept[is_acknowledged]),
        "jobs killed": sum(job.exitcode < 0 for job in jobs),
        "of them after their save": sum(
            job.exitcode < 0 and kept.all() for job, kept in zip(jobs, is_kept, strict=True)
        ),
        "jobs that failed": sum(job.exitcode > 0 for job in jobs),
        "sheets taken in part": np.count_nonzero(is_kept.any(axis=1) != is_kept.all(axis=1)),
        "rows taken twice": len(told) - len(set(told.id)),
    }
    return counts, taken


def tells() -> None:
    """The jobs are forked, so that they reach the lock together and are not killed while they import."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        # One tell in this process loads the compiled code for all, and a trial without kills shows how long one takes.
        folder = Path(name)
        _trial(folder, rng, None)
        scaleda.Optimizer.load(folder / "run.ckpt").tell(np.zeros(30), 1)
        seconds = _trial(folder, rng, None)[1]
        counts = pd.DataFrame([_trial(folder, rng, seconds)[0] for _ in range(_TRIALS)])
    print(f"{_TRIALS} trials of {_JOBS} jobs:", ", ".join(f"{total} {what}" for what, total in counts.sum().items()))


# The price of the record.


def _sphere(x: np.ndarray) -> Any:
    return np.square(x).sum(axis=-1)


def _timed(method: str, size: int, evaluations: int) -> tuple[float, float]:
    """Return the processor's seconds in the record and in all the rest. The timing itself counts against the record."""
    write, spent = Engine._write_answers, 0.0

    def timed_write(*arguments: Any) -> None:
        nonlocal spent
        start = time.thread_time()
        write(*arguments)
        spent += time.thread_time() - start

    settings = {"method": method, "vectorized": True, "seed": 0, "progress": False}
    with patch.object(Engine, "_write_answers", timed_write):
        start = time.thread_time()
        result = scaleda.minimize(_sphere, box(-1, 2, size), max_evals=evaluations, **settings)
        total = time.thread_time() - start
    return spent / result.nfev, (total - spent) / result.nfev


def times() -> None:
    """The objective is nearly free, which is the worst case. A short run pays more for the table's fresh memory."""
    print("| Method | Variables | Evaluations | The record, µs | The rest, µs | Added |\n" + "| --- " * 6 + "|")
    for method in ("auto", "umda"):
        for size, evaluations in ((10, 30_000), (1000, 30_000), (1000, 300_000)):
            record, rest = np.min([_timed(method, size, evaluations) for _ in range(3)], axis=0) * 1e6
            print(f"| `{method}` | {size} | {evaluations:,} | {record:.2f} | {rest:.1f} | {record / rest:.0%} |")


def memory() -> None:
    """Print all the memory that the table of a result keeps alive, after a run that has far more to record."""
    data = np.linspace(0, 1, 10**6)
    cases = {
        "100,000 variables": {"fun": _sphere, "bounds": box(-1, 2, 100_000), "max_evals": 600},
        "a million residuals": {
            "fun": lambda x: np.exp(x[0] * data) * x[1] - data,
            "bounds": box(-1, 2, 2),
            "terms": "squares",
            "max_evals": 60,
        },
    }
    for name, settings in cases.items():
        tracemalloc.start()
        table = scaleda.minimize(**settings, seed=0, progress=False).evaluations
        rows, with_table = len(table), tracemalloc.get_traced_memory()[0]
        size = table._record.table.nbytes
        del table
        freed = with_table - tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        print(
            f"{name}: {rows} of {settings['max_evals']} rows kept, in {size / 1e6:.1f} MB; {freed / 1e6:.1f} MB freed"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["restarts", "tells", "time", "memory"])
    parser.add_argument("--every", type=int, default=1, help="take only one task in so many")
    parser.add_argument("--seeds", type=int, default=5)
    flags = parser.parse_args()
    parts = {"restarts": lambda: restarts(flags.every, flags.seeds), "tells": tells, "time": times, "memory": memory}
    for part in flags.parts:
        parts[part]()
