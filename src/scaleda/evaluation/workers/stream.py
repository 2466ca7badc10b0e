"""Points on workers, each sent as soon as one is free.

Where a task costs about as much as an evaluation, as on Dask, it holds several, and the next is queued behind it.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from scaleda.common.arrays import Indices, Points
from scaleda.evaluation.calling.objective import Outcome
from scaleda.evaluation.workers.base import HEARTBEAT, value_of
from scaleda.evaluation.workers.parallel import Parallel
from scaleda.evaluation.workers.remote import WorkerLost, evaluate_task

_REPAID, _NEGLIGIBLE = 3, 10  # times a task's overhead: that it should last, and beyond which none is queued
_LARGEST_BUNDLE = 4  # points; the more are out at once, the less a method learns from each
_YOUTH = 8  # answers for each point that is out beyond one a worker: a young run learns most from each
_MEMORY = 0.9  # of the usual time, at each task
_HUNG, _LEAST_WAIT = 10, 2.0  # at the end of a run, an evaluation is given so many times the longest, and seconds


class Task(NamedTuple):
    numbers: Indices  # the engine's
    points: Points
    since: float
    tries: int = 1


class Load(NamedTuple):
    depth: int  # tasks for each worker
    bundle: int  # points in a task


class Stream:
    def __init__(self, parallel: Parallel) -> None:
        self._parallel, self._workers = parallel, parallel.workers
        self.running: dict[Future[Any], Task] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._longest = 0.0
        self._usual = math.inf  # seconds for an evaluation, of late
        self._answered = 0

    @property
    def out(self) -> int:
        return sum(len(task.numbers) for task in self.running.values())

    @property
    def _load(self) -> Load:
        workers = self._workers
        most = 1 + self._answered // (_YOUTH * max(1, workers.count))
        depth = min(most, 2) if self._usual < _NEGLIGIBLE * workers.overhead else 1
        wanted = 1 if workers.timeout else round(_REPAID * workers.overhead / self._usual)
        return Load(depth, max(1, min(wanted, _LARGEST_BUNDLE, most // depth)))

    @property
    def free(self) -> int:
        """Room for points. A cluster with no worker gets one task, which is what makes an adaptive one grow."""
        depth, bundle = self._load
        return max(0, max(1, depth * self._workers.count) - len(self.running)) * bundle

    def send(self, numbers: Indices, points: Points) -> None:
        if len(points):
            bundles = np.array_split(np.arange(len(points)), math.ceil(len(points) / self._load.bundle))
            self._submit([Task(numbers[rows], points[rows], monotonic()) for rows in bundles])

    def _submit(self, tasks: list[Task]) -> None:
        futures = self._workers.submit(evaluate_task, [task.points.copy() for task in tasks])
        for future, task in zip(futures, tasks, strict=True):
            self.running[future] = task
            future.add_done_callback(self._done.put)

    def arrivals(self) -> Iterator[tuple[Task, Outcome]]:
        """All that have ended, after a short wait if none has."""
        try:
            futures = [self._done.get(timeout=HEARTBEAT)]
        except Empty:
            return
        for future in futures + [self._done.get() for _ in range(self._done.qsize())]:
            if (task := self.running.pop(future, None)) is None:
                continue
            if isinstance(value := value_of(future), WorkerLost) and task.tries < self._workers.tries:
                singles = zip(task.numbers[:, None], task.points[:, None], strict=True)
                self._submit([Task(number, point, monotonic(), task.tries + 1) for number, point in singles])
                continue
            outcome, self._longest = self._parallel.outcome(value), max(self._longest, monotonic() - task.since)
            self._answered += len(task.numbers)
            if outcome.seconds:
                seconds = outcome.seconds / len(task.numbers)
                self._usual = seconds + _MEMORY * (self._usual - seconds) if self._usual < math.inf else seconds
            yield task, outcome

    @property
    def hung(self) -> bool:
        """Whether all that still run have taken far longer than any that ended."""
        limit = monotonic() - max(_LEAST_WAIT, _HUNG * self._longest)
        return bool(self._longest and self._workers.count) and all(task.since < limit for task in self.running.values())

    def abandon(self) -> list[Task]:
        running, self.running = self.running, {}
        for future in running:
            future.cancel()
        return list(running.values())
