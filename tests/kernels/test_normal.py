import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from scaleda.kernels.normal import deviates, fill, normal


@pytest.fixture(scope="module")
def sample():
    return deviates(np.random.default_rng(1), 2000, 2000).astype(float)


def test_it_is_box_muller_on_splitmix64():
    word = np.uint64(12345) + np.arange(7, 507, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    word ^= word >> 31
    radius, angle = np.sqrt(-2 * np.log(((word >> 33) + 0.5) / 2**31)), word.astype(np.int32) * (np.pi / 2**32)
    fill(12345, 7, out := np.empty(1000, np.float32))
    expected = [np.where(word & 1, -1, 1) * radius * np.cos(angle), radius * np.sin(angle)]
    np.testing.assert_allclose(out, np.concatenate(expected), atol=1e-5)


def test_moments_and_distribution(sample):
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs((sample**power).mean() - mean) < 4 * np.sqrt(variance / sample.size)
    assert stats.kstest(sample.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("beyond", [2, 3, 4, 4.5])
def test_both_tails(sample, beyond):
    for count in ((sample > beyond).sum(), (sample < -beyond).sum()):
        assert stats.binomtest(int(count), sample.size, stats.norm.sf(beyond)).pvalue > 0.001


@pytest.mark.parametrize("power", [1, 2])
def test_independence_along_rows_columns_and_calls(sample, power, rng):
    flat, calls = sample.ravel() ** power, np.array([deviates(rng, 1, 50)[0] for _ in range(4000)]) ** power
    pairs = [(flat[lag:], flat[:-lag]) for lag in (1, 2, 1024, 2000, 2048)] + [(calls[1:].ravel(), calls[:-1].ravel())]
    for first, second in pairs:
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


@pytest.mark.parametrize("size", [1, 3, 2049])
def test_points_have_their_mean_and_deviation(rng, size):
    mean, std = 1e6 + np.arange(size), np.linspace(1e-6, 2, size)
    standard = (normal(rng, 60_000 // size, mean, std) - mean) / std
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001


def test_a_run_is_the_same_on_any_number_of_threads():
    program = (
        "import numpy as np, scaleda\n"
        "for method in ('umda', 'eda-mcc', 'rp'):\n"
        "    print(scaleda.minimize(lambda x: (x * x).sum(axis=1), [(-1, 2)] * 6000, method=method,"
        " vectorized=True, max_evals=1200, seed=0).fun)"
    )
    outputs = {
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"NUMBA_NUM_THREADS": threads})
        for threads in "13"
    }
    assert len(outputs) == 1
