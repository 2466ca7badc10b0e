"""The evaluation of an asynchronous run: each point is sent as soon as a worker is free.

Where sending a task costs about as much as an evaluation, as on Dask, a task holds a *bundle* of several points, and
the next task is queued behind it.

A point fails only for what it did itself:

- If a worker dies, its points are sent again one to a task. Where a crash takes other tasks with it, a point that is
  down to its last try is a *suspect*. The stream then sends nothing new, and runs each suspect alone.
- A task is *hung* if it has been running for far longer than any that ended. The time that it spent waiting for a
  worker does not count.
"""

import math
from collections import deque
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

# Bundles and queued tasks keep workers busy, at a price: the more points are out at once, the less a method has
# learned when it proposes each of them. The next four numbers all trade the one against the other.

# A bundle should last this many times the overhead of its task.
_BUNDLE_OVERHEADS = 3
# A bundle holds at most this many points.
_LARGEST_BUNDLE = 4
# No task is queued behind another if an evaluation lasts this many times the overhead.
_NEGLIGIBLE_OVERHEADS = 10
# A worker may hold one more point for every so many answers that it has given. A young run learns most from each.
_ANSWERS_PER_EXTRA_POINT = 8

# The usual time of an evaluation keeps this weight at each answer. A higher weight is steadier, but slower to follow.
_USUAL_TIME_WEIGHT = 0.9
# A task is hung after this many times the longest task that ended. A higher factor spares more slow evaluations, but
# delays the end of a run.
_HUNG_FACTOR = 10
# No task is hung before this many seconds. A longer time allows for a busy machine, but delays the end of a quick run.
_LEAST_HUNG_SECONDS = 2.0

# A cluster is asked for this many times the workers that are in use. A higher factor grows it in fewer steps, but
# leaves more workers idle if the method runs short of points.
_GROWTH_FACTOR = 2
# This process is taken to need this many seconds for each task, which limits the workers that it can keep busy. A lower
# figure asks for more workers when evaluations are short, at the risk that they stand idle.
_DISPATCH_SECONDS = 0.005


class Task(NamedTuple):
    """Some points that go to a worker together.

    Attributes:
        numbers: The numbers under which the engine knows the points.
        points: The points, one in each row.
        tries: How often they have been sent to a worker, this time included.
        sent: The time at which this task was sent.
        is_alone: Whether it was sent as a suspect while no other task was out.
    """

    numbers: Indices
    points: Points
    tries: int = 1
    sent: float = 0.0
    is_alone: bool = False

    def singles(self, tries: int) -> list["Task"]:
        """Return a task for each point."""
        return [Task(self.numbers[[row]], self.points[[row]], tries) for row in range(len(self.numbers))]


class Load(NamedTuple):
    """How much work is handed out at once."""

    tasks_per_worker: int
    points_per_task: int


class Stream:
    """The points that are out on workers. The caller sends as many as are `free`, and takes the `arrivals`."""

    def __init__(self, parallel: Parallel) -> None:
        self._parallel = parallel
        self._workers = parallel.workers
        self._sent: dict[Future[Any], Task] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._suspects: deque[Task] = deque()
        self._trial: Future[Any] | None = None  # This is the task of the suspect that was sent last.
        # These bundles hung, and their points were sent again. They are cancelled only at the end, since a scheduler
        # would otherwise take their workers to be free.
        self._superseded: list[Future[Any]] = []
        self._answered = 0
        self._answered_when_resent = -1
        self._last_arrival = monotonic()
        self._longest_seconds = 0.0  # This is the longest time for which a task that ended had been running.
        self._usual_seconds = math.inf  # This is a moving average of the time for one evaluation.

    @property
    def out(self) -> int:
        """The number of points that have been sent and not answered."""
        return sum(len(task.numbers) for task in self._sent.values()) + len(self._suspects)

    @property
    def free(self) -> int:
        """The number of points for which there is room. Even a cluster with no worker has room for one task."""
        if self._is_isolating:
            return 0
        load = self._load
        tasks = max(1, load.tasks_per_worker * self._workers.count)
        return max(0, tasks - len(self._sent)) * load.points_per_task

    @property
    def _is_isolating(self) -> bool:
        return bool(self._suspects) or self._trial in self._sent

    @property
    def _load(self) -> Load:
        workers = self._workers
        most_per_worker = 1 + self._answered // (_ANSWERS_PER_EXTRA_POINT * max(1, workers.count))
        overhead_matters = self._usual_seconds < _NEGLIGIBLE_OVERHEADS * workers.overhead
        tasks = min(most_per_worker, 2) if overhead_matters else 1
        # A timeout applies to a whole task, so each point then needs a task of its own.
        wanted = 1 if workers.timeout else round(_BUNDLE_OVERHEADS * workers.overhead / self._usual_seconds)
        return Load(tasks, max(1, min(wanted, _LARGEST_BUNDLE, most_per_worker // tasks)))

    def send(self, numbers: Indices, points: Points) -> None:
        """Send new points to the workers, in bundles where that pays."""
        if len(points):
            tasks = math.ceil(len(points) / self._load.points_per_task)
            bundles = np.array_split(np.arange(len(points)), tasks)
            self._submit([Task(numbers[rows], points[rows]) for rows in bundles])

    def ask_for_workers(self, evaluations_left: int) -> None:
        """Tell a cluster that can grow how many workers the rest of the run could keep busy."""
        if self._is_isolating:  # The pause says nothing about what the run needs.
            return
        in_use = max(1, min(self._workers.count, len(self._sent)))
        task_seconds = self._usual_seconds * self._load.points_per_task
        wanted = min(_GROWTH_FACTOR * in_use, evaluations_left, task_seconds / _DISPATCH_SECONDS)
        self._workers.ask_for(int(wanted), task_seconds if task_seconds < math.inf else None)

    def _submit(self, tasks: list[Task]) -> list[Future[Any]]:
        futures = self._workers.submit(evaluate_task, [task.points.copy() for task in tasks])
        for future, task in zip(futures, tasks, strict=True):
            self._sent[future] = task._replace(sent=monotonic())
            future.add_done_callback(self._done.put)
        return futures

    def arrivals(self) -> Iterator[tuple[Task, Outcome]]:
        """Yield each task that has ended for good, with its outcome. If none has, wait a short time for one."""
        self._try_next_suspect()
        try:
            futures = [self._done.get(timeout=HEARTBEAT)]
        except Empty:
            return
        futures += [self._done.get() for _ in range(self._done.qsize())]
        for future in futures:
            task = self._sent.pop(future, None)
            if task is None:  # It was cancelled or superseded.
                continue
            self._last_arrival = monotonic()
            value = value_of(future)
            if isinstance(value, WorkerLost) and not self._is_to_blame(task):
                self._retry(task)
                continue
            outcome = self._parallel.outcome(value)
            self._answered += len(task.numbers)
            if isinstance(value, TimeoutError):
                self._longest_seconds = max(self._longest_seconds, self._workers.timeout or 0.0)
            elif isinstance(value, Outcome):
                self._note_time(outcome.seconds, len(task.numbers))
            yield task, outcome

    def _note_time(self, task_seconds: float, points: int) -> None:
        task_seconds = max(task_seconds, 1e-9)  # A coarse clock can give zero.
        self._longest_seconds = max(self._longest_seconds, task_seconds)
        seconds = task_seconds / points
        if self._usual_seconds == math.inf:
            self._usual_seconds = seconds
        else:
            self._usual_seconds = seconds + _USUAL_TIME_WEIGHT * (self._usual_seconds - seconds)

    def _is_to_blame(self, task: Task) -> bool:
        """Return whether a task whose worker has died has had its last try."""
        if self._workers.share_processes and not task.is_alone:
            # A hung task was still out and may have caused the crash, so the suspect gets one more try.
            return task.tries > self._workers.tries
        return task.tries >= self._workers.tries

    def _retry(self, task: Task) -> None:
        tries = task.tries + 1
        if self._workers.share_processes and tries >= self._workers.tries:
            self._suspects.extend(task.singles(tries))
        else:
            self._submit(task.singles(tries))

    def _try_next_suspect(self) -> None:
        """Send the next suspect once all other tasks have ended. Hung tasks are not waited for."""
        if not self._is_isolating:
            return
        if self._sent and not self._hung_if_stalled():
            return
        self._trial = None
        if self._suspects:
            suspect = self._suspects.popleft()
            (self._trial,) = self._submit([suspect._replace(is_alone=not self._sent)])

    def _hung_if_stalled(self) -> list[Future[Any]] | None:
        """Return the hung tasks if all the others have long been waiting for a worker, and None otherwise."""
        if not self._sent or not self._longest_seconds:
            return None
        patience = max(_LEAST_HUNG_SECONDS, _HUNG_FACTOR * self._longest_seconds)
        long_ago = monotonic() - patience
        if any(task.sent > long_ago for task in self._sent.values()):
            return None
        running = self._workers.seconds_running(list(self._sent))
        if any(seconds < patience for seconds in running.values()) or any(future.done() for future in self._sent):
            return None
        # A waiting task may be about to start on the worker that has just answered.
        if len(running) < len(self._sent) and self._last_arrival > long_ago:
            return None
        return list(running)

    def give_up(self, *, wait_for_workers: bool) -> list[Task] | None:
        """Decide, at the end of a run, whether to stop waiting for the tasks that are out.

        Args:
            wait_for_workers: Whether tasks that have not started are still wanted. They are then waited for as long
                as it takes, unless a hung task may be what keeps them from starting.

        Returns:
            None if the wait goes on. Otherwise the hung tasks, which are taken out of the stream. Whatever is still
            out then has never started.
        """
        hung = self._hung_if_stalled()
        if hung is None:
            return None
        if hung or self._superseded:
            if (hung and self._suspects) or self._resend(hung):
                return None
        elif wait_for_workers:
            return None
        for future in hung:
            future.cancel()
        return [self._sent.pop(future) for future in hung]

    def _resend(self, hung: list[Future[Any]]) -> bool:
        """Send again the points that may only be held up by a hung one, and return whether there were any.

        Those are the points of a hung bundle, and the tasks that are queued on a worker behind a hung task.
        """
        has_free_worker = self._workers.count > len(hung) + len(self._superseded)
        last_time_helped = self._answered > self._answered_when_resent
        if not (self._workers.share_processes and has_free_worker and last_time_helped):
            return False
        singles = []
        for future, task in list(self._sent.items()):
            if future not in hung:
                future.cancel()
            elif len(task.numbers) > 1:
                self._superseded.append(future)
            else:
                continue
            del self._sent[future]
            singles += task.singles(task.tries)
        if singles:
            self._answered_when_resent = self._answered
            self._submit(singles)
        return bool(singles)

    def close(self) -> None:
        """Cancel all that is out."""
        for future in [*self._sent, *self._superseded]:
            future.cancel()
        self._sent.clear()
        self._superseded.clear()
        self._suspects.clear()
