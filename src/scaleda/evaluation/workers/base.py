"""What workers of every kind have in common."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from scaleda.evaluation.workers.remote import WorkerLost

HEARTBEAT = 0.2  # seconds after which a wait for workers is broken, to look at the clock


class Workers(Protocol):
    timeout: float | None
    task_seconds: float  # long enough to repay sending a task, and short enough to even out the load
    overhead: float  # seconds for which a worker stands idle between two tasks, unless the second is queued
    tries: int  # before a point that keeps killing its worker has failed

    @property
    def count(self) -> int:
        """How many tasks can run at once just now. A cluster may have no worker at all."""

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        """`task(resident, argument)` for each argument."""

    def close(self) -> None: ...


def value_of(future: Future[Any]) -> Any:
    """A finished task's value; or in its place a `WorkerLost` or a `TimeoutError`."""
    error = future.exception()
    return error if isinstance(error, WorkerLost | TimeoutError) else future.result()


def finished(
    workers: Workers, task: Callable[..., Any], arguments: Sequence[Any], beat: bool = False
) -> Generator[tuple[int, Any], None, None]:
    """Each task's place and value, as it ends; and with `beat`, -1 and None in a long wait.

    Leaving early cancels the rest.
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
