"""Constraints' names, and what counts as meeting them."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scaleda import Integer, Real, load_result, minimize, save_result


def test_values_that_follow_the_cost_are_shown_by_name_with_their_slack(tmp_path):
    result = minimize(
        lambda x: (x[0], 2 - x[0], x[0] - 5), [(0, 9)], constraints=["stress", "sag"], max_evals=99, seed=0
    )
    assert "stress (binds), sag (slack 3)" in repr(result) and "bind: stress" in result.summary
    assert result.slack[0] == pytest.approx([0, 3], abs=1e-6) and result.constr_names == [["stress", "sag"]]
    save_result(result, tmp_path / "result.json")
    assert repr(load_result(tmp_path / "result.json")) == repr(result)


def test_a_dict_names_scipys_constraints_unless_it_is_one():
    wall = {"type": "ineq", "fun": lambda x: x[0] - 2}
    named = {"fun": wall, "type": NonlinearConstraint(lambda x: [x[0], -x[0]], -7, 7)}
    result = minimize(sum, [(0, 9)], constraints=named, max_evals=99, seed=0)
    assert "fun (binds), value 0 of type (slack 5)" in repr(result)
    assert "constraint 0 (binds)" in repr(minimize(sum, [(0, 9)], constraints=wall, max_evals=99, seed=0))


@pytest.mark.parametrize(("names", "words"), [(["a", "a"], "two constraints are named"), (["a", 2], "name is 2")])
def test_bad_names_are_refused(names, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(sum, [(0, 1)], constraints=names)


def test_the_command_line_takes_names_and_points_to_on_error_once(cli, tmp_path):
    (tmp_path / "model.py").write_text("n = []\ndef f(x):\n    n.append(0)\n    return x[0], 1 / (len(n) - 50), -3")
    flags = ["--lower", 0, "--upper", 9, "--dimension", 1, "--constraints", "stress, sag"]
    done = cli("run", "model.py:f", *flags, status=1)
    assert "sag (slack 3)" in done.stdout and (done.stdout + done.stderr).replace("_", "-").count("on-error") == 1


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[3]], 2.1, np.inf),
        LinearConstraint([[3]], 2.1, np.inf, keep_feasible=True),
        NonlinearConstraint(lambda x: 3 * x, 2.1, np.inf, keep_feasible=True),
        {"type": "ineq", "fun": lambda x: 3 * x - 2.1},
    ],
)
def test_a_step_that_is_on_a_limit_but_for_rounding_is_feasible(constraints):
    result = minimize(sum, [Real(0.1, 2, step=0.1)], constraints=constraints, max_evals=100, seed=0)
    assert result.x[0] == 0.7 and result.success and result.slack[0][0] == 0


def test_a_small_violation_that_is_no_rounding_stays_one():
    result = minimize(lambda x: (x[0], 1e-15 * (3.3 - x[0])), [Integer(0, 9)], constraints=1, max_evals=50, seed=0)
    assert result.x[0] == 4


def test_a_tolerance_that_is_wide_beside_an_equalitys_values_is_warned_of():
    total = {"charge": LinearConstraint([[1, 1]], 1e-8, 1e-8)}
    with pytest.warns(UserWarning, match="constraint_tol is wide beside the values of charge"):
        minimize(lambda x: -x.sum(), [(1e-9, 1e-8)] * 2, constraints=total, max_evals=200, seed=0)
    assert not minimize(sum, [(1e-9, 1e-8)] * 2, constraints=total, constraint_tol=1e-14, max_evals=200, seed=0).loose


@pytest.mark.parametrize("kind", [LinearConstraint, lambda row, *ends: NonlinearConstraint(lambda x: row @ x, *ends)])
def test_a_constraint_that_binds_joins_its_variables(kind):
    limits = [kind(np.array([[1, 1, 0, 0]]), 1, np.inf), kind(np.array([[0, 0, 1, 1]]), -5, np.inf)]
    structure = minimize(lambda x: x @ x, [(-2, 3)] * 4, constraints=limits, max_evals=600, seed=0).structure
    assert (structure.groups, structure.independent) == ([[0, 1]], [2, 3])


@pytest.mark.parametrize("room", [lambda x, ends: ends[0] - ends[1] - x[0], lambda x, high, low: high - low - x[0]])
def test_an_array_of_args_arrives_as_the_function_takes_it(room):
    limit = {"type": "ineq", "fun": room, "args": np.array([3.0, 2.0])}
    assert minimize(lambda x: -x[0], [(0, 5)], constraints=limit, max_evals=150, seed=0).x == pytest.approx([1])
