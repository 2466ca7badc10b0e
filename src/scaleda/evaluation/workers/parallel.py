"""A batch on workers of any kind: small tasks, taken by whoever is free, and retried if a worker dies."""

from collections.abc import Generator
from itertools import pairwise
from math import ceil
from time import monotonic
from typing import Any

from scaleda.common.arrays import Points
from scaleda.common.messages import warn
from scaleda.evaluation.calling.objective import Objective, Outcome
from scaleda.evaluation.workers.base import Workers, finished
from scaleda.evaluation.workers.remote import WorkerLost, evaluate_task

_MOST_TASKS = 2000
_IDLE = 0.5  # workers that are busy for less than this share of the time are worth a warning,
_IDLE_SECONDS, _IDLE_BATCHES = 2.0, 10  # once the run has shown it for so long,
_SLOW = 0.005  # unless an evaluation takes fewer seconds than this, and sending it is what costs
_MOST_DRAWS = 1000


class Parallel:
    def __init__(self, objective: Objective, workers: Workers, takes_islands: bool = False) -> None:
        self.workers, self.objective, self.takes_islands = workers, objective, takes_islands
        self._seconds_per_point = float("inf")
        self._draws: dict[str, int] | None = {}  # the process that drew from each state; None, once it has warned
        self._busy = self._available = self._seconds = 0.0
        self._batches = self._points = 0

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        count, start = max(1, self.workers.count), monotonic()
        spans = self._spans(len(points), count)
        for attempt in range(1, self.workers.tries):
            lost = yield from self._attempt(points, spans)
            spans = [range(row, row + 1) for span in lost for row in span]
            if attempt == 1:
                self._seconds_per_point = max(1e-9, monotonic() - start) * min(len(points), count) / len(points)
        for span in spans:  # alone at last, so that no point is blamed for another's crash
            if (yield from self._attempt(points, [span])):
                yield span.start, self.outcome(WorkerLost())
        self._watch_idleness(len(points), count, monotonic() - start)

    def _attempt(self, points: Points, spans: list[range]) -> Generator[tuple[int, Outcome], None, list[range]]:
        """Yield what the workers finish, and return the spans whose worker died."""
        lost = []
        for place, value in finished(self.workers, evaluate_task, [points[s.start : s.stop] for s in spans], beat=True):
            if isinstance(value, WorkerLost):
                lost.append(spans[place])
            else:
                yield spans[place].start, Outcome() if value is None else self.outcome(value)
        return lost

    def outcome(self, value: Any) -> Outcome:
        """Of a task that is not to be tried again."""
        if isinstance(value, WorkerLost):
            return self.objective.failed(WorkerLost("this point killed its worker on every try"))
        if isinstance(value, TimeoutError):
            return self.objective.failed(
                TimeoutError(f"the evaluation passed eval_timeout ({self.workers.timeout:g} s)")
            )
        assert isinstance(value, Outcome)
        self._busy += value.seconds
        self._watch_draws(value)
        return value

    def _spans(self, count: int, workers: int) -> list[range]:
        """As many tasks as are worth sending, and the same number for each worker."""
        seconds = count * self._seconds_per_point / workers
        rounds = 2 if self.objective.vectorized else seconds / self.workers.task_seconds
        tasks = count if self.workers.timeout else min(count, workers * ceil(min(rounds, _MOST_TASKS / workers)))
        return [range(*ends) for ends in pairwise(count * task // tasks for task in range(tasks + 1))]

    def _watch_draws(self, outcome: Outcome) -> None:
        if self._draws is None or len(self._draws) > _MOST_DRAWS:
            return
        if any(self._draws.setdefault(state, outcome.process) != outcome.process for state in outcome.draws):
            self._draws = None
            warn(
                "the workers hold copies of one random generator, so they repeat each other's noise; "
                "make the generator inside the objective, as in numpy.random.default_rng()"
            )

    def _watch_idleness(self, points: int, workers: int, seconds: float) -> None:
        self._batches += 1
        if self._batches == 1:  # which includes starting them
            self._busy = 0.0
            return
        self._points += points
        self._seconds += seconds
        self._available += workers * seconds
        shown = self._seconds > _IDLE_SECONDS and self._batches > _IDLE_BATCHES and workers > 1
        if shown and _SLOW * self._points < self._busy < _IDLE * self._available:
            self._seconds = -float("inf")
            warn(
                f"the {workers} workers have been idle {1 - self._busy / self._available:.0%} of the time, waiting for "
                "each other; with asynchronous=True (--asynchronous) none waits, but a run cannot be repeated exactly"
            )

    def close(self) -> None:
        self.workers.close()
