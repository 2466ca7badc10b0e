"""Dask clusters that grow, are busy, or lose workers. Each has its workers in this process, on loopback."""

import logging
import threading
import time
from contextlib import ExitStack

import dask
import numpy as np
import pytest
from distributed import Client, Event, LocalCluster, get_worker

from scaleda import minimize
from scaleda.evaluation.workers import demand, stream
from scaleda.evaluation.workers.cluster import Cluster

BOX = [(0, 9)]
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(workers, by_address=False, **more):
            settings = {"threads_per_worker": 1, "processes": False, "silence_logs": logging.CRITICAL} | more
            where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
            cluster = stack.enter_context(LocalCluster(n_workers=workers, **settings, **where))
            return cluster, stack.enter_context(Client(cluster.scheduler_address if by_address else cluster))

        yield connect


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def brief(x):
    time.sleep(0.05)
    return x @ x


@pytest.mark.parametrize("way", ["client", "executor", "address"])
def test_an_adaptive_cluster_grows_though_evaluations_are_far_shorter_than_its_target(connect, way):
    cluster, client = connect(0, by_address=way == "address")
    cluster.adapt(minimum=0, maximum=3, interval="50ms", wait_count=100)
    result = minimize(
        brief,
        BOX * 30,
        workers=client.get_executor() if way == "executor" else client,
        asynchronous=True,
        max_evals=400,
        callback=lambda _: len(cluster.scheduler.workers) == 3,
    )
    assert result.status.name == "CALLBACK"
    assert eventually(lambda: not cluster.scheduler.tasks)


def test_a_cluster_without_a_maximum_is_asked_for_no_more_than_the_limit(connect, monkeypatch):
    monkeypatch.setattr(demand, "_MOST_THREADS_WITHOUT_MAXIMUM", 5)
    cluster, client = connect(0, by_address=True)
    asking = demand.Demand(client)
    asking.revise(1000, 0, 0.1)
    assert eventually(lambda: cluster.scheduler.tasks and client.sync(client.scheduler.adaptive_target) == 5)


def test_a_cluster_that_is_known_to_be_fixed_gets_no_markers(connect):
    cluster, client = connect(1)
    minimize(brief, BOX, workers=client, asynchronous=True, max_evals=8)
    assert list(cluster.scheduler.task_prefixes) == ["run"]


@pytest.mark.parametrize("hangs", [False, True])
def test_only_the_time_on_a_worker_counts_as_hanging(connect, monkeypatch, hangs):
    """The last point either waits behind the user's own task, or hangs."""
    monkeypatch.setattr(stream, "_LEAST_HUNG_SECONDS", 0.3)
    _, client = connect(1)
    jobs = []

    def objective(x):
        if hangs and x[0] == 2:
            Event("release").wait(60)
        return x[0]

    def occupy(so_far):
        if so_far.nfev == 2 and not hangs:
            jobs.append(client.submit(time.sleep, 1.5))
            eventually(lambda: any(client.processing().values()))

    result = minimize(
        objective, BOX, x0=[[0], [1], [2]], max_evals=3, workers=client, asynchronous=True, callback=occupy
    )
    Event("release").set()
    assert (result.nfev, result.nfail) == (3, hangs)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_dasks_executor_survives_a_dead_worker_and_blames_only_its_killer(connect, asynchronous):
    """The scheduler is told that the worker has died, which is much quicker than killing a process."""
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        cluster, client = connect(1, threads_per_worker=3)

        def objective(x):
            if x[0] == 0:
                Event(f"kill {get_worker().address}").set()
            time.sleep(0.3)
            return x[0]

        def replace_killed_workers():
            while not over.wait(0.02):
                for address in list(cluster.scheduler.workers):
                    if Event(f"kill {address}", client).is_set():
                        client.sync(cluster.scheduler.remove_worker, address, stimulus_id="test", close=False)
                        cluster.scale(len(cluster.worker_spec) + 1)

        over = threading.Event()
        threading.Thread(target=replace_killed_workers, daemon=True).start()
        settings = {"x0": [[0], [1], [2]], "max_evals": 3, "on_error": "skip", "asynchronous": asynchronous}
        try:
            result = minimize(objective, BOX, workers=client.get_executor(), **settings)
        finally:
            over.set()
    assert (result.nfev, result.nfail, result.fun) == (3, 1, 1)


@pytest.mark.parametrize("way", ["client", "executor"])
def test_an_objective_sees_its_worker_under_a_timeout(connect, way):
    _, client = connect(1, threads_per_worker=3)
    workers = client.get_executor() if way == "executor" else client
    assert minimize(lambda x: get_worker().state.nthreads, BOX, workers=workers, eval_timeout=60, max_evals=2).fun == 3


def test_an_executors_restrictions_hold_and_other_workers_do_not_load_the_objective(connect):
    class Licence:
        def __reduce__(self):
            return (lambda: get_worker().address), ()  # This fails anywhere but in a task.

    _, client = connect(2)
    chosen = max(client.nthreads())
    executor = client.get_executor(workers=[chosen])

    def is_elsewhere(x, loaded_on):
        return float({loaded_on, get_worker().address} != {chosen})

    result = minimize(
        is_elsewhere, BOX, args=(Licence(),), x0=np.arange(6)[:, None], max_evals=6, workers=executor, maximize=True
    )
    assert result.fun == 0


def test_a_worker_that_never_answers_does_not_hold_up_the_end(connect, monkeypatch):
    monkeypatch.setattr("scaleda.evaluation.workers.cluster._CLOSING_SECONDS", 0.05)
    _, client = connect(0)
    release, answered = threading.Event(), []
    monkeypatch.setattr(client, "unregister_worker_plugin", lambda _: answered.append(release.wait(60)))
    Cluster(client, None, None).close()
    assert not answered
    release.set()
