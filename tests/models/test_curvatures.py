import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from scaleda.models.limited_quadratic import LimitedHessian
from scaleda.models.quadratic import solve_qp
from scaleda.models.sparse_curvature import SparseCurvature


def banded_root(rng, size=40):
    return np.diag(rng.uniform(1, 2, size)) + np.diag(rng.normal(size=size - 1), 1)


@pytest.mark.parametrize("reach", [0.3, 1e6])
def test_a_sparse_step_is_the_least_within_the_limits(reach, rng):
    root, aims, limits = banded_root(rng), rng.normal(size=40), np.full(40, reach)
    step = SparseCurvature(sparse.csr_array(root.T @ root)).step(-root.T @ aims, -limits, limits)
    assert step == pytest.approx(lsq_linear(root, aims, (-reach, reach), "bvls").x, abs=1e-5)


def test_where_it_curves_down_the_step_goes_to_the_limit():
    step = SparseCurvature(sparse.csr_array(np.diag([1.0, -1]))).step(np.array([0.5, 0.1]), -np.ones(2), np.ones(2))
    assert step == pytest.approx([-0.5, -1])


def test_a_sparse_update_explains_the_change_and_keeps_the_pattern(rng):
    root, (step, change) = banded_root(rng), rng.normal(size=(2, 40))
    matrix = SparseCurvature(sparse.csr_array(root.T @ root)).updated(step, change).matrix.toarray()
    assert matrix @ step == pytest.approx(change, abs=1e-4)
    assert matrix == pytest.approx(matrix.T) and not np.triu(matrix, 2).any()


def test_the_limited_hessian_is_that_of_bfgs_and_gives_the_dense_programmes_step(rng):
    root, steps = banded_root(rng), rng.normal(size=(5, 40))
    limited, dense = LimitedHessian(2.0, steps, steps @ root.T @ root), 2 * np.eye(40)
    for step, change in zip(limited.steps, limited.changes, strict=True):
        dense += np.outer(change, change) / (step @ change) - np.outer(dense @ step, dense @ step) / (
            step @ dense @ step
        )
    assert limited.times(steps[0]) == pytest.approx(dense @ steps[0])
    gradient, rows, residuals, ones = rng.normal(size=40), rng.normal(size=(9, 40)), rng.normal(size=9), np.ones(40)
    found = limited.solve_qp(gradient, sparse.csr_array(rows), residuals, -ones, ones)
    expected = solve_qp(dense, gradient, rows, residuals, np.empty((0, 40)), -ones, ones)
    assert np.concatenate(found) == pytest.approx(np.concatenate(expected), abs=1e-6)
