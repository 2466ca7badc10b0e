import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scaleda
from scaleda import analyze


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=14), st.integers(0, 99))
def test_any_graph_of_interactions_is_recovered(links, seed):
    def cost(x):
        return np.cos(x).sum(axis=1) + sum(x[:, i] * x[:, j] for i, j in links)

    reach = np.eye(12)
    for i, j in links:
        reach[i, j] = reach[j, i] = 1
    sets = {tuple(np.flatnonzero(row)) for row in np.linalg.matrix_power(reach, 12)}
    structure = analyze(cost, [(-1, 2)] * 12, vectorized=True, seed=seed)
    assert structure.groups == sorted(list(members) for members in sets if len(members) > 1)
    assert structure.independent == sorted(members[0] for members in sets if len(members) == 1)


@pytest.mark.parametrize("number", [1, 2, 4, 8, 10, 13, 16, 19, 20])
def test_the_groups_of_cec2010(number):
    problem = scaleda.benchmarks.get(f"cec2010/f{number}", dimension=300)
    structure = analyze(problem, problem.bounds, vectorized=True, seed=0)
    assert structure.groups == problem.groups and not structure.unknown
    assert structure.nfev < {1: 70, 2: 70, 4: 30_000, 8: 30_000}.get(number, 6000)  # 4 and 8 hide light variables


FORMS = {
    "root": np.sqrt,
    "root mean square, shifted": lambda y: 3 + np.sqrt(y / 40),
    "logarithm": np.log,
    "decibels": lambda y: 10 * np.log10(1 + y),
    "square": np.square,
    "odd power": lambda y: y**0.37,
    "reciprocal": lambda y: -1 / (1 + y),
    "saturating": lambda y: np.tanh(y / 3000),
    "single precision": lambda y: y.astype(np.float32),
    "root in single precision": lambda y: np.sqrt(y).astype(np.float32),
    "seven digits": lambda y: np.array([float(f"{value:.7g}") for value in y]),
    "three decimals": lambda y: y.round(3),
}


def three_groups(x):
    return (
        sum(np.sum(np.cumsum(x[:, k : k + 4] - 1, axis=1) ** 2, axis=1) for k in (0, 4, 8))
        + np.sum(x[:, 12:] ** 2, axis=1) * 4
    )


@pytest.mark.parametrize("form", FORMS)
def test_groups_survive_the_way_that_a_cost_is_written(form):
    structure = analyze(lambda x: FORMS[form](three_groups(x)), [(-5, 5)] * 20, vectorized=True, seed=1)
    assert structure.groups == np.arange(12).reshape(3, 4).tolist() and structure.independent == list(range(12, 20))


@pytest.mark.parametrize("form", ["root", "logarithm", "odd power", "decibels"])
def test_the_searches_profit_as_from_the_plain_sum(form):
    problem = scaleda.benchmarks.get("cec2010/f14", 100, 4)
    result = scaleda.minimize(
        lambda x: FORMS[form](problem(x) + 1e-300), problem.bounds, vectorized=True, max_evals=40_000, seed=0
    )
    assert result.structure.groups == problem.groups and problem(result.x) < 1e-8


def test_the_factors_of_a_product_are_groups():
    structure = analyze(
        lambda x: np.prod(1 + (x[:, ::2] - x[:, 1::2]) ** 2 + x[:, ::2] ** 2, axis=1),
        [(-2, 2)] * 10,
        vectorized=True,
        seed=0,
    )
    assert structure.groups == np.arange(10).reshape(5, 2).tolist()


def test_light_groups_show_once_the_heavy_ones_are_solved():
    problem = scaleda.benchmarks.get("cec2013/f8", 100, 5)
    early, late = (
        analyze(problem, problem.bounds, vectorized=True, max_evals=budget, seed=0) for budget in (700, None)
    )
    assert early.unknown and not early.independent
    assert late.groups == [group for group in problem.groups if len(group) > 1] and not late.unknown


@pytest.mark.parametrize(("width", "stride"), [(2, 1), (3, 1), (12, 9)])
def test_a_chain_is_cut_into_its_overlapping_sets(width, stride, rng):
    order = rng.permutation(stride * 8 + width)
    sets = [order[first : first + width] for first in range(0, stride * 9, stride)]
    structure = analyze(
        lambda x: sum(np.sum(x[:, each] - 1, axis=1) ** 2 for each in sets),
        [(-3, 3)] * len(order),
        vectorized=True,
        seed=0,
    )
    assert sorted(structure.subgroups) == sorted(sorted(each) for each in sets) and "overlapping" in str(structure)


def test_a_penalty_on_a_total_does_not_pass_for_independence():
    for seed in range(4):
        assert not analyze(lambda x: x @ x + 50 * abs(x.sum() - 26), [(0, 1)] * 40, seed=seed).independent


@pytest.mark.parametrize(
    ("spoil", "words"), [(lambda cost, rng: cost + rng.normal(), "noisy"), (lambda cost, rng: np.nan, "finite")]
)
def test_it_says_unknown_where_it_cannot_tell(spoil, words, rng):
    structure = analyze(lambda x: spoil(x @ x + x[0] * x[1], rng), [(-1, 2)] * 6, seed=0)
    assert structure.unknown == list(range(6)) and not structure.groups and words in structure.note


def test_variables_that_a_maximum_hides_are_not_called_independent():
    assert not analyze(lambda x: np.abs(x).max(), [(-1, 2)] * 30, seed=0).independent


@pytest.mark.parametrize("budget", [5, 30, 70, 75])
def test_a_short_budget_gives_no_false_answer(budget):
    structure = analyze(lambda x: x @ x + x[:10].sum() ** 2, [(-1, 2)] * 20, max_evals=budget, seed=0)
    assert structure.nfev == budget and set(structure.unknown) >= set(range(10))


def test_fixed_variables_keep_their_numbers():
    structure = analyze(lambda x: x @ x + x[1] * x[3], [(1, 1), (0, 1), (0, 1), (0, 1)], seed=0)
    assert (structure.groups, structure.independent) == ([[1, 3]], [0, 2])
    assert str(structure) == "1 group of 2 variables, 2 independent"
