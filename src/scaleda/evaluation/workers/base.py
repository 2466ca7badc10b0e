"""The interface that workers of every kind offer, and a way to collect their results.

Each worker holds a copy of one object, the *resident*, which is usually the objective. A task is a function that a
worker calls with the resident and one argument, so the resident is not sent again with every task.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, Protocol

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
    """

    timeout: float | None
    task_seconds: float
    overhead: float
    tries: int

    @property
    def count(self) -> int:
        """The number of tasks that can run at once just now. A cluster may have no worker at all."""

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        """Start `task(resident, argument)` for each argument. A task whose worker dies raises `WorkerLost`."""

    def close(self) -> None:
        """End whatever was started for these workers, and leave the user's own executor or cluster open."""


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
