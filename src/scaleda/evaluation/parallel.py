"""Evaluation on workers of any kind: small tasks, taken by whoever is free, and retried if a worker dies."""

from collections.abc import Callable, Generator, Iterable
from math import ceil
from queue import SimpleQueue
from time import monotonic
from typing import Any, Protocol

from scaleda.arrays import Points
from scaleda.evaluation.objective import Objective, Outcome
from scaleda.evaluation.remote import WorkerLost, evaluate_task

_TASK_SECONDS = 0.03  # long enough to repay sending a task, and short enough to even out the load
_MOST_TASKS = 2000


class Workers(Protocol):
    timeout: float | None
    tries: int  # before a point that keeps killing its worker has failed

    @property
    def count(self) -> int: ...

    def submit(self, task: Callable[..., Any], *args: Any) -> Any:
        """A future for `task(resident, *args)`."""

    def result(self, future: Any) -> Any:
        """The value of a finished future. Raises WorkerLost or TimeoutError if there is none."""

    def close(self) -> None: ...


class Parallel:
    def __init__(self, objective: Objective, workers: Workers, takes_islands: bool = False) -> None:
        self.workers, self._objective, self.takes_islands = workers, objective, takes_islands
        self._seconds_per_point = float("inf")

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        size, start = self._task_size(len(points)), monotonic()
        spans = [range(first, min(len(points), first + size)) for first in range(0, len(points), size)]
        for attempt in range(1, self.workers.tries):
            lost = yield from self._attempt(points, spans)
            spans = [range(row, row + 1) for span in lost for row in span]
            if attempt == 1:
                self._seconds_per_point = (monotonic() - start) * self.workers.count / len(points)
        for span in spans:  # alone at last, so that no point is blamed for another's crash
            if (yield from self._attempt(points, [span])):
                yield (span.start, self._objective.failed(WorkerLost("this point killed its worker on every try")))

    def _attempt(self, points: Points, spans: list[range]) -> Generator[tuple[int, Outcome], None, list[range]]:
        """Yield what the workers finish, and return the spans whose worker died."""
        lost = []
        futures = {self.workers.submit(evaluate_task, points[span.start : span.stop]): span for span in spans}
        for future in as_finished(futures):
            try:
                outcome = self.workers.result(future)
            except WorkerLost:
                lost.append(futures[future])
                continue
            except TimeoutError:
                limit = f"the evaluation passed eval_timeout ({self.workers.timeout:g} s)"
                outcome = self._objective.failed(TimeoutError(limit))
            yield futures[future].start, outcome
        return lost

    def _task_size(self, count: int) -> int:
        if self.workers.timeout is not None:
            return 1
        share = ceil(count / (2 * self.workers.count))
        if self._objective.vectorized:
            return share
        return max(ceil(count / _MOST_TASKS), min(share, int(_TASK_SECONDS / self._seconds_per_point)))

    def close(self) -> None:
        self.workers.close()


def as_finished(futures: Iterable[Any]) -> Generator[Any, None, None]:
    """Futures of the standard library or of Dask, as they finish. Leaving early cancels the rest."""
    finished: SimpleQueue[Any] = SimpleQueue()
    waiting = set(futures)
    try:
        for future in list(waiting):
            future.add_done_callback(finished.put)
        while waiting:
            waiting.discard(future := finished.get())
            yield future
    finally:
        for future in waiting:
            future.cancel()
