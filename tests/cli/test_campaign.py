import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import scaleda
from scaleda.cli import app
from scaleda.storage.locking import claimed

VARIABLES = ["heat", "minutes", "salt"]


def taste(p):
    return (p["heat"] - 47.3) ** 2 / 100 + (p["minutes"] - 18.4) ** 2 / 30 + (p["salt"] - 1.2) ** 2


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("variables.csv").write_text("name,lower,upper\nheat,20,90\nminutes,1,30\nsalt,0,5\n")


def shell(line, status=0):
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def ask(flags=""):
    """Four points of the oven's campaign, as they are printed."""
    text = shell(f"ask oven.ckpt --bounds variables.csv --seed 0 -n 4 {flags}").stdout
    return pd.read_csv(io.StringIO(text), dtype=float, engine="python").astype({"id": int})


def tell(text, status=0):
    Path("done.csv").write_text(text, encoding="utf-8")
    return shell("tell oven.ckpt done.csv", status)


def campaign():
    return scaleda.Optimizer.load("oven.ckpt")


@pytest.mark.filterwarnings("ignore:.*step")
def test_rounded_and_late_results_in_any_order_find_the_optimum():
    late = pd.DataFrame()
    for _ in range(10):
        plan = ask().round(1)
        plan["cost"] = taste(plan)
        tell(pd.concat([late, plan[1:]]).iloc[::-1, ::-1].to_csv(index=False))
        late = plan[:1]
    shell("table oven.ckpt -o all.csv")
    table = pd.read_csv("all.csv")
    assert len(table) == 39 and len(table.drop_duplicates(VARIABLES)) >= 36 and table["cost"].min() < 0.05
    assert table["cost"].to_numpy() == pytest.approx(taste(table))
    assert pd.read_csv(io.StringIO(shell("table oven.ckpt --pending").stdout))["id"].tolist() == late["id"].tolist()


def test_each_kind_of_row():
    plan = ask()
    done = tell("id,heat,minutes,salt,cost\n1,,,,5\n2,51,,,6\n3,about 50,,,\n4,,,,failed\n,30,3,3,7\n")
    assert "4 new results (1 failed), 1 row without an answer" in done.stdout
    table, asked = campaign().evaluations, plan[VARIABLES].to_numpy()
    assert table.id.tolist() == [1, 2, 4, 5] and campaign().pending.id.tolist() == [3]
    np.testing.assert_array_equal(table.x, [asked[0], [51, *asked[1, 1:]], asked[3], [30, 3, 3]])
    np.testing.assert_array_equal(table.fun, [5, 6, np.nan, 7])
    assert table.failure.tolist() == ["", "", "marked as failed", ""]


def test_a_sheet_told_again_changes_nothing_even_after_a_spreadsheet_has_cut_its_digits():
    plan = ask()
    plan = pd.concat([plan, plan[:1].assign(id=None), plan[:1].assign(id=None)]).assign(cost=taste)
    assert "6 new results" in tell(plan.to_csv(index=False)).stdout
    before = Path("oven.ckpt").read_bytes()
    for text in (plan.to_csv(), plan.to_csv(index=False, float_format="%.7g"), shell("table oven.ckpt").stdout):
        assert "0 new results, 6 told before" in tell(text).stdout
    assert Path("oven.ckpt").read_bytes() == before


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("9,50,5,1,3", "line 3: no point with the id 9"),
        ("1,,,,3.5", "line 3: the id 1 was already told with other values"),
        ("2,,,,3.5", "line 3: the id 2 has other values in line 2"),
        ("3,,,,oops", "line 3, cost: "),
        ("3,,,,#DIV/0!", "line 3, cost: it is the error #DIV/0!"),
        ("3,500,5,1,3", "line 3: it has 500.0 for variable heat, outside its bounds"),
        (",50,,1,3", "line 3: it has no id, and no value for 'minutes'"),
        ("3,50,5,1,3,5", "line 3: it has 6 cells"),
    ],
)
def test_a_bad_row_is_named_and_no_sheet_is_taken(row, words):
    ask()
    tell("id,cost\n1,3\n")
    before = Path("oven.ckpt").read_bytes()
    Path("good.csv").write_text("id,cost\n4,1\n")
    Path("bad.csv").write_text(f"id,heat,minutes,salt,cost\n2,,,,4\n{row}\n")
    assert f"error: bad.csv, {words}" in shell("tell oven.ckpt good.csv bad.csv", status=2).stderr
    assert Path("oven.ckpt").read_bytes() == before


def test_a_sheet_as_a_european_spreadsheet_saves_it():
    ask()
    text = "Versuche im März\r\n\r\nID;Heat (°C);Cost;Wer\r\n2;50,5;1,25;Zoë\r\n;;;\r\n"
    Path("done.csv").write_bytes(text.encode("cp1252"))
    with pytest.warns(UserWarning, match="ignored: 'Wer'"):
        shell("tell oven.ckpt done.csv")
    assert (campaign().result.fun, campaign().result.x[0]) == (1.25, 50.5)


def test_a_sheet_without_ids_answers_the_points_of_which_it_has_copies():
    plan = ask().round(2).assign(cost=taste)
    tell(plan[1:].drop(columns="id").to_csv(index=False))
    assert campaign().evaluations.id.tolist() == [2, 3, 4] and campaign().pending.id.tolist() == [1]


def test_a_row_waits_for_its_constraints_unless_it_has_failed():
    assert list(ask("--constraints burnt --maximize")) == ["id", *VARIABLES, "cost", "burnt"]
    assert "no column for 'burnt'" in tell("id,cost\n1,5\n", status=2).stderr
    tell("id,cost\n4,failed\n")
    with pytest.warns(UserWarning, match=r"not taken \(line 4\)"):
        tell("id,cost,burnt\n1,9,0.5\n2,5,-1\n3,7,\n")
    assert campaign().pending.id.tolist() == [3] and campaign().result.fun == 5


def test_residuals_come_in_numbered_columns():
    assert list(ask("--terms squares"))[-1] == "term 0"
    sheet = "id,term 1,term 0\n1,4,3\n2,failed,\n"
    tell(sheet)
    assert "2 told before" in tell(sheet).stdout and list(ask())[-2:] == ["term 0", "term 1"]
    assert campaign().result.fun == 25 and campaign().result.terms.tolist() == [3, 4]
    assert "the campaign has 2" in tell("id,term 0\n3,1\n", status=2).stderr


def test_names_and_choices_stay_text_and_come_back():
    options = ["=1+1", "1-2", "007", "plain"]
    scaleda.Optimizer({"@mix": scaleda.Choice(options)}, seed=0).save("oven.ckpt")
    heading, *rows = shell("ask oven.ckpt -n 4").stdout.splitlines()
    assert heading == "id,'@mix,cost" and {row.split(",")[1] for row in rows} == {"'=1+1", "'1-2", "'007", "plain"}
    tell("\n".join([heading, *(row + str(len(row)) for row in rows)]))
    assert sorted(campaign().evaluations.to_frame()["@mix"]) == sorted(options)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--seed 1", "the seed 0, not 1"),
        ("--method gp", "the method auto, not gp"),
        ("--option optima=2", "not auto(optima=2)"),
        ("--maximize", "maximises"),
        ("--terms sum", "other terms"),
        ("--constraints soggy", "other names"),
        ("--constraints 2", "other constraints"),
        ("--bounds renamed.csv", "other names"),
        ("--lower 0 --upper 1 --dimension 3", "start another checkpoint with --evaluated oven.ckpt"),
        ("-o oven.ckpt", "the same file"),
        ("-o next.xlsx", "call it next.csv"),
        ("-o missing/next.csv", "cannot write"),
    ],
)
def test_a_flag_that_contradicts_the_campaign_is_refused(flags, words):
    ask("--constraints burnt")
    Path("renamed.csv").write_text(Path("variables.csv").read_text().replace("salt", "sugar"))
    before = Path("oven.ckpt").read_bytes()
    assert words in shell(f"ask oven.ckpt {flags}", status=2).stderr
    assert Path("oven.ckpt").read_bytes() == before


@pytest.mark.parametrize("line", ["ask oven.ckpt", "tell oven.ckpt variables.csv", "table oven.ckpt"])
def test_a_missing_checkpoint_is_named_and_not_made(line):
    assert "there is no checkpoint oven.ckpt" in shell(line, status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["variables.csv"]


@pytest.mark.parametrize("answer", ["5", "5 or 6"])
def test_results_that_were_never_told_are_not_overwritten(answer):
    ask()
    Path("next.csv").write_text(f"id,cost\n1,{answer}\n")
    assert "not been told" in shell("ask oven.ckpt -o next.csv", status=2).stderr
    assert Path("next.csv").read_text().endswith(f"{answer}\n")


def test_a_campaign_ends_with_its_own_status_and_an_empty_sheet_and_can_be_extended():
    ask("--max-evals 4")
    assert "held by 4 points" in shell("ask oven.ckpt", status=3).stderr
    tell("id,cost\n1,4\n2,3\n3,2\n4,1\n")
    assert "has ended" in shell("ask oven.ckpt -o done.csv", status=3).stderr
    assert Path("done.csv").read_text() == "id,heat,minutes,salt,cost\n"
    assert ask("--max-evals 6")["id"].tolist() == [5, 6]


def test_no_point_is_given_to_two_jobs_when_the_budget_runs_out():
    ask("--max-evals 5")
    tell("id,cost\n1,4\n2,3\n3,2\n4,1\n")
    assert ask()["id"].tolist() == [5]
    shell("ask oven.ckpt -n 4", status=3)
    tell("id,cost\n5,0\n")
    assert campaign().result.nfail == 0 and campaign().result.nfev == 5


def test_experiments_told_before_the_first_point_are_a_head_start(rng):
    ask("-n 0")
    design = pd.DataFrame(rng.uniform([20, 1, 0], [90, 30, 5], (30, 3)), columns=VARIABLES).assign(cost=taste)
    tell(design.to_csv(index=False))
    assert taste(ask()).min() < design["cost"].min() / 2


def test_other_bounds_go_on_from_the_old_checkpoint():
    tell(ask().assign(cost=taste).to_csv(index=False))
    Path("wider.csv").write_text("name,lower,upper\nsalt,0,9\nheat,20,90\nminutes,1,30\n")
    for _ in range(2):
        shell("ask wider.ckpt --bounds wider.csv --evaluated oven.ckpt")
    wider = scaleda.Optimizer.load("wider.ckpt")
    assert wider.result.params == campaign().result.params and wider.result.nfev == 0
    assert len(wider.evaluations) == 4 and wider.pending.id.tolist() == [5, 6]


def test_run_takes_earlier_evaluations_and_patience():
    Path("own.py").write_text("def cost(x):\n    return 1.0\n")
    Path("earlier.csv").write_text("heat,minutes,salt,cost\n50,5,1,0.5\n")
    done = shell("run own.py:cost --bounds variables.csv --evaluated earlier.csv --patience 2e1 --checkpoint run.ckpt")
    result = scaleda.load_result("run.ckpt")
    assert "(patience)" in done.stdout and result.fun == 0.5 and 20 <= result.nfev < 40


def test_jobs_that_tell_at_once_wait_for_each_other():
    ask()
    for number in (1, 2):
        Path(f"{number}.csv").write_text(f"id,cost\n{number},{number}\n")
    with claimed("oven.ckpt"):
        jobs = [subprocess.Popen([sys.executable, "-m", "scaleda", "tell", "oven.ckpt", f"{n}.csv"]) for n in (1, 2)]
        optimizer = campaign()
        optimizer.tell(optimizer.pending.x[2], 3, ids=3)
        optimizer.save("oven.ckpt")
    assert [job.wait(200) for job in jobs] == [0, 0]
    assert sorted(campaign().evaluations.fun) == [1, 2, 3]


@pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="the script needs bash")
def test_the_manuals_job_array_with_jobs_that_all_start_at_once(root):
    shutil.copytree(root / "examples", "examples")
    script = re.search(r"^#!/bin/bash$.*?(?=^```)", (root / "docs/campaigns.md").read_text(), re.DOTALL | re.MULTILINE)
    commands = 'python() { "$PYTHON" "$@"; }; scaleda() { python -m scaleda "$@"; }\n'
    environments = [os.environ | {"PYTHON": sys.executable, "SLURM_ARRAY_TASK_ID": number} for number in "12"]
    jobs = [subprocess.Popen(["bash", "-c", commands + script[0]], env=environment) for environment in environments]
    assert [job.wait(200) for job in jobs] == [0, 0]
    table = scaleda.load_result("spring.ckpt").evaluations
    assert sorted(table.id) == [1, 2] and np.isfinite(table.fun).all()
