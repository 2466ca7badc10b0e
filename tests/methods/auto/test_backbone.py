"""The backbone takes every kind of problem, and `auto` is not much slower than it."""

import numpy as np
import pytest

from scaleda import Choice, Integer, Real, minimize


def beam(x, unit=1):
    """Each of the sections has a load of its own, and is strong enough from a size of load ** 0.5 upwards."""
    loads = np.linspace(30, 900, x.shape[1])
    return np.column_stack([x.sum(axis=1), unit * (loads / x**2 - 1)])


LIGHTEST_BEAM = np.ceil(np.sqrt(np.linspace(30, 900, 20))).sum()


@pytest.mark.parametrize(("method", "budget"), [("auto", 1500), ("backbone", 4000), ("adaptive", 4000)])
@pytest.mark.parametrize("unit", [1, 1e7])
def test_integers_under_many_limits_in_any_unit(method, budget, unit):
    run = {"constraints": 20, "integrality": True, "vectorized": True, "max_evals": budget, "seed": 0}
    result = minimize(lambda x: beam(x, unit), [(1, 40)] * 20, method=method, **run)
    assert result.success and result.fun <= 1.03 * LIGHTEST_BEAM


def test_one_distribution_takes_reals_integers_choices_and_a_constraint():
    def design(p):
        cost = np.sum((p["x"] - 0.3) ** 2) + np.sum(abs(p["k"] - 7)) + (p["wood"] != "elm")
        return cost, 1 - p["x"][0]

    space = {"x": Real(-2, 2, size=3), "k": Integer(0, 20, size=3), "wood": Choice(["oak", "ash", "elm", "fir"])}
    result = minimize(design, space, constraints=1, method="backbone", max_evals=3000, seed=0)
    assert result.success and result.fun == pytest.approx(0.7**2, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_an_integer_with_thousands_of_values_is_searched_nearly_as_a_real(seed):
    rng = np.random.default_rng(seed)
    turn, best = np.linalg.qr(rng.standard_normal((20, 20)))[0] * np.logspace(0, 1, 20), rng.integers(0, 900, 20)
    run = {"integrality": True, "vectorized": True, "max_evals": 4000, "seed": 0}
    assert minimize(lambda x: np.sum(((x - best) @ turn) ** 2, axis=1), [(0, 999)] * 20, **run).fun == 0


def test_switches_cross_plateaus():
    """A block of three switches counts only when all are on, so most single moves change nothing."""
    run = {"integrality": True, "vectorized": True, "max_evals": 4000, "seed": 0}
    result = minimize(lambda x: -x.reshape(len(x), -1, 3).prod(axis=2).sum(axis=1), [(0, 1)] * 45, target=-15, **run)
    assert result.fun == -15


def test_paired_moves_keep_a_sum(rng):
    """Every single move breaks the count of ten, and is punished more than it can gain."""
    prices = rng.uniform(1, 2, 40)
    run = {"integrality": True, "vectorized": True, "max_evals": 4000, "seed": 0}
    result = minimize(lambda x: x @ prices + 100 * abs(x.sum(axis=1) - 10), [(0, 1)] * 40, **run)
    assert result.x.sum() == 10 and result.fun == pytest.approx(np.sort(prices)[:10].sum(), rel=2e-3)


@pytest.mark.parametrize("method", ["auto", "backbone"])
def test_a_kinked_cost_of_1000_variables_falls_within_the_price_of_ten_gradients(method, rng):
    best = rng.uniform(-4, 4, 1000)
    run = {"vectorized": True, "max_evals": 10_000, "seed": 0}
    result = minimize(lambda x: abs(x - best).mean(axis=1), [(-5, 5)] * 1000, method=method, **run)
    assert result.fun < 0.25 * abs(best).mean()  # The centre of the box has all of that mean.
    assert result.effort.get("probing", 0) < 1000


def test_an_option_pays_only_once_the_reals_have_followed_it(rng):
    prices, aims = rng.permuted(np.tile(np.arange(4.0), (4, 1)), axis=1), rng.uniform(-4, 4, (4, 4))
    turn = np.linalg.qr(rng.standard_normal((4, 4)))[0] * [2, 3, 4, 5]

    def cost(x):
        chosen = np.arange(4), x[:4].astype(int)
        return prices[chosen].sum() + np.sum(((x[4:] - aims[chosen]) @ turn) ** 2)

    assert minimize(cost, [Choice(range(4))] * 4 + [(-5, 5)] * 4, target=1e-6, max_evals=2000, seed=0).success


@pytest.mark.parametrize("seed", range(12))
def test_the_reals_follow_every_neighbour_of_a_constrained_design(seed):
    """The pressure vessel's next thinner shell pays only with a much smaller radius and a much greater length."""

    def vessel(x):
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        plates = (0.6224 * shell * length + 1.7781 * head * radius) * radius
        welds = shell**2 * (3.1661 * length + 19.84 * radius)
        volume = np.pi * radius**2 * (length + radius / 0.75)
        return plates + welds, 0.0193 * radius - shell, 0.00954 * radius - head, 1296e3 - volume

    run = {"integrality": [1, 1, 0, 0], "constraints": 3, "target": 6059.72, "max_evals": 1500, "seed": seed}
    assert minimize(vessel, [(1, 99)] * 2 + [(10, 200)] * 2, **run).fun <= 6059.72


def test_the_sweep_wins_its_turns_where_the_variables_hardly_interact(rng):
    """Its moves pay when they are tried together, which must happen before the Gaussian moves the best point."""
    best = rng.uniform(-4, 4, 900)

    def stairs(x):
        return abs(np.rint(x - best)).sum(axis=1) + 0.5 * abs(np.rint(np.diff(x - best))).sum(axis=1)

    costs = [minimize(stairs, [(-5, 5)] * 900, vectorized=True, max_evals=9000, seed=seed).fun for seed in range(5)]
    assert np.median(costs) < 350  # Where the Gaussian keeps the turns, runs mostly end at 600 or more.


def test_the_sweep_leaves_a_smooth_coupled_cost_to_the_descent(rng):
    best = rng.uniform(-4, 4, 300)
    run = {"vectorized": True, "max_evals": 60_000, "seed": 0}
    result = minimize(lambda x: np.sum(np.cumsum(x - best, axis=1) ** 2, axis=1), [(-5, 5)] * 300, **run)
    assert result.arms["sweeps through the variables"] < 10_000 and result.fun < 1


def test_batches_widen_only_once_a_run_has_long_been_fruitless():
    sizes = []

    def bowl(x):
        sizes.append(len(x))
        return 1 + np.sum((x - 0.3) ** 2, axis=1)

    minimize(bowl, [(-5, 5)] * 5, vectorized=True, max_evals=12_000, seed=0)
    sizes, ends = np.array(sizes), np.cumsum(sizes)
    assert sizes[ends < 3000].mean() < 15 and sizes[ends > 6000].mean() > 50
