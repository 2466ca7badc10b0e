"""When every evaluation is dear."""

import numpy as np
import pytest

from scaleda import Choice, Integer, Optimizer, Real, Status, minimize

SPACE = {"rate": Real(1e-5, 1, log=True), "depth": Integer(1, 6), "kind": Choice(["a", "b", "c"])}


def tuning(p):
    return (np.log10(p["rate"]) + 3) ** 2 / 4 + abs(p["depth"] - 4) / 3 + (p["kind"] != "c")


@pytest.mark.parametrize("method", ["auto", "gp"])
def test_thirty_evaluations_tune_a_mixed_space(method):
    assert np.median([minimize(tuning, SPACE, method=method, max_evals=30, seed=seed).fun for seed in range(3)]) < 0.01


@pytest.mark.parametrize("out", [1, 4])
def test_no_point_is_paid_for_twice(out):
    optimizer, seen = Optimizer(SPACE, asynchronous=out > 1, max_evals=400, seed=0), []
    while not optimizer.done:
        points = optimizer.ask(out)
        seen += [tuple(p.values()) for p in points]
        optimizer.tell(points, list(map(tuning, points)))
    assert len(seen) - len(set(seen)) <= 2  # which test for noise


def test_points_that_are_out_together_all_follow_the_model():
    optimizer = Optimizer([(-5, 5)] * 3, asynchronous=True, max_evals=32, seed=0)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(4), np.abs(points - 2).sum(axis=1))
    assert optimizer.result.arms["a Gaussian process"] == 32 and optimizer.result.fun < 1.5


@pytest.mark.parametrize("fails", [False, True])
def test_the_model_keeps_to_where_the_cost_is_allowed(fails):
    def values(x):
        excess = x @ x - 1
        return (np.nan if excess > 0 else x.sum()) if fails else [x.sum(), excess]

    result = minimize(values, [(-1, 2)] * 2, constraints=None if fails else 1, method="gp", max_evals=50, seed=0)
    assert not result.constr_violation and result.fun < -1.25


def test_a_fine_step_is_searched_as_a_real_and_rounded():
    result = minimize(
        lambda x: (x[0] - 0.123) ** 2 + 9 * (x[1] - x[0]) ** 2, [Real(-2, 2, step=0.001)] * 2, max_evals=300, seed=0
    )
    assert result.fun < 2e-6 and result.x.tolist() == result.x.round(3).tolist()


def test_descents_that_agree_end_a_run_with_no_budget():
    result = minimize(lambda x: [x[0] - 1, x[0] * x[1] - 2, x[1] - 2.1], [(0, 9)] * 2, terms="squares", seed=0)
    assert result.status is Status.CONVERGED and result.nfev < 1500 and "descents from random starts" in result.message


def test_a_surrogate_that_gains_no_more_does_not_close_in_on_its_best_point():
    points = []
    result = minimize(lambda x: points.append(x) or float(x[0] < 0.5), [(0, 1)] * 3, method="gp", max_evals=45, seed=0)
    assert np.median(np.abs(np.array(points[-15:]) - result.x).max(axis=1)) > 0.1
