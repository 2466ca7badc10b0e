"""A run leaves the user's code, processes and files as it found them."""

import gc
import os
import signal
import subprocess
import sys
import time
import zipfile

import numba
import numpy as np
import pytest

import scaleda
from scaleda import minimize
from scaleda.kernels import jit
from scaleda.storage.locking import claimed

BOX = [(-5, 5)] * 2


def python(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_workers_end_in_order_and_keep_to_the_users_thread_limit(tmp_path):
    code = """
import atexit, os, scaleda
def cost(x, opened=[]):
    print("tried", os.environ["OPENBLAS_NUM_THREADS"])
    opened or opened.append(atexit.register(open, "closed", "w"))
    return 0
os.environ.pop("OPENBLAS_NUM_THREADS", None)
scaleda.minimize(cost, [(0, 1)], max_evals=6, workers=2)
"""
    assert python(code, tmp_path, OMP_NUM_THREADS="3", PYTHONUNBUFFERED="").count("tried 3") == 6
    assert (tmp_path / "closed").exists()


def test_workers_inside_a_multiprocessing_pool(tmp_path):
    (tmp_path / "many.py").write_text("""
import multiprocessing, numpy, scaleda
def run(seed):
    return scaleda.minimize(numpy.linalg.norm, [(0, 1)], workers=2, max_evals=20, seed=seed).nfev
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.map(run, [0]))
""")
    assert subprocess.check_output([sys.executable, tmp_path / "many.py"], text=True, timeout=120) == "[20]\n"


def test_copies_of_one_random_generator_are_warned_of(rng):
    with pytest.warns(UserWarning, match="repeat each other's noise"):
        minimize(lambda x: time.sleep(0.01) or rng.normal(), BOX, workers=2, max_evals=300, seed=0)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_does_not_inherit_our_handler():
    def cost(x):
        if not (child := os.fork()):
            os._exit(signal.getsignal(signal.SIGTERM) != signal.SIG_DFL)
        return os.waitpid(child, 0)[1]

    assert minimize(cost, BOX, max_evals=1).fun == 0


def test_a_closed_terminal_leaves_a_checkpoint(tmp_path):
    calls = []

    def cost(x):
        calls.append(x)
        return os.kill(os.getpid(), signal.SIGHUP) if len(calls) == 30 else x @ x

    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        with pytest.raises(SystemExit, match="129"):
            minimize(cost, BOX, checkpoint=tmp_path / "run.ckpt")
    finally:
        signal.signal(signal.SIGHUP, before)
    assert scaleda.load_result(tmp_path / "run.ckpt").nfev == 29


def test_a_users_numba_code_keeps_its_cache(tmp_path, cli):
    (tmp_path / "model.py").write_text("import numba\n@numba.njit(cache=True)\ndef cost(x):\n    return x.sum()\n")
    cli("run", "model.py:cost", "--lower", 0, "--upper", 1, "--dimension", 2, "--max-evals", 3)
    assert python("import model, numpy; print(model.cost(numpy.ones(2)))", tmp_path) == "2.0\n"


def test_a_damaged_kernel_cache_costs_only_a_compilation(tmp_path):
    code = "import numpy; from scaleda.kernels.passes import largest; print(largest(-numpy.ones(2)))"
    python(code, NUMBA_CACHE_DIR=str(tmp_path))
    for path in (files := list(tmp_path.rglob("*.nb?"))):
        path.write_bytes(path.read_bytes()[:40])
    assert files and python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "1.0\n"


def test_a_kernel_gives_the_same_digits_when_just_compiled_and_from_the_cache(tmp_path):
    code = """
import numpy as np
from scaleda.kernels.blocks import lift_smallest_eigenvalue
lift_smallest_eigenvalue(covariance := np.cov(np.random.default_rng(0).normal(size=(40, 100))) / 50)
print(covariance.tobytes().hex())
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == python(code, NUMBA_CACHE_DIR=str(tmp_path))


def test_compiling_does_not_count_against_max_time(monkeypatch):
    """On a clock that runs only while a kernel is compiled."""
    now = [0.0]
    monkeypatch.setattr(jit, "monotonic", lambda: now[0])
    monkeypatch.setattr(jit.clock, "_lost", 0.0)

    def objective(x):
        jit.clock.without(now.__setitem__, 0, now[0] + 10)
        return x @ x

    assert minimize(objective, BOX, max_time=5, max_evals=30, method="umda").nfev == 30
    assert minimize(lambda x: now.__setitem__(0, now[0] + 10) or 1.0, BOX, max_time=5).status.name == "MAX_TIME"
    before, fresh = jit.clock._lost, jit.kernel(lambda: 1)
    monkeypatch.setattr(jit, "monotonic", lambda: now.__setitem__(0, now[0] + 1) or now[0])
    assert fresh() == 1 and jit.clock._lost > before


@pytest.mark.filterwarnings("error")
def test_a_checkpoint_notices_other_code_or_data_but_not_a_counter(tmp_path):
    def objective(data):
        calls = []
        return lambda x: calls.append(1) or np.sum((x - data) ** 2)

    settings = {"bounds": BOX, "checkpoint": tmp_path / "run.ckpt", "max_evals": 20}
    minimize(same := objective(np.ones(2)), **settings)
    minimize(same, **settings)
    for other in (objective(np.zeros(2)), lambda x: 1.0):
        with pytest.warns(UserWarning, match="objective"):
            minimize(other, **settings)


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    with claimed(tmp_path / "run.ckpt"), pytest.raises(OSError, match="another run"):
        minimize(np.sum, BOX, checkpoint=tmp_path / "run.ckpt")
    assert not list(tmp_path.iterdir())


def test_a_file_that_unpacks_to_too_much_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "run.ckpt", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", b" " * 2**27)
    with pytest.raises(ValueError, match=r"128 MB; the limit .* 64 MB"):
        scaleda.load_result(tmp_path / "run.ckpt")


def test_a_replaced_file_keeps_its_permissions_and_one_held_open_is_waited_for(tmp_path, monkeypatch):
    (path := tmp_path / "result.json").touch(0o640)
    replace, refusals = os.replace, [PermissionError] * 2

    def held(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    scaleda.save_result(minimize(np.sum, BOX, max_evals=5), path)
    assert path.stat().st_mode & 0o777 == 0o640 and scaleda.load_result(path).nfev == 5 and not refusals


def test_a_redirected_output_is_added_to(tmp_path):
    code = """import scaleda
print('before')
scaleda.save_result(scaleda.Optimizer([(0, 1)]).result, '/dev/stdout')
print('after')"""
    with (tmp_path / "job.log").open("w") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    first, result, last = (tmp_path / "job.log").read_text().splitlines()
    assert (first, result[:11], last) == ("before", '{"format": ', "after")


@pytest.mark.parametrize("was_enabled", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(was_enabled):
    def broken():
        return object()

    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            jit.kernel(broken)()
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
