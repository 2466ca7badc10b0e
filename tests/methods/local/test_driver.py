"""A step that was stored half done goes on as if it had not been."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

from scaleda import Optimizer
from scaleda.common.box import Box
from scaleda.methods.local.descent import QuasiNewton


def valley(x):
    return np.hstack([10 * (x[:, 1:] - x[:, :-1] ** 2), 1.1 - x, np.sin(x)])


def costs(x):
    return [(valley(x) ** 2).sum(axis=1)]


KINDS = {
    "descent": (4, costs, {}),
    "many workers": (4, costs, {"options": {"batch": 24}}),
    "parts": (6, lambda x: [costs(x[:, :2])[0] + costs(x[:, 2:4])[0] + np.cos(3 * x[:, 4:]).sum(axis=1)], {}),
    "discrete": (4, costs, {"integrality": [1, 0, 1, 0]}),
    "fit": (3, lambda x: [valley(x)], {"terms": "squares"}),
    "sparse fit": (44, lambda x: [valley(x)], {"terms": "squares"}),
    "constraints": (3, lambda x: [*costs(x), (x**2).sum(axis=1) - 1], {"constraints": 1}),
    "kept": (
        3,
        lambda x: [*costs(x), x.sum(axis=1)],
        {"constraints": LinearConstraint([[1, 1, 1]], 1, 1, keep_feasible=True)},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_that_is_stored_at_every_batch_is_the_same_run(kind, tmp_path):
    size, fun, settings = KINDS[kind]
    plain, stored = (Optimizer([(-2, 2)] * size, max_evals=10**6, seed=0, **settings) for _ in range(2))
    for number in range(70):
        points = plain.ask()
        assert np.array_equal(stored.ask(), points)
        if number % 2:
            stored.save(tmp_path / "run.ckpt")
            stored = Optimizer.load(tmp_path / "run.ckpt")
        plain.tell(points, *fun(points))
        stored.tell(points, *fun(points))
        stored = stored if number % 2 else pickle.loads(pickle.dumps(stored))


def test_the_point_that_a_descent_stands_at_is_paid_for_only_after_a_shift(rng):
    start, search = np.array([[0.5, -0.5, 0.25]]), QuasiNewton()._start(Box.cube(3, 1, 1), rng)
    search.absorb(start, rosen(start.T))
    assert len(search.ask(rng)) == 3
    search.shift(-1.0)
    points = search.ask(rng)
    assert len(points) == 4 and np.array_equal(points[:1], start)
    search.tell(points, rosen(points.T) - 1, rng)
    assert not (search.ask(rng) == start).all(axis=1).any()
