"""The workers of the user's own `concurrent.futures.Executor`, which is left open.

Threads share the resident with this process. Any other executor has no way to reach all of its workers, so a task first
goes without the resident, and is sent again with it if the worker turns out to lack it.
"""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from time import monotonic
from typing import Any

from scaleda.evaluation.calling.objective import Objective
from scaleda.evaluation.workers import remote
from scaleda.evaluation.workers.base import HEARTBEAT, Stopwatch, Stopwatches

# An executor that does not give its size is taken to have this many workers. Too few would leave some idle, and too
# many would queue points long before they are evaluated.
_ASSUMED_WORKERS = 64
# A task is allowed this many times the slowest start of a worker before its running time counts. A higher factor spares
# a worker that is slow to load the objective, but finds a hung task later.
_STARTUP_FACTOR = 3
# At most this many rounds of tasks are sent to end persistent programs. More reach every worker more surely, but delay
# the end of the run if a worker is gone.
_DISMISSAL_ROUNDS = 10
# Each of those tasks is waited for this many seconds. More allow for a busy executor, but delay the end of the run.
_DISMISSAL_SECONDS = 10.0


class Borrowed:
    """`Workers` on an executor. Unless that runs threads, one thread here looks after each task in it."""

    share_processes = False
    # No retry is ever made: an executor that loses a worker is broken for good, which stops the run.
    tries = 2
    # Sending a task takes about a millisecond, so this is enough to repay it. Longer tasks would balance worse.
    task_seconds = 0.03
    overhead = 0.0

    def __init__(self, executor: Executor, resident: object, timeout: float | None) -> None:
        self.timeout = timeout
        self._executor = executor
        self._resident = resident
        self._parcel = None if isinstance(executor, ThreadPoolExecutor) else remote.parcel(resident)
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="scaleda-worker")
        self._stopwatches = Stopwatches()
        self._holders: set[str] = set()  # These are the names of the processes that were sent the resident.
        self._startup_seconds = 0.0  # This is the longest time that the first task of such a process took.
        self._closed = False

    @property
    def count(self) -> int:
        size = getattr(self._executor, "_max_workers", None)
        return size or getattr(self._executor, "num_workers", _ASSUMED_WORKERS)

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        if self._parcel is None:
            return [self._stopwatches.submit(self._executor, self._call_here, task, each) for each in arguments]
        return [self._stopwatches.submit(self._threads, self._call, *self._parcel, task, each) for each in arguments]

    def seconds_running(self, futures: Sequence[Future[Any]]) -> dict[Future[Any], float]:
        allowance = _STARTUP_FACTOR * self._startup_seconds
        return {future: max(0.0, seconds - allowance) for future, seconds in self._stopwatches.read(futures).items()}

    def ask_for(self, count: int, task_seconds: float | None) -> None:
        """Do nothing, since an executor has a fixed size."""

    def _call_here(self, stopwatch: Stopwatch, task: Callable[..., Any], argument: Any) -> Any:
        """Run one task in a thread of the executor."""
        stopwatch.start()
        return remote.within(self.timeout, task, self._resident, argument)

    def _call(self, stopwatch: Stopwatch, token: str, content: bytes, task: Callable[..., Any], argument: Any) -> Any:
        """Run one task in another process, and wait for it."""
        began = monotonic()
        with suppress(remote.NotInstalled):
            return self._result(stopwatch, remote.run, token, None, self.timeout, task, argument)
        holder, value = self._result(stopwatch, remote.install_and_run, token, content, self.timeout, task, argument)
        self._holders.add(holder)
        self._startup_seconds = max(self._startup_seconds, monotonic() - began)
        return value

    def _result(self, stopwatch: Stopwatch, function: Callable[..., Any], *arguments: Any) -> Any:
        """Submit a call and return its result. The stopwatch runs from when the call is seen to have started."""
        stopwatch.reset()
        future = self._executor.submit(function, *arguments, uuid.uuid4().hex)
        while not future.done():
            with suppress(TimeoutError):
                future.exception(HEARTBEAT)
            if self._closed:
                future.cancel()
            elif stopwatch.started is None and self._has_started(future):
                stopwatch.start()
        return future.result()

    def _has_started(self, future: Future[Any]) -> bool:
        # A pool of processes already calls a task running when it is next in line. Its unfinished tasks are on record
        # in order, so only the first of them, one for each worker, have truly started.
        unfinished = getattr(self._executor, "_pending_work_items", None)
        if not isinstance(unfinished, dict):
            return future.running()
        first_in_line = list(unfinished.values())[: self.count]
        return any(item.future is future for item in first_in_line)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._parcel and isinstance(self._resident, Objective) and self._resident.keeps_running:
            with suppress(Exception):  # The executor may be broken, which must not hide the run's own error.
                self._dismiss(self._parcel[0])

    def _dismiss(self, token: str) -> None:
        """Have every holder end its persistent program.

        A task cannot be sent to a chosen worker, so rounds of tasks are sent until each holder has had one.
        """
        for _ in range(_DISMISSAL_ROUNDS):
            if not self._holders:
                return
            sent = [self._executor.submit(remote.dismiss, token, uuid.uuid4().hex) for _ in range(self.count)]
            self._holders -= {future.result(_DISMISSAL_SECONDS) for future in sent}
