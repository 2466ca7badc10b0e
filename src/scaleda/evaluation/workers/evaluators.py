"""The evaluator that the arguments `workers` and `eval_timeout` ask for."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from scaleda.evaluation.calling.objective import Objective
from scaleda.evaluation.calling.serial import Evaluator, Serial
from scaleda.evaluation.programs.command import Command
from scaleda.evaluation.workers.base import Workers
from scaleda.evaluation.workers.executor import Borrowed
from scaleda.evaluation.workers.parallel import Parallel
from scaleda.rules import NONE, POSITIVE, one_of, whole

_FOREVER = 1e6  # seconds; the waits of some systems cannot be much longer


@contextmanager
def open_evaluator(objective: Objective, workers: Any, timeout: float | None) -> Iterator[Evaluator]:
    """Whatever it starts ends with the block."""
    timeout = (POSITIVE | NONE).check("eval_timeout", timeout)
    timeout = None if timeout is None or timeout > _FOREVER else timeout
    if isinstance(objective.fun, Command):  # it can end its own process, so it needs no worker for that
        objective, timeout = objective.for_command(timeout), None
    if _is_cluster(workers) or type(workers).__module__.startswith("distributed."):
        from scaleda.evaluation.workers.cluster import resolved

        objective = replace(objective, args=resolved(objective.args))
    with closing(objective), closing(_evaluator(objective, workers, timeout)) as evaluator:
        yield evaluator


def _evaluator(objective: Objective, workers: Any, timeout: float | None) -> Evaluator:
    if timeout is None and (workers is None or (type(workers) is int and workers == 1)):
        return Serial(objective)
    return Parallel(objective, start_workers(workers, objective, timeout), takes_islands=_is_cluster(workers))


def _is_cluster(workers: object) -> bool:
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)


def start_workers(workers: Any, resident: object, timeout: float | None = None) -> Workers:
    """Workers that each hold a copy of `resident`, which they pass to every task."""
    if _is_cluster(workers):
        from scaleda.evaluation.workers.cluster import Cluster

        return Cluster(workers, resident, timeout)
    if isinstance(workers, Executor):
        return Borrowed(workers, resident, timeout)
    from scaleda.evaluation.workers.pool import Pool

    try:
        count = (whole(1) | one_of(-1, None)).read(workers)
    except ValueError:
        raise ValueError(
            f"workers is {workers!r}; it must be a number of processes, -1 for all cores, "
            "a concurrent.futures.Executor or a dask.distributed.Client"
        ) from None
    return Pool(count or 1, resident, timeout)
