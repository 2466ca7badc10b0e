"""The sweep's parabolas, and its leaps."""

import numpy as np
import pytest

from scaleda import minimize
from scaleda.methods.local import sweep
from scaleda.methods.local.sweep import CoordinateSweep, Trials


def test_each_variable_goes_to_its_vertex_or_else_to_its_best_trial():
    values = np.array([[1.0, 1, 1, 1, 1], [2, -1, 2, -1, 2]])
    changes = np.array([[-2, 3, -1, np.inf, -1], [-2, -1, -4, 1, -1.99]])  # A bowl twice, a dome, a failure, a slope.
    trials = Trials(np.arange(5), np.zeros(5), values, changes)
    with np.errstate(all="ignore"):
        assert trials.vertices() == pytest.approx([1.5, -1, 2, 0, 4])
    assert trials.gains.tolist() == [2, 1, 4, 0, 1.99]


def test_two_passes_solve_separate_parabolas(rng):
    best, weights = rng.uniform(-4, 4, 300), rng.uniform(1, 100, 300)
    run = {"method": CoordinateSweep(), "vectorized": True, "max_evals": 1300, "seed": 0}
    assert minimize(lambda x: (x - best) ** 2 @ weights, [(-5, 5)] * 300, x0=np.zeros(300), **run).fun < 1e-12


def test_leaps_hasten_the_creep_along_a_valley(monkeypatch):
    def reached():
        run = {"method": CoordinateSweep(), "vectorized": True, "max_evals": 6000, "seed": 0}
        string = lambda x: np.sum(np.diff(x, axis=1, prepend=1, append=1) ** 2, axis=1)  # noqa: E731
        return minimize(string, [(-5, 5)] * 60, x0=np.full(60, -3), **run).fun

    with_leaps = reached()
    monkeypatch.setattr(sweep, "_LEAPS", np.zeros(1))
    assert with_leaps < reached() / 3
