"""Local worker processes. Each is a loky executor of its own, so one can be killed without the rest."""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import loky
import psutil

from scaleda.evaluation import remote
from scaleda.evaluation.parallel import Finished, as_finished

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def process_count(workers: int) -> int:
    return int(loky.cpu_count()) if workers == -1 else workers


def start_processes(count: int, among: int) -> Any:
    """An executor whose workers share the cores with `among` in all, and end when this process does."""
    threads = max(1, loky.cpu_count() // among)
    limits = {name: os.environ.get(name, "") for name in _THREAD_LIMITS}
    env = {name: str(min(threads, int(limit)) if limit.isdigit() else threads) for name, limit in limits.items()}
    return loky.ProcessPoolExecutor(count, initializer=_watch_parent, initargs=(os.getpid(),), env=env)


def _watch_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the parent; ignoring it would be inherited
    threading.Thread(target=watch, daemon=True).start()


class Pool:
    """Each thread here drives one process, and replaces it when it dies or runs out of time."""

    tries = 3
    task_seconds = 0.03

    def __init__(self, count: int, resident: object, timeout: float | None) -> None:
        self.count, self.timeout = process_count(count), timeout
        self._token, self._content = remote.parcel(resident)
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="scaleda-worker")
        self._processes: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._closed = False

    def map(self, task: Callable[..., Any], arguments: Sequence[Any]) -> Finished:
        return as_finished([self._threads.submit(self._call, task, argument) for argument in arguments])

    def _call(self, task: Callable[..., Any], *args: Any) -> Any:
        try:
            return self._process().submit(remote.run, self._token, None, None, task, *args).result(self.timeout)
        except (BrokenExecutor, TimeoutError, remote.NotInstalled) as error:
            self._kill(threading.get_ident())
            raise error if isinstance(error, TimeoutError) else remote.WorkerLost() from None

    def _process(self) -> Any:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise remote.WorkerLost
            if process := self._processes.get(thread):
                return process
            process = self._processes[thread] = start_processes(1, among=self.count)
            installed = process.submit(remote.install, self._token, self._content)
        installed.result()  # so that starting does not count against the timeout
        return process

    def _kill(self, thread: int) -> None:
        if process := self._processes.pop(thread, None):
            process.shutdown(kill_workers=True)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for thread in list(self._processes):
            self._kill(thread)
        self._threads.shutdown()
