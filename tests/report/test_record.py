"""What the report and the plots learn from a run's evaluations."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import NonlinearConstraint

import scaleda
from scaleda import plots
from scaleda.plots.ranking import rank_variables
from scaleda.plots.record import RecordView

SPACE = {
    "stirring": (100, 900),
    "hours": (1, 24),
    "temperature": (20, 100),
    "solvent": scaleda.Choice(["water", "<b>ethanol", "acetone"]),
}


def waste(p):
    return ((p["temperature"] - 70) / 5) ** 2 + abs(p["hours"] - 3) + 5 * (p["solvent"] != "<b>ethanol")


@pytest.fixture(scope="module")
def recipe():
    return scaleda.minimize(waste, SPACE, max_evals=60, seed=0)


def random_places(count, size):
    return np.random.default_rng(0).random((count, size))


def test_the_shares_of_a_linear_cost_are_those_of_its_variance():
    places = random_places(600, 4)
    ranking = rank_variables(places, places @ [3, 0, 2, 1], np.zeros(4, bool))
    assert ranking.shares == pytest.approx(np.array([9, 0, 4, 1]) / 14, abs=0.03)
    assert ranking.explained == pytest.approx(1)


def test_variables_that_act_only_together_share_the_effect():
    places = random_places(200, 5)
    ranking = rank_variables(places, (places[:, 1] - 0.5) * (places[:, 3] - 0.5), np.zeros(5, bool))
    assert ranking.shares == pytest.approx([0, 0.5, 0, 0.5, 0], abs=0.05)


def test_pure_noise_gets_no_ranking():
    for seed in range(10):
        costs = np.random.default_rng(seed).normal(size=60)
        assert rank_variables(random_places(60, 10), costs, np.zeros(10, bool)) is None


def test_sixty_evaluations_rank_the_variables_and_give_their_ranges(recipe, tmp_path):
    scaleda.write_report(recipe, tmp_path / "report.html", tables=tmp_path)
    page = (tmp_path / "report.html").read_text()
    most = re.search(r"The most: (.*?)\. ", page)[1].split(", ")
    assert most[0] == "temperature" and "stirring" not in most
    assert "<b>" not in page and "&lt;b&gt;ethanol" in page

    limit = float(re.search(r"with a cost of (\S+) or better", page)[1])
    evaluations = recipe.evaluations.to_frame()
    hours = evaluations["hours"][evaluations["cost"] <= limit * (1 + 1e-5)]
    ranges = pd.read_csv(tmp_path / "nearly-best.csv", index_col="variable")
    assert ranges.loc["hours", ["lowest", "highest"]].tolist() == pytest.approx([hours.min(), hours.max()])
    assert ranges.loc["solvent", "options"] == "<b>ethanol"


def test_each_dot_is_an_evaluation(recipe):
    ax = plots.cost_against(recipe, Figure().subplots(), variable="hours")
    dots = {tuple(dot) for scatter in ax.collections for dot in scatter.get_offsets().tolist()}
    assert (recipe.x[1], recipe.fun) in dots and len(dots) > 10
    assert dots <= set(zip(recipe.evaluations.x[:, 1], recipe.evaluations.fun, strict=True))


@pytest.mark.parametrize(("variable", "message"), [("hour", "did you mean 'hours'"), (4, "from 0 to 3")])
def test_an_unknown_variable_is_named(recipe, variable, message):
    with pytest.raises(ValueError, match=message):
        plots.cost_against(recipe, Figure().subplots(), variable=variable)


def test_a_checkpoint_has_the_evaluations_and_a_json_result_says_that_it_has_none(tmp_path):
    result = scaleda.minimize(waste, SPACE, method="umda", max_evals=60, seed=0, checkpoint=tmp_path / "run.ckpt")
    ax = plots.importance(scaleda.load_result(tmp_path / "run.ckpt"), Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "temperature"
    scaleda.save_result(result, tmp_path / "result.json")
    with pytest.raises(ValueError, match="JSON does not"):
        plots.importance(scaleda.load_result(tmp_path / "result.json"), Figure().subplots())


def test_the_nearly_best_are_feasible_and_the_highest_when_maximising():
    def fragile(x):
        return 1 / 0 if x[1] < -0.5 else x[0] - x[1] ** 2

    limit = NonlinearConstraint(lambda x: x[0], -np.inf, 0.3)
    settings = {"method": "umda", "maximize": True, "on_error": "skip", "max_evals": 400, "seed": 0}
    result = scaleda.minimize(fragile, [(-1, 1)] * 2, constraints=limit, **settings)
    rows = RecordView(result).nearly_best
    assert result.evaluations.fun[rows[0]] == result.fun and (result.evaluations.x[rows, 0] <= 0.3).all()
    marks = plots.cost_against(result, Figure().subplots(), variable=1).get_legend_handles_labels()[1]
    assert {"infeasible", "failed"} <= set(marks)


@pytest.mark.parametrize("penalty", [1e10, sys.float_info.max])
def test_a_penalty_that_many_points_share_does_not_set_the_scale(penalty, tmp_path):
    def cost(x):
        return penalty if x[1] > -0.3 else x @ x

    result = scaleda.minimize(cost, [(-1, 1)] * 2, x0=[0.5, -0.5], method="umda", max_evals=60, seed=0)
    assert np.mean(result.evaluations.fun == penalty) > 0.5
    assert plots.cost_against(result, Figure().subplots(), variable=0).get_ylim()[1] < 3
    assert len(RecordView(result).nearly_best) == 5
    scaleda.write_report(result, tmp_path / "report.html")


@pytest.mark.filterwarnings("ignore:overflow")
def test_costs_that_no_axis_can_hold_are_still_ranked(tmp_path):
    result = scaleda.minimize(lambda x: 1e308 * x[0], [(-1, 1)] * 2, method="umda", max_evals=40, seed=0)
    scaleda.write_report(result, tmp_path / "report.html")
    assert "The most: x0." in (tmp_path / "report.html").read_text()
