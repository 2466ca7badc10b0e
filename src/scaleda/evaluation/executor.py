"""The user's own `concurrent.futures.Executor`, which is left open."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from scaleda.evaluation import remote
from scaleda.evaluation.parallel import Finished, as_finished

_ASSUMED_WORKERS = 64  # of an executor that does not say


class Borrowed:
    """Each thread here keeps one task in the executor, and sends the objective to a worker that lacks it."""

    tries = 2  # never needed: an executor that loses a worker is broken for good, which stops the run
    task_seconds = 0.03

    def __init__(self, executor: Executor, resident: object, timeout: float | None) -> None:
        self.count, self.timeout = getattr(executor, "_max_workers", _ASSUMED_WORKERS), timeout
        self._executor, self._resident = executor, resident
        self._parcel = None if isinstance(executor, ThreadPoolExecutor) else remote.parcel(resident)
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="scaleda-worker")

    def map(self, task: Callable[..., Any], arguments: Sequence[Any]) -> Finished:
        return as_finished([self._submit(task, argument) for argument in arguments])

    def _submit(self, task: Callable[..., Any], *args: Any) -> Future[Any]:
        if self._parcel is None:
            return self._executor.submit(remote.within, self.timeout, task, self._resident, *args)
        return self._threads.submit(self._call, *self._parcel, task, *args)

    def _call(self, token: str, content: bytes, task: Callable[..., Any], *args: Any) -> Any:
        try:
            return self._executor.submit(remote.run, token, None, self.timeout, task, *args).result()
        except remote.NotInstalled:
            return self._executor.submit(remote.run, token, content, self.timeout, task, *args).result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
