import json
import signal
import subprocess
import sys
import time

import psutil
import pytest
from typer.testing import CliRunner

import scaleda
from scaleda.cli import app

BOX = ["--lower", "-1", "--upper", "2", "--dimension", "2"]
SLOW = """
import time
def cost(x):
    with open("calls", "a") as file:
        file.write(".")
    time.sleep(0.005)
    return x @ x + x[0] * x[1]
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The command line in this process, which is quicker than in a new one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "own.py").write_text("def cost(x):\n    print('chatter')\n    return 3 - (x * x).sum(axis=-1)\n")
    return lambda *words: CliRunner().invoke(app, words)


def test_json_is_all_that_is_printed(cli, tmp_path):
    (tmp_path / "own.py").write_text("import os\ndef cost(x):\n    os.write(1, b'chatter')\n    return 3 - x @ x\n")
    done = cli("run", "own.py:cost", *BOX, "--maximize", "--max-evals", "3e2", "--json", "--output", "result.json")
    result = json.loads(done.stdout)
    assert (result["fun"], result["nfev"], result["names"]) == (pytest.approx(3), 300, ["x0", "x1"])
    assert result == json.loads((tmp_path / "result.json").read_text()) and result["version"] == 3


def test_a_benchmark_with_options_gives_a_summary_with_its_seed(here):
    done = here(
        "run", "mcc/f2", "--dimension", "5", "--method", "rp", "-o", "population=50", "-o", "df=none", "--target", "1"
    )
    assert done.exit_code == 0 and "rp(population=50)" in done.stdout and "seed: " in done.stdout
    assert "The target was reached" in done.stdout


def test_a_program_with_a_bounds_file_a_log_and_a_report(here, root, tmp_path):
    command, bounds = f"{sys.executable} {root}/examples/simulator.py", f"{root}/examples/bounds.csv"
    files = ["--log", "log.csv", "--checkpoint", "run.ckpt", "--report", "run.html"]
    done = here("run", "--command", command, "--persistent", "--bounds", bounds, "--max-evals", "30", *files)
    assert "stiffness = " in done.stdout and "stiffness" in (tmp_path / "run.html").read_text()
    assert (tmp_path / "log.csv").read_text().startswith("stiffness,damping,cost\n2.0,1.0,")
    assert here("report", "run.ckpt", "-o", "again.html").exit_code == 0
    assert (tmp_path / "again.html").read_text() == (tmp_path / "run.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run"], "give one PROBLEM"),
        (["run", "cec2010/f51"], "did you mean"),
        (["run", "own.py"], "write file.py:function"),
        (["run", "own.py:cots", *BOX], "did you mean 'cost'"),
        (["run", "absent.py:cost", *BOX], "there is no file"),
        (["run", "absent:cost", *BOX], "there is no module"),
        (["run", "own:cost", "--lower", "0"], "add --upper, --dimension"),
        (["run", "own.py:cost", "--lower", "2", "--upper", "1", "--dimension", "2"], "low exceeds high"),
        (["run", "mcc/f1", "-o", "batch"], "key=value"),
        (["run", "mcc/f1", "-o", "result.json"], "--output"),
        (["run", "mcc/f1", "--max-evals", "many"], "max_evals is 'many'"),
        (["run", "mcc/f1", "--output", "absent/result.json"], "cannot write the result"),
        (["run", "mcc/f1", "--output", "same", "--checkpoint", "same"], "the same file"),
        (["run", "mcc/f1", "--bounds", "absent.csv"], "cannot read the bounds file"),
        (["report", "own.py"], "not a result"),
        (["list", "metods"], "did you mean 'methods'"),
        (["study", "island"], "did you mean 'islands'"),
    ],
)
def test_bad_input_ends_in_one_line(here, words, message):
    done = here(*words)
    assert done.exit_code == 2 and message in done.stderr and done.stderr.count("\n") == 1


def test_an_objectives_error_keeps_its_traceback_and_the_best_so_far(here, tmp_path):
    (tmp_path / "frail.py").write_text("calls = iter(range(20))\ndef cost(x):\n    return 100 / (19 - next(calls))\n")
    done = here("run", "frail.py:cost", *BOX, "--output", "result.json")
    assert done.exit_code == 1 and "frail.py" in done.stderr and "ZeroDivisionError" in done.stderr
    assert scaleda.load_result(tmp_path / "result.json").fun == 100 / 19
    assert done.stderr.count("--on-error") == 1 and "on_error" not in done.stderr


def test_a_timeout_inside_the_users_own_code_keeps_its_traceback(here, tmp_path):
    (tmp_path / "remote.py").write_text("def cost(x):\n    raise TimeoutError('the licence server is silent')\n")
    done = here("run", "remote.py:cost", *BOX)
    assert done.exit_code == 1 and 'remote.py", line 2' in done.stderr


def test_list_shows_every_method_with_its_options(here, method):
    assert f"{method}: " in here("list", "methods").stdout and "=" in here("list", method).stdout


def test_list_shows_problems_and_plans(here):
    assert all(word in here("list").stdout for word in ("cec2010/f15", "subspace_size=20", "eda-mcc-500"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_signalled_run_resumes_and_leaves_no_process(cli, tmp_path, number, status, workers):
    (tmp_path / "slow.py").write_text(SLOW)
    (calls := tmp_path / "calls").touch()
    words = [
        "run",
        "slow.py:cost",
        *BOX,
        *f"--max-evals 600 --seed 0 --json --checkpoint c --workers {workers}".split(),
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "scaleda", *words],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    )
    while calls.stat().st_size < 60 and process.poll() is None:
        time.sleep(0.01)
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    printed, _ = process.communicate(timeout=100)
    assert process.returncode == status
    assert all(child.status() == "zombie" for child in psutil.wait_procs(children, timeout=3)[1])
    assert number != signal.SIGINT or json.loads(printed)["status"] == "INTERRUPTED"
    assert number == signal.SIGKILL or scaleda.load_result(tmp_path / "c").nfev > 40

    whole = scaleda.minimize(lambda x: x @ x + x[0] * x[1], [(-1, 2)] * 2, max_evals=600, seed=0)
    assert json.loads(cli(*words).stdout)["x"] == whole.x.tolist()
