"""The interface that workers of every kind offer, and a way to collect their results.

Each worker holds a copy of one object, the *resident*, which is usually the objective. A task is a function that a
worker calls with the resident and one argument, so the resident is not sent again with every task.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from scaleda.evaluation.workers.remote import WorkerLost

# A wait for workers is broken after this many seconds, to look at the clock. A shorter time keeps `max_time` more
# exactly, but wakes the process more often.
HEARTBEAT = 0.2


class Workers(Protocol):
    """A set of workers that each hold the resident.

    Attributes:
        timeout: The seconds after which a running task fails with a `TimeoutError`, or None.
        task_seconds: How long a task of a batch should last. A longer one repays the cost of sending it better, and a
            shorter one spreads the load more evenly.
        overhead: The seconds for which a worker stands idle between two tasks, unless the second is already queued.
        tries: How often a point is sent before it has failed for killing its worker.
        share_processes: Whether one worker process may hold several tasks, running or queued. A task that crashes or
            hangs then takes others with it.
    """

    timeout: float | None
    task_seconds: float
    overhead: float
    tries: int
    share_processes: bool

    @property
    def count(self) -> int:
        """The number of tasks that can run at once just now. A cluster may have no worker at all."""

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        """Start `task(resident, argument)` for each argument. A task whose worker dies raises `WorkerLost`."""

    def seconds_running(self, futures: Sequence[Future[Any]]) -> dict[Future[Any], float]:
        """Return for how long each of these tasks has been running. Those that wait for a worker are left out."""

    def ask_for(self, count: int, task_seconds: float | None) -> None:
        """Say how many workers could be kept busy, and how long a task takes if that is known. Only a cluster grows."""

    def close(self) -> None:
        """End whatever was started for these workers, and leave the user's own executor or cluster open."""


class Stopwatch:
    """The time at which one task began to run, which is None while it waits for a worker."""

    def __init__(self) -> None:
        self.started: float | None = None

    def start(self) -> None:
        self.started = monotonic()

    def reset(self) -> None:
        self.started = None


class Stopwatches:
    """The running times of tasks that threads of this process look after."""

    def __init__(self) -> None:
        self._by_future: WeakKeyDictionary[Future[Any], Stopwatch] = WeakKeyDictionary()

    def submit(self, threads: Executor, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Submit `function(stopwatch, *arguments)`, which starts the stopwatch when its task begins to run."""
        stopwatch = Stopwatch()
        future = threads.submit(function, stopwatch, *arguments)
        self._by_future[future] = stopwatch
        return future

    def read(self, futures: Sequence[Future[Any]]) -> dict[Future[Any], float]:
        """Return the seconds on the stopwatch of each of these tasks that has started."""
        starts = {future: self._by_future[future].started for future in futures}
        return {future: monotonic() - started for future, started in starts.items() if started is not None}


def value_of(future: Future[Any]) -> Any:
    """Return a finished task's value. A `WorkerLost` or a `TimeoutError` is returned too; other errors are raised."""
    error = future.exception()
    if isinstance(error, WorkerLost | TimeoutError):
        return error
    return future.result()


def finished(
    workers: Workers, task: Callable[..., Any], arguments: Sequence[Any], beat: bool = False
) -> Generator[tuple[int, Any], None, None]:
    """Run the task for each argument, and yield the argument's index and the value as each one ends.

    With `beat`, the pair (-1, None) is yielded whenever `HEARTBEAT` passes without a result. Closing the generator
    cancels the tasks that are left.
    """
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    places = {future: place for place, future in enumerate(workers.submit(task, arguments))}
    try:
        for future in places:
            future.add_done_callback(done.put)
        while places:
            try:
                future = done.get(timeout=HEARTBEAT)
            except Empty:
                if beat:
                    yield -1, None
            else:
                yield places.pop(future), value_of(future)
    finally:
        for future in places:
            future.cancel()
