"""Evaluation on workers of any kind: small tasks, taken by whoever is free, and retried if a worker dies."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, as_completed
from itertools import pairwise
from math import ceil
from time import monotonic
from typing import Any, Protocol, TypeAlias

from scaleda.common.arrays import Points
from scaleda.evaluation.objective import Objective, Outcome
from scaleda.evaluation.remote import WorkerLost, evaluate_task

_MOST_TASKS = 2000

# Each task's place and value, as it ends. In place of a value there may be a WorkerLost or a TimeoutError.
Finished: TypeAlias = Generator[tuple[int, Any], None, None]


class Workers(Protocol):
    timeout: float | None
    task_seconds: float  # long enough to repay sending a task, and short enough to even out the load
    tries: int  # before a point that keeps killing its worker has failed

    @property
    def count(self) -> int: ...

    def map(self, task: Callable[..., Any], arguments: Sequence[Any]) -> Finished:
        """`task(resident, argument)` for each argument. Leaving early cancels the rest."""

    def close(self) -> None: ...


class Parallel:
    def __init__(self, objective: Objective, workers: Workers, takes_islands: bool = False) -> None:
        self.workers, self._objective, self.takes_islands = workers, objective, takes_islands
        self._seconds_per_point = float("inf")

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        spans, start = self._spans(len(points)), monotonic()
        for attempt in range(1, self.workers.tries):
            lost = yield from self._attempt(points, spans)
            spans = [range(row, row + 1) for span in lost for row in span]
            if attempt == 1:
                self._seconds_per_point = (
                    max(1e-9, monotonic() - start) * min(len(points), self.workers.count) / len(points)
                )
        for span in spans:  # alone at last, so that no point is blamed for another's crash
            if (yield from self._attempt(points, [span])):
                yield span.start, self._objective.failed(WorkerLost("this point killed its worker on every try"))

    def _attempt(self, points: Points, spans: list[range]) -> Generator[tuple[int, Outcome], None, list[range]]:
        """Yield what the workers finish, and return the spans whose worker died."""
        lost = []
        for place, outcome in self.workers.map(evaluate_task, [points[span.start : span.stop] for span in spans]):
            if isinstance(outcome, WorkerLost):
                lost.append(spans[place])
            elif isinstance(outcome, TimeoutError):
                limit = f"the evaluation passed eval_timeout ({self.workers.timeout:g} s)"
                yield spans[place].start, self._objective.failed(TimeoutError(limit))
            else:
                yield spans[place].start, outcome
        return lost

    def _spans(self, count: int) -> list[range]:
        """As many tasks as are worth sending, and the same number for each worker."""
        workers = self.workers.count
        rounds = (
            2 if self._objective.vectorized else count * self._seconds_per_point / workers / self.workers.task_seconds
        )
        tasks = count if self.workers.timeout else min(count, workers * ceil(min(rounds, _MOST_TASKS / workers)))
        return [range(*ends) for ends in pairwise(count * task // tasks for task in range(tasks + 1))]

    def close(self) -> None:
        self.workers.close()


def as_finished(futures: Sequence[Future[Any]]) -> Finished:
    places = {future: place for place, future in enumerate(futures)}
    try:
        for future in as_completed(futures):
            error = future.exception()
            yield places[future], error if isinstance(error, WorkerLost | TimeoutError) else future.result()
    finally:
        for future in futures:
            future.cancel()
