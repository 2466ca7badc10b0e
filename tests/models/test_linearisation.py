import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

from scaleda.kernels import triangle
from scaleda.models.linearisation import Linearisation
from scaleda.models.quadratic import solve_qp


def model_of(jacobian, residuals):
    return Linearisation.of(jacobian, residuals, np.arange(jacobian.shape[1]), np.ones(jacobian.shape[1]))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_a_step_is_the_least_squares_one_or_ends_near_the_radius(kind, rng):
    jacobian, residuals = rng.normal(size=(30, 4)), rng.normal(size=30)
    model, best = model_of(kind(jacobian), residuals), np.linalg.lstsq(jacobian, -residuals)[0]
    assert model.step(1e3, residuals) == (pytest.approx(best), pytest.approx(best))
    assert 0.005 < np.linalg.norm(model.step(0.01)[0]) <= 0.012


def test_redundant_parameters_do_not_break_the_sparse_factor():
    step = model_of(sparse.csr_array(np.kron(np.eye(20), np.ones((3, 2)))), np.ones(60)).step(100)[0]
    assert step.reshape(20, 2).sum(axis=1) == pytest.approx(-1)


def test_a_shared_parameter_does_not_fill_the_factor(rng, monkeypatch):
    chain = sparse.diags_array([rng.normal(size=2000), rng.normal(size=1999)], offsets=[0, 1])
    factors, splu = [], linalg.splu
    monkeypatch.setattr(linalg, "splu", lambda *given, **more: factors.append(splu(*given, **more)) or factors[-1])
    model_of(sparse.hstack([np.full((2000, 1), 100.0), chain], format="csr"), np.ones(2000)).step(1)
    assert 0 < max(factor.nnz for factor in factors) < 20 * 2000


def test_the_triangle_of_a_matrix_in_blocks(rng, monkeypatch):
    monkeypatch.setattr(triangle, "_BLOCK", 10)
    matrix = rng.normal(size=(100, 4))
    found = triangle.triangle(matrix[:, :3], matrix[:, 3])
    assert found.shape == (4, 4) and found.T @ found == pytest.approx(matrix.T @ matrix)


def test_a_programme_with_equalities_that_repeat_each_other():
    planes, ends = np.array([[1.0, -1], [-2, 2], [3, -3]]), np.full(2, 9.0)
    step, _ = solve_qp(np.eye(2), np.array([-1.0, -3]), np.empty((0, 2)), np.empty(0), planes, -ends, ends)
    assert step == pytest.approx([2, 2])
