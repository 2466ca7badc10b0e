import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from scaleda import Command, minimize

ANSWER_EACH = "import sys\nfor line in sys.stdin: print(sum(float(word) ** 2 for word in line.split()), flush=True)"


def python(program, **more):
    return Command([sys.executable, "-S", "-c", program], **more)


def test_the_point_arrives_exactly_and_the_last_line_is_the_cost():
    echo = python("print('meshing...'); print(input().split()[1]); print()")
    assert echo([3, 0.1 + 0.2]) == 0.1 + 0.2 and python("print(int(input()))")([7.0]) == 7
    assert python("print('1.5D+03')")([0]) == 1500


def test_no_shell_is_involved(tmp_path):
    command = Command(f"{sys.executable} -c 'import sys; print(len(sys.argv))' ; touch {tmp_path}/marker")
    assert command([0]) == 4 and not (tmp_path / "marker").exists()


@pytest.mark.parametrize("workers", [None, 2])
def test_a_persistent_program_gives_the_same_run(workers, assert_same_run):
    settings = {"bounds": [(-1, 2)] * 2, "max_evals": 40, "seed": 0}
    persistent = minimize(python(ANSWER_EACH, persistent=True), workers=workers, **settings)
    assert_same_run(persistent, minimize(python(ANSWER_EACH), **settings))
    assert not [child for child in psutil.Process().children(recursive=True) if ANSWER_EACH in child.cmdline()]


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("import sys; sys.exit('no licence')", r"(?s)exited with status 1.*no licence"),
        ("import sys; print('bad mesh', file=sys.stderr); print('done')", r"(?s)printed 'done'.*bad mesh"),
        ("print(1, 2)", "where a cost should be"),
    ],
)
def test_a_failure_shows_the_programs_error_output(program, words, persistent):
    with pytest.raises(RuntimeError, match=words):
        minimize(python(program, persistent=persistent), [(0, 1)])


def test_a_persistent_program_is_started_again_after_a_crash():
    once = python("print(input(), flush=True); input()", persistent=True)
    assert minimize(once, [(0, 1)], max_evals=6, on_error="skip").nfail == 3


@pytest.mark.parametrize("persistent", [False, True])
def test_a_timeout_ends_the_whole_process_group(tmp_path, persistent):
    command = Command(["sh", "-c", f"sleep 600 & echo $! > {tmp_path}/pid; wait"], persistent=persistent)
    with pytest.raises(TimeoutError, match="eval_timeout"):
        minimize(command, [(0, 1)], eval_timeout=1)
    pid = int((tmp_path / "pid").read_text())
    while psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie":
        time.sleep(0.05)
        assert psutil.Process(pid).create_time() > time.time() - 60


def test_a_program_can_print_constraint_values():
    program = python("import sys\nfor x in map(float, sys.stdin): print(x * x, 1 - x, flush=True)", persistent=True)
    assert minimize(program, [(-3, 3)], constraints=1, max_evals=2000, seed=0).x == pytest.approx([1], abs=1e-3)


def test_a_missing_program_is_refused_at_once():
    with pytest.raises(FileNotFoundError, match="no-such-simulator"):
        Command("./no-such-simulator --fast")


@pytest.mark.parametrize("as_on_windows", [False, True])
@pytest.mark.parametrize("word", ["bin/solver", "./bin/solver", "solver"])
@pytest.mark.parametrize(("templates", "cost"), [("bin", 7), ("bin/solver", 7), ("deck", 1)])
def test_the_right_program_runs_in_an_evaluations_folder(tmp_path, monkeypatch, as_on_windows, word, templates, cost):
    """The original prints 1, and a filled-in copy prints the variable."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"bin{os.pathsep}{os.environ['PATH']}")
    Path("deck").write_text("{{a}}")
    Path("bin").mkdir()
    Path("bin/solver").write_text("#!/bin/sh\ncase '{{a}}' in 7) echo 7;; *) echo 1;; esac\n")
    Path("bin/solver").chmod(0o755)
    if as_on_windows:  # There `cwd` has no part in finding the program.
        popen = subprocess.Popen
        monkeypatch.setattr(subprocess, "Popen", lambda words, **more: popen([Path(words[0]).absolute()], **more))
    assert Command([word], templates=templates)({"a": 7}) == cost
