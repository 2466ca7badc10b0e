"""Each of `auto`'s searches is an ordinary method."""

import numpy as np
import pytest
from scipy.optimize import rosen

from scaleda import Real, Status, minimize
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.basins.hopping import BasinHopping
from scaleda.methods.local.base import Iterate
from scaleda.methods.local.coordinates import CoordinateSearch
from scaleda.methods.local.descent import QuasiNewton
from scaleda.methods.local.gauss_newton import GaussNewton
from scaleda.methods.local.hessian import hessian
from scaleda.methods.local.integer_descent import IntegerDescent
from scaleda.methods.local.neighbourhood import NeighbourhoodSearch
from scaleda.methods.local.sqp import SQP
from scaleda.methods.local.sweep import CoordinateSweep
from scaleda.problem.description import Traits


def rastrigin(x):
    return np.sum((x - 0.7) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 0.7)))


@pytest.mark.parametrize(
    ("search", "fun", "more", "budget"),
    [
        (QuasiNewton(), rosen, {"x0": [-1.2, 1, 1]}, 400),
        (QuasiNewton(roughness=6e-8), lambda x: np.float32(rosen(x)), {"x0": [-1.2, 1, 1]}, 900),
        (GaussNewton(), lambda x: np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]), {"terms": "squares"}, 90),
        (CoordinateSearch(independent=True), rastrigin, {}, 400),
        (NeighbourhoodSearch(), lambda x: np.sum((x - [4, -2, 0]) ** 2), {"integrality": True}, 60),
        (IntegerDescent(by_programs=False), lambda x: np.sum((x - [4, -2, 0]) ** 2), {"integrality": True}, 60),
        (CoordinateSweep(), lambda x: np.sum(abs(x - 0.7)), {}, 600),
    ],
    ids=lambda value: type(value).__name__,
)
def test_it_solves_what_it_is_for(search, fun, more, budget):
    assert minimize(fun, [(-5, 5)] * 3, method=search, max_evals=budget, seed=0, **more).fun < 1e-6


def test_a_descent_ends_by_itself():
    assert minimize(rosen, [(-5, 5)] * 3, method=QuasiNewton(), max_evals=9999, seed=0).status is Status.CONVERGED


def test_sqp_finds_the_lowest_point_of_a_ball_and_is_feasible_there(rng):
    search = SQP(traits=Traits(constrained=True))._start(Box.cube(5, 2, 2), rng)
    for _ in range(40):
        costs = (points := search.ask(rng)).sum(axis=1)
        values = Values(costs, costs, excesses=(points**2).sum(axis=1)[:, None] - 1, room=np.full(1, np.inf))
        search.tell_values(points, values.ranked_by(values.feasible_first), rng)
        if search.converged:
            break
    assert search.best.cost == pytest.approx(-np.sqrt(5), abs=1e-7) and search.mean @ search.mean <= 1


def test_the_hessian_of_a_quadratic_at_a_corner(rng):
    matrix = (root := rng.normal(size=(4, 4))) @ root.T
    corner = Iterate(np.array([1.0, -1, 0, 1]))
    script, costs = hessian(Box.cube(4, 1, 1), corner, np.full(4, 2.0), 5), None
    with pytest.raises(StopIteration) as end:
        while query := script.send(costs):
            points = np.vstack([corner.point, query.points(slice(None))])
            assert abs(points).max() <= 1
            costs = np.sum(points @ matrix * points, axis=1) / 2
    assert end.value.value == pytest.approx(4 * matrix, abs=1e-5)


@pytest.mark.parametrize(
    ("form", "outer"), [(lambda y: y, (1, 0)), (lambda y: -y, (-1, 0)), (np.sqrt, (1 / 6, -1 / 108))]
)
def test_the_results_slopes_and_curvatures_are_the_true_ones(form, outer):
    def cost(p):  # at its optimum, the cost is 9 and `edge` is on its bound
        return form(7 + np.sum([1, 50, 0.01, 3] * (p["x"] - 1) ** 2) + 2 * p["edge"] + np.log(p["rate"] / 0.1) ** 2)

    space = {"x": Real(-5, 5, size=4), "edge": (1, 4), "rate": Real(1e-3, 10, log=True)}
    result = minimize(cost, space, maximize=outer[0] < 0, max_evals=3000, seed=0)
    slopes, curvatures = np.array([0, 0, 0, 0, 2, 0]), np.array([2, 100, 0.02, 6, 0, 200])
    assert result.slopes == pytest.approx(outer[0] * slopes, abs=1e-3)
    assert result.curvatures == pytest.approx(outer[0] * curvatures + outer[1] * slopes**2, rel=0.02, abs=2e-3)


def test_new_starts_find_the_best_basin_and_leave_its_last_digits_to_others():
    search = BasinHopping(local=QuasiNewton(), capacity=20)
    assert minimize(rastrigin, [(-5, 5)] * 3, method=search, max_evals=30_000, seed=0).fun < 0.5  # the next has 1


def test_whole_steps_keep_a_sound_model_while_some_integers_rest_on_a_bound(rng):
    """A one-sided slope is corrected by a curvature. Taking that from the Hessian once made each update blow it up."""
    lower, upper = np.array([[-0.5, -0.5, -5], [1.5, 3.5, 5]])
    box = Box(lower, upper, lower, upper, step=np.array([1.0, 1, 0]))
    search = IntegerDescent(by_programs=False)._search(box)
    moves = np.array([[-1, -1, -0.02], [0, 0, 0.02]])
    for count in range(30):
        search.here = Iterate(np.array([1, 3, 0.2 * count]))
        search._learn(moves, np.array([[200, 280, -0.03], [0, 0, 0.04]]) * rng.uniform(0.9, 1.1, (2, 3)))
    assert np.abs(search.hessian).max() < 1e9
