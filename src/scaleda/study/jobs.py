"""One run of a study, and the row that it leaves.

The names of the fields of `Job` and `Subject` enter each run's fingerprint. If one changed, every stored study would be
repeated from its start when it is resumed.
"""

import hashlib
import json
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from scaleda import benchmarks
from scaleda.common.messages import one_line
from scaleda.evaluation.calling.user_code import UserCodeError
from scaleda.methods.base import Method
from scaleda.minimization import minimize
from scaleda.stopping import Status
from scaleda.study.bisection import bisect_population
from scaleda.study.meter import Outcome, Task
from scaleda.study.rivals import Rival, run_function, with_options
from scaleda.study.store import CELL, Row

_FINGERPRINT_LETTERS = 16
# A stored history keeps one entry each time the evaluations grow by this factor. A smaller factor gives smoother curves
# and larger files.
_HISTORY_SPACING = 1.1

# Successive jobs mostly share their problem, whose matrices are slow to build and may be large.
benchmark = lru_cache(maxsize=2)(benchmarks.get)


@dataclass(frozen=True)
class Subject:
    """A problem at one size. It is a benchmark, or a user's function with its bounds.

    Attributes:
        name: What the tables call it.
        source: The name of the benchmark, or the function as `file.py:NAME`.
        dimension: The number of variables.
        instance: The seed of a benchmark's shifts and rotations.
        data: The folder of a benchmark's official data, or None.
        bounded: Whether the box limits the search. Otherwise it is only where the search starts.
        bounds: A (low, high) pair for each variable of a user's function, or one pair for all. A benchmark has None.
        integrality: Whether each variable is an integer, or None if none is.
        vectorized: Whether the objective takes a point in each row.
        f_opt: The least cost of a user's function, from which errors are measured.
    """

    name: str
    source: str
    dimension: int
    instance: int = 0
    data: str | None = None
    bounded: bool = True
    bounds: list[list[float]] | None = None
    integrality: list[bool] | None = None
    vectorized: bool = False
    f_opt: float = 0.0


@dataclass(frozen=True)
class Job:
    """One run that a plan asks for.

    Attributes:
        label: What the tables call the method with these options.
        method: The name of one of our methods, or a rival as `file.py:NAME`.
        options: The method's options.
        subject: The problem.
        seed: The seed of the run.
        max_evals: Its budget.
        target: The error at which it stops, or None.
        bisect: The least and the largest population to try, or None for a single run.
        factors: Those of the options that the plan varies.
        code: The digest of a rival's file, or None for one of our methods.
    """

    label: str
    method: str
    options: dict[str, Any]
    subject: Subject
    seed: int
    max_evals: int
    target: float | None = None
    bisect: list[int] | None = None
    factors: dict[str, Any] = field(default_factory=dict)
    code: str | None = None

    @property
    def cell(self) -> tuple[str, str, int, int]:
        """The run's place in the table: its label, problem, dimension and seed."""
        return self.label, self.subject.name, self.subject.dimension, self.seed

    @property
    def fingerprint(self) -> str:
        """A digest of the run's settings. A stored run is repeated only if this has changed."""
        content = asdict(self)
        content["subject"]["data"] = self.subject.data is not None  # Moving the data changes no result.
        if self.code is None:
            del content["code"]  # The fingerprints of earlier releases were made without this field.
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:_FINGERPRINT_LETTERS]


@dataclass
class UserCode:
    """The user's code that a plan names. Each worker gets one copy.

    Attributes:
        objectives: The function for each `Subject.source` that is not a benchmark.
        rivals: The rival for each `Job.method` that is not one of our methods.
    """

    objectives: dict[str, Callable[..., Any]] = field(default_factory=dict)
    rivals: dict[str, Rival] = field(default_factory=dict)


def blank_row(job: Job, failure: str = "") -> Row:
    """Return the row of a job that has no result."""
    row: Row = dict(zip(CELL, job.cell, strict=True))
    row.update(method=job.method, target=job.target, factors=job.factors, fingerprint=job.fingerprint, failure=failure)
    if job.code is not None:
        row["code"] = job.code
    return row


def perform(user_code: UserCode, job: Job) -> Row:
    """Do a job, and return its row. An error becomes the row's `failure`, so that the study goes on."""

    def run_with(population: int) -> Row:
        return _run(user_code, job, job.options | {"population": population})

    try:
        if job.bisect is None:
            return blank_row(job) | _run(user_code, job, job.options)
        return blank_row(job) | bisect_population(run_with, *job.bisect)
    except KeyboardInterrupt:
        raise
    except UserCodeError as error:
        return blank_row(job, f"{error}: {one_line(error.__cause__ or error)}")
    except BaseException as error:
        return blank_row(job, one_line(error))


def _run(user_code: UserCode, job: Job, options: dict[str, Any]) -> Row:
    """Make one run, and return the entries that it adds to the job's row."""
    task, f_opt = _task_of(job, user_code)
    if job.method in user_code.rivals:
        with user_code.rivals[job.method].loaded(job.seed) as rival:
            # A rival may change a list among its options, which other jobs share.
            outcome = _outcome_of(rival, deepcopy(options), task, job.seed)
    else:
        outcome = _outcome_of(job.method, options, task, job.seed)

    counts, costs = np.array(outcome.history_nfev), np.array(outcome.history_fun)
    periods = np.floor(np.log(counts) / np.log(_HISTORY_SPACING))
    ends_period = np.diff(periods, append=np.inf) > 0
    return {
        "error": float(costs[-1] - f_opt),
        "fun": float(costs[-1]),
        "nfev": outcome.nfev,
        "seconds": outcome.seconds,
        "status": outcome.status,
        "learned": outcome.summary,
        "history_nfev": counts[ends_period].tolist(),
        "history_error": (costs[ends_period] - f_opt).tolist(),
    }


def _task_of(job: Job, user_code: UserCode) -> tuple[Task, float]:
    """Return the task of a job, and the least cost of its problem. An unknown least cost is taken to be 0."""
    subject = job.subject
    fun: Callable[..., Any]
    if subject.bounds is None:
        fun = problem = benchmark(subject.source, subject.dimension, subject.instance, subject.data)
        bounds, init_bounds = problem.bounds, problem.init_bounds
        f_opt = float(np.nan_to_num(problem.f_opt))
    else:
        fun = user_code.objectives[subject.source]
        bounds = init_bounds = np.broadcast_to(subject.bounds, (subject.dimension, 2))
        f_opt = subject.f_opt
    if not subject.bounded:
        bounds = np.tile([-np.inf, np.inf], (subject.dimension, 1))
    target = None if job.target is None else f_opt + job.target
    return Task(fun, subject.vectorized, bounds, init_bounds, subject.integrality, job.max_evals, target), f_opt


def _outcome_of(method: str | Method | Callable[..., Any], options: dict[str, Any], task: Task, seed: int) -> Outcome:
    """Run a method of either kind: settings under `minimize`, or an outside optimiser under the meter."""
    method = with_options(method, options)
    if not isinstance(method, Method):
        return run_function(method, options, task, seed)
    began = time.perf_counter()
    result = minimize(
        task.fun,
        task.bounds,
        init_bounds=task.init_bounds,
        method=method,
        max_evals=task.max_evals,
        target=task.target,
        seed=seed,
        vectorized=task.vectorized,
        integrality=task.integrality,
        progress=False,
    )
    seconds = time.perf_counter() - began
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt  # Half a run must not be stored as a result.
    if not np.isfinite(result.fun):
        raise ValueError(result.message)
    history = result.history
    return Outcome(
        result.nfev, seconds, result.status.name, result.summary, history.nfev.tolist(), history.fun.tolist()
    )
