"""Arguments as people pass them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from scaleda import Optimizer, Status, minimize, scipy_method


def bowl(x):
    return np.sum((x - 0.3) ** 2, axis=-1)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"Max": [3, 4.125], "Min": [1, 2]}, index=["a", "b"]),
        pd.DataFrame({"name": ["a", "b"], "lower": [1, 2], "upper": [3, 4.125], "start": [np.nan, 2]}),
        pd.DataFrame({"a": [1, 3], "b": [2, 4.125]}, index=["min", "max"]),
    ],
)
def test_a_table_as_bounds(table):
    result = minimize(np.sum, table, max_evals=1)
    assert result.names == ["a", "b"] and result.bounds.tolist() == [[1, 3], [2, 4.125]]


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("rounded", [lambda x: x.astype(np.float32), lambda x: x.round(6)], ids=["single", "decimals"])
def test_rounded_copies_can_be_told_to_the_end(rounded, asynchronous):
    optimizer = Optimizer([(0.1, 0.7)] * 3, max_evals=600, seed=0, asynchronous=asynchronous)
    while not optimizer.done:
        optimizer.tell(points := rounded(optimizer.ask(4)), bowl(points))
    assert optimizer.result.fun < 1e-9 and optimizer.result.nfev == 600


def test_a_start_that_is_outside_by_rounding_is_moved_in():
    assert minimize(
        bowl, [(0.1, 0.7)] * 2, x0=np.float32([0.1, 0.7]) * [1 - 1e-7, 1 + 1e-7], max_evals=1
    ).x.tolist() == [0.1, 0.7]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": np.zeros((3, 1))}, "x0 is a column"),
        ({"bounds": ([0, 0], [1, 2])}, r"bounds is read as \(0, 0\)"),
        ({"bounds": np.array([[-5, -5], [5, 5]])}, "Bounds"),
    ],
)
def test_what_is_doubtful_is_warned_of_at_the_callers_line(arguments, words):
    with pytest.warns(UserWarning, match=words) as said:
        minimize(bowl, **arguments, max_evals=5)
    assert said[0].filename == __file__


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_cost_is_a_failure(vectorized):
    result = minimize(
        lambda x: 1 + np.ma.sqrt(x - 0.5).sum(axis=-1), [(0, 1)], vectorized=vectorized, max_evals=200, seed=0
    )
    assert result.x[0] >= 0.5 and result.fun >= 1


@pytest.mark.parametrize("kind", [np.float16, Decimal])
def test_a_cost_of_another_type(kind):
    assert minimize(lambda x: kind(bowl(x)), [(-5, 5)] * 3, max_evals=800, seed=0).fun < 1e-4


@pytest.mark.parametrize("kind", [np.random.SeedSequence, np.random.RandomState, np.random.PCG64])
def test_numpys_other_seeds(kind):
    assert len({minimize(bowl, [(0, 1)], max_evals=3, seed=kind(seed)).fun for seed in (1, 1, 2)}) == 2


def test_a_callback_may_return_numpys_true():
    assert minimize(bowl, [(0, 1)], callback=lambda _: np.True_).status is Status.CALLBACK


def test_scipys_usual_options_and_a_start_outside_are_warned_of():
    with pytest.warns((RuntimeWarning, optimize.OptimizeWarning)) as said:
        result = optimize.minimize(
            bowl, [2, 0], method=scipy_method, bounds=[(0, 1)] * 2, options={"maxiter": 9, "xatol": 1e-3}
        )
    assert "xatol" in str(said[0].message) and "outside" in str(said[1].message) and "maxiter" in result.message


def test_a_start_near_zero_is_no_small_scale_among_many_variables_of_one_kind(rng):
    start = np.append(1e-9, rng.uniform(0.5, 2, 39))
    assert minimize(bowl, x0=start, vectorized=True, max_evals=200, seed=0).x[0] == pytest.approx(0.3, abs=0.05)
