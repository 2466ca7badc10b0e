"""The models behind the searches for integers, choices and constraints."""

from itertools import product

import numpy as np
import pytest

from scaleda.models.categorical import Categorical
from scaleda.models.integer_program import MoveEffects
from scaleda.models.multipliers import Multipliers
from scaleda.models.nearest_plane import rounded_step


def test_rounding_one_variable_moves_the_one_that_is_coupled_to_it():
    # The quadratic is steep across the line y = 10 x, so rounding each variable by itself would leave that valley.
    hessian = 100 * np.outer([10, -1], [10, -1]) + np.eye(2)
    wide = np.full(2, 100.0)
    step = rounded_step(np.array([0.7, 7.0]), np.linalg.inv(hessian), np.ones(2, bool), -wide, wide)
    assert step.tolist() == [1, 10]


def test_a_real_makes_up_for_a_variable_that_stops_at_its_bound():
    hessian = np.array([[2.0, 1], [1, 2]])
    upper = np.array([3.0, 100])
    step = rounded_step(np.array([5.0, 0]), np.linalg.inv(hessian), np.array([True, False]), -upper, upper)
    assert step == pytest.approx([3, 1])  # Along the bound, the slope (x − 5) + 2 y is zero at y = 1.


def knapsack(seed, count=10):
    rng = np.random.default_rng(seed)
    profits, weights = rng.uniform(1, 10, count), rng.uniform(1, 10, (count, 2))
    return MoveEffects(np.arange(count), np.ones(count), np.zeros(count, bool), -profits, weights)


@pytest.mark.parametrize("seed", range(5))
def test_the_integer_program_is_feasible_and_near_the_best_of_all_combinations(seed):
    moves = knapsack(seed)
    room = moves.on_excesses.sum(axis=0) / 2
    shares = moves.best_shares(-room, reach=1, most_moves=10)
    every = np.array(list(product([0, 1], repeat=10)))
    best = (every @ moves.on_cost)[(every @ moves.on_excesses <= room).all(axis=1)].min()
    assert set(shares) == {0, 1} and (shares @ moves.on_excesses <= room).all()
    assert shares @ moves.on_cost <= 0.95 * best


def test_the_integer_program_makes_no_more_moves_than_it_may():
    moves = knapsack(0)
    shares = moves.best_shares(np.full(2, -1e3), reach=1, most_moves=3)
    assert set(np.flatnonzero(shares)) == set(moves.on_cost.argsort()[:3])


def test_a_constraint_that_cannot_be_met_is_broken_as_little_as_possible():
    moves = MoveEffects(np.arange(2), np.ones(2), np.zeros(2, bool), np.array([5.0, -1]), np.array([[-1.0], [1]]))
    assert moves.best_shares(np.array([10.0]), reach=1, most_moves=2).tolist() == [1, 0]


def ranks_over_generations(cost_unit, excess_unit):
    rng, ranking = np.random.default_rng(0), Multipliers.of(np.full(1, np.inf))
    weights = np.append(np.full(5, 0.2), np.zeros(15))
    generations = rng.standard_normal((10, 20, 2))
    return [
        ranking.rank(cost_unit * points.sum(axis=1), -excess_unit * points[:, :1], weights).argsort().tolist()
        for points in generations
    ]


def test_the_ranking_under_constraints_does_not_depend_on_units():
    assert ranks_over_generations(1, 1) == ranks_over_generations(1e6, 1e-5)


def test_points_without_a_cost_rank_last_and_by_their_violation():
    costs, excesses = np.array([np.inf, 5, np.inf, 1]), np.array([[3.0], [0.5], [1], [-1]])
    merits = Multipliers.of(np.full(1, np.inf)).rank(costs, excesses, np.array([0.7, 0.3, 0, 0]))
    assert merits.argsort().tolist() == [3, 1, 2, 0]


def test_every_option_stays_possible_however_long_one_wins(rng):
    model = Categorical.uniform(np.array([3, 2]))
    for _ in range(200):
        model.learn(np.array([[2, 0]]), np.ones(1), 0.5)
    drawn = model.sample(2000, rng)
    assert model.mode.tolist() == [2, 0] and set(drawn[:, 0]) == {0, 1, 2} and set(drawn[:, 1]) == {0, 1}
