import json

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import scaleda
from scaleda.optima import distinguishing_variables, equal_fits


def test_the_summary_and_the_json_name_the_variable_that_tells_two_wells_apart(tmp_path):
    result = scaleda.minimize(
        lambda p: (p["side"] ** 2 - 1) ** 2 + (p["height"] - 0.5) ** 2,
        {"height": (-2, 2), "side": (-2, 2)},
        options={"optima": 2},
        max_evals=500,
        seed=0,
    )
    assert " at side = 1\n" in repr(result) and " at side = -1\n" in repr(result)
    scaleda.save_result(result, tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["optima_differ_in"] == ["side"]
    assert repr(scaleda.load_result(tmp_path / "result.json")) == repr(result)


def test_a_difference_counts_on_its_variables_own_scale():
    bounds = np.array([(0, 1e6), (1e-9, 1), (0, 99), (-np.inf, np.inf), (3, 3)])
    result = OptimizeResult(bounds=bounds, logarithmic=[1], choices=[2])
    optima = [(np.array([0, 1e-9, 4, 80, 3]), 0.0), (np.array([1000, 1e-6, 5, 100, 3]), 1.0)]
    assert distinguishing_variables(result, optima) == [2, 1, 3]


@pytest.mark.parametrize(("cost", "count"), [(1.33, 1), (1.36, 0)])
def test_an_equal_fit_lies_in_the_joint_confidence_region(cost, count):
    """Tables give F(2, 20) = 3.49 at 95%, so the region ends at 1.349 times the least cost."""
    optima = [(np.zeros(2), 1.0), (np.ones(2), cost)]
    result = OptimizeResult(fun=1.0, dof=20, optima=optima, curvatures=None, bounds=np.array([(0, 1)] * 2))
    assert len(equal_fits(result)) == count


@pytest.mark.parametrize(("tilt", "is_ambiguous"), [(0, True), (0.05, False)])
def test_a_fit_of_exact_data_says_when_the_other_sign_does_as_well(tilt, is_ambiguous):
    times = np.linspace(0, 1, 10)

    def residuals(p):
        return (p[0] ** 2 - 1) * times + p[1] - 2 + tilt * (p[0] - 1) * times**2

    result = scaleda.minimize(residuals, [(-3, 3)] * 2, terms="squares", options={"optima": 2}, max_evals=600, seed=0)
    assert len(result.optima) == 2
    assert ("another basin fits as well, with other values of x0 " in result.summary) == is_ambiguous
