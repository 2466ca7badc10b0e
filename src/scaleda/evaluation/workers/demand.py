"""The way in which an asynchronous run makes an adaptive Dask cluster grow.

Dask sizes an adaptive cluster by its backlog: it wants enough threads to finish all tasks within `target_duration`,
but no more threads than tasks. An asynchronous run has no backlog, since it proposes each point only when a worker is
free. Queueing real points would make the search worse, for they would be proposed long before they are evaluated.

So the run submits *markers*: empty tasks that ask for a resource which no worker has. They never run, but the scheduler
counts them as backlog. This also works for a client that knows only the scheduler's address.
"""

import math
import uuid
from time import monotonic
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, SpecCluster

# The number of markers is revised this often. More revisions grow the cluster sooner, but load the scheduler.
_REVISION_SECONDS = 0.25
# A cluster whose maximum is infinite or unknown is asked for at most this many threads. A higher limit lets it grow
# further, but a run would then take all the machines that it can get, at the user's expense.
_MOST_THREADS_WITHOUT_MAXIMUM = 256
# There are at most this many markers. More can grow a cluster with a long `target_duration`, but load the scheduler.
_MOST_MARKERS = 5000

_MARKER = "scaleda_wants_workers"


class Demand:
    """The markers of one run."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._markers: list[Any] = []
        self._revised = -math.inf

    def revise(self, wanted: int, present: int, task_seconds: float | None) -> None:
        """Keep as many markers as make the scheduler want this many threads.

        Args:
            wanted: The threads that the run could keep busy.
            present: The threads that the cluster has, each of which is taken to be running a task.
            task_seconds: The usual time of such a task, if it is known yet.
        """
        if monotonic() - self._revised < _REVISION_SECONDS:
            return
        self._revised = monotonic()
        # A scheduler can be set to fail tasks that no worker has taken for some time.
        self._markers = [marker for marker in self._markers if not marker.done()]
        count = self._markers_for(wanted, present, task_seconds)
        self._release_beyond(count)
        keys = [f"{_MARKER}-{uuid.uuid4().hex}" for _ in range(count - len(self._markers))]
        if keys:
            self._markers += self._client.map(int, range(len(keys)), key=keys, resources={_MARKER: 1})

    def _markers_for(self, wanted: int, present: int, task_seconds: float | None) -> int:
        cluster = self._client.cluster
        adaptive = getattr(cluster, "_adaptive", None)
        # Other kinds of cluster may be adapted from elsewhere, but this kind would know of it.
        if isinstance(cluster, SpecCluster) and adaptive is None:
            return 0
        if getattr(adaptive, "maximum", math.inf) == math.inf:
            wanted = min(wanted, _MOST_THREADS_WITHOUT_MAXIMUM)

        # The backlog must have a task for each thread, and must also last for the target duration on all of them.
        count = wanted - present
        if task_seconds is not None:
            target_seconds = getattr(adaptive, "target_duration", None) or _setting("adaptive.target-duration")
            missing_seconds = wanted * target_seconds - present * task_seconds
            count = max(count, math.ceil(missing_seconds / _setting("scheduler.unknown-task-duration")))
        return min(max(count, 0), _MOST_MARKERS)

    def _release_beyond(self, count: int) -> None:
        while len(self._markers) > count:
            self._markers.pop().release()

    def close(self) -> None:
        """Withdraw all markers, so that the cluster can shrink."""
        self._release_beyond(0)


def _setting(name: str) -> float:
    """Return a duration from Dask's configuration, in seconds."""
    return float(parse_timedelta(dask.config.get(f"distributed.{name}")))
