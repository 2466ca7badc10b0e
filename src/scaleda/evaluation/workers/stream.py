"""Single points on workers, each sent as soon as one is free."""

from collections.abc import Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any, NamedTuple

from scaleda.common.arrays import Indices, Points
from scaleda.evaluation.calling.objective import Outcome
from scaleda.evaluation.workers.base import HEARTBEAT, value_of
from scaleda.evaluation.workers.parallel import Parallel
from scaleda.evaluation.workers.remote import WorkerLost, evaluate_task

_HUNG, _LEAST_WAIT = 10, 2.0  # at the end of a run, an evaluation is given so many times the longest, and seconds


class Task(NamedTuple):
    number: Indices  # the engine's, for its one point
    point: Points
    since: float
    tries: int = 1


class Stream:
    def __init__(self, parallel: Parallel) -> None:
        self._parallel, self._workers = parallel, parallel.workers
        self.running: dict[Future[Any], Task] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._longest = 0.0

    @property
    def free(self) -> int:
        """A cluster with no worker gets one task, which is what makes an adaptive one grow."""
        return max(1, self._workers.count) - len(self.running)

    def send(self, numbers: Indices, points: Points) -> None:
        if len(points):
            self._submit([Task(numbers[[row]], points[[row]], monotonic()) for row in range(len(points))])

    def _submit(self, tasks: list[Task]) -> None:
        for future, task in zip(
            self._workers.submit(evaluate_task, [t.point.copy() for t in tasks]), tasks, strict=True
        ):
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
                self._submit([task._replace(since=monotonic(), tries=task.tries + 1)])
            else:
                self._longest = max(self._longest, monotonic() - task.since)
                yield task, self._parallel.outcome(value)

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
