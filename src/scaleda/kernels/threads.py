"""Threads for scaleda's own arithmetic. No result depends on how many there are.

`spread` shares a large kernel among threads, each of which writes its own part of the result. BLAS would split its sums
by its number of threads, so `own_work` holds it to one while a method runs, and then restores the user's setting.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import pairwise
from typing import Any

import numba

# Waking a thread costs about as much as a pass over this many numbers, so no thread is given less.
_WORK_PER_THREAD = 250_000
# BLAS is limited only from this many variables. With fewer, setting the limit costs more time than it saves.
_THREADED_SIZE = 24


@cache
def thread_count() -> int:
    """Return NUMBA_NUM_THREADS if it is set, or else OMP_NUM_THREADS, or else the number of cores."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if "NUMBA_NUM_THREADS" not in os.environ and limit.isdigit():
        return max(1, int(limit))
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of the process with this id. Each has its own, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count() - 1, thread_name_prefix="scaleda")


def spread(task: Callable[..., None], count: int, work: int, *args: Any) -> None:
    """Run `task(start, stop, *args)` over `range(count)`, on several threads if there is enough work.

    `work` is the size of the whole task, as the count of numbers in a simple pass that would take as long.
    """
    parts = work // _WORK_PER_THREAD
    if parts > 1:
        parts = min(parts, count, thread_count())
    if parts < 2:
        task(0, count, *args)
        return
    edges = [count * part // parts for part in range(parts + 1)]
    own, *others = pairwise(edges)
    running = [_pool(os.getpid()).submit(task, *span, *args) for span in others]
    task(*own, *args)
    for future in running:
        future.result()


@cache
def _blas_libraries() -> list[Any]:
    """Return a controller for each BLAS. Kernels use SciPy's, which is found only once it has been loaded."""
    import scipy.linalg.cython_blas  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SingleBlasThread:
    """A context in which BLAS has one thread.

    That is faster on small matrices, and gives the same sums whatever the number of cores. The context may be nested,
    or entered by several threads. The first to enter sets the limit, and the last to leave restores what it found.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limited: list[tuple[Any, int]] = []

    def __reduce__(self) -> str:
        return "single_blas_thread"  # A copy of an optimiser must share the one instance.

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                settings = [(blas, blas.num_threads) for blas in _blas_libraries()]
                self._limited = [(blas, threads) for blas, threads in settings if threads != 1]
                for blas, _ in self._limited:
                    blas.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for blas, threads in self._limited:
                    blas.set_num_threads(threads)


single_blas_thread = _single_blas_thread = _SingleBlasThread()  # Older pickles refer to the second name.


def own_work(size: int, uses_blas: bool = True) -> AbstractContextManager[None]:
    """Return the context for scaleda's own arithmetic on `size` variables. The objective never runs inside it."""
    return single_blas_thread if uses_blas and size >= _THREADED_SIZE else nullcontext()
