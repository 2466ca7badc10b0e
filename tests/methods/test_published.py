"""What each paper says that its method can do, at sizes that take a moment."""

import itertools

import numpy as np
import pytest

import scaleda
from scaleda.common.box import Box
from scaleda.methods.base import describe, resolve
from scaleda.methods.rp import next_dfs


def solve(name, method, size=None, budget=100_000, seed=0, **options):
    problem = scaleda.benchmarks.get(name, size)
    result = scaleda.minimize(
        problem, problem.bounds, method=method, options=options, max_evals=budget, seed=seed, vectorized=True
    )
    result["error"] = result.fun - problem.f_opt
    return result


def test_eda_mcc_solves_what_umda_cannot():
    assert solve("mcc/f6", "eda-mcc", 30, 300_000).error < 1e-6 < 0.1 < solve("mcc/f6", "umda", 30, 300_000).error


def test_umda_solves_rastrigin():
    assert solve("mcc/f11", "umda", 20, 250_000, population=1000).error < 1e-10


@pytest.mark.parametrize("partition", ["random", "greedy"])
@pytest.mark.parametrize("dependence", ["correlation", "mutual-information"])
def test_eda_mcc_finds_a_coupled_pair(dependence, partition):
    def cost(x):
        return (x**2).sum(axis=1) + 1000 * (x[:, 2] - x[:, 7]) ** 2

    settings = scaleda.EDAMCC(dependence=dependence, partition=partition, block_model="mle")
    structure = scaleda.minimize(
        cost, [(-5, 5)] * 10, method=settings, max_evals=20_000, seed=0, vectorized=True
    ).structure
    assert structure.groups == [[2, 7]] and structure.strong_share[2] > 0.5


def test_on_a_sphere_eda_mcc_claims_nothing_beyond_chance():
    structure = solve("mcc/f2", "eda-mcc", 100).structure
    assert not structure.groups and structure.strong_share.mean() == pytest.approx(structure.chance, abs=0.15)


def test_blocks_as_large_as_the_selection_work():
    assert solve("mcc/f2", "eda-mcc", 40, 200_000, population=80, subspace_size=40, threshold=0).error < 1e-6


@pytest.mark.parametrize("method", ["rp", "trp"])
def test_a_plateau_made_by_clipping_does_not_hold_a_run(method):
    assert solve("mcc/f3", method, 600, 60_000).error < 45


def test_heavy_tails_help_in_few_variables():
    assert solve("mcc/f8", "cauchy-mcc", 40).error < solve("mcc/f8", "cauchy-mcc", 40, tails="gaussian").error


@pytest.mark.parametrize("options", [{}, {"projections": 40}, {"df": 8}, {"df": "adaptive", "trials": 5}])
def test_projection_ensembles_solve_the_sphere(options):
    assert solve("mcc/f2", "rp", 30, **options).error < 1e-8


@pytest.mark.parametrize(
    ("dfs", "costs", "expected"),
    [
        ([20, 40], [1, 2], [10, 30]),
        ([20, 40], [2, 1], [30, 60]),
        ([20, 40], [1, 1], [10, 80]),
        ([6, 100], [1, 1], [5, 128]),
        ([10, 20, 30, 50, 70], [3, 3, 1, 3, 3], [15, 25, 40, 45, 60]),
    ],
)
def test_degrees_of_freedom_follow_algorithm_16(dfs, costs, expected):
    assert next_dfs(dfs, costs, most=128) == expected


@pytest.mark.parametrize("embedding", ["gaussian", "sign", "sparse", "hashing"])
def test_remeda_solves_few_directions_among_many(embedding):
    problem = scaleda.benchmarks.get("lowdim/sphere", 300)
    method = scaleda.REMEDA(embedding=embedding)
    result = scaleda.minimize(problem, init_bounds=problem.bounds, method=method, target=1e-8, seed=0, vectorized=True)
    assert result.success and result.nfev < 100_000 and result.traces["dimension"]["value"][-1] >= 5


def test_remeda_keeps_its_batches_small():
    optimizer = scaleda.Optimizer(np.tile([-1, 1], (300_000, 1)), method="remeda", options={"dimension": 4})
    assert optimizer.ask().nbytes <= 2**26


@pytest.mark.parametrize("base", ["umda", "emna", "eeda"])
def test_maps_returns_distinct_optima_best_first(base):
    result = solve("maps/f12", "maps", base=base)
    points, costs = map(np.array, zip(*result.optima, strict=True))
    assert result.error < 1e-6 and (np.diff(costs) >= 0).all() and costs[0] == pytest.approx(result.fun, abs=1e-6)
    assert {(2, 2, 2, 2), (4, 4, 4, 4), (8, 8, 8, 8)} <= set(map(tuple, points.round()))
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(points, 2)) >= 0.1


@pytest.mark.parametrize("acceptance", ["better", "always"])
@pytest.mark.parametrize("topology", ["ring", "all-to-all"])
@pytest.mark.parametrize("migration", ["best", "random", "mixture", "umda", "uniform"])
def test_islands_converge_with_any_choices(migration, topology, acceptance):
    options = {"migration": migration, "topology": topology, "acceptance": acceptance, "count": 4, "period": 10}
    assert solve("isda2009/f1", "islands", 5, 25_000, **options).error < 1e-3


@pytest.mark.parametrize(("topology", "reached"), [("ring", [0, 1, 4]), ("all-to-all", [0, 1, 2, 3, 4])])
def test_the_best_migrates_to_the_neighbours(topology, reached, rng):
    search = scaleda.Islands(count=5, population=50, period=1, topology=topology)._start(Box.cube(2, 1, 1), rng)
    search.tell(search.ask(rng), np.arange(50.0), rng)
    assert [place for place, island in enumerate(search.islands) if island.search.costs[0] == 0] == reached


def test_an_offset_does_not_change_how_models_combine():
    def run(offset):
        method = scaleda.Islands(migration="umda", period=2)
        return scaleda.minimize(lambda x: x @ x + offset, [(-5, 4)] * 3, method=method, max_evals=3000, seed=0).x

    assert run(0).tolist() == run(-1000).tolist()


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("islands", {"base": "emna", "migration": "uniform"}, "independent Gaussians"),
        ("islands", {"migration": "mixture", "rate": 0.2}, "whole models"),
        ("islands", {"count": 200}, "at least 4 points"),
        ("emna", {"estimate": "em"}, "needs tails 'cauchy'"),
        ("rp", {"df": 4}, "at least 5"),
    ],
)
def test_a_meaningless_combination_is_refused(method, options, words):
    with pytest.raises(ValueError, match=words):
        resolve(method, options)


def test_a_base_takes_options_of_its_own():
    settings = resolve("islands", {"base": "eda-mcc", "base.threshold": 0.5})
    assert settings == scaleda.Islands(base=scaleda.EDAMCC(threshold=0.5))
    assert describe(settings) == "islands(base=eda-mcc(threshold=0.5))"


def error_of(name, size, method, budget, **options):
    problem = scaleda.benchmarks.get(name, size, 1)
    settings = {"method": method, "options": options, "max_evals": budget, "target": problem.f_opt + 1e-9}
    return scaleda.minimize(problem, problem.bounds, seed=0, vectorized=True, **settings).fun - problem.f_opt


@pytest.mark.parametrize("base", ["emna", "mimic", "sphere", "eeda"])
def test_maps_reaches_the_bottom_with_any_base(base):
    assert error_of("maps/f1", None, "maps", 100_000, base=base) < 1e-3


def test_remeda_solves_a_badly_scaled_problem_inside_its_bounds():
    assert error_of("lowdim/elliptic", 200, "remeda", 300_000) < 1e-8


@pytest.mark.parametrize(("name", "population", "good"), [("mcc/f6", 200, 1e-8), ("mcc/f11", 1000, 5)])
def test_an_automatic_threshold_both_travels_and_settles(name, population, good):
    settings = {"population": population, "threshold": "auto", "subspace_size": "auto"}
    assert error_of(name, 50, "eda-mcc", 400_000, **settings) < good


def test_an_automatic_threshold_lets_few_pass_by_luck():
    settings = {"method": "eda-mcc-mi", "options": {"threshold": "auto", "population": 200}, "max_evals": 2000}
    assert scaleda.minimize(np.linalg.norm, [(-1, 2)] * 300, seed=0, **settings).structure.chance < 0.55


def test_islands_leave_the_plateau_that_clipping_makes():
    assert error_of("mcc/f3", 200, "islands", 200_000) < 40


def test_the_intrinsic_dimension_is_a_setting(rng):
    problem = scaleda.benchmarks.get("lowdim/sphere-12", 30)
    points = problem.x_opt + rng.normal(size=(20, 30))
    slopes = [problem(point + np.eye(30)) - problem(point - np.eye(30)) for point in points]
    assert np.linalg.matrix_rank(slopes, 1e-6) == 12
