"""Newton's method narrows itself to the variables in which its gain lies."""

import pickle

import numpy as np
from scipy import sparse
from scipy.optimize import rosen

from scaleda.common.box import Box
from scaleda.methods.local.focus import focus_for
from scaleda.methods.local.newton import SparseNewton

SIZE = 300
CHAIN = sparse.diags_array([np.ones(SIZE - 1)] * 2, offsets=[-1, 1], format="csr")


def along_the_chain(budget, between=lambda search: search):
    """From this start, one front has to travel from the first variable to the last."""
    rng = np.random.default_rng(0)
    search = SparseNewton(neighbours=CHAIN)._start(Box.cube(SIZE, 5, 5), rng)
    start = np.full((1, SIZE), 0.01)
    search.absorb(start, rosen(start.T))
    while search.evaluations < budget and search.best.cost > 1e-8:
        search = between(search)
        points = search.ask(rng)
        search.tell(points, rosen(points.T), rng)
    return search.best


def test_a_focus_holds_the_gaining_variables_and_their_surroundings():
    gains = np.full(SIZE, 1e-6)
    gains[[100, 101]] = 1
    assert focus_for(gains, CHAIN).tolist() == list(range(83, 119))


def test_there_is_none_if_the_gain_is_spread_or_the_gaining_variables_have_no_neighbours():
    assert focus_for(np.ones(SIZE), CHAIN) is None
    assert focus_for(np.eye(SIZE)[7], sparse.csr_array((SIZE, SIZE))) is None


def test_a_front_travels_at_a_price_that_is_far_below_a_gradient_for_each_step():
    """With gradients in all the variables, it takes about 300,000 evaluations."""
    assert along_the_chain(100_000).cost <= 1e-8


def test_a_run_goes_on_exactly_from_any_batch_inside_a_focus():
    replayed = along_the_chain(4000, lambda search: pickle.loads(pickle.dumps(search)))
    assert np.array_equal(replayed.point, along_the_chain(4000).point)
