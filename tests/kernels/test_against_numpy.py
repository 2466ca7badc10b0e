"""Each kernel beside a plain NumPy statement of the same thing."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist

from scaleda.kernels import (
    adaptation,
    blocks,
    colouring,
    correlation,
    differences,
    differential,
    landscapes,
    lines,
    passes,
)
from scaleda.kernels.curvature import apply_inverse_hessian
from scaleda.kernels.votes import vote

tables = st.builds(
    lambda seed, rows, columns: np.random.default_rng(seed).normal(size=(rows, columns)),
    st.integers(0, 99),
    st.integers(2, 30),
    st.sampled_from([1, 2, 7, 64, 513]),
)


@given(tables)
def test_passes(points):
    first, second = points[0].copy(), points[1].copy()
    mean, std = passes.moments(points)
    assert_allclose([mean, std], [points.mean(axis=0), points.std(axis=0)], atol=1e-12)
    assert_array_equal(passes.centred_columns(points, mean), (points - mean).T)
    assert_allclose(passes.centred_singles(points, mean, 3.0), 3 * (points - mean), rtol=1e-6)
    rows = np.array([len(points), 0, 1])
    lower, upper, chosen = -np.abs(first), np.abs(first), np.vstack([points, 2 * points])[rows]
    inside = chosen.clip(lower, upper)
    gathered = passes.gather_near_box(points, 2 * points, rows, lower, upper)
    assert_array_equal(gathered, inside + (chosen - inside).clip(-0.5, 0.5) / 2)
    singles = points.astype(np.float32)
    combined = passes.combine(singles, 2 * singles, singles[0], first, second)
    assert_allclose(combined, first + second * (points + first * 2 * points), atol=1e-4)
    assert_array_equal(passes.clip_and_scale(points, lower, upper, second), points.clip(lower, upper) * second)


def test_moments_keep_the_digits_of_a_tight_cluster():
    assert passes.moments(1e9 + np.array([[0.0], [2**-20]]))[1] == [2**-21]


@given(tables, st.floats(0.1, 0.99))
def test_correlated_partners(points, threshold):
    points = np.column_stack([points, np.full(len(points), 0.1)])
    table = np.pad(np.abs(np.atleast_2d(np.corrcoef(points[:, :-1].T))), (0, 1))
    np.fill_diagonal(table, 0)
    partner = correlation.correlated_partners(np.ascontiguousarray(points.T), threshold)
    strong = partner >= 0
    assert (table[strong, partner[strong]] > threshold - 1e-5).all() and (table[~strong] < threshold + 1e-5).all()


@pytest.mark.parametrize("lift", [False, True])
@pytest.mark.parametrize(("count", "size"), [(100, 20), (50, 1), (21, 20), (300, 100)])
def test_block_factors(rng, count, size, lift):
    columns = rng.normal(size=(2 * size, 2 * size)) @ rng.normal(size=(2 * size, count))
    members = rng.permutation(2 * size).reshape(2, size)
    members[1, 1 + size // 2 :] = -1
    factors = blocks.factor_blocks(columns, members, std := np.zeros(2 * size), lift)
    for block, factor in zip(members, factors, strict=True):
        block = block[block >= 0]
        values, vectors = np.linalg.eigh(columns[block] @ columns[block].T / count)
        values[0] = values[-1] if lift else values[0]
        scaled = factor[: len(block), : len(block)] * std[block]
        assert_allclose(scaled.T @ scaled, vectors * values @ vectors.T, atol=1e-4 * values[-1])


SPECTRA = {
    "all alike": np.ones,
    "nearly alike": lambda size: 1 + np.linspace(0, 1e-9, size),
    "two clusters": lambda size: np.repeat([0.1, 1], size // 2),
    "rank one": lambda size: np.eye(size)[-1],
    "sixteen decades": lambda size: np.logspace(-16, 0, size),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("size", [2, 20, 200])
def test_the_smallest_eigenvalue_is_lifted_whatever_the_spectrum(rng, spectrum, size):
    values, turn = (
        SPECTRA[spectrum](size) / SPECTRA[spectrum](size).sum(),
        np.linalg.qr(rng.normal(size=(size, size))).Q,
    )
    blocks.lift_smallest_eigenvalue(covariance := turn * values @ turn.T)
    assert_allclose(np.linalg.eigvalsh(covariance), [*values[1:], values[-1]], rtol=0, atol=1e-10)


def test_correlate_and_scatter(rng):
    values, factors = rng.normal(size=(5, 9)).astype(np.float32), rng.normal(size=(2, 3, 3)).astype(np.float32)
    expected = np.hstack([values[:, :3] @ factors[0], values[:, 3:6] @ factors[1], values[:, 6:]])
    blocks.correlate(values, factors)
    source, (mean, std) = rng.permutation(9), rng.random((2, 9))
    assert_allclose(blocks.scatter(values, source, mean, std), mean + std * expected[:, source], atol=1e-5)


@given(st.lists(st.integers(-1, 9), max_size=200))
def test_votes_never_overstate_and_miss_little(choices):
    candidates, votes = np.full((1, 3), -1), np.zeros((1, 3), np.int64)
    for choice in choices:
        vote(np.array([choice]), candidates, votes)
    for choice, count in Counter(c for c in choices if c >= 0).items():
        assert count - len(choices) / 4 <= votes[candidates == choice].sum() <= count


@given(tables)
def test_landscapes(z):
    x, columns = z + 1, np.arange(z.shape[1])[::-2].copy()
    assert_array_equal(landscapes.shift_and_take(z, z[0], columns), (z - z[0])[:, columns])
    assert_allclose(landscapes.ripples(z), (1 - np.cos(2 * np.pi * z)).sum(axis=1), atol=1e-12)
    assert_allclose(landscapes.weighted_squares(z, x[0] ** 2), z**2 @ x[0] ** 2)
    assert_allclose(landscapes.squared_partial_sums(z), (z.cumsum(axis=1) ** 2).sum(axis=1))
    assert_allclose(landscapes.valley(z), (100 * (x[:, :-1] ** 2 - x[:, 1:]) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1))


def test_pair_energies(rng):
    r = pdist((x := rng.normal(size=(1, 18))).reshape(-1, 3))
    assert_allclose(landscapes.pair_energy(x, True), 4 * (r**-12 - r**-6).sum())
    assert_allclose(landscapes.pair_energy(x, False), (1 / r).sum())


def test_the_two_loops_are_the_bfgs_formula(rng):
    steps = rng.normal(size=(5, 6))
    changes = steps * np.arange(1, 7)
    units = np.sqrt((steps * changes).sum(axis=1))[:, None]
    steps, changes = steps / units, changes / units
    inverse = np.eye(6) / (changes[-1] @ changes[-1])
    for step, change in zip(steps[2:], changes[2:], strict=True):
        left = np.eye(6) - np.outer(step, change)
        inverse = left @ inverse @ left.T + np.outer(step, step)
    expected = inverse @ (vector := rng.normal(size=6))
    apply_inverse_hessian(steps[[3, 4, 2]], changes[[3, 4, 2]], 5, 1 / (changes[4] @ changes[4]), vector)
    assert_allclose(vector, expected)


@pytest.mark.parametrize("sides", [1, 2, 4])
def test_differences(sides, rng):
    x, lower, upper = np.array([0, 0.5, 1, 0.3, 1e13]), np.zeros(5), np.array([1, 1, 1, 1, np.inf])
    at = np.array([4, 0, 1, 2])
    width = np.maximum(0.01, 1e-14 * x[at])
    steps = np.array([1, -1, 2, -2])[:sides, None] * width
    inside = (lower[at] <= x[at] + steps) & (x[at] + steps <= upper[at])
    ends = x[at] + np.where(inside, steps, -np.sign(steps) * (abs(steps) - width / 2))
    assert_allclose(differences.ends(x, at, lower, upper, np.full(4, 0.01), sides), ends, rtol=1e-15)

    moved = np.vstack([np.where(np.eye(5)[at], values[:, None], x) for values in ends])
    assert_array_equal(differences.stencil(x, at, ends), moved)

    costs = rng.normal(size=(sides, 4))
    costs[0, 1] = np.inf
    for place, found in enumerate(differences.parabolas(ends - x[at], costs[..., None] - 0.7)[..., 0].T):
        used = np.flatnonzero(np.isfinite(costs[:, place]))[:2]
        fitted = np.polyfit([0, *(ends[used, place] - x[at[place]])], [0.7, *costs[used, place]], len(used))
        assert_allclose(found, np.pad(fitted[::-1], (0, 2))[1:3] * [1, 2], rtol=1e-6)

    gradient = np.array([1.0, 1, -1, -1])
    expected = np.where(gradient > 0, x[at] > lower[at], x[at] < upper[at])
    assert_array_equal(differences.free(x, at, lower, upper, gradient), expected)


def test_differential_evolution(rng):
    pool, memory, uniform, normal = rng.normal(size=(12, 5)), rng.random((6, 2)), rng.random((6, 6)), rng.normal(size=6)
    steps, rates = memory[(6 * uniform[0]).astype(int)].T
    least = np.arctan(-10 * steps)
    settings = np.array([steps + 0.1 * np.tan(least + uniform[1] * (np.pi / 2 - least)), rates + 0.1 * normal]).T.clip(
        0, 1
    )
    assert_allclose(differential.draw_settings(memory, uniform[:2], normal), settings)

    rows, draws, parents = np.arange(6), rng.integers(256, size=(6, 5), dtype=np.uint8), pool[:6].copy()
    leader, one, other, forced = (uniform[2:] * [[2], [5], [11], [5]]).astype(int)
    one += one >= rows
    other += other >= one
    mutants = parents + settings[:, :1] * (pool[leader] - parents + pool[one] - pool[other])
    inside = mutants.clip(-1, 1)
    mutants = np.where(mutants == inside, mutants, inside + (rows % 2 / 2)[:, None] * (parents - inside))
    children = np.where((draws < 256 * settings[:, 1:]) | (np.arange(5) == forced[:, None]), mutants, parents)
    differential.cross(pool, 2, uniform[2:], settings, draws, -np.ones(5), np.ones(5), written := np.empty((6, 5)))
    assert_allclose(written, children)

    costs, child_costs = np.arange(6.0), np.array([1, 0.5, 2, 0, 9, 4])
    won, ranks = settings[[1, 3, 5]], np.array([1, 3, 2])
    assert_allclose(
        differential.select(pool, costs, children, child_costs, settings, rows / 6 + 0.01),
        ranks @ won**2 / (ranks @ won),
    )
    assert_array_equal(pool[:6], np.where((child_costs <= rows)[:, None], children, parents))
    assert_array_equal(pool[6:][[1, 3, 5]], parents[[1, 3, 5]])
    assert_array_equal(costs, np.minimum(rows, child_costs))


def test_colouring(rng):
    dense = rng.random((30, 20)) < 0.1
    clash, expected = dense.T.astype(int) @ dense > 0, []
    for column in range(20):
        expected.append(min({*range(20)} - {expected[other] for other in range(column) if clash[column, other]}))
    forms = sparse.csc_array(dense), sparse.csr_array(dense)
    arrays = [array.astype(np.int64) for form in forms for array in (form.indptr, form.indices)]
    assert colouring.colour(*arrays, 20).tolist() == expected and not len(colouring.colour(*arrays, max(expected)))


@given(tables)
def test_distortion(table):
    z = np.vstack([table, table[-1], 0 * table[0]]) * 3
    h = np.log(np.abs(z) + (z == 0))
    wobbled = np.sign(z) * np.exp(
        h + 0.049 * (np.sin(np.where(z > 0, 10, 5.5) * h) + np.sin(np.where(z > 0, 7.9, 3.1) * h))
    )
    powers = 1 + 0.2 * np.linspace(0, 1, z.shape[1]) * np.sqrt(np.abs(wobbled))
    assert_allclose(landscapes.distort(z, 0.0), wobbled, rtol=1e-12)
    assert_allclose(landscapes.distort(z, 0.2), np.where(z > 0, np.abs(wobbled) ** powers, wobbled), rtol=1e-12)


@given(tables)
def test_steps_from_a_point(table):
    first, second, lengths = table[0], table[1], table[:, 0].copy()
    assert_array_equal(differences.ray(first, second, lengths), first + lengths[:, None] * second)
    assert_array_equal(adaptation.place(first, 0.3, table), first + 0.3 * table)
    assert passes.largest(first) == np.abs(first).max()
    assert passes.distance(first, second, np.exp(first)) == np.abs((first - second) / np.exp(first)).max()


def test_adaptation(rng):
    z, matrix, path = rng.normal(size=(4, 3)), rng.normal(size=(3, 3)), rng.normal(size=3)
    y, order, by_rank = z @ matrix, np.array([2, 0, 3, 1]), np.array([[0.7, 0.3, 0, 0], [0.2, 0.1, -0.1, -0.2]])
    shares, weights = by_rank[:, order.argsort()]
    weights = np.where(weights < 0, weights * 3 / (z**2).sum(axis=1), weights)
    for found, expected in zip(adaptation.weigh(z, y, order, by_rank), (shares @ z, shares @ y, weights), strict=True):
        assert_allclose(found, expected)

    expected = 0.8 * path + np.sqrt(0.36 * 2) * z[0]
    assert adaptation.cumulate(path, 0.2, 2.0, z[0]) == pytest.approx(np.linalg.norm(expected))
    change = (0.1 * np.outer(expected, expected) + z.T * weights @ z - 0.3 * np.eye(3)) / 2
    adaptation.adapt_scales(scales := np.ones(3), z, weights, path, 0.1, 0.3)
    assert_allclose(scales, np.exp(change.diagonal()))
    adaptation.adapt_matrix(adapted := matrix.copy(), z, y, weights, path, 0.1, 0.3)
    assert_allclose(adapted, matrix + change @ matrix)

    points = np.clip(path + 2 * y, -1, 1)
    distances, clipped = adaptation.overshoots(path + 2 * y, 2.0, y, -np.ones(3), np.ones(3))
    assert clipped
    assert_allclose(distances, ((path + 2 * y - points) ** 2 / (4 * y**2).mean(axis=0)).sum(axis=1), atol=1e-12)


def test_line_trials(rng):
    x = rng.uniform(-3, 3, (2100, 7))
    places, costs, vertices = np.zeros((7, 2100)).T, np.zeros((7, 2100)).T, rng.uniform(-0.3, 0.3, (2100, 1))
    x[:, :2] = -3, 3
    for count in range(7):
        lines.insert(places.T, costs.T, count, x[:, count].copy(), (x[:, count] - vertices[:, 0]) ** 2)
    assert_array_equal(places, np.sort(x))
    assert_allclose(lines.next_trials(places.T, costs.T, 7, refine=True), vertices[:, 0])
    roots = np.sqrt(costs - costs.min(axis=1, keepdims=True))
    roots = np.sqrt((roots / roots.mean(axis=1, keepdims=True)) ** 2 + 1e-3)
    easiest = np.arange(2100), ((roots[:, 1:] + roots[:, :-1]) / np.diff(places)).argmin(axis=1)
    middles = (places[:, 1:] + places[:, :-1]) / 2
    assert_allclose(lines.next_trials(places.T, costs.T, 7, refine=False), middles[easiest])


def test_thinning_lines(rng):
    places, costs = tables = rng.random((2, 12, 30))
    first = np.clip(costs.argmin(axis=0) - 3, 1, 5)
    kept = np.vstack([np.zeros(30, int), first + np.arange(6)[:, None], np.full(30, 11)])
    expected = np.take_along_axis(tables, kept[None], axis=1)
    lines.thin(places, costs, 6)
    assert_array_equal(tables[:, :8], expected)
    assert np.isinf(tables[:, 8:]).all()
