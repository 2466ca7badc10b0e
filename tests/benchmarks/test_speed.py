"""What the timings measure. No test here depends on how long anything takes."""

import numpy as np
import pytest
from scipy import optimize

from benchmarks import speed


def test_rosenbrocks_cost_is_scipys_with_its_optimum_at_0(rng):
    gaps = rng.normal(size=(3, 7))
    assert speed.rosenbrock(gaps) == pytest.approx(optimize.rosen(gaps.T + 1))


def test_a_solver_begins_again_until_it_has_the_answer():
    errors = iter([1.0, 2e-6, 1e-6, 0.0])

    def solve(cost, size, rng):
        cost(np.zeros((1, size)))

    assert speed.seconds_to_answer(solve, lambda gaps: np.array([next(errors)]), 2, seed=0, limit=np.inf) < np.inf
    assert list(errors) == [0.0]


def test_an_answer_after_the_limit_does_not_count():
    def solve(cost, size, rng):
        cost(np.zeros((1, size)))

    assert speed.seconds_to_answer(solve, lambda gaps: np.zeros(1), 2, seed=0, limit=-1) == np.inf
