"""Starts, guessed bounds, chaos and noise."""

import numpy as np
import pytest
from scipy.optimize import rosen

from scaleda import minimize


@pytest.mark.parametrize("outside", [np.nan, 1e9])
def test_a_model_that_works_only_near_the_start(outside):
    def cost(x):
        return rosen(x - 39) if abs(x - 40).max() < 0.8 else outside

    assert minimize(cost, [(-500, 500)] * 4, x0=[40.3, 39.6, 40.2, 39.9], max_evals=1500, seed=0).fun < 1e-8


@pytest.mark.parametrize("bounds", [None, [(-1e20, 1e20)] * 3, [(0, 1e9)] * 3, [(1e-12, 1e12)] * 3])
def test_a_start_gives_the_scale_where_the_bounds_do_not(bounds):
    units = np.array([1e-6, 1, 1e5])
    assert minimize(lambda x: rosen(x / units), bounds, x0=0.4 * units, max_evals=800, seed=0).fun < 1e-8


def test_bounds_that_span_decades_are_searched_by_their_logarithms():
    result = minimize(
        lambda x: np.sum(np.tanh(np.log(x / [3e-7, 20])) ** 2), [(1e-10, 1e6)] * 2, max_evals=1500, seed=0
    )
    assert result.fun < 1e-8


def test_a_run_in_a_huge_box_does_not_converge_in_a_corner():
    result = minimize(lambda x: np.sum((x - 3) ** 2), [(-50, 1e20)] * 3, seed=0)
    assert result.fun < 1e-8


def test_from_a_start_it_descends_at_once():
    aim = np.arange(1.0, 7)
    result = minimize(lambda x: np.sum(np.cumsum(x - aim) ** 2), x0=np.ones(6), max_evals=70, seed=0)
    assert result.fun < 1e-6 and result.arms["gradient descent"] > 50


def test_ripples_are_seen_through(rng):
    mixing = rng.normal(size=(15, 15))

    def cost(x):
        return np.sum((x - 0.3) ** 2) * (1 + 0.03 * np.sin(900 * mixing @ x).sum())

    assert np.median([minimize(cost, [(-1, 1)] * 15, max_evals=800, seed=seed).fun for seed in range(3)]) < 0.01


def test_under_noise_a_start_is_searched_on_its_own_scale(rng):
    def well(x):
        return -1 / (1 + np.sum((x - 300) ** 2))

    result = minimize(
        lambda x: well(x) + 0.005 * rng.normal(), [(-1000, 1000)] * 5, x0=[300.4] * 5, max_evals=3000, seed=0
    )
    assert well(result.mean) < -0.99


def test_noise_in_proportion_to_the_cost_does_not_stop_convergence(rng):
    def cost(x):
        return np.sum((x - 1) ** 2, axis=1) * rng.lognormal(0, 0.5, len(x))

    assert np.sum((minimize(cost, [(-5, 5)] * 10, vectorized=True, max_evals=10_000, seed=0).mean - 1) ** 2) < 1e-8
