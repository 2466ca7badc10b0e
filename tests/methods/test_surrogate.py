"""The Gaussian process as a search: points that are out together, and earlier evaluations."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from scaleda import GaussianProcess, Optimizer, minimize
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.models.gaussian_process import Factor


def bowl(x):
    return ((x - 0.3) ** 2).sum(axis=-1)


def shown(points, values, rng):
    """Return a search of the cube from -1 to 1 that has been shown these points before its first ask."""
    search = GaussianProcess()._start(Box.cube(points.shape[1], 1, 1), rng)
    search.absorb_values(points, values)
    return search


def next_points(search, evaluate, batches, rng):
    asked = []
    for _ in range(batches):
        asked.append(search.ask(rng))
        search.tell_values(asked[-1], evaluate(asked[-1]), rng)
    return np.vstack(asked)


@pytest.mark.parametrize("at_once", [1, 8])
def test_points_that_are_out_together_differ(at_once):
    optimizer = Optimizer([(-1, 1)] * 5, method="gp", asynchronous=True, max_evals=200, seed=0)
    for _ in range(5):
        points = np.vstack([optimizer.ask(at_once) for _ in range(8 // at_once)])
        assert len(points) == 8 and pdist(points).min() > 1e-3
        optimizer.tell(points, bowl(points))
    assert optimizer.result.fun < 0.05


def test_points_that_are_asked_one_by_one_form_a_latin_hypercube():
    optimizer = Optimizer([(0, 8)] * 3, method="gp", asynchronous=True, seed=0)
    points = np.vstack([optimizer.ask() for _ in range(8)])
    assert (np.arange(8) == np.sort(np.floor(points), axis=0).T).all()


def test_a_wide_batch_on_a_grid_has_no_point_twice_and_none_that_is_known(rng):
    box = Box(*(np.full(3, end) for end in (-0.5, 9.5, -0.5, 9.5, 1.0)))
    search = GaussianProcess()._start(box, rng)
    known = search.ask(rng)
    search.tell(known, bowl(known), rng)
    search.widen(60, asynchronous=False)
    points = search.ask(rng)
    assert len(points) > 30 and pdist(points).min() > 0.99 and cdist(points, known).min() > 0.99


def test_an_asynchronous_run_is_the_same_after_a_pause(tmp_path):
    optimizer = Optimizer([(-1, 1)] * 3, method="gp", asynchronous=True, seed=0)
    for _ in range(6):
        points = optimizer.ask(4)
        optimizer.tell(points[1:], bowl(points[1:]))
    optimizer.save(tmp_path / "run.ckpt")
    np.testing.assert_array_equal(Optimizer.load(tmp_path / "run.ckpt").ask(4), optimizer.ask(4))


@pytest.mark.parametrize("count", [40, 5000])
def test_earlier_evaluations_take_the_place_of_the_design(count, rng):
    earlier = rng.uniform(-1, 1, (count, 3))
    search = shown(earlier, Values.of(bowl(earlier)), rng)
    points = next_points(search, lambda x: Values.of(bowl(x)), 4, rng)
    assert len(points) == 4 and bowl(points).min() < bowl(earlier).min() / 4


def test_too_few_earlier_evaluations_are_completed_to_a_design(rng):
    earlier = rng.uniform(-1, 1, (5, 3))
    assert len(shown(earlier, Values.of(bowl(earlier)), rng).ask(rng)) == 3


def test_earlier_constraints_and_failures_steer_the_first_points(rng):
    def evaluate(x):
        costs = np.where(x[:, 1] < -0.5, np.inf, x.sum(axis=1))
        return Values(costs, costs, excesses=-0.2 - x[:, :1])

    earlier = rng.uniform(-1, 1, (3000, 2))
    points = next_points(shown(earlier, evaluate(earlier), rng), evaluate, 5, rng)
    assert np.median(np.abs(points - [-0.2, -0.5]).max(axis=1)) < 0.1


def test_points_outside_the_box_inform_the_model_and_are_not_proposed(rng):
    angles = rng.uniform(0, 2 * np.pi, 60)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    earlier = ring / np.abs(ring).max(axis=1, keepdims=True) * rng.uniform(1.05, 1.5, (60, 1))
    points = next_points(shown(earlier, Values.of(bowl(earlier)), rng), lambda x: Values.of(bowl(x)), 4, rng)
    assert len(points) == 4 and np.abs(points).max() <= 1 and bowl(points).min() < 0.1


def test_a_better_point_outside_the_box_is_not_the_centre(rng):
    earlier = rng.uniform(-2, 2, (80, 2))
    costs = earlier.sum(axis=1)
    inside = np.abs(earlier).max(axis=1) <= 1
    assert shown(earlier, Values.of(costs), rng).mean == pytest.approx(earlier[inside][costs[inside].argmin()])


def test_points_far_outside_the_box_do_not_stand_for_the_design(rng):
    earlier = rng.uniform(5, 1e200, (30, 2))
    search = shown(earlier, Values.of(rng.random(30)), rng)
    points = next_points(search, lambda x: Values.of(bowl(x)), 3, rng)
    assert len(points) == 10 and np.abs(points).max() <= 1


def test_a_new_search_for_every_point_still_converges(rng):
    points = rng.uniform(-1, 1, (1, 3))
    for _ in range(39):
        points = np.vstack([points, shown(points, Values.of(bowl(points)), rng).ask(rng)[0]])
    assert bowl(points).min() < 1e-4


def test_most_points_extend_the_factor_and_do_not_make_a_new_one(monkeypatch):
    sizes, factor_anew = [], Factor.of

    def noting(kernel, features):
        sizes.append(len(features))
        return factor_anew(kernel, features)

    monkeypatch.setattr(Factor, "of", noting)
    minimize(lambda x: np.sin(5 * x).sum() + bowl(x), [(-1, 1)] * 10, method="gp", max_evals=120, seed=0)
    assert 0 < sum(size > 60 for size in sizes) <= 15


@pytest.mark.parametrize("constraints", [None, 1])
def test_a_run_is_the_same_after_a_pause_between_two_steps_of_learning(constraints, tmp_path):
    def advance(optimizer, batches):
        for _ in range(batches):
            points = optimizer.ask()
            optimizer.tell(points, bowl(points), *([points[:, :1]] if constraints else []))
        return points

    optimizer = Optimizer([(-1, 1)] * 6, method="gp", constraints=constraints, seed=0)
    advance(optimizer, 50)
    for _ in range(3):
        optimizer.save(tmp_path / "run.ckpt")
        np.testing.assert_array_equal(advance(Optimizer.load(tmp_path / "run.ckpt"), 5), advance(optimizer, 5))
