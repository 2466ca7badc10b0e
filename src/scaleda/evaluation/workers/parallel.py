"""The evaluation of a whole batch on workers of any kind.

The batch is cut into spans of consecutive rows. Each span is one task, which goes to whichever worker is free. If a
worker dies, the points of its tasks are sent again one to a task. The last try of a point runs with no other task
beside it, so that no point is blamed for another's crash.
"""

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

# A batch is cut into about this many tasks at most. More balance the load better, but burden the scheduler.
_MOST_TASKS = 2000
# A vectorised objective gets this many tasks for each worker. More balance the load better, but make its calls smaller.
_VECTORIZED_ROUNDS = 2

# Workers that are busy for less than this share of the time cause a warning. A higher share would also warn of runs
# that have little to gain from being asynchronous.
_LEAST_BUSY_SHARE = 0.5
# The warning waits for this many seconds of evidence. A shorter time warns sooner, but also of trivial runs.
_IDLENESS_SECONDS = 2.0
# The warning also waits for this many batches. Fewer warn sooner, but the first batches may be unusually small.
_IDLENESS_BATCHES = 10
# Evaluations of fewer seconds than this cause no warning. With them, it is the sending that keeps workers idle.
_SHORT_EVALUATION_SECONDS = 0.005

# This many states of random generators are remembered. More would notice a repeat later in a run, but take memory.
_MOST_DRAWS = 1000


class Parallel:
    """An `Evaluator` that sends batches to workers, and warns if they stand idle or repeat each other's noise."""

    def __init__(self, objective: Objective, workers: Workers, takes_islands: bool = False) -> None:
        self.workers = workers
        self.objective = objective
        self.takes_islands = takes_islands
        self._seconds_per_point = float("inf")
        # This maps each state of a generator to the process that drew from it. It is None once the user is warned.
        self._draws: dict[str, int] | None = {}
        self._batches = 0
        # These totals leave out the first batch. Busy and available seconds are summed over all workers.
        self._points = 0
        self._elapsed_seconds = 0.0
        self._busy_seconds = 0.0
        self._available_seconds = 0.0

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        """Yield outcomes as they come, each with the row of its first point. An empty one says that time has passed."""
        workers = max(1, self.workers.count)
        start = monotonic()
        spans = self._spans(len(points), workers)
        for attempt in range(1, self.workers.tries):
            lost = yield from self._attempt(points, spans)
            spans = [range(row, row + 1) for span in lost for row in span]
            if attempt == 1:
                elapsed = max(1e-9, monotonic() - start)
                self._seconds_per_point = elapsed * min(len(points), workers) / len(points)
        # The last try runs alone, so a crash can only be the point's own.
        for span in spans:
            lost = yield from self._attempt(points, [span])
            if lost:
                yield span.start, self.outcome(WorkerLost())
        self._watch_idleness(len(points), workers, monotonic() - start)

    def _attempt(self, points: Points, spans: list[range]) -> Generator[tuple[int, Outcome], None, list[range]]:
        """Yield what the workers finish, and return the spans whose worker died."""
        lost = []
        arguments = [points[span.start : span.stop] for span in spans]
        for place, value in finished(self.workers, evaluate_task, arguments, beat=True):
            if isinstance(value, WorkerLost):
                lost.append(spans[place])
            else:
                yield spans[place].start, Outcome() if value is None else self.outcome(value)
        return lost

    def outcome(self, value: Any) -> Outcome:
        """Return the outcome for the value of a task that will not be tried again."""
        if isinstance(value, WorkerLost):
            return self.objective.failed(WorkerLost("this point killed its worker on every try"))
        if isinstance(value, TimeoutError):
            return self.objective.failed(
                TimeoutError(f"the evaluation passed eval_timeout ({self.workers.timeout:g} s)")
            )
        assert isinstance(value, Outcome)
        self._busy_seconds += value.seconds
        self._watch_draws(value)
        return value

    def _spans(self, count: int, workers: int) -> list[range]:
        """Cut `count` rows into as many tasks as are worth sending, with the same number for each worker."""
        if self.objective.vectorized:
            rounds: float = _VECTORIZED_ROUNDS
        else:
            seconds_per_worker = count * self._seconds_per_point / workers
            rounds = seconds_per_worker / self.workers.task_seconds
        rounds = min(rounds, _MOST_TASKS / workers)
        # A timeout applies to a whole task, so each point then needs a task of its own.
        tasks = count if self.workers.timeout else min(count, workers * ceil(rounds))
        edges = [count * task // tasks for task in range(tasks + 1)]
        return [range(first, end) for first, end in pairwise(edges)]

    def _watch_draws(self, outcome: Outcome) -> None:
        """Warn once if two processes have drawn from the same state of a random generator."""
        if self._draws is None or len(self._draws) > _MOST_DRAWS:
            return
        first_to_draw = {self._draws.setdefault(state, outcome.process) for state in outcome.draws}
        if first_to_draw - {outcome.process}:
            self._draws = None
            warn(
                "the workers hold copies of one random generator, so they repeat each other's noise; "
                "make the generator inside the objective, as in numpy.random.default_rng()"
            )

    def _watch_idleness(self, points: int, workers: int, seconds: float) -> None:
        """Add a batch to the totals, and warn once if the workers spend most of their time waiting for each other."""
        self._batches += 1
        if self._batches == 1:  # The first batch includes the start of the workers.
            self._busy_seconds = 0.0
            return
        self._points += points
        self._elapsed_seconds += seconds
        self._available_seconds += workers * seconds
        has_evidence = self._elapsed_seconds > _IDLENESS_SECONDS and self._batches > _IDLENESS_BATCHES
        are_slow = self._busy_seconds > _SHORT_EVALUATION_SECONDS * self._points
        are_idle = self._busy_seconds < _LEAST_BUSY_SHARE * self._available_seconds
        if workers > 1 and has_evidence and are_slow and are_idle:
            self._elapsed_seconds = -float("inf")  # There will never be evidence for a second warning.
            idle_share = 1 - self._busy_seconds / self._available_seconds
            warn(
                f"the {workers} workers have been idle {idle_share:.0%} of the time, waiting for each other; "
                "with asynchronous=True (--asynchronous) none waits, but a run cannot be repeated exactly"
            )

    def close(self) -> None:
        self.workers.close()
