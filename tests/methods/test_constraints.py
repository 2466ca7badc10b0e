import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scaleda import Optimizer, minimize

BOX = [(-5, 5)] * 3


def squares(x):
    return (x**2).sum(axis=-1)


@pytest.mark.parametrize(
    ("constraints", "optimum"),
    [
        (LinearConstraint([[1, 1, 1]], 3, np.inf), [1, 1, 1]),
        (LinearConstraint([[1, 2, 2]], 9, 9), [1, 2, 2]),
        (LinearConstraint([[1, 1, 1]], -1, 1), [0, 0, 0]),
        (NonlinearConstraint(lambda x: [x[0] * x[1], x[0]], [4, 0], np.inf), [2, 2, 0]),
        ([Bounds([1, -5, -5], 5), {"type": "eq", "fun": lambda x, to: x[1] - to, "args": (2,)}], [1, 2, 0]),
    ],
)
def test_the_constrained_optimum_is_found(constraints, optimum):
    result = minimize(squares, BOX, constraints=constraints, max_evals=12_000, seed=0)
    assert result.success and result.constr_violation == 0 and result.x == pytest.approx(optimum, abs=2e-3)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_units_of_a_constraint_need_no_tuning(scale):
    wall = LinearConstraint(scale * np.ones((1, 3)), 3 * scale, np.inf)
    assert minimize(squares, BOX, constraints=wall, max_evals=8000, seed=0).fun == pytest.approx(3, rel=1e-6)


def test_without_a_feasible_point_the_least_violating_is_the_answer():
    result = minimize(squares, BOX, constraints=LinearConstraint([[1, 0, 0]], 7, 8), max_evals=2000, seed=0)
    assert not result.success and result.x[0] == 5 and result.constr_violation == 2 and "feasible" in result.message


def test_a_target_needs_a_feasible_point():
    result = minimize(squares, BOX, constraints=LinearConstraint([[1, 0, 0]], 2, 9), target=4.1, seed=0)
    assert result.x[0] >= 2 and result.fun <= 4.1


def test_a_constraint_that_is_nan_is_violated():
    undefined = NonlinearConstraint(lambda x: np.nan if x[0] < 1 else 0.0, -1, 1)
    assert minimize(squares, BOX, constraints=undefined, max_evals=2000, seed=0).x[0] >= 1


def test_told_values_workers_and_checkpoints_give_one_run(tmp_path, assert_same_run):
    wall = LinearConstraint([[1, 1, 1]], 3.5, np.inf)
    settings = {"constraints": wall, "integrality": [1, 0, 0], "seed": 0}
    plain = minimize(squares, BOX, max_evals=1500, **settings)
    minimize(squares, BOX, max_evals=700, checkpoint=tmp_path / "run.ckpt", workers=2, **settings)
    optimizer = Optimizer.load(tmp_path / "run.ckpt", max_evals=1500)
    with pytest.raises(ValueError, match="needs their values"):
        optimizer.tell(points := optimizer.ask(), squares(points))
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, squares(points), [wall.A @ x for x in points])
    assert_same_run(plain, optimizer.result)
    assert plain.x == pytest.approx([1, 1.25, 1.25], abs=0.01)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (LinearConstraint([[1, 1]], 0, 1), "2 columns"),
        (NonlinearConstraint(squares, 2, 1), "lower limit above"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), "2 limits, but gave 3"),
        (squares, "must be a NonlinearConstraint"),
        (2, "a cost and 2 constraint values"),
    ],
)
def test_bad_constraints_are_named(constraints, words):
    with pytest.raises((ValueError, TypeError), match=words):
        minimize(squares, BOX, constraints=constraints)


def test_smooth_constraints_take_few_evaluations_and_say_which_bind():
    limits = [
        NonlinearConstraint(lambda x: [x[0] * x[1], x[2]], [4, -3], np.inf),
        {"type": "EQ", "fun": lambda x: x[2] - 1},
    ]
    result = minimize(squares, BOX, constraints=limits, max_evals=250, seed=0)
    assert result.fun == pytest.approx(9, rel=1e-5) and result.constr[0] == pytest.approx([4, 1], abs=1e-5)
    assert [flags.tolist() for flags in result.binding] == [[True, False], [True]]
    assert "bind: value 0 of constraint 0, constraint 1" in result.summary


@pytest.mark.parametrize("method", ["auto", "umda"])
@pytest.mark.parametrize(
    ("constraint", "more", "lowest"),
    [
        (LinearConstraint([[1, 1, 1], [1, -1, 0]], [3, 1], [3, np.inf], keep_feasible=True), {"x0": [0, 0, 0]}, 3.5),
        (LinearConstraint([[1, 1, 1]], 4, 4, keep_feasible=True), {"integrality": True}, 6),
        (NonlinearConstraint(lambda x: x[0] ** 3, 8, np.inf, keep_feasible=True), {}, 4),
    ],
)
@pytest.mark.filterwarnings("ignore:x0 breaks")
def test_a_constraint_that_is_kept_holds_at_every_evaluation(method, constraint, more, lowest):
    def cost(x):
        values = constraint.A @ x if hasattr(constraint, "A") else constraint.fun(x)
        assert np.all(constraint.lb - 1e-6 <= values) and np.all(values <= constraint.ub + 1e-6)
        return squares(x)

    result = minimize(cost, BOX, constraints=constraint, method=method, max_evals=4000, seed=0, **more)
    assert result.fun == pytest.approx(lowest, rel=1e-5 if method == "auto" else 0.05)


def test_a_cost_that_exists_only_in_a_sliver_is_found_by_the_constraint():
    def cost(x):
        return squares(x) if abs(x - 3).max() < 0.1 else np.nan

    near = NonlinearConstraint(lambda x: squares(x - 3), 0, 0.08**2)
    assert minimize(cost, BOX, constraints=near, max_evals=1500, seed=0).fun == pytest.approx(
        (27**0.5 - 0.08) ** 2, rel=1e-6
    )


def test_a_dead_end_of_the_violation_is_left():
    trap = NonlinearConstraint(lambda x: min(1 + squares(x - 2) / 20, squares(x + 4) - 0.25), -np.inf, 0)
    assert minimize(squares, BOX, constraints=trap, max_evals=6000, seed=0).success


def test_a_constraint_that_answers_true_or_false_is_warned_of():
    with pytest.warns(UserWarning, match="constraint 0 answers True or False"):
        minimize(squares, BOX, constraints={"type": "ineq", "fun": lambda x: x[0] > 1}, max_evals=20)
