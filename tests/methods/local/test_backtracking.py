import numpy as np
import pytest

from scaleda import minimize
from scaleda.methods.local.backtracking import Backtracking


@pytest.mark.parametrize("seed", range(3))
def test_it_follows_the_kink_of_a_penalty(seed):
    """Twenty generators share a demand of 10. At the optimum, all have the same marginal cost."""
    prices = np.linspace(1, 3, 20)

    def dispatch(x):
        return prices @ x**2 + 1000 * abs(x.sum() - 10)

    start = np.random.default_rng(seed).uniform(0, 2, 20)
    result = minimize(dispatch, [(0, 2)] * 20, x0=start, method=Backtracking(), max_evals=2000, seed=0)
    assert result.fun == pytest.approx(100 / np.sum(1 / prices), rel=0.01)


def test_it_ends_in_a_corner_and_on_a_plateau():
    run = {"x0": [0.5, 0.5], "method": Backtracking(), "max_evals": 100, "seed": 0}
    in_corner, on_plateau = minimize(np.sum, [(0, 1)] * 2, **run), minimize(lambda x: 1.0, [(0, 1)] * 2, **run)
    assert in_corner.fun == 0 and in_corner.nfev < 20 and on_plateau.nfev < 20
