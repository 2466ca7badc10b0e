"""One run of a study, and the row that it leaves."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from scaleda import benchmarks
from scaleda.common.messages import one_line
from scaleda.minimization import minimize
from scaleda.study.bisection import bisect_population

Row: TypeAlias = dict[str, Any]
Functions: TypeAlias = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Subject:
    """A problem: a benchmark, or a user's function with its bounds."""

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
    label: str
    method: str
    options: dict[str, Any]
    subject: Subject
    seed: int
    max_evals: int
    target: float | None = None  # an error
    bisect: list[int] | None = None
    factors: dict[str, Any] = field(default_factory=dict)

    @property
    def cell(self) -> tuple[str, str, int, int]:
        """Its place in the table."""
        return self.label, self.subject.name, self.subject.dimension, self.seed

    @property
    def fingerprint(self) -> str:
        """It changes with anything that could change the result. Where the data lies is no such thing."""
        content = asdict(self)
        content["subject"]["data"] = self.subject.data is not None
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


benchmark = lru_cache(maxsize=2)(benchmarks.get)


def blank_row(job: Job, failure: str = "") -> Row:
    return {
        **dict(zip(("label", "problem", "dimension", "seed"), job.cell, strict=True)),
        "method": job.method,
        "target": job.target,
        "factors": job.factors,
        "fingerprint": job.fingerprint,
        "failure": failure,
    }


def perform(functions: Functions, job: Job) -> Row:
    try:
        if job.bisect is None:
            return blank_row(job) | _run(functions, job, job.options)
        return blank_row(job) | bisect_population(
            lambda population: _run(functions, job, job.options | {"population": population}), *job.bisect
        )
    except (Exception, SystemExit) as error:
        return blank_row(job, one_line(error))


def _run(functions: Functions, job: Job, options: dict[str, Any]) -> Row:
    subject = job.subject
    fun: Callable[..., Any]
    if subject.bounds is None:
        problem = benchmark(subject.source, subject.dimension, subject.instance, subject.data)
        fun, bounds, start, lowest = problem, problem.bounds, problem.init_bounds, np.nan_to_num(problem.f_opt)
    else:
        bounds = start = np.broadcast_to(subject.bounds, (subject.dimension, 2))
        fun, lowest = functions[subject.source], subject.f_opt
    began = time.perf_counter()
    result = minimize(
        fun,
        bounds if subject.bounded else None,
        init_bounds=start,
        method=job.method,
        options=options,
        max_evals=job.max_evals,
        target=None if job.target is None else lowest + job.target,
        seed=job.seed,
        vectorized=subject.vectorized,
        integrality=subject.integrality,
        progress=False,
    )
    if result.status.name == "INTERRUPTED":  # half a run is no result
        raise KeyboardInterrupt
    if not np.isfinite(result.fun):
        raise ValueError(result.message)
    # A history thinned to steps of 10% is fine enough for any plot.
    kept = np.flatnonzero(np.diff(np.floor(np.log(result.history.nfev) / np.log(1.1)), append=np.inf))
    return {
        "error": result.fun - lowest,
        "fun": result.fun,
        "nfev": result.nfev,
        "seconds": time.perf_counter() - began,
        "status": result.status.name,
        "learned": result.summary,
        "history_nfev": result.history.nfev[kept].tolist(),
        "history_error": (result.history.fun[kept] - lowest).tolist(),
    }
