"""Features that must still be right when they are used together."""

import errno
import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import scaleda
from scaleda import minimize
from scaleda.common.stored import pack, unpack
from scaleda.methods.auto.portfolio import Portfolio


@pytest.mark.parametrize("method", ["auto", "umda"])
@pytest.mark.parametrize("draw", [lambda rng, n: n + rng.normal(), lambda rng, n: rng.random() < 0.2 + n / 8])
def test_a_noisy_grid_is_not_exhausted_by_one_draw_of_each_point(method, draw, rng):
    result = minimize(lambda x: draw(rng, x[0]), [(0, 4)], integrality=True, method=method, max_evals=400, seed=0)
    assert result.nfev == 400 and (result.mean_cost is not None) == (method == "auto")


@pytest.mark.parametrize("seed", range(3))
def test_small_counts_are_seen_to_be_noise(seed):
    def rate(x):
        return 0.3 + 3 * np.sum((x - 0.5) ** 2)

    rng = np.random.default_rng(seed)
    result = minimize(lambda x: rng.poisson(rate(x)), [(-1, 1)] * 2, max_evals=3000, seed=seed)
    assert rate(result.mean) < 0.45 and result.mean_cost == pytest.approx(rate(result.mean), abs=0.4)


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_under_noise_the_mean_keeps_what_is_kept(method, rng):
    total = LinearConstraint([[1, 2, 1, 3]], 2, 2, keep_feasible=True)
    noisy = {"constraints": total, "method": method, "max_evals": 300, "seed": 0}
    result = minimize(lambda x: x @ x + rng.normal(0, 0.1), [(0, 1)] * 4, **noisy)
    assert result.mean @ [1, 2, 1, 3] == pytest.approx(2, abs=1e-6)


def test_a_point_on_a_kept_plane_is_repeated_exactly():
    total = LinearConstraint(np.ones(12), 3e4, 3e4, keep_feasible=True)
    assert minimize(lambda x: x @ x, [(0, 3e4)] * 12, constraints=total, max_evals=200, seed=0).mean_cost is None


def test_under_noise_only_the_limit_that_holds_the_answer_back_binds(rng):
    def simulate(x):
        return np.sum((x - 1) ** 2) + rng.normal(0, 0.05), x[0], -1.5 - x[1]

    assert minimize(simulate, [(-2, 2)] * 2, constraints=2, max_evals=800, seed=0).binding[0].tolist() == [True, False]


def _below(limit):
    return NonlinearConstraint(lambda x: x[0] - limit, -np.inf, 0)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (LinearConstraint([1, 1], ub=1), LinearConstraint([3, 1], ub=1)),
        (LinearConstraint([1, 1], ub=1), LinearConstraint([1, 1], ub=1, keep_feasible=True)),
        tuple({"type": "ineq", "fun": lambda x, most: most - x[0], "args": (most,)} for most in (1, 0)),
        (_below(0.5), _below(0.25)),
    ],
)
def test_a_checkpoint_is_refused_under_changed_constraints(before, after, tmp_path):
    run = {"bounds": [(-2, 2)] * 2, "max_evals": 80, "seed": 0, "checkpoint": tmp_path / "run"}
    for _ in range(2):
        assert minimize(lambda x: np.sum((x - 1) ** 2), constraints=before, **run).success
    with pytest.raises(ValueError, match="other constraints"):
        minimize(lambda x: np.sum((x - 1) ** 2), constraints=after, **run)


def test_a_checkpoint_is_refused_under_other_args_of_an_objective_that_returns_constraints(tmp_path):
    run = {"bounds": [(-2, 2)], "constraints": 1, "max_evals": 30, "seed": 0, "checkpoint": tmp_path / "run"}
    minimize(lambda x, most: (-x[0], x[0] - most), args=(1,), **run)
    with pytest.raises(ValueError, match="other constraints"):
        minimize(lambda x, most: (-x[0], x[0] - most), args=(0,), **run)


@pytest.mark.parametrize("size", [20, 200])
def test_a_failure_while_the_pattern_is_probed_joins_no_terms(size):
    calls = itertools.count()

    def parts(x):
        return np.nan if next(calls) % 19 == 18 else (x[::2] + x[1::2] - 1) ** 2

    structure = minimize(parts, [(-1, 1)] * size, terms="sum", max_evals=900, seed=0).structure
    assert structure.groups == np.arange(size).reshape(-1, 2).tolist()


@pytest.mark.parametrize(("size", "terms"), [(9, None), (9, "sum"), (70, "sum")])
@pytest.mark.parametrize("link", [np.not_equal, np.multiply])
def test_a_ring_of_switches_is_never_split(size, terms, link):
    def ring(x):
        parts = link(x, np.roll(x, 1)) - 0.3 * x
        return parts if terms else parts.sum()

    for seed in range(3):
        found = minimize(ring, [(0, 1)] * size, integrality=True, terms=terms, max_evals=40 * size, seed=seed).structure
        assert not found.independent and len(found.groups) <= 1, str(found)


@pytest.mark.parametrize("what", ["checkpoint", "log"])
def test_a_full_disk_leaves_the_result_and_an_error_that_names_the_file(what, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def cost(x):
        costs.append(x @ x)
        if len(costs) == 30:
            monkeypatch.setattr("os.fsync", full)
            monkeypatch.setattr("scaleda.evaluation.watching.log._line", full)
        return costs[-1]

    costs = []
    with pytest.raises(OSError, match=f"cannot write the {what} .*run.out: No space") as caught:
        minimize(cost, [(-1, 2)] * 40, max_evals=200, seed=0, **{what: tmp_path / "run.out"})
    assert (caught.value.scaleda_result.fun, caught.value.scaleda_result.nfev) == (min(costs), len(costs))


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a[:, 3],
        lambda a: a[:, :5],
        lambda a: a[::2, ::-3].T,
        lambda a: np.broadcast_to(a[0], a.shape),
        np.asfortranarray,
    ],
)
def test_a_stored_view_comes_back_with_its_layout(view, rng):
    original, arrays = view(rng.normal(size=(40, 40))), {}
    data = pack(original, arrays)
    loaded = unpack(data, {name: array.copy(order="A") for name, array in arrays.items()})
    assert np.array_equal(loaded, original) and pack(loaded, {}) == data
    assert (loaded.flags.c_contiguous, loaded.flags.f_contiguous) == (original.flags.c_contiguous, original.flags.fnc)
    assert np.array_equal(loaded.T @ loaded, original.T @ original)


@pytest.fixture
def portfolios(monkeypatch):
    """A list that gets an entry for each `auto` that is started, also inside another."""
    started, usual = [], Portfolio.of
    monkeypatch.setattr(Portfolio, "of", lambda *given: started.append(1) or usual(*given))
    return started


@pytest.mark.parametrize("ends", [(None, None), (0, None), (1e-3, 1e7)])
def test_separate_variables_share_one_search_whatever_their_bounds(ends, portfolios):
    aim = np.geomspace(0.01, 1e4, 100)
    result = minimize(lambda x: (x / aim - 1) ** 2, [ends] * 100, x0=np.ones(100), terms="sum", max_evals=400, seed=0)
    assert result.x == pytest.approx(aim, rel=1e-4) and len(portfolios) < 5


def test_many_small_fits_share_one_search_and_each_finds_its_best_basin(portfolios, rng):
    times, truth = np.linspace(0, 3, 15), rng.uniform([1, 1], [2, 9], (30, 2))

    def waves(x):
        return np.ravel(x[::2, None] * np.sin(x[1::2, None] * times))

    measured = waves(truth.ravel())
    result = minimize(lambda x: waves(x) - measured, [(0.5, 3), (0, 10)] * 30, terms="squares", max_evals=1200, seed=0)
    assert result.x == pytest.approx(truth.ravel(), rel=1e-6) and len(portfolios) == 1


@pytest.mark.parametrize("asynchronous", [False, True])
def test_points_that_were_answered_from_memory_count_as_no_effort(asynchronous):
    optimizer = scaleda.Optimizer([(0, 6)] * 3, integrality=True, asynchronous=asynchronous, max_evals=200, seed=0)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(4), np.abs(points - 2).sum(axis=1))
    assert 150 < sum(optimizer.result.effort.values()) <= optimizer.result.nfev
