import numpy as np
import pytest

import scaleda
from scaleda import Status, minimize


def run(fun, size, budget, **more):
    return minimize(fun, [(-5, 5)] * size, max_evals=budget, **{"seed": 0, "vectorized": True} | more)


@pytest.mark.parametrize(
    ("name", "size", "budget"),
    [
        ("cec2010/f2", 300, 100_000),
        ("cec2010/f12", 200, 50_000),
        ("cec2010/f16", 100, 150_000),
        ("mcc/f9", 20, 8000),
        ("mcc/f4", 20, 60_000),
        ("mcc/f10", 10, 60_000),
        ("cec2005/f7", 30, 100_000),
        ("lowdim/elliptic", 500, 50_000),
        ("maps/f11", 5, 100_000),
        ("cluster/thomson", 36, 20_000),
    ],
)
@pytest.mark.parametrize("batch", [1, 64])
def test_it_solves_problems_of_many_kinds(name, size, budget, batch):
    problem = scaleda.benchmarks.get(name, size)
    lowest = 49.165253058 if "thomson" in name else problem.f_opt  # the icosahedron
    settings = {"init_bounds": problem.init_bounds, "options": {"batch": batch}, "vectorized": True, "seed": 0}
    assert minimize(
        problem, problem.bounds, max_evals=budget * (4 if batch > 1 else 1), target=lowest + 1e-7, **settings
    ).success


@pytest.mark.parametrize(("name", "instance", "budget"), [("cec2010/f4", 12, 50_000), ("cec2010/f14", 12, 90_000)])
def test_neither_rounding_nor_one_sided_differences_hold_up_the_last_digits(name, instance, budget):
    problem = scaleda.benchmarks.get(name, 300, instance)
    assert minimize(problem, problem.bounds, max_evals=budget, target=1e-8, seed=instance, vectorized=True).success


def test_it_says_what_it_found_and_where_the_evaluations_went():
    problem = scaleda.benchmarks.get("cec2010/f10", 200)
    result = run(problem, 200, 30_000)
    assert result.structure.groups == problem.groups
    assert (
        result.summary.startswith("2 groups of 50 variables, 100 independent; ") and "on the groups" in result.summary
    )
    assert 29_500 < sum(result.effort.values()) == sum(result.arms.values()) <= 30_000


def test_a_run_stopped_early_is_the_run_planned_for_that_length():
    problem, seen = scaleda.benchmarks.get("mcc/f12", 10), {}
    run(problem, 10, 10_000, callback=lambda so_far: seen.update({so_far.nfev: so_far.fun}))
    tenth = min(count for count in seen if count > 1000)
    assert run(problem, 10, tenth).fun == seen[tenth]


def test_x0_is_a_warm_start():
    problem = scaleda.benchmarks.get("mcc/f12", 30)
    assert run(problem, 30, 2000, x0=problem.x_opt + 0.02).fun < 1e-6


@pytest.mark.parametrize("centre", [0, 1])
def test_it_stops_by_itself_only_without_a_budget(centre):
    def sphere(x):
        return ((x - centre) ** 2).sum(axis=1)

    alone = run(sphere, 5, None)
    assert alone.status is Status.CONVERGED and alone.success and alone.fun < 1e-16 and alone.nfev < 30_000
    assert run(sphere, 5, alone.nfev + 2000).status is Status.MAX_EVALS


def test_under_noise_the_mean_is_better_than_the_noise(rng):
    result = run(lambda x: ((x - 1) ** 2).sum(axis=1) + rng.normal(size=len(x)), 8, 40_000)
    assert ((result["mean"] - 1) ** 2).sum() < 0.03 and "noisy" in result.summary


@pytest.mark.parametrize(("name", "size", "budget"), [("mcc/f2", 300, 20_000), ("cec2010/f2", 100, 60_000)])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda costs, rng: np.array([float(f"{cost:.5e}") for cost in costs]),
        lambda costs, rng: costs * rng.normal(1, 1e-6, len(costs)),
    ],
    ids=["six digits", "faint noise"],
)
def test_a_simulators_last_digits_do_not_hold_it_up(name, size, budget, spoil, rng):
    problem = scaleda.benchmarks.get(name, size)
    result = minimize(lambda x: spoil(problem(x), rng), problem.bounds, max_evals=budget, seed=0, vectorized=True)
    assert max(problem(result.x), problem(result["mean"])) - problem.f_opt < 1e-3
    assert not result.structure.groups


def test_under_faint_noise_the_mean_still_ends_below_the_noise(rng):
    result = run(lambda x: ((x - 1) ** 2).sum(axis=1) + rng.normal(0, 1e-3, len(x)), 8, 80_000, x0=np.full(8, -3))
    assert result.arms["gradient descent"] and ((result["mean"] - 1) ** 2).sum() < 3e-5


@pytest.mark.parametrize("size", [10, 100])
def test_batches_are_as_wide_as_asked(size):
    counts = []
    run(lambda x: counts.append(len(x)) or (x**2).sum(axis=1) + x[:, 0] * x[:, 1], size, 30_000, options={"batch": 200})
    assert np.median(counts) >= 200


@pytest.mark.parametrize(("name", "few"), [("lowdim/rosenbrock", True), ("cec2010/f19", False)])
def test_embeddings_get_more_turns_only_where_few_directions_matter(name, few):
    problem = scaleda.benchmarks.get(name, 200)
    result = minimize(problem, problem.bounds, max_evals=15_000, seed=0, vectorized=True)
    assert (result.arms.get("random embeddings", 0) > 0.05 * result.nfev) == few


@pytest.mark.parametrize("seed", range(4))
def test_a_cost_in_steps_is_not_split_on_what_its_steps_hide(seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 8)))[0]
    result = run(lambda x: np.round((x - 1) @ turn) ** 2 @ np.logspace(0, 2, 8), 8, 8000)
    assert result.fun == 0 and not result.structure.independent
