"""The workers of a Dask cluster."""

from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin

from scaleda.evaluation import remote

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

    def submit(self, task: Callable[..., Any], *args: Any) -> Any:
        return self._client.submit(remote.run, self._token, None, self.timeout, task, *args, pure=False)

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except KilledWorker:
            raise remote.WorkerLost from None

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone, which must not hide the run's own result or error
            self._client.unregister_worker_plugin(self._token)
