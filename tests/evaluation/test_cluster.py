"""A real scheduler and worker processes, on loopback."""

import asyncio
import json
import os
import pickle
import shlex
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import scaleda
from scaleda import minimize
from scaleda.evaluation.workers import cluster, epochs, remote

BOX = [(-5, 5)] * 4
pytestmark = pytest.mark.xdist_group("cluster")


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings) as local, Client(local) as client:
        yield client


def test_a_killed_worker_and_a_late_one_do_not_change_the_run(client, tmp_path, assert_same_run):
    def cost(x):
        if x[0] > 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(9)
        return sphere(x)

    def grow(so_far):
        client.cluster.scale(3)

    there = minimize(cost, BOX, workers=client, callback=grow, max_evals=300, seed=0)
    assert_same_run(there, minimize(sphere, BOX, max_evals=300, seed=0))
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("migration", ["random", "mixture"])
def test_islands_evolve_whole_on_the_workers(client, migration, monkeypatch, assert_same_run):
    def cost(x):
        return sphere(x) if x[0] < 3 else 1 / 0

    received = []
    receive = epochs.receive
    monkeypatch.setattr(epochs, "receive", lambda *args: received.append(receive(*args)))
    method = scaleda.Islands(count=3, population=30, period=5, migration=migration)
    settings = {"method": method, "max_evals": 700, "seed": 0, "on_error": "skip"}
    assert_same_run(minimize(cost, BOX, workers=client, **settings), minimize(cost, BOX, **settings))
    assert len(received) == 4


def test_an_error_in_an_epoch_loses_no_evaluation(client, tmp_path):
    def cost(x):
        with (tmp_path / "costs").open("a") as file:
            file.write(f"{sphere(x)}\n")
        return 1 / 0 if len((tmp_path / "costs").read_text().split()) > 110 else sphere(x)

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(cost, BOX, method=scaleda.Islands(count=3, population=30, period=5), workers=client, seed=0)
    costs, result = list(map(float, (tmp_path / "costs").read_text().split())), caught.value.scaleda_result
    assert result.nfev == len(costs) and result.fun <= min(costs[:109])


def test_errors_come_back_as_themselves(client):
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, workers=client)


def test_the_command_line_uses_a_scheduler(client, cli, tmp_path):
    (tmp_path / "own.py").write_text("def cost(x):\n    return x @ x\n")
    words = shlex.split("run own.py:cost --lower -1 --upper 2 --dimension 3 --max-evals 60 --seed 0 --json")
    remote, local = (json.loads(cli(*words, *more).stdout) for more in (["--scheduler", client.scheduler.address], []))
    assert remote == local
    (tmp_path / "plan.toml").write_text('methods = "umda"\nproblems = "maps/f12"\nseeds = 2\nmax_evals = 99')
    cli("study", "plan.toml", "--scheduler", client.scheduler.address)
    assert scaleda.load_study(tmp_path / "plan.jsonl")["nfev"].tolist() == [99, 99]


@pytest.mark.parametrize("kind", ["client", "executor"])
def test_without_waiting(client, kind):
    workers = client if kind == "client" else client.get_executor()
    result = minimize(lambda x: x @ x, [(-1, 2)] * 3, workers=workers, asynchronous=True, max_evals=150, seed=0)
    assert result.nfev == 150 and result.fun < 1e-6


@pytest.mark.parametrize(("timeout", "largest"), [(None, 4), (30, 1)])
def test_short_evaluations_share_a_task_and_no_call_is_empty(client, monkeypatch, timeout, largest):
    calls, submit = [], cluster.Cluster.submit
    monkeypatch.setattr(cluster.Cluster, "submit", lambda *args: calls.append(args[2]) or submit(*args))
    result = minimize(sphere, BOX, workers=client, asynchronous=True, eval_timeout=timeout, max_evals=221, seed=0)
    sizes = [len(points) for call in calls for points in call]
    assert all(calls) and max(sizes) == largest and sum(sizes) == result.nfev == 221
    assert max(sizes[: 20 * len(client.nthreads())]) == 1  # while the run is young


def test_equal_points_are_each_evaluated(client, tmp_path):
    settings = {"x0": [[0]] * 6, "max_evals": 6, "workers": client.get_executor(), "log": tmp_path / "log.csv"}
    minimize(lambda x: time.sleep(0.05) or np.random.default_rng().random(), [(0, 1)], **settings)
    assert len(set(np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1)[:, 1])) == 6


def test_a_failed_start_leaves_no_plugin(client):
    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    before = set(client.cluster.scheduler.worker_plugins)
    with pytest.raises(ValueError, match="no number"):
        minimize(lambda x, _: 0, [(0, 1)], args=(Unloadable(),), workers=client)
    assert set(client.cluster.scheduler.worker_plugins) == before


@pytest.mark.parametrize("asynchronous", [False, True])
def test_max_time_holds_with_no_worker(asynchronous):
    with Client(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        result = minimize(np.sum, [(0, 1)], workers=empty, max_time=0.3, asynchronous=asynchronous)
    assert result.status.name == "MAX_TIME" and not result.success


def test_futures_in_args_reach_the_objective_as_their_values(client):
    args = (client.scatter(np.full(4, 2.0)), {"floor": [client.submit(float, "7")]})
    result = minimize(
        lambda x, aim, more: sphere(x - aim) + more["floor"][0], BOX, args=args, workers=client, max_evals=5
    )
    assert result.fun == sphere(result.x - 2) + 7


def test_a_worker_that_cannot_load_the_objective_says_why():
    class Licensed:
        def __reduce__(self):
            return int, ("no licence",)

    with pytest.raises(ValueError, match="no licence"):
        remote.install("licensed", pickle.dumps(Licensed()))  # as Dask does, and keeps quiet, when a worker joins
    with pytest.raises(RuntimeError, match=r"cannot load the objective.*no licence"):
        remote.run("licensed", None, None, print, None, "")


def test_a_result_that_is_given_up_while_it_is_fetched_leaves_the_client_whole(client):
    future = client.submit(float, "3")
    future.result()

    async def give_up(pauses):
        fetching = asyncio.ensure_future(cluster._fetch(client.submit(float, "3")))
        for _ in range(pauses):
            await asyncio.sleep(0)
        fetching.cancel()

    for pauses in range(8):
        client.sync(give_up, pauses)
        assert future.result(timeout=10) == 3
