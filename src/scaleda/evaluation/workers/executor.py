"""The user's own `concurrent.futures.Executor`, which is left open."""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from scaleda.evaluation.calling.objective import Objective
from scaleda.evaluation.workers import remote

_ASSUMED_WORKERS = 64  # of an executor that does not say
_MOST_THREADS = 4096
_ROUNDS, _PATIENCE = 10, 10.0  # of tasks that end a persistent program, and the seconds that one is waited for


class Borrowed:
    """Each thread here keeps one task in the executor, and sends the objective to a worker that lacks it."""

    tries = 2  # never needed: an executor that loses a worker is broken for good, which stops the run
    task_seconds, overhead = 0.03, 0.0

    def __init__(self, executor: Executor, resident: object, timeout: float | None) -> None:
        self.timeout, self._executor, self._resident = timeout, executor, resident
        self._parcel = None if isinstance(executor, ThreadPoolExecutor) else remote.parcel(resident)
        self._count: Callable[[], int] = lambda: (
            getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", _ASSUMED_WORKERS)
        )
        is_dask = type(executor).__module__.startswith("distributed.")
        if is_dask:
            from scaleda.evaluation.workers.cluster import Census

            self._count = Census(executor._client)  # type: ignore[attr-defined]
        self._threads = ThreadPoolExecutor(
            _MOST_THREADS if is_dask else self.count, thread_name_prefix="scaleda-worker"
        )
        self._holders: set[str] = set()  # the processes that were sent the objective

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
            holder, value = self._executor.submit(
                remote.install_and_run, token, content, self.timeout, task, argument, uuid.uuid4().hex
            ).result()
            self._holders.add(holder)
            return value

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._parcel and isinstance(self._resident, Objective) and self._resident.keeps_running:
            with suppress(Exception):  # the executor may be broken, which must not hide the run's own error
                self._dismiss(self._parcel[0])

    def _dismiss(self, token: str) -> None:
        """A task cannot be sent to a chosen worker, so some go round until every holder has had one."""
        for _ in range(_ROUNDS):
            if self._holders:
                sent = [self._executor.submit(remote.dismiss, token, uuid.uuid4().hex) for _ in range(self.count)]
                self._holders -= {future.result(_PATIENCE) for future in sent}
