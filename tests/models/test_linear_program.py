import numpy as np
import pytest
from scipy.optimize import linprog

from scaleda.models.linear_program import LinearProgram

SIZES = [1, 5, 60, 70]  # The last goes to the sparse solver, and the others to the dense one.


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("seed", range(5))
def test_the_answer_is_that_of_an_interior_point_solver(size, seed):
    rng = np.random.default_rng(seed)
    prices, matrix = rng.normal(size=size), rng.normal(size=(size // 2 + 1, size))
    lower, upper = np.zeros(size), rng.uniform(1, 20, size)
    lower[1::7] = upper[1::7]  # A dive has fixed these.
    inside = rng.uniform(lower, upper)
    limits = matrix @ inside + rng.random(len(matrix))
    upper[0], prices[0] = np.inf, abs(prices[0])  # A breach has no upper bound.

    expected = linprog(prices, matrix, limits, bounds=np.column_stack([lower, upper]), method="highs-ipm")
    assert LinearProgram(prices, matrix, limits).solve(lower, upper) == pytest.approx(expected.x, abs=1e-4)


@pytest.mark.parametrize("size", SIZES)
def test_bounds_that_leave_no_feasible_point_give_none(size):
    program = LinearProgram(-np.ones(size), np.ones((1, size)), np.array([size / 2]))
    assert program.solve(np.zeros(size), np.ones(size)).sum() == pytest.approx(size / 2)
    assert program.solve(np.ones(size), np.ones(size)) is None


@pytest.mark.parametrize("size", SIZES[1:])
def test_where_all_prices_tie_the_answer_is_a_vertex(size):
    program = LinearProgram(-np.ones(size), np.ones((1, size)), np.array([3.0]))
    x = program.solve(np.zeros(size), np.ones(size))
    assert np.sort(x) == pytest.approx([0] * (size - 3) + [1] * 3, abs=1e-6)
