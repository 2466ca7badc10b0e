"""The workers of a Dask cluster."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, as_completed

from scaleda.evaluation import remote
from scaleda.evaluation.parallel import Finished

_RECOUNT = 5.0  # seconds for which the number of workers is taken as known


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """Gives the objective to every worker, and to those that join or restart later."""

    def __init__(self, token: str, content: bytes) -> None:
        self.token, self.content = token, content

    def setup(self, worker: object) -> None:
        remote.install(self.token, self.content)

    def teardown(self, worker: Any) -> None:
        if worker.status.name == "running":  # one that closes may share its process with others
            remote.uninstall(self.token)


class Cluster:
    tries = 2  # Dask itself retries each of them several times
    task_seconds = 0.5

    def __init__(self, client: Client, resident: object, timeout: float | None) -> None:
        self.timeout, self._client = timeout, client
        self._token, content = remote.parcel(resident)
        self._count, self._counted = 1, -_RECOUNT
        client.register_plugin(_Delivery(self._token, content), name=self._token)

    @property
    def count(self) -> int:
        if monotonic() - self._counted >= _RECOUNT:
            self._count, self._counted = max(1, sum(self._client.nthreads().values())), monotonic()
        return self._count

    def map(self, task: Callable[..., Any], arguments: Sequence[Any]) -> Finished:
        # One message for all tasks, and results fetched side by side: each round trip costs milliseconds.
        futures = self._client.map(partial(remote.run, self._token, None, self.timeout, task), arguments, pure=False)
        places = {future: place for place, future in enumerate(futures)}
        try:
            for future, value in as_completed(futures, loop=self._client.loop, with_results=True, raise_errors=False):
                yield places.pop(future), value if future.status == "finished" else _failure(future)
        finally:
            if places and self._client.status == "running":
                self._client.cancel(list(places))

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone, which must not hide the run's own result or error
            self._client.unregister_worker_plugin(self._token)


def _failure(future: Any) -> Any:
    try:
        return future.result()
    except KilledWorker:
        return remote.WorkerLost()
    except TimeoutError as error:
        return error
