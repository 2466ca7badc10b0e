"""The workers of a Dask cluster, reached through a `Client` or through its `get_executor()`.

A worker plugin delivers the resident to every worker, including those that join later. Each of Dask's futures is
wrapped in a standard one, so that the rest of the package treats all kinds of workers alike.
"""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import dask
from distributed import Client, KilledWorker, WorkerPlugin
from distributed import Future as DaskFuture

from scaleda.evaluation.workers import remote
from scaleda.evaluation.workers.demand import Demand

# An answer from the scheduler is reused for this many seconds. A shorter time notices changes sooner, but each
# question holds up the run for a round trip.
_CACHE_SECONDS = 0.5
# A worker that has sent no heartbeat for this many seconds is taken to be stuck in its task. A shorter time finds that
# out sooner, but the workers of a large cluster are silent for several seconds anyway.
_SILENT_SECONDS = 10.0
# At the end of a run, the workers have this many seconds to confirm that they have dropped the resident. More time
# covers a slow clean-up, but a stuck worker never confirms, and holds up the result for that long.
_CLOSING_SECONDS = 10.0


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """A plugin that gives the resident to every worker. If it is lazy, a worker unpickles it only at its first task."""

    def __init__(self, token: str, content: bytes, is_lazy: bool) -> None:
        self.token = token
        self.content = content
        self.is_lazy = is_lazy

    def setup(self, worker: object) -> None:
        if self.is_lazy:
            remote.deposit(self.token, self.content)
        else:
            remote.install(self.token, self.content)

    def teardown(self, worker: Any) -> None:
        # A worker that is closing may share its process, and so the resident, with workers that go on.
        if worker.status.name == "running":
            remote.uninstall(self.token)


class Cluster:
    """`Workers` on a Dask cluster, which may come and go.

    Args:
        client: The user's client, which is left open.
        resident: What each worker holds.
        timeout: The seconds after which a running task is abandoned, or None.
        options: Arguments of `Client.map` for every task, such as the `resources` that it needs.
    """

    share_processes = True
    # A task of this many seconds loses a few percent to the overhead. Longer tasks would balance worse.
    task_seconds = 0.5
    # This is the measured time of a round trip through the scheduler.
    overhead = 0.02

    def __init__(
        self, client: Client, resident: object, timeout: float | None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.timeout = timeout
        # The last try runs alone, which holds up the run. So one retry among other tasks comes before it, to clear
        # most of the innocent. Dask makes such retries by itself, unless it is told not to.
        self.tries = 2 if dask.config.get("distributed.scheduler.allowed-failures") else 3
        self._client = client
        self._options = {**(options or {}), "pure": False}  # Dask would merge equal points into one task.
        self._demand = Demand(client)
        self._keys: WeakKeyDictionary[Future[Any], str] = WeakKeyDictionary()
        self._count = 0
        self._counted = -math.inf
        self._running: dict[str, float] = {}
        self._surveyed = -math.inf
        self._token, content = remote.parcel(resident)
        # Workers that the options rule out may be unable to load the resident.
        is_restricted = bool(self._options.get("workers") or self._options.get("resources"))
        try:
            client.register_plugin(_Delivery(self._token, content, is_lazy=is_restricted), name=self._token)
        except BaseException:
            # The scheduler keeps a plugin that has failed, and every new worker would fail by it.
            self.close()
            raise

    @property
    def count(self) -> int:
        if time.monotonic() - self._counted >= _CACHE_SECONDS:
            self._count = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._count

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        # Each round trip costs milliseconds, so all tasks go in one message, and results are fetched side by side.
        call = partial(remote.run, self._token, None, self.timeout, task)
        futures = []
        for dask_future in self._client.map(call, arguments, **self._options):
            future = asyncio.run_coroutine_threadsafe(_fetch(dask_future), self._client.loop.asyncio_loop)
            self._keys[future] = dask_future.key
            futures.append(future)
        return futures

    def seconds_running(self, futures: Sequence[Future[Any]]) -> dict[Future[Any], float]:
        if not self.count:
            return {}
        keys = {future: self._keys[future] for future in futures}
        if time.monotonic() - self._surveyed >= _CACHE_SECONDS:
            self._running = self._client.run_on_scheduler(_seconds_running, list(keys.values()))
            self._surveyed = time.monotonic()
        return {future: self._running[key] for future, key in keys.items() if key in self._running}

    def ask_for(self, count: int, task_seconds: float | None) -> None:
        self._demand.revise(count, self.count, task_seconds)

    def close(self) -> None:
        closing = threading.Thread(target=self._withdraw, daemon=True)
        closing.start()
        closing.join(_CLOSING_SECONDS)

    def _withdraw(self) -> None:
        with suppress(Exception):  # The cluster may be gone, which must not hide the run's own result or error.
            self._demand.close()
            self._client.unregister_worker_plugin(self._token)


def _seconds_running(keys: list[str], dask_scheduler: Any) -> dict[str, float]:
    """Return, on the scheduler, for how long each of these tasks has been running. Those that wait are left out.

    A task that has been assigned to a worker may still be waiting there. Only the worker's heartbeats tell which of its
    tasks have started, and when.
    """
    running = {}
    for key in keys:
        task = dask_scheduler.tasks.get(key)
        if task is None:
            continue
        worker = task.processing_on
        if worker is None:
            if task.state in ("memory", "erred"):  # The result is on its way to us.
                running[key] = 0.0
            continue
        silence = time.time() - worker.last_seen
        if task in worker.executing:
            running[key] = worker.executing[task] + silence
        elif silence > _SILENT_SECONDS:
            # An evaluation that holds the interpreter's lock stops the heartbeats before they can report it.
            first_in_line = sorted(worker.processing, key=lambda each: each.priority)[: worker.nthreads]
            if task in first_in_line:
                running[key] = silence
    return running


def resolved(value: Any) -> Any:
    """Return the value with each of Dask's futures replaced by its result, as Dask does in a task's arguments."""
    if isinstance(value, DaskFuture):
        return value.result()
    if type(value) in (tuple, list):
        return type(value)(map(resolved, value))
    if type(value) is dict:
        return {key: resolved(item) for key, item in value.items()}
    return value


async def _fetch(future: Any) -> Any:
    """Wait for the result of one of Dask's futures. Cancelling the wait cancels the task."""
    fetching = asyncio.ensure_future(future)
    # asyncio logs an exception that nobody has retrieved.
    fetching.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        # Dask gathers all results in one request. If a cancellation reached that, the client would be broken for good.
        return await asyncio.shield(fetching)
    except KilledWorker:
        raise remote.WorkerLost from None
    finally:
        future.release()
