"""The workers of a Dask cluster."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin
from distributed import Future as DaskFuture

from scaleda.evaluation.workers import remote

_RECOUNT = 0.5  # seconds for which the number of workers is taken as known


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """Gives the objective to every worker, and to those that join or restart later."""

    def __init__(self, token: str, content: bytes) -> None:
        self.token, self.content = token, content

    def setup(self, worker: object) -> None:
        remote.install(self.token, self.content)

    def teardown(self, worker: Any) -> None:
        if worker.status.name == "running":  # one that closes may share its process with others
            remote.uninstall(self.token)


class Census:
    """Called, it gives the threads of a cluster's workers, which may come and go."""

    def __init__(self, client: Client) -> None:
        self._client, self._count, self._counted = client, 0, -_RECOUNT

    def __call__(self) -> int:
        if monotonic() - self._counted >= _RECOUNT:
            self._count, self._counted = sum(self._client.nthreads().values()), monotonic()
        return self._count


class Cluster:
    tries = 2  # Dask itself retries each of them several times
    task_seconds, overhead = 0.5, 0.02

    def __init__(self, client: Client, resident: object, timeout: float | None) -> None:
        self.timeout, self._client, self._census = timeout, client, Census(client)
        self._token, content = remote.parcel(resident)
        try:
            client.register_plugin(_Delivery(self._token, content), name=self._token)
        except BaseException:  # the scheduler keeps a plugin that failed, and every new worker would fail by it
            self.close()
            raise

    @property
    def count(self) -> int:
        return self._census()

    def submit(self, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Future[Any]]:
        # One message for all tasks, and results fetched side by side: each round trip costs milliseconds.
        futures = self._client.map(partial(remote.run, self._token, None, self.timeout, task), arguments, pure=False)
        return [asyncio.run_coroutine_threadsafe(_fetch(future), self._client.loop.asyncio_loop) for future in futures]

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone, which must not hide the run's own result or error
            self._client.unregister_worker_plugin(self._token)


def resolved(value: Any) -> Any:
    """With each of Dask's futures replaced by its value, as Dask does in a task's arguments."""
    if isinstance(value, DaskFuture):
        return value.result()
    if type(value) in (tuple, list):
        return type(value)(map(resolved, value))
    return {key: resolved(item) for key, item in value.items()} if type(value) is dict else value


async def _fetch(future: Any) -> Any:
    # Dask gathers all results in one request. If a cancellation reached that, the client would be broken for good.
    fetching = asyncio.ensure_future(future)
    fetching.add_done_callback(lambda done: done.cancelled() or done.exception())  # or asyncio would log it
    try:
        return await asyncio.shield(fetching)
    except KilledWorker:
        raise remote.WorkerLost from None
    finally:
        future.release()  # which also cancels a task that is no longer waited for
