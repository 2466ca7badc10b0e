import pytest
from pandas.testing import assert_frame_equal

import scaleda
from scaleda.study.bisection import bisect_population
from scaleda.study.plan import SHIPPED, read_plan, shipped_plans
from scaleda.study.store import Store, read_rows

OWN = """
import os
def cost(x):
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as file:
        file.write(".")
    return x @ x if len(x) == 2 else 1 / 0
"""
PLAN = """
seeds = 2
max_evals = 50
dimensions = [2, 3]
problems = ["mcc/f2", { problem = "own.py:cost", lower = -1, upper = 2 }]

[[methods]]
method = "umda"
options = { population = [10, 20], tails = ["gaussian", "cauchy"], elites = 2 }
"""


def test_a_study_records_failures_and_resumes_without_repeating_a_run(cli, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "plan.toml").write_text(PLAN)
    printed = cli("study", "plan.toml", "--workers", 2, "--report", "study.html")
    assert "median error" in printed.stdout
    assert len({line.split("]")[1].split(": ")[0] for line in printed.stderr.splitlines() if line[:1] == "["}) == 32
    whole = scaleda.load_study(results := tmp_path / "plan.jsonl")
    assert len(whole) == 32 and whole.attrs["factors"] == ["population", "tails"]
    assert whole["failure"].str.startswith("ZeroDivisionError").sum() == whole["error"].isna().sum() == 8
    assert "Failed runs" in (tmp_path / "study.html").read_text()

    lines = results.read_text().splitlines(keepends=True)
    results.write_text("".join(lines[:17]) + lines[17][:30])  # as a kill would leave it
    (tmp_path / "calls").write_text("")
    cli("study", "plan.toml")
    assert_frame_equal(scaleda.load_study(results).drop(columns="seconds"), whole.drop(columns="seconds"))
    lost = [line for line in lines[17:] if "own.py" in line]
    assert len((tmp_path / "calls").read_text()) == sum(1 if "ZeroDivision" in line else 50 for line in lost)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seeds = 2", "seed = 2", r"line 2 \(seed\): unknown key 'seed'; did you mean 'seeds'"),
        ("= 50", "= 0", "line 3.*max_evals is 0"),
        ("= 50", "= 50\nevals_per_variable = 9", "not both"),
        ("[2, 3]", "[]", "line 4.*empty"),
        ("mcc/f2", "mcc/f22", r"line 5 \(problems 1, problem\): unknown problem"),
        ("lower = -1, ", "", "line 5.*needs a bounds file, or lower"),
        ('"umda"', '"udma"', "line 8.*did you mean 'umda'"),
        ('"umda"', "“umda”", "line 8.*word processors"),
        ("[10, 20]", "[10, 2]", r"line 9 \(methods 1, options\): elites is 2"),
        ("seeds = 2", "```toml\nseeds = 2", "belong to Markdown"),
        ("tails", "tail", "line 9.*unknown option 'tail'"),
        ("[10, 20]", "[10, 10]", "runs twice"),
        ("seeds = 2", "seeds = 1e9", "the limit is 200,000"),
        ("seeds = 2", "version = 2", "newer scaleda"),
        ("lower = -1", "bounds = 'box.csv', lower = -1", "a bounds file, or lower and upper, not both"),
        ("elites = 2", "elites = 2026-01-02", "line 9.*put it in quotes"),
        ("options", "bisect = [4, 9]\noptions", "and a target"),
    ],
)
def test_a_mistake_in_a_plan_is_reported_with_its_place(tmp_path, old, new, words):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "plan.toml").write_text(PLAN.replace(old, new))
    with pytest.raises(ValueError, match=words):
        read_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("name", shipped_plans())
def test_a_shipped_plan_is_sound_and_takes_a_number_of_seeds(name):
    assert {job.seed for job in read_plan(SHIPPED / f"{name}.toml", seeds=2).jobs} == {0, 1}


@pytest.mark.parametrize("release", ["v1", "v2", "v3"])
def test_released_results_still_open_and_their_plan_has_nothing_left_to_run(root, release):
    folder = root / "tests/fixtures" / release
    table = scaleda.load_study(folder / "study.jsonl")
    assert len(table) == 6 and table["error"].notna().all() and table["tried"].notna().sum() == 2
    stored = {row["fingerprint"] for row in read_rows(folder / "study.jsonl")[1]}
    assert {job.fingerprint for job in read_plan(folder / "study.toml").jobs} == stored


def test_a_last_run_whose_line_end_an_editor_dropped_is_kept(root, tmp_path):
    (results := tmp_path / "results.jsonl").write_text((root / "tests/fixtures/v1/study.jsonl").read_text().rstrip())
    rows = read_rows(results)[1]
    Store(results, "").add(rows[0] | {"seed": 99})
    assert len(rows) == 6 and read_rows(results)[1] == [*rows, rows[0] | {"seed": 99}]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("my notes\n", "does not hold"),
        ('{"format": "scaleda-study", "version": 1, "title": ""}\n{"label": "umda"}\n', "line 2 is damaged"),
        ('{"format": "scaleda-study", "version": 2, "title": ""}\n', "newer"),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(cli, tmp_path, text, words):
    (tmp_path / "out").write_text(text)
    assert words in cli("study", "remeda-branin", "-o", "out", status=2).stderr
    assert (tmp_path / "out").read_text() == text


@pytest.mark.parametrize(("needed", "found"), [(70, range(70, 78)), (3, [10]), (999, [200])])
def test_bisection_finds_the_cheapest_population_that_solves(needed, found):
    def run(population):
        return {"status": "TARGET" if population >= needed else "MAX_EVALS", "nfev": 30 * population}

    assert bisect_population(run, 10, 200)["population"] in found
