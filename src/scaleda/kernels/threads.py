"""Threads for our own work. No result depends on how many there are."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import pairwise
from typing import Any

import numba

# Waking a thread costs about as much as a pass over this many numbers.
_WORK_PER_THREAD = 250_000
_THREADED_SIZE = 24  # variables, below which limiting BLAS costs more than it saves


@cache
def thread_count() -> int:
    """NUMBA_NUM_THREADS, else OMP_NUM_THREADS, else the number of cores."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if "NUMBA_NUM_THREADS" not in os.environ and limit.isdigit():
        return max(1, int(limit))
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count() - 1, thread_name_prefix="scaleda")


def spread(task: Callable[..., None], count: int, work: int, *args: Any) -> None:
    """Run `task(start, stop, *args)` over `range(count)`, on several threads if `work` repays them."""
    if work < 2 * _WORK_PER_THREAD or (parts := min(count, work // _WORK_PER_THREAD, thread_count())) < 2:
        task(0, count, *args)
        return
    own, *others = pairwise(count * part // parts for part in range(parts + 1))
    running = [_pool(os.getpid()).submit(task, *span, *args) for span in others]
    task(*own, *args)
    for future in running:
        future.result()


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg.cython_blas  # noqa: F401  kernels use SciPy's BLAS, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SingleBlasThread:
    """Holds BLAS to one thread: faster on small matrices, and the same sums on every machine size."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limited: list[tuple[Any, int]] = []

    def __reduce__(self) -> str:
        return "single_blas_thread"  # so that a copy of an optimiser shares it

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limited = [(blas, n) for blas in _blas_libraries() if (n := blas.num_threads) != 1]
                for blas, _ in self._limited:
                    blas.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for blas, threads in self._limited:
                    blas.set_num_threads(threads)


single_blas_thread = _single_blas_thread = _SingleBlasThread()  # older pickles have the second name


def own_work(size: int, uses_blas: bool = True) -> AbstractContextManager[None]:
    """The setting for our own arithmetic on `size` variables. The objective never runs inside it."""
    return single_blas_thread if uses_blas and size >= _THREADED_SIZE else nullcontext()
