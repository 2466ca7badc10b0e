from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from scaleda.models.gaussian_process import Factor, Kernel, Posterior


def correlations(kernel, some, others):
    distances = 5**0.5 * cdist(some / kernel.lengths[kernel.owners], others / kernel.lengths[kernel.owners])
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


def test_the_slope_is_that_of_the_likelihood(rng):
    features, kernel = rng.random((12, 4)), Kernel.of(np.array([0, 1, 1, 2]))
    values = np.sin(3 * features).sum(axis=1)

    def likelihood(logarithms):
        factor = Factor.of(replace(kernel, logarithms=logarithms), features)
        return np.log(factor.whitening.diagonal()).sum() - Posterior(factor, values).misfit

    slope = [(likelihood(kernel.logarithms + h) - likelihood(kernel.logarithms - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    assert Posterior(Factor.of(kernel, features), values).slope() == pytest.approx(slope, abs=1e-4)


def test_it_passes_through_its_points_and_is_unsure_far_off(rng):
    features, values = rng.random((9, 3)), rng.normal(size=9)
    posterior = Posterior(Factor.of(Kernel.of(np.arange(3)), features), values)
    mean, deviation, _ = posterior.predict(np.vstack([features, [9] * 3]))
    assert mean[:-1] == pytest.approx(values, abs=0.02) and deviation[:-1].max() < 0.01 * deviation[-1]


@pytest.mark.parametrize("added", [1, 3, 10])
def test_a_process_that_has_grown_predicts_by_the_textbooks_formulas(added, rng):
    features, values, others = rng.random((32, 3)), rng.normal(size=32), rng.random((5, 3))
    kernel = Kernel.of(np.arange(3))
    factor = Factor.of(kernel, features[:2])
    for count in range(2 + added, 33, added):
        factor = factor.extended(features[:count])
    posterior = Posterior(factor, values)

    inverse = np.linalg.inv(correlations(kernel, features, features) + 1e-5 * np.eye(32))
    mean = (inverse @ values).sum() / inverse.sum()
    alpha, across = inverse @ (values - mean), correlations(kernel, others, features)
    variances = (values - mean) @ alpha / 32 * (1 - np.vecdot(across @ inverse, across))
    assert_allclose(posterior.predict(others)[:2], [mean + across @ alpha, np.sqrt(variances)], rtol=1e-7)
    assert_allclose(posterior.smoothed, mean + correlations(kernel, features, features) @ alpha, atol=1e-8)


def test_a_factor_stays_accurate_while_its_points_close_in_on_one(rng):
    kernel = Kernel.of(np.arange(2))
    kernel = replace(kernel, logarithms=np.append(kernel.logarithms[:-1], np.log(1e-9)))
    features = 0.5 + rng.normal(size=(150, 2)) * np.geomspace(0.3, 1e-5, 150)[:, None]
    factor = Factor.of(kernel, features[:8])
    for count in range(9, 151):
        factor = factor.extended(features[:count])
    matrix = correlations(kernel, features, features) + factor.noise * np.eye(150)
    assert_allclose(factor.whitening @ matrix @ factor.whitening.T, np.eye(150), atol=1e-3)


def test_downhill_is_against_the_gradient_of_the_mean(rng):
    kernel = replace(Kernel.of(np.arange(3)), logarithms=np.log([0.3, 1, 2, 1e-5]))
    posterior, point = Posterior(Factor.of(kernel, rng.random((12, 3))), rng.normal(size=12)), rng.random(3)
    steps = 1e-5 * np.eye(3)
    gradient = (posterior.predict(point + steps).means - posterior.predict(point - steps).means) / 2e-5
    assert_allclose(posterior.downhill(point), -3 / 5 * gradient * kernel.lengths**2, rtol=1e-5)
