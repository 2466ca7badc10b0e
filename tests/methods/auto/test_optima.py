"""The archive of basins, and the optima that `auto` lists from it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from scaleda import Optimizer, minimize

WELLS = np.array([[-3.0, 1], [0.5, -2], [2.5, 2.5]])
DEPTHS = np.array([0, 0.1, 0.2])


def wells(x):
    return np.min(np.sum((x - WELLS) ** 2, axis=1) + DEPTHS)


def points_of(result):
    return np.array([x for x, _ in result.optima])


def test_the_optima_are_listed_once_each_and_best_first():
    result = minimize(wells, [(-5, 5)] * 2, options={"optima": 10}, max_evals=2000, seed=0)
    assert points_of(result) == pytest.approx(WELLS, abs=1e-3)
    assert [cost for _, cost in result.optima] == pytest.approx(DEPTHS, abs=1e-6)


def test_no_more_optima_are_listed_than_were_asked_for():
    result = minimize(wells, [(-5, 5)] * 2, options={"optima": 2}, max_evals=2000, seed=0)
    assert points_of(result) == pytest.approx(WELLS[:2], abs=1e-3)


def test_maxima_keep_their_sign():
    result = minimize(
        lambda x: 1 - wells(x), [(-5, 5)] * 2, maximize=True, options={"optima": 3}, max_evals=2000, seed=0
    )
    assert [value for _, value in result.optima] == pytest.approx(1 - DEPTHS, abs=1e-6)


def test_a_constraint_moves_an_optimum_to_its_edge():
    limit = LinearConstraint([[1, 0]], -2.5, np.inf)
    result = minimize(wells, [(-5, 5)] * 2, constraints=limit, options={"optima": 3}, max_evals=3000, seed=0)
    assert points_of(result) == pytest.approx(np.vstack([WELLS[1:], [-2.5, 1]]), abs=1e-3)


def test_a_flat_valley_is_one_optimum():
    result = minimize(
        lambda x: (x[0] + 2 * x[1] - 1) ** 2, [(-2, 2)] * 3, options={"optima": 4}, max_evals=2000, seed=0
    )
    assert len(result.optima) == 1


def test_integers_have_basins_too():
    def cost(x):
        return min(np.sum((x - 3) ** 2), 1 + np.sum((x - 16) ** 2))

    result = minimize(cost, [(0, 20)] * 4, integrality=True, options={"optima": 4}, max_evals=3000, seed=0)
    assert points_of(result).tolist() == [[3] * 4, [16] * 4]


def test_a_resumed_search_for_optima_is_the_same_run(tmp_path):
    def finish(optimizer, until):
        while not optimizer.done and optimizer.result.nfev < until:
            optimizer.tell(points := optimizer.ask(), [wells(x) for x in points])
        return optimizer

    whole = Optimizer([(-5, 5)] * 2, options={"optima": 3}, max_evals=700, seed=0)
    whole.tell(points := whole.ask(), [wells(x) for x in points])
    finish(whole, 300).save(tmp_path / "run.ckpt")
    resumed = finish(Optimizer.load(tmp_path / "run.ckpt"), np.inf)
    np.testing.assert_array_equal(points_of(resumed.result), points_of(finish(whole, np.inf).result))


def test_the_bottom_of_a_funnel_with_fine_ripples_is_found_beside_a_smooth_basin():
    """Descents end all over the funnel, and only a population gets to its bottom."""
    waves = 3.0 ** np.arange(1, 8)[:, None, None]

    def cost(x):
        funnel = np.sum((1 - np.cos(waves * (x - 2))) / np.sqrt(waves), axis=(0, 2)) + abs(x - 2).sum(axis=1)
        return np.minimum(np.sum((x + 2) ** 2, axis=1), funnel)

    result = minimize(cost, [(-5, 5)] * 2, vectorized=True, options={"optima": 50}, max_evals=15_000, seed=0)
    assert np.sort(points_of(result)[:2], axis=0) == pytest.approx(np.array([[-2, -2], [2, 2]]), abs=1e-4)
