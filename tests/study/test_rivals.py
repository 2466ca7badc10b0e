"""Studies whose plan names a method in the user's own file."""

import importlib
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import scaleda
from scaleda.report.study import write_study_report
from scaleda.study.plan import read_plan
from scaleda.study.runner import run_study

PLAN = 'seeds = 2\nmax_evals = 40\ndimensions = 2\nproblems = "mcc/f1"\nmethods = [{}]\n'
AT_ONE_POINT = "def Search(fun, bounds, max_evals, seed):\n    fun([{}, 0])\n"
UMDA = """
from dataclasses import dataclass
from scaleda.methods.generational import Generational
from scaleda.models.univariate import Univariate

@dataclass(frozen=True, kw_only=True)
class Mine(Generational):
    widening: float

    def _fit(self, selected, rng):
        return Univariate(selected.mean(axis=0), self.widening * selected.std(axis=0))

ready = Mine(widening=1.0, population=10)
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Writes files and a plan into a folder that is not the working one, and runs the plan in this process."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(methods, plan=PLAN, output="results.jsonl", threads=1, seeds=None, **files):
        for name, source in files.items():
            (tmp_path / f"{name}.py").write_text(source)
        (tmp_path / "plan.toml").write_text(plan.replace("{}", methods))
        with ThreadPoolExecutor(threads) as workers:
            return run_study(tmp_path / "plan.toml", tmp_path / output, workers=workers, seeds=seeds)

    yield run
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def test_umda_against_scipy_from_a_plan_elsewhere_on_several_processes(cli, root, tmp_path):
    shutil.copytree(root / "examples", tmp_path / "mine")
    cli("study", "mine/rival_plan.toml", "--seeds", 2, "--workers", 2, "--tables", "tables")
    table = scaleda.load_study(tmp_path / "mine/rival_plan.jsonl")
    assert set(table["label"]) == {"umda", "SciPy DE"} and not table["failure"].any()
    assert (table["nfev"] <= 5000).all() and (tmp_path / "tables/median-errors.tex").exists()


def test_a_method_class_runs_as_minimize_runs_it_even_if_two_files_use_its_name(study):
    methods = """
        { method = "one.py:Mine", options = { population = 10, widening = [1.0, 2.0] } }, "two.py:ready",
        { method = "umda", options = { population = 10 } },
    """
    errors = study(methods, one=UMDA, two=UMDA).groupby("label")["error"].apply(np.array)
    assert errors["one.py:Mine widening=1.0"] == pytest.approx(errors["umda"])
    assert errors["two.py:ready"] == pytest.approx(errors["umda"])
    assert errors["one.py:Mine widening=2.0"] != pytest.approx(errors["umda"])


def test_options_are_keywords_and_may_be_lists_or_have_the_name_of_a_column(study, tmp_path):
    source = "def f(fun, bounds, max_evals, seed, at, method):\n    fun(at if method else [9, 0])\n    at.clear()"
    table = study('{ method = "r.py:f", options = { at = [[1, 2], [3, 0]], method = [true, false] } }', r=source)
    assert table.attrs["factors"] == ["at", "options.method"] and set(table["method"]) == {"r.py:f"}
    assert table[table["options.method"]].groupby("at")["error"].max().to_dict() == {"[1, 2]": 5, "[3, 0]": 9}
    write_study_report(table, tmp_path / "study.html")
    assert "Main effects" in (tmp_path / "study.html").read_text()


def test_global_random_state_follows_the_seed_alone_and_is_put_back(study):
    source = """
import random
import numpy as np
np.random.seed(5)
shared = np.random.default_rng(0)
def f(fun, bounds, max_evals, seed):
    fun([np.random.rand() + shared.random(), random.random()])
"""
    before = random.getstate(), numpy_state()
    table = study('"r.py:f"', seeds=4, r=source).drop(columns="seconds")
    assert (random.getstate(), numpy_state()) == before
    first_draw = np.random.default_rng(0).random()
    expected = [(np.random.RandomState(s).rand() + first_draw) ** 2 + random.Random(s).random() ** 2 for s in range(4)]
    assert table["error"].tolist() == pytest.approx(expected)
    assert_frame_equal(study('"r.py:f"', output="again", seeds=4, threads=3).drop(columns="seconds"), table)


def numpy_state():
    return repr(np.random.get_state())  # noqa: NPY002


def test_a_changed_file_repeats_its_own_runs_and_no_others(study, tmp_path):
    def runs_made():
        return len((tmp_path / "results.jsonl").read_text().splitlines()) - 1

    methods = '"r.py:Search", "umda"'
    assert study(methods, r=AT_ONE_POINT.format(2))["error"][:2].tolist() == [4, 4]
    study(methods, r=AT_ONE_POINT.format(2).replace("\n", "\r\n"))
    assert runs_made() == 4
    with pytest.warns(UserWarning, match="'r.py:Search' come from several versions"):
        mixed = study(methods, seeds=1, r=AT_ONE_POINT.format(3))
    write_study_report(mixed, tmp_path / "study.html")
    assert "several versions" in (tmp_path / "study.html").read_text()
    assert study(methods)["error"][:2].tolist() == [9, 9] and runs_made() == 6


def test_a_change_in_a_module_beside_the_rival_counts_and_an_unused_one_does_not(study, tmp_path):
    def fingerprint():
        return read_plan(tmp_path / "plan.toml").jobs[0].fingerprint

    study('"r.py:Search"', r="from first import Search", first="from second import *", second=AT_ONE_POINT.format(1))
    before = fingerprint()
    (tmp_path / "unused.py").write_text("x = 1")
    assert fingerprint() == before
    (tmp_path / "second.py").write_text(AT_ONE_POINT.format(2))
    assert fingerprint() != before


def test_an_edited_objective_is_read_again_and_the_users_own_import_is_kept(study, tmp_path):
    plan = PLAN.replace('"mcc/f1"', '{ problem = "model.py:cost", lower = 0, upper = 1 }')
    (tmp_path / "model.py").write_text("def cost(x):\n    return 1")
    sys.path.insert(0, str(tmp_path))
    imported = importlib.import_module("model")
    assert set(study('"umda"', plan)["error"]) == {1}
    assert set(study('"umda"', plan, "again", model="def cost(x):\n    return 2")["error"]) == {2}
    assert sys.modules["model"] is imported


def test_a_rival_that_raises_or_crashes_fails_alone(tmp_path):
    (tmp_path / "r.py").write_text(
        "import os, sys\ndef f(fun, bounds, max_evals, seed):\n    fun([1, 0])\n"
        "    if seed == 0: sys.exit('no licence')\n    if seed == 1: os._exit(9)\n"
    )
    (tmp_path / "plan.toml").write_text(PLAN.replace("{}", '"r.py:f"'))
    with pytest.warns(UserWarning, match="2 runs of 3 failed.*no licence"):
        table = run_study(str(tmp_path / "plan.toml"), str(tmp_path / "results.jsonl"), seeds=3)
    assert table["failure"].tolist() == ["SystemExit: no licence", "the run killed its worker on every try", ""]


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ('"absent.py:Search"', r"line 5 \(methods 1, method\): there is no file"),
        ('"r.py:Serach"', "unknown method 'Serach' in r.py"),
        ('"r.py"', "not of the form file.py:NAME"),
        ('"scipy.optimize:minimize"', "in a file of your own"),
        ('"r.py:size"', "size is of type int"),
        ('"r.py:short"', r"calls short\(fun, bounds, max_evals, seed\)"),
        ('{ method = "r.py:Search", options = { rate = 1 } }', "unexpected keyword argument 'rate'"),
        ('"r.py:Mine"', "widening"),
        ('{ method = "r.py:ready", options = { widen = 1 } }', "did you mean 'widening'"),
    ],
)
def test_a_mistake_is_found_before_anything_runs(study, tmp_path, methods, words):
    with pytest.raises(ValueError, match=words):
        study(methods, r=UMDA + AT_ONE_POINT.format(0) + "size = 3\ndef short(fun, bounds): pass")
    assert not (tmp_path / "results.jsonl").exists()
