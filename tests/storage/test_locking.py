"""One holder at a time, with the system's locks and on a file system that has none."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from scaleda.storage import locking
from scaleda.storage.locking import claimed

PREAMBLE = """
import errno, fcntl, os, signal, socket, sys, time
from pathlib import Path
from scaleda.storage import locking
def unsupported(*_):
    raise OSError(errno.ENOLCK, "No locks available")
if sys.argv[1] == "lease":
    fcntl.flock = unsupported
socket.gethostname = lambda: sys.argv[2]
locking._HEARTBEAT_SECONDS = 0.02
"""
HOLD = "with locking.claimed('run.ckpt'):\n    print(flush=True)\n    "


@pytest.fixture(params=["flock", "lease"])
def kind(request, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "lease":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    return request.param


@pytest.fixture
def start(kind, tmp_path):
    """Starts a process that runs some code, as if on the given machine."""
    processes = []

    def start(code, machine=None):
        words = [sys.executable, "-c", PREAMBLE + code, kind, machine or socket.gethostname()]
        processes.append(subprocess.Popen(words, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.mark.parametrize("machine", [None, "elsewhere"])
def test_a_live_holder_is_respected_and_a_killed_one_is_not(start, machine, tmp_path, monkeypatch):
    holder = start(HOLD + "sum(range(10**15))", machine)  # It never lets go of the interpreter's lock.
    holder.stdout.readline()
    with pytest.raises(OSError, match="another run"), claimed(tmp_path / "run.ckpt"):
        pass
    holder.kill()
    holder.wait()
    time.sleep(0.1)
    # On the same machine no silence has to be waited for.
    monkeypatch.setattr(locking, "_SILENCE_SECONDS", 0.2 if machine else float("inf"))
    with claimed(tmp_path / "run.ckpt"):
        pass
    assert not list(tmp_path.iterdir())
    assert not [child for child in psutil.Process().children() if locking._HEARTBEAT_PROGRAM in child.cmdline()]


def test_a_forked_child_does_not_keep_a_killed_holders_lock(start, tmp_path):
    holder = start("with locking.claimed('run.ckpt'):\n    os.fork() or print(flush=True)\n    os.read(0, 1)")
    holder.stdout.readline()
    holder.kill()
    holder.wait()
    with claimed(tmp_path / "run.ckpt"):
        pass


def test_processes_that_wait_lose_no_update_though_some_are_killed(start, tmp_path):
    code = """
print(flush=True)
input()
for turn in range(6):
    with locking.claimed("run.ckpt", wait=True):
        count = int(Path("count").read_text())
        time.sleep(0.002)
        if turn == {fatal_turn}:
            os.kill(os.getpid(), signal.SIGKILL)
        Path("count").write_text(str(count + 1))
"""
    (tmp_path / "count").write_text("0")
    updates = [1, 2, 3, 6, 6, 6]
    processes = [start(code.format(fatal_turn=turn)) for turn in updates]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        os.write(process.stdin.fileno(), b"\n")
    assert [process.wait(60) for process in processes] == [-9, -9, -9, 0, 0, 0]
    assert int((tmp_path / "count").read_text()) == sum(updates)


def test_threads_that_all_find_a_dead_holder_take_turns(start, tmp_path, monkeypatch):
    start(HOLD + "os._exit(9)", "elsewhere").wait()
    monkeypatch.setattr(locking, "_SILENCE_SECONDS", 0.2)
    inside = threading.Lock()

    def was_alone(_):
        with claimed(tmp_path / "run.ckpt", wait=True):
            alone = inside.acquire(blocking=False)
            time.sleep(0.005)
            if alone:
                inside.release()
            return alone

    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(was_alone, range(32)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wait", [False, True])
def test_a_missing_folder_is_named_and_not_created(kind, wait, tmp_path):
    with pytest.raises(OSError, match="cannot write the checkpoint"), claimed(tmp_path / "gone/run.ckpt", wait=wait):
        pass
    assert not list(tmp_path.iterdir())


def test_where_no_lock_can_be_made_a_run_is_warned_and_one_who_waits_is_refused(tmp_path):
    (tmp_path / ".run.ckpt.lock").mkdir()
    with pytest.warns(UserWarning, match="cannot lock"), claimed(tmp_path / "run.ckpt"):
        pass
    with pytest.raises(OSError, match="cannot lock"), claimed(tmp_path / "run.ckpt", wait=True):
        pass
