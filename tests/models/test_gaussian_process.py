from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from scaleda.models.gaussian_process import Kernel, Posterior, log_expected_gain


def test_the_slope_is_that_of_the_likelihood(rng):
    features, kernel = rng.random((12, 4)), Kernel.of(np.array([0, 1, 1, 2]))
    values = np.sin(3 * features).sum(axis=1)

    def likelihood(logarithms):
        posterior = Posterior(replace(kernel, logarithms=logarithms), features)
        return np.log(posterior._whitening.diagonal()).sum() - posterior.misfits(values[None])[0]

    slope = [(likelihood(kernel.logarithms + h) - likelihood(kernel.logarithms - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    assert Posterior(kernel, features).given(values).slope() == pytest.approx(slope, abs=1e-4)


def test_it_passes_through_its_points_and_is_unsure_far_off(rng):
    features, values = rng.random((9, 3)), rng.normal(size=9)
    mean, deviation = Posterior(Kernel.of(np.arange(3)), features).given(values).predict(np.vstack([features, [9] * 3]))
    assert mean[:-1] == pytest.approx(values, abs=0.02) and deviation[:-1].max() < 0.01 * deviation[-1]


def test_the_expected_gain_is_the_textbooks_and_does_not_underflow():
    z = np.array([-5.0, -1, 0, 3])
    exact = np.log(2 * (z * stats.norm.cdf(z) + stats.norm.pdf(z)) * np.sqrt(2 * np.pi))
    assert log_expected_gain(-2 * z, np.full(4, 2), 0) == pytest.approx(exact)
    assert np.isfinite(log_expected_gain(np.array([1e3]), np.ones(1), 0))
