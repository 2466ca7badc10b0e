from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

import scaleda
from scaleda import Choice, Optimizer, Real, minimize

OVEN = {"heat": (20, 90), "minutes": (1, 30), "salt": (0, 5)}


def taste(p):
    return (p["heat"] - 47.3) ** 2 / 100 + (p["minutes"] - 18.4) ** 2 / 30 + (p["salt"] - 1.2) ** 2


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def design(rng):
    points = rng.uniform(*np.array(list(OVEN.values())).T, (30, 3))
    return pd.DataFrame(points, columns=list(OVEN)).assign(cost=taste)


def test_every_form_gives_the_same_evaluations_matched_by_name():
    first = minimize(taste, OVEN, method="umda", max_evals=12, seed=0, checkpoint="run.ckpt", log="log.csv")
    frame = first.evaluations.to_frame()
    first.evaluations.to_csv("table.csv")
    frame.to_csv("european.csv", sep=";", decimal=",")
    frame.to_excel("book.xlsx", index=False)
    for form in (
        first,
        first.evaluations,
        frame,
        Path("run.ckpt"),
        "log.csv",
        "table.csv",
        "european.csv",
        "book.xlsx",
    ):
        optimizer = Optimizer(dict(reversed(OVEN.items())), evaluated=form)
        assert optimizer.evaluations.x[:, ::-1] == pytest.approx(first.evaluations.x, rel=1e-14)
        assert optimizer.result.fun == pytest.approx(first.fun, rel=1e-14) and optimizer.result.nfev == 0
        assert optimizer.evaluations.earlier.all()


def test_a_json_result_brings_its_best_point_and_says_so():
    first = minimize(taste, OVEN, method="umda", max_evals=12, seed=0)
    scaleda.save_result(first, "result.json")
    with pytest.warns(UserWarning, match="only its best point"):
        assert Optimizer(OVEN, evaluated="result.json").evaluations.x.tolist() == [first.x.tolist()]


def test_no_method_pays_again_for_what_the_same_seed_drew(method):
    first = minimize(taste, OVEN, method=method, max_evals=20, seed=0)
    second = minimize(taste, OVEN, method=method, evaluated=first, max_evals=20, seed=0)
    new = second.evaluations.x[~second.evaluations.earlier]
    repeats = (new[:, None] == first.evaluations.x).all(axis=2).any(axis=1)
    assert len(new) == second.nfev == 20 and second.fun <= first.fun
    assert repeats.sum() <= 2  # Two repeats are paid for, as the test for noise.


def test_a_design_is_a_head_start(design):
    assert minimize(taste, OVEN, evaluated=design, max_evals=10, seed=0).fun < 1e-2 < design["cost"].min()


@pytest.mark.parametrize("name", ["umda", "eda-mcc", "adaptive", "de"])
def test_a_population_starts_from_the_best_of_the_data(name, rng):
    data = pd.DataFrame(rng.uniform(-5, 5, (2000, 2)), columns=["x0", "x1"])
    data["cost"] = ((data - 3) ** 2).sum(axis=1)
    points = Optimizer([(-5, 5)] * 2, method=name, evaluated=data, seed=0).ask()
    assert np.median(np.linalg.norm(points - 3, axis=1)) < 3  # Uniform points have a median of 5.1.


def test_a_linear_fit_gets_its_jacobian_from_the_data(rng):
    matrix, truth = rng.normal(size=(40, 12)), rng.uniform(-1, 1, 12)
    settings = {"fun": lambda x: matrix @ (x - truth), "bounds": [(-2, 2)] * 12, "terms": "squares", "seed": 0}
    first = minimize(**settings, method="umda", max_evals=20)
    assert minimize(**settings, evaluated=first, max_evals=6).fun < 1e-12  # Differences alone would take 12.


def test_a_point_outside_the_bounds_is_not_the_answer_but_shows_where_to_look():
    earlier = pd.DataFrame({"cost": [0.0, 9.0], "salt": [1.2, 4], "heat": [47.3, 60], "minutes": [18.4, 5]})
    result = minimize(taste, OVEN | {"heat": (55, 90)}, evaluated=earlier, max_evals=1, seed=0)
    assert result.x.tolist() == [55, 18.4, 1.2] and result.evaluations.feasible.tolist() == [False, True, True]


def test_a_variable_that_the_data_lack_takes_its_start_or_is_refused(design):
    with pytest.raises(ValueError, match="no column for 'sugar'"):
        Optimizer(OVEN | {"sugar": (0, 9)}, evaluated=design)
    with pytest.warns(UserWarning, match="sugar = 2"):
        optimizer = Optimizer(OVEN | {"sugar": Real(0, 9, start=2)}, evaluated=design)
    assert (optimizer.evaluations.x[:, 3] == 2).all()


def test_a_new_constraint_is_computed_or_else_the_row_cannot_be_the_answer(design):
    hot = NonlinearConstraint(lambda p: p["heat"], 70, np.inf)
    assert Optimizer(OVEN, constraints=hot, evaluated=design).result.fun == design.query("heat >= 70")["cost"].min()
    with pytest.warns(UserWarning, match="no values for burnt"):
        assert not Optimizer(OVEN, constraints=["burnt"], evaluated=design).evaluations.feasible.any()


def test_choices_are_matched_by_option_and_one_that_is_gone_is_left_out():
    earlier = pd.DataFrame({"flour": ["rye", "oat", "wheat"], "cost": [2.0, 1.0, 3.0]})
    with pytest.warns(UserWarning, match="'oat'"):
        optimizer = Optimizer({"flour": Choice(["wheat", "spelt", "rye"])}, evaluated=earlier)
    assert optimizer.result.params == {"flour": "rye"} and optimizer.evaluations.x.tolist() == [[2], [0]]


def test_the_same_arguments_resume_a_run_that_had_a_head_start(design, assert_same_run):
    settings = {"fun": taste, "bounds": OVEN, "evaluated": design, "method": "adaptive", "seed": 0}
    minimize(**settings, max_evals=15, checkpoint="run.ckpt")
    resumed = minimize(**settings, max_evals=40, checkpoint="run.ckpt")
    assert_same_run(resumed, minimize(**settings, max_evals=40))
    assert len(resumed.evaluations) == 70


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("heat,minutes,salt\n50,5,1\n", "no column of costs"),
        ("heat,minutes,salt,cost\n50,,1,2\n", "line 2: it has a cost, but no value for 'minutes'"),
        ("heat,minutes,salt,cost\n50,5,1,2\nhot,5,1,2\n", "line 3, heat"),
        ("heat,minutes,salt,cost,cost\n50,5,1,2,3\n", "2 columns could be 'cost'"),
        ("50,5,1,2\n", "no heading"),
    ],
)
def test_a_bad_sheet_is_refused_before_any_evaluation(text, words):
    Path("earlier.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        minimize(lambda p: pytest.fail("evaluated"), OVEN, evaluated="earlier.csv")
