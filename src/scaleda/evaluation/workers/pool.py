"""Local worker processes. Each is a loky executor of its own, so one can be killed without the rest."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import loky
import psutil

from scaleda.evaluation.programs.process import kill_descendants, kill_tree
from scaleda.evaluation.watching.signals import Shield
from scaleda.evaluation.workers import remote

_GRACE = 10  # seconds for an idle worker to end by itself
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def process_count(workers: int) -> int:
    return int(loky.cpu_count()) if workers == -1 else workers


def _thread_limits(workers: int) -> dict[str, str]:
    """Each worker's share of the cores, for the limits that the user has not set. Theirs for OpenMP rules the rest."""
    own = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    threads = own if own.isdigit() else str(max(1, loky.cpu_count() // workers))
    return {name: threads for name in _THREAD_LIMITS if name not in os.environ}


def _prepare(parent: int) -> None:
    """Run in each worker as it starts."""

    def end_with_parent() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):
            time.sleep(0.2)
        kill_descendants(os.getpid())
        os._exit(1)

    # loky takes a worker that has grown by 300 MB to leak, and replaces it. Ours may have loaded a model.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")
    # Signals to the whole group are for the parent, which ends us in order. Ignoring them would be inherited.
    Shield.leave_to_parent()
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _allowed_children() -> Iterator[None]:
    """A daemon, such as a worker of `multiprocessing.Pool`, may not have children lest they outlive it. Ours cannot."""
    process = multiprocessing.current_process()
    was_daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = was_daemon


class Pool:
    """Each thread here drives one process, and replaces it when it dies or runs out of time."""

    tries = 3
    task_seconds, overhead = 0.03, 0.0

    def __init__(self, count: int, resident: object, timeout: float | None) -> None:
        self.count, self.timeout = process_count(count), timeout
        self._token, self._content = remote.parcel(resident)
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="scaleda-worker")
        self._processes: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._busy: set[int] = set()
        self._closed = False

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        return [self._threads.submit(self._call, task, argument) for argument in arguments]

    def _call(self, task: Callable[..., Any], argument: Any) -> Any:
        self._busy.add(thread := threading.get_ident())
        try:
            return self._process().submit(remote.run, self._token, None, None, task, argument).result(self.timeout)
        except (BrokenExecutor, TimeoutError, remote.NotInstalled) as error:
            self._kill(thread)
            raise error if isinstance(error, TimeoutError) else remote.WorkerLost() from None
        finally:
            self._busy.discard(thread)

    def _process(self) -> Any:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise remote.WorkerLost
            if process := self._processes.get(thread):
                return process
            with _allowed_children():
                process = self._processes[thread] = loky.ProcessPoolExecutor(
                    1, initializer=_prepare, initargs=(os.getpid(),), env=_thread_limits(self.count)
                )
                installed = process.submit(remote.install, self._token, self._content)
        installed.result()  # so that starting does not count against the timeout
        return process

    def _kill(self, thread: int) -> None:
        if process := self._processes.pop(thread, None):
            process.shutdown(kill_workers=True)

    def close(self) -> None:
        """Idle workers end as any program does, so that the objective's files are closed. Busy ones are killed."""
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for thread in list(self._busy):
            self._kill(thread)
        endings = [threading.Thread(target=self._end, args=(process,)) for process in list(self._processes.values())]
        for ending in endings:
            ending.start()
        for ending in endings:
            ending.join()
        self._threads.shutdown()

    def _end(self, process: Any) -> None:
        with suppress(Exception):  # it may have died
            pid = process.submit(os.getpid).result(_GRACE)
            limit = threading.Timer(_GRACE, kill_tree, [pid])
            limit.start()
            try:
                process.submit(remote.uninstall, self._token).result()
                process.shutdown()
            finally:
                limit.cancel()
        process.shutdown(kill_workers=True)
