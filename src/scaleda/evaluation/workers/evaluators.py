"""This module turns the arguments `workers` and `eval_timeout` of `minimize` into an evaluator."""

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

# A timeout of more seconds than this counts as none, because some systems cannot wait much longer.
_LONGEST_TIMEOUT = 1e6


@contextmanager
def open_evaluator(objective: Objective, workers: Any, timeout: float | None) -> Iterator[Evaluator]:
    """Yield an evaluator for the objective. The processes that it starts end with the block."""
    timeout = (POSITIVE | NONE).check("eval_timeout", timeout)
    if timeout is not None and timeout > _LONGEST_TIMEOUT:
        timeout = None
    if isinstance(objective.fun, Command):
        # A command kills its own program when the time is up, so the workers need no timeout.
        objective = objective.for_command(timeout)
        timeout = None
    if _is_cluster(workers) or _is_dask_executor(workers):
        from scaleda.evaluation.workers.cluster import resolved

        objective = replace(objective, args=resolved(objective.args))
    with closing(objective), closing(_evaluator(objective, workers, timeout)) as evaluator:
        yield evaluator


def _evaluator(objective: Objective, workers: Any, timeout: float | None) -> Evaluator:
    is_single = workers is None or (type(workers) is int and workers == 1)
    if is_single and timeout is None:
        return Serial(objective)
    return Parallel(objective, start_workers(workers, objective, timeout), takes_islands=_is_cluster(workers))


def _is_cluster(workers: object) -> bool:
    """Return whether this is a Dask client, without importing Dask."""
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)


def _is_dask_executor(workers: object) -> bool:
    """Return whether this comes from `Client.get_executor`, without importing Dask."""
    module = sys.modules.get("distributed.cfexecutor")
    return module is not None and isinstance(workers, module.ClientExecutor)


def start_workers(workers: Any, resident: object, timeout: float | None = None) -> Workers:
    """Return workers of the kind asked for. Each holds a copy of `resident`, and passes it to every task."""
    if _is_cluster(workers):
        from scaleda.evaluation.workers.cluster import Cluster

        return Cluster(workers, resident, timeout)
    if _is_dask_executor(workers):
        from scaleda.evaluation.workers.cluster import Cluster

        # The executor's own interface hides which tasks have started, and which were lost with a worker.
        return Cluster(workers._client, resident, timeout, workers._kwargs)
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
