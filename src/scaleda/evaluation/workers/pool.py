"""Worker processes on this machine.

Each process is a loky executor of its own, because an executor cannot lose or kill one process and keep the rest.
"""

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
from scaleda.evaluation.workers.base import Stopwatch, Stopwatches

# An idle worker has this many seconds to end by itself. More time lets the objective finish writing its files; less
# shortens the wait for a worker that is stuck.
_GRACE_SECONDS = 10
# A worker checks this often that its parent lives. More checks end an orphan sooner, but interrupt the objective.
_PARENT_CHECK_SECONDS = 0.2
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def process_count(workers: int) -> int:
    """Return the number of processes that `workers` asks for, where -1 stands for all cores."""
    return int(loky.cpu_count()) if workers == -1 else workers


def _thread_limits(workers: int) -> dict[str, str]:
    """Return the environment variables that limit a worker's threads, leaving out those that the user has set.

    Each worker gets its share of the cores, unless the user has set a limit for OpenMP, which then applies to all.
    """
    users_limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    threads = users_limit if users_limit.isdigit() else str(max(1, loky.cpu_count() // workers))
    return {name: threads for name in _THREAD_LIMITS if name not in os.environ}


def _prepare(parent: int) -> None:
    """Set up a worker that has just started, so that it ends with its parent and not before."""

    def end_with_parent() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):
            time.sleep(_PARENT_CHECK_SECONDS)
        kill_descendants(os.getpid())
        os._exit(1)

    # loky would replace a worker that has grown by 300 MB, as a leak. Ours may only have loaded a model.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")
    # The parent handles signals to the whole process group, and ends its workers in order. A worker does not simply
    # ignore them, since the programs that it starts would inherit that.
    Shield.leave_to_parent()
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _allowed_children() -> Iterator[None]:
    """Let this process start children even if it is a daemon, such as a worker of `multiprocessing.Pool`.

    Python forbids that because they might outlive the daemon. Our workers end with their parent.
    """
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    process.daemon = False
    try:
        yield
    finally:
        process.daemon = was_daemon


class Pool:
    """Local `Workers`. One thread drives each process, and replaces it when it dies or runs out of time."""

    share_processes = False
    # More tries forgive more accidents, such as a kill for lack of memory, but each costs the start of a process.
    tries = 3
    # Sending a task takes about a millisecond, so this is enough to repay it. Longer tasks would balance worse.
    task_seconds = 0.03
    overhead = 0.0

    def __init__(self, count: int, resident: object, timeout: float | None) -> None:
        self.count = process_count(count)
        self.timeout = timeout
        self._token, self._content = remote.parcel(resident)
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="scaleda-worker")
        self._processes: dict[int, Any] = {}  # The key is the thread that drives the process.
        self._stopwatches = Stopwatches()
        self._lock = threading.Lock()
        self._busy: set[int] = set()  # These threads are waiting for a task to end.
        self._closed = False

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        return [self._stopwatches.submit(self._threads, self._call, task, argument) for argument in arguments]

    def seconds_running(self, futures: Sequence[Future[Any]]) -> dict[Future[Any], float]:
        return self._stopwatches.read(futures)

    def ask_for(self, count: int, task_seconds: float | None) -> None:
        """Do nothing, since the user has chosen the number of processes."""

    def _call(self, stopwatch: Stopwatch, task: Callable[..., Any], argument: Any) -> Any:
        """Run one task in this thread's process, and wait for it."""
        thread = threading.get_ident()
        self._busy.add(thread)
        try:
            future = self._ready_process().submit(remote.run, self._token, None, None, task, argument)
            stopwatch.start()
            return future.result(self.timeout)
        except TimeoutError:
            self._kill(thread)
            raise
        except (BrokenExecutor, remote.NotInstalled):
            self._kill(thread)
            raise remote.WorkerLost from None
        finally:
            self._busy.discard(thread)

    def _ready_process(self) -> Any:
        """Return this thread's process. One that dies while it starts is no fault of a point, and is replaced."""
        for _ in range(self.tries):
            try:
                return self._process()
            except BrokenExecutor:
                self._kill(threading.get_ident())
        raise RuntimeError("a worker died on every try while it loaded the objective and its args")

    def _process(self) -> Any:
        """Return this thread's process. If there is none, start one and send it the resident."""
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise remote.WorkerLost
            if thread in self._processes:
                return self._processes[thread]
            with _allowed_children():
                process = loky.ProcessPoolExecutor(
                    1, initializer=_prepare, initargs=(os.getpid(),), env=_thread_limits(self.count)
                )
                self._processes[thread] = process
                installed = process.submit(remote.install, self._token, self._content)
        installed.result()  # Waiting here keeps the start from counting against the timeout.
        return process

    def _kill(self, thread: int) -> None:
        process = self._processes.pop(thread, None)
        if process is not None:
            process.shutdown(kill_workers=True)

    def close(self) -> None:
        """Kill the busy workers. Let the idle ones exit normally, so that the objective's files are closed."""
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
        """Let an idle worker exit, and kill it if that takes too long."""
        with suppress(Exception):  # The worker may have died already.
            pid = process.submit(os.getpid).result(_GRACE_SECONDS)
            limit = threading.Timer(_GRACE_SECONDS, kill_tree, [pid])
            limit.start()
            try:
                process.submit(remote.uninstall, self._token).result()
                process.shutdown()
            finally:
                limit.cancel()
        process.shutdown(kill_workers=True)
