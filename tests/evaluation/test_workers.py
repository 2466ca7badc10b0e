import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest

from scaleda import Command, minimize

BOX = [(-5, 5)] * 4
RUN = {"max_evals": 300, "seed": 0}


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


@pytest.fixture(autouse=True)
def no_worker_is_left():
    yield
    assert not [child for child in psutil.Process().children(recursive=True) if "LokyProcess" in str(child.cmdline())]


@pytest.mark.parametrize(("method", "vectorized"), [("auto", False), ("islands", True)])
def test_workers_do_not_change_the_run(method, vectorized, assert_same_run):
    settings = {"method": method, "vectorized": vectorized, "max_evals": 1200, "seed": 0}
    serial = minimize(sphere, BOX, **settings)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, get_context("spawn")) as processes:
        for workers in (3, threads, processes):
            assert_same_run(serial, minimize(lambda x: sphere(x), BOX, workers=workers, **settings))


def test_the_objective_is_sent_once_to_each_worker_and_blas_is_shared_out(tmp_path):
    class Parcel:
        def __getstate__(self):
            return {"log": tmp_path / "arrivals"}

        def __setstate__(self, state):
            with state["log"].open("a") as log:
                print(os.environ["OPENBLAS_NUM_THREADS"], file=log)

    minimize(lambda x, _: sphere(x), BOX, args=(Parcel(),), workers=2, **RUN)
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert len(arrivals) <= 2 and max(map(int, arrivals)) <= max(1, os.cpu_count() // 2)


def test_a_slow_point_does_not_hold_up_the_others(tmp_path):
    def cost(x):
        if x[0] == 0:  # it ends only when the other worker has done all the rest
            while len(list(tmp_path.iterdir())) < 9:
                time.sleep(0.01)
        (tmp_path / str(x[0])).touch()
        return x[0]

    assert minimize(cost, [(0, 9)], x0=np.arange(10)[:, None], workers=2, max_evals=10).nfev == 10


def test_a_killed_worker_costs_only_a_retry(tmp_path, assert_same_run):
    def cost(x):
        if x[0] > 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(9)
        return sphere(x)

    assert_same_run(minimize(cost, BOX, workers=2, **RUN), minimize(sphere, BOX, **RUN))
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        (lambda: os._exit(9), RuntimeError, "killed its worker"),
        (lambda: time.sleep(600), TimeoutError, "eval_timeout"),
        (lambda: {}["mesh"], KeyError, "(?s)mesh.*On the worker"),
    ],
    ids=["crash", "hang", "error"],
)
def test_a_bad_point_stops_the_run_or_is_skipped(fault, error, words):
    def cost(x):
        return fault() if x[0] == 4 else sphere(x)

    settings = {"x0": [[0] * 4, [4] * 4], "workers": 2, "eval_timeout": 3, "max_evals": 12, "seed": 0}
    with pytest.raises(error, match=words):
        minimize(cost, BOX, **settings)
    result = minimize(cost, BOX, on_error="skip", **settings)
    assert (result.nfev, result.nfail, result.success) == (12, 1, True)


def test_an_error_that_cannot_be_pickled_still_tells_its_story():
    class Fussy(Exception):
        def __init__(self, code, where):
            super().__init__(f"code {code} in {where}")

    def cost(x):
        raise Fussy(7, "solver")

    with pytest.raises(RuntimeError, match="Fussy: code 7 in solver"):
        minimize(cost, BOX, workers=2)


def test_a_borrowed_executor_honours_the_timeout():
    with ThreadPoolExecutor(2) as threads, pytest.raises(TimeoutError, match="eval_timeout"):
        minimize(lambda x: time.sleep(2), BOX, workers=threads, eval_timeout=0.05)


def test_an_executors_processes_end_their_persistent_programs_with_the_run():
    source = "import os, sys\nwhile sys.stdin.readline(): print(os.getpid(), flush=True)"
    program, pids = Command([sys.executable, "-c", source], persistent=True), set()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        result = minimize(program, BOX, workers=pool, max_evals=20, callback=lambda so_far: pids.add(so_far.fun))
        assert not [pid for pid in {*pids, result.fun} if psutil.pid_exists(int(pid))]


def test_no_number_of_threads_makes_an_executor_a_cluster():
    with ThreadPoolExecutor(4096) as threads:
        assert minimize(sphere, BOX, workers=threads, max_evals=9).nfev == 9
