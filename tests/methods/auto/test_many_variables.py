"""Grids, chains and long lists of constraints."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, lsq_linear

from scaleda import Optimizer, minimize

SIZE = 300
SLOPES = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE)) * 30
AIMS = np.sin(np.linspace(0, 9, SIZE)) + 1
BOUNDS = [(0.5, 1000)] * SIZE
SYSTEM = np.vstack([SLOPES.toarray(), np.eye(SIZE)]), np.append(np.zeros(SIZE - 1), AIMS)
LOWEST = 2 * lsq_linear(*SYSTEM, (0.5, 1000), "bvls").cost


def terms(x):
    return np.hstack([x @ SLOPES.T, x - AIMS]) ** 2


def cost(x):
    return terms(x).sum(axis=1)


@pytest.mark.parametrize(("fun", "kind", "budget"), [(cost, None, 15 * SIZE), (terms, "sum", SIZE // 2)])
def test_a_stiff_chain_on_a_floor_takes_a_few_gradients(fun, kind, budget):
    result = minimize(fun, BOUNDS, x0=np.full(SIZE, 2.0), terms=kind, vectorized=True, max_evals=budget, seed=0)
    assert result.fun == pytest.approx(LOWEST, abs=1e-7)


def control(steps):
    def defects(x):
        states = np.append(1, x[:steps])
        return np.diff(states) + (x[steps:] - states[:-1] ** 2) / steps

    return NonlinearConstraint(defects, 0, 0)


def test_sqp_goes_beyond_dense_matrices():
    result = minimize(lambda x: x @ x / 300, x0=np.zeros(600), constraints=control(300), max_evals=5000, seed=0)
    assert not result.constr_violation and result.fun == pytest.approx(1.5365, abs=1e-4)


def test_a_cost_of_few_variables_under_sparse_constraints_takes_less_than_a_gradient_a_step():
    def cost(x):
        return x[99] ** 2 + x[150] ** 2

    result = minimize(cost, x0=np.zeros(200), constraints=control(100), max_evals=400, seed=0)
    assert not result.constr_violation and result.fun < 1e-8


@pytest.mark.parametrize("kind", [None, "sum"])
def test_a_run_is_the_same_if_it_is_saved_after_every_batch(kind, tmp_path):
    ends = []
    for is_saved in (False, True):
        optimizer = Optimizer(BOUNDS, x0=np.full(SIZE, 2.0), terms=kind, max_evals=150 if kind else 3500, seed=0)
        while not optimizer.done:
            optimizer.tell(points := optimizer.ask(), (terms if kind else cost)(points))
            if is_saved:
                optimizer.save(tmp_path / "run.ckpt")
                optimizer = pickle.loads(pickle.dumps(Optimizer.load(tmp_path / "run.ckpt")))
        ends.append(optimizer.result.x)
    assert np.array_equal(*ends)
