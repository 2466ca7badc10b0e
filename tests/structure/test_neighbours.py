import numpy as np
import pytest

import scaleda
from scaleda import analyze, minimize

SIZE, SIDE = 144, 12
EVERY = np.arange(SIZE)
CHAIN = np.array([EVERY[:-1], EVERY[1:]])
GRID = np.hstack([CHAIN[:, CHAIN[1] % SIDE > 0], [EVERY[:-SIDE], EVERY[SIDE:]]])
PAIRS = {
    "chain": CHAIN,
    "ring": np.hstack([CHAIN, [[0], [SIZE - 1]]]),
    "grid": GRID,
    "grid with a bridge": np.hstack([GRID, [[17], [101]]]),
    "chain with a hub": np.hstack([CHAIN, [EVERY[2:], 0 * EVERY[2:]]]),
    "shuffled grid": np.random.default_rng(0).permutation(SIZE)[GRID],
}


def springs(pairs):
    return lambda x: (
        np.cosh(x[:, pairs[0]] - x[:, pairs[1]]).sum(axis=1) + 0.01 * ((x - np.sin(EVERY)) ** 2).sum(axis=1)
    )


def as_set(matrix):
    assert matrix.dtype == bool and not (matrix != matrix.T).nnz
    return {frozenset(pair) for pair in np.transpose(matrix.nonzero()).tolist()}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PAIRS)
def test_analyze_finds_exactly_the_pairs(name, seed):
    structure = analyze(springs(PAIRS[name]), [(-2, 2)] * SIZE, vectorized=True, seed=seed)
    assert as_set(structure.neighbours) == {*map(frozenset, PAIRS[name].T.tolist())}
    assert f"{PAIRS[name].shape[1]} pairs of neighbours" in str(structure)


def test_a_dense_cost_has_none():
    assert analyze(lambda x: (x.cumsum() ** 2).sum(), [(-2, 2)] * SIZE, seed=0).neighbours is None


def test_fixed_variables_keep_the_users_numbers():
    bounds = [(0.5, 0.5) if at == 3 else (-2, 2) for at in EVERY]
    found = as_set(analyze(springs(CHAIN), bounds, vectorized=True, seed=0).neighbours)
    assert found == {frozenset(pair) for pair in CHAIN.T.tolist() if 3 not in pair}


def test_they_are_saved_and_drawn(tmp_path):
    result = minimize(springs(GRID), x0=np.ones(SIZE), vectorized=True, max_evals=3000, seed=0)
    assert as_set(result.structure.neighbours) >= {*map(frozenset, GRID.T.tolist())}
    scaleda.save_result(result, tmp_path / "result.json")
    assert as_set(scaleda.load_result(tmp_path / "result.json").structure.neighbours) == as_set(
        result.structure.neighbours
    )
    scaleda.write_report(result, tmp_path / "report.html")
    assert "each variable meets only a few" in (tmp_path / "report.html").read_text()
    image = scaleda.plots.neighbours(result).images[0].get_array()
    assert np.array_equal(image.filled(0), result.structure.neighbours.toarray())
