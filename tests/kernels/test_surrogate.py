"""The kernels of Bayesian optimisation, each beside a plain NumPy statement of the same thing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.spatial.distance import cdist

from scaleda.kernels.surrogate import add_log_expected_gain, condition, matern, moments, scatter


@pytest.mark.parametrize("scale", [1e-8, 1, 30])
@pytest.mark.parametrize("count", [1, 37])
def test_matern_correlations(scale, count, rng):
    some, others, weights = scale * rng.random((9, 4)), scale * rng.random((count, 4)), rng.uniform(0.1, 5, 4)
    distances = cdist(some, others, w=weights)
    correlations, nearest = matern(some, others, weights)
    assert_allclose(correlations, (1 + distances + distances**2 / 3) * np.exp(-distances), rtol=1e-12)
    assert_allclose(nearest, distances.min(axis=0), rtol=1e-12)


def test_a_point_has_the_correlation_1_with_itself_and_none_with_one_far_off():
    correlations, _ = matern(np.zeros((1, 2)), np.array([[0, 0], [1e3, 0], [1e200, 0]]), np.ones(2))
    assert_allclose(correlations, [[1, 0, 0]], rtol=0, atol=1e-80)


@pytest.mark.parametrize("count", [1, 23])
def test_conditioning(count, rng):
    root, values = rng.normal(size=(count, count)), rng.normal(5, 1, count)
    matrix = root @ root.T + np.eye(count)
    whitening, inverse = np.linalg.inv(np.linalg.cholesky(matrix)), np.linalg.inv(matrix)
    whitened, alpha = np.empty((2, count))
    mean, squares = condition(whitening, values, whitened, alpha)
    assert mean == pytest.approx((inverse @ values).sum() / inverse.sum())
    assert squares == pytest.approx((values - mean) @ inverse @ (values - mean))
    assert_allclose([whitened, alpha], [whitening @ (values - mean), inverse @ (values - mean)], atol=1e-12)


def test_moments(rng):
    correlations, values, out = rng.uniform(-0.6, 0.6, (7, 21)), rng.normal(size=7), np.empty((2, 21))
    moments(correlations, values, 3.0, 4.0, out)
    unexplained = np.maximum(1 - (correlations**2).sum(axis=0), 1e-12)
    assert_allclose(out, [3 + values @ correlations, 2 * np.sqrt(unexplained)])


def test_the_expected_gain_is_the_textbooks():
    z, totals = np.array([-5.0, -1, 0, 3, 50]), np.ones(5)
    add_log_expected_gain(7 - 2 * z, np.full(5, 2.0), 7.0, totals)
    assert_allclose(totals, 1 + np.log(2 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))))


@pytest.mark.parametrize("above", [24.9, 25.1, 40.0, 1e3])
def test_the_expected_gain_does_not_underflow_far_above_the_best(above):
    # A gain of t / above has the density pdf(above) exp(-t - t² / (2 above²)), whose first factor is taken out.
    integral, _ = integrate.quad(lambda t: t * np.exp(-t - (t / above) ** 2 / 2), 0, np.inf)
    total = np.zeros(1)
    add_log_expected_gain(np.array([above]), np.ones(1), 0.0, total)
    assert total[0] == pytest.approx(stats.norm.logpdf(above) + np.log(integral / above**2), abs=1e-6)


def test_scattering(rng):
    point, radii, draws = rng.random(5), rng.random(5), rng.random((7, 50))
    limits = np.array([np.zeros(5), np.ones(5)])
    widths = np.minimum(0.01 * 1000 ** draws[5], 1)
    chances = np.minimum(0.3 + 1.2 * draws[6], 1)
    moves = np.where(draws[:5] < chances, widths * (2 * draws[:5] / chances - 1), 0)
    neighbours = np.clip(point[:, None] + radii[:, None] * moves, 0, 1)
    scatter(point, radii, limits, (0.01, 10.0), (0.3, 1.5), draws)
    assert_allclose(draws, [*neighbours, widths, chances], atol=1e-12)
