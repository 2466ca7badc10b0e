"""The engine's contract, for every registered method."""

import random

import numpy as np
import pytest

from scaleda import Optimizer, Status, minimize

BOX = [(-5, 5)] * 4


def sphere(x):
    return ((x - 1.25) ** 2).sum(axis=-1)


class Witness:
    """A vectorised objective that keeps all that it saw and said."""

    def __init__(self, fun=sphere):
        self.fun, self.batches, self.answers = fun, [], []

    def __call__(self, points):
        self.batches.append(points.copy())
        self.answers.append(np.array(self.fun(points), dtype=float))
        return self.answers[-1]

    points = property(lambda self: np.vstack(self.batches))
    costs = property(lambda self: np.concatenate(self.answers))


def run(fun, bounds, method, **more):
    return minimize(fun, bounds, method=method, **{"seed": 0, "vectorized": True, "max_evals": 3000} | more)


def test_points_stay_in_bounds_of_any_size_and_a_fixed_variable_stays_fixed(method):
    bounds = np.array([(0.1, 0.3), (7.7, 7.7), (-1e-9, 3e-9), (1e6, 3e6), (-1.7e308, 1.7e308)])
    witness = Witness(lambda x: x[:, 0] - x[:, 2] * 1e9 + x[:, 3] / 1e6 + x[:, 4] / 1e308)
    run(witness, bounds, method)
    assert (witness.points >= bounds[:, 0]).all() and (witness.points <= bounds[:, 1]).all()


def test_an_optimum_in_a_corner_is_found(method):
    # These models, as published, shrink faster than they move down a slope. That is why EEDA exists.
    tolerance = 0.5 if method in ("emna", "ed-eda", "sphere") else 1e-3
    result = run(lambda x: x[:, 0] - x[:, 1], [(1, 3), (-2, 5)], method, max_evals=30_000)
    assert result.x == pytest.approx([1, 5], abs=tolerance)


def test_one_variable_works(method):
    assert run(sphere, [(-5, 5)], method, max_evals=20_000).x == pytest.approx([1.25], abs=1e-3)


def test_every_variable_may_be_fixed(method):
    result = run(sphere, [(2, 2), (1.25, 1.25)], method)
    assert (result.fun, result.nfev, result.success) == (0.5625, 1, True)


@pytest.mark.parametrize("budget", [1, 7, 2345])
def test_the_budget_holds_and_the_answer_is_the_best_point_seen(method, budget):
    witness = Witness()
    result = run(witness, BOX, method, max_evals=budget)
    assert result.nfev == len(witness.costs) == budget
    assert result.fun == witness.costs.min() == result.history.fun[-1]
    np.testing.assert_array_equal(result.x, witness.points[witness.costs.argmin()])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_costs_that_are_not_finite_rank_last(method, bad):
    witness = Witness(lambda x: np.where(x[:, 0] > 1, bad, sphere(x)))
    result = run(witness, BOX, method, max_evals=8000)
    assert result.success and result.x[0] <= 1 and result.fun == np.nanmin(witness.costs)
    assert np.isfinite(witness.points).all()


def test_with_no_finite_cost_there_is_no_success(method):
    result = run(lambda x: np.full(len(x), np.nan), BOX, method)
    assert not result.success and "finite" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.zeros(len(x)),
        lambda x: x[:, 0] ** 2,
        lambda x: np.floor(sphere(x)),
        lambda x: 1e-300 * sphere(x),
        lambda x: 1.7e308 * np.sin(x.sum(axis=1)),
    ],
    ids=["flat", "singular", "stepped", "tiny", "huge"],
)
def test_a_degenerate_objective_ends_with_a_reason(method, fun):
    witness = Witness(fun)
    result = run(witness, BOX, method, max_evals=12_000)
    assert result.status in (Status.MAX_EVALS, Status.CONVERGED)
    assert np.isfinite(witness.points).all() and np.isfinite(result["mean"]).all()


def test_a_slope_without_bounds_never_gives_an_infinite_point(method):
    witness = Witness(lambda x: x.sum(axis=1))
    run(witness, None, method, x0=[0, 0], max_evals=20_000)
    assert np.isfinite(witness.points).all()


@pytest.mark.parametrize("interruption", [ZeroDivisionError, KeyboardInterrupt])
def test_the_best_so_far_survives_an_error_or_ctrl_c(method, interruption):
    costs = []

    def fragile(x):
        if len(costs) == 1234:
            raise interruption
        costs.append(sphere(x))
        return costs[-1]

    if interruption is KeyboardInterrupt:
        result = run(fragile, BOX, method, vectorized=False)
        assert result.status is Status.INTERRUPTED and result.nfev == 1234
    else:
        with pytest.raises(ZeroDivisionError) as caught:
            run(fragile, BOX, method, vectorized=False)
        assert caught.traceback[-1].name == "fragile"
        result = caught.value.scaleda_result
        assert (result.nfev, result.nfail) == (1235, 1)
    assert result.fun == min(costs) and not result.success


def test_a_seed_fixes_the_run_however_it_is_driven(method, assert_same_run):
    states = np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002
    together = run(sphere, BOX, method)
    assert_same_run(together, run(sphere, BOX, method, vectorized=False))
    optimizer = Optimizer(BOX, method=method, seed=0, max_evals=3000)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, sphere(points))
    assert_same_run(together, optimizer.result)
    assert run(sphere, BOX, method, seed=1, max_evals=5).fun != run(sphere, BOX, method, max_evals=5).fun
    assert (np.random.get_state()[1] == states[0]).all() and random.getstate() == states[1]  # noqa: NPY002


def test_an_objective_may_overwrite_its_argument(method, assert_same_run):
    def careless(x):
        costs = sphere(x)
        x[...] = np.nan
        return costs

    assert_same_run(run(sphere, BOX, method), run(careless, BOX, method))


def test_x0_comes_first_and_bounds_the_answer(method):
    witness = Witness()
    result = run(witness, BOX, method, x0=[[0.1, 0.2, 0.3, 0.4], [1.25] * 4])
    assert witness.points[0].tolist() == [0.1, 0.2, 0.3, 0.4] and result.fun == 0


def test_the_centre_of_the_box_is_not_favoured(method):
    witness = Witness()
    run(witness, BOX, method)
    assert np.abs(witness.points).max(axis=1).min() > 1e-6


def test_a_run_resumed_at_any_moment_is_the_same_run(method, tmp_path, assert_same_run):
    def ripples(x):
        return sphere(x) + np.sin(5 * x[..., 0] * x[..., 1])

    path = tmp_path / "run.ckpt"
    for budget in (3, 500, 1501, 2999, 4500):
        resumed = run(ripples, BOX, method, checkpoint=path, max_evals=budget)
    assert_same_run(run(ripples, BOX, method, max_evals=4500), resumed)


def test_integers_are_whole_and_do_not_freeze(method):
    witness = Witness(lambda x: 1e4 * (x[:, 0] - 0.5) ** 2 + ((x[:, 1:] - [17, -20]) ** 2).sum(axis=1))
    result = run(witness, [(-5, 5), (-20, 20), (-20.5, 3.5)], method, integrality=[0, 1, 1], max_evals=40_000)
    assert (witness.points[:, 1:] % 1 == 0).all() and witness.points[:, 2].min() >= -20
    assert result.x[1:].tolist() == [17, -20]


def test_a_constraint_is_met(method):
    def in_disc(x):
        return np.column_stack([x.sum(axis=1), (x**2).sum(axis=1) - 2])

    result = run(in_disc, [(-3, 3)] * 2, method, constraints=1, max_evals=3000 if method == "auto" else 60_000)
    assert result.success and result.constr_violation == 0 and result.fun == pytest.approx(-2, abs=0.02)


def test_an_unknown_option_is_named(method):
    with pytest.raises(ValueError, match=f"unknown option 'popsize' for {method}"):
        Optimizer(BOX, method=method, options={"popsize": 10})


@pytest.mark.parametrize("name", ["emna", "eeda", "mimic", "cauchy", "ed-eda", "eda-mcc-gc"])
def test_a_matrix_that_will_not_fit_is_refused_at_once(name):
    with pytest.raises(ValueError, match=r"100,000 × 100,000.*'eda-mcc'"):
        Optimizer(np.tile([0, 1], (100_000, 1)), method=name)
