"""A point fails for its own crash or hang, and never for another's, or for the lack of a worker."""

import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from scaleda import Status, minimize
from scaleda.engine import losses
from scaleda.evaluation.workers import evaluators, stream
from scaleda.evaluation.workers.remote import WorkerLost

BOX = [(0, 1000)]


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(stream, "_LEAST_HUNG_SECONDS", 0.2)
    monkeypatch.setattr(stream, "HEARTBEAT", 0.02)


def run(count, objective=np.sum, **more):
    """Evaluates the points 0, 1, 2 and so on."""
    settings = {"asynchronous": True, "on_error": "skip", "seed": 0} | more
    return minimize(objective, BOX, x0=np.arange(count)[:, None], max_evals=count, **settings)


class OneProcess:
    """A worker with four threads. A deadly point kills all tasks that are on it, and a sticky point never ends."""

    timeout, task_seconds, overhead, tries, share_processes, count = None, 0.5, 0.02, 2, True, 4

    def __init__(self, monkeypatch, deadly=(), sticky=()):
        self.deadly, self.sticky, self.stuck, self.tasks = set(deadly), set(sticky), {}, []
        monkeypatch.setattr(evaluators, "start_workers", self.start)

    def start(self, workers, resident, timeout):
        self.resident = resident
        return self

    def submit(self, task, arguments):
        futures, contents = [Future() for _ in arguments], [set(points.ravel()) for points in arguments]
        self.tasks += contents
        dies = any(content & self.deadly for content in contents)
        for future, points, content in zip(futures, arguments, contents, strict=True):
            if dies:
                future.set_exception(WorkerLost())
            elif content & self.sticky:
                self.stuck[future] = time.monotonic()
            else:
                future.set_result(task(self.resident, points))
        return futures

    def seconds_running(self, futures):
        return {future: time.monotonic() - self.stuck[future] for future in futures if future in self.stuck}

    def ask_for(self, count, task_seconds):
        pass

    def close(self):
        pass


def failed_points(log):
    points, costs = np.loadtxt(log, delimiter=",", skiprows=1).T
    return set(points[np.isnan(costs)])


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("deadly", [{1}, {0, 1, 2, 3}, {290, 291, 299}])
def test_only_deadly_points_fail_though_others_share_their_task_or_worker(monkeypatch, tmp_path, deadly, asynchronous):
    workers = OneProcess(monkeypatch, deadly)
    settings = {"vectorized": True, "asynchronous": asynchronous, "log": tmp_path / "log.csv"}
    result = run(300, lambda points: points[:, 0], workers=2, **settings)
    assert result.nfev == 300 and failed_points(tmp_path / "log.csv") == deadly
    assert max(map(len, workers.tasks)) > 1


def test_a_hung_point_does_not_keep_suspects_from_their_last_try(monkeypatch, tmp_path):
    OneProcess(monkeypatch, deadly={9}, sticky={0})
    assert run(30, workers=2, log=tmp_path / "log.csv").nfev == 30
    assert failed_points(tmp_path / "log.csv") == {0, 9}


def test_only_the_hung_point_of_a_bundle_fails(monkeypatch, tmp_path):
    workers = OneProcess(monkeypatch, sticky={290})
    assert run(300, workers=2, log=tmp_path / "log.csv").nfev == 300
    assert failed_points(tmp_path / "log.csv") == {290}
    assert any(290 in task and len(task) > 1 for task in workers.tasks)


@pytest.mark.parametrize("eval_timeout", [None, 0.5])
def test_waiting_behind_the_users_own_job_is_no_failure(eval_timeout):
    with ThreadPoolExecutor(1) as threads:

        def occupy(so_far):
            if so_far.nfev == 2:
                threads.submit(time.sleep, 0.7)

        result = run(3, workers=threads, callback=occupy, eval_timeout=eval_timeout)
    assert (result.nfev, result.nfail) == (3, 0)


def test_a_task_that_is_next_in_line_for_a_process_has_not_started(monkeypatch):
    monkeypatch.setattr("scaleda.evaluation.workers.executor._STARTUP_FACTOR", 0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = run(3, workers=pool, callback=lambda so_far: so_far.nfev == 2 and pool.submit(time.sleep, 1))
    assert (result.nfev, result.nfail) == (3, 0)


def test_a_point_that_still_waits_when_the_time_is_up_has_not_failed(monkeypatch):
    monkeypatch.setattr(losses, "_LEAST_SILENCE_SECONDS", 0)  # The engine soon takes the last point to be lost.
    release = threading.Event()
    with ThreadPoolExecutor(1) as threads:

        def occupy(so_far):
            if so_far.nfev == 2:
                threads.submit(release.wait, 60)

        result = run(3, workers=threads, callback=occupy, max_time=1)
        release.set()
    assert (result.nfev, result.nfail, result.status) == (2, 0, Status.MAX_TIME)


def test_a_run_that_has_reached_its_target_does_not_wait_for_a_worker():
    release = threading.Event()
    with ThreadPoolExecutor(2) as threads:
        threads.submit(release.wait, 60)

        def objective(x):
            if x[0] == 0:  # The user's next job gets in ahead of the point 2.
                threads.submit(release.wait, 60)
            return -x[0]

        result = run(9, objective, workers=threads, target=0)
        release.set()
    assert (result.nfail, result.status) == (0, Status.TARGET)


def test_a_point_that_cannot_start_behind_a_hung_one_is_not_counted():
    release = threading.Event()
    with ThreadPoolExecutor(2) as threads:
        threads.submit(release.wait, 60)
        result = run(4, lambda x: release.wait(60) if x[0] == 2 else x[0], workers=threads)
        release.set()
    assert (result.nfev, result.nfail, result.status) == (3, 1, Status.MAX_EVALS)


def test_a_worker_that_dies_while_it_loads_the_objective_is_no_fault_of_a_point(monkeypatch):
    class Fatal:
        def __reduce__(self):
            return os._exit, (9,)

    monkeypatch.setattr("scaleda.evaluation.workers.pool.Pool.tries", 1)
    with pytest.raises(RuntimeError, match="while it loaded") as caught:
        run(1, lambda x, _: 0, args=(Fatal(),), workers=2)
    assert caught.value.scaleda_result.nfail == 0
