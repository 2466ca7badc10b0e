"""The user's own `concurrent.futures.Executor`, which is left open."""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from scaleda.evaluation import remote

_ASSUMED_WORKERS = 64  # of an executor that does not say
_MOST_THREADS = 4096


class Borrowed:
    """Each thread here keeps one task in the executor, and sends the objective to a worker that lacks it."""

    tries = 2  # never needed: an executor that loses a worker is broken for good, which stops the run
    task_seconds = 0.03

    def __init__(self, executor: Executor, resident: object, timeout: float | None) -> None:
        self.timeout, self._executor, self._resident = timeout, executor, resident
        self._parcel = None if isinstance(executor, ThreadPoolExecutor) else remote.parcel(resident)
        self._count: Callable[[], int] = lambda: (
            getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", _ASSUMED_WORKERS)
        )
        threads = _MOST_THREADS if type(executor).__module__.startswith("distributed.") else self.count
        if threads == _MOST_THREADS:
            from scaleda.evaluation.cluster import Census

            self._count = Census(executor._client)  # type: ignore[attr-defined]
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix="scaleda-worker")

    @property
    def count(self) -> int:
        return self._count()

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        if self._parcel is None:
            return [
                self._executor.submit(remote.within, self.timeout, task, self._resident, each) for each in arguments
            ]
        return [self._threads.submit(self._call, *self._parcel, task, each) for each in arguments]

    def _call(self, token: str, content: bytes, task: Callable[..., Any], argument: Any) -> Any:
        try:
            return self._executor.submit(
                remote.run, token, None, self.timeout, task, argument, uuid.uuid4().hex
            ).result()
        except remote.NotInstalled:
            return self._executor.submit(
                remote.run, token, content, self.timeout, task, argument, uuid.uuid4().hex
            ).result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
