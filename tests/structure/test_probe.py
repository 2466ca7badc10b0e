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
    assert structure.groups == problem.groups and not structure.unknown and structure.nfev < 20 * 300


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda cost, rng: cost + 1e-6 * rng.normal(), "noisy"),
        (lambda cost, rng: float(f"{cost:.6g}"), "coarse"),
        (lambda cost, rng: float(np.float32(cost)), "coarse"),
        (lambda cost, rng: cost + 1e-3 * np.sin(1e12 * cost), "rough"),
        (lambda cost, rng: np.nan, "finite"),
    ],
)
def test_it_says_unknown_where_it_cannot_tell(spoil, words, rng):
    structure = analyze(lambda x: spoil(x @ x + x[0] * x[1], rng), [(-1, 2)] * 6, seed=0)
    assert structure.unknown == list(range(6)) and not structure.groups and words in structure.note


def test_variables_that_a_maximum_hides_are_not_called_independent():
    assert not analyze(lambda x: np.abs(x).max(), [(-1, 2)] * 30, seed=0).independent


@pytest.mark.parametrize("budget", [5, 30, 70, 75])
def test_a_short_budget_gives_no_false_claim(budget):
    structure = analyze(lambda x: x @ x + x[:10].sum() ** 2, [(-1, 2)] * 20, max_evals=budget, seed=0)
    assert structure.nfev == budget and set(structure.unknown) >= set(range(10))


def test_fixed_variables_keep_their_numbers():
    structure = analyze(lambda x: x @ x + x[1] * x[3], [(1, 1), (0, 1), (0, 1), (0, 1)], seed=0)
    assert (structure.groups, structure.independent) == ([[1, 3]], [0, 2])
    assert str(structure) == "1 group of 2 variables, 2 independent"
