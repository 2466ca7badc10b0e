import numpy as np
import pytest
from scipy.optimize import LinearConstraint, curve_fit

import scaleda
from scaleda import Optimizer, minimize

TIMES = np.linspace(0, 4, 25)
MEASURED = 3 * np.exp(-1.3 * TIMES) + 0.5 + 0.02 * np.sin(40 * TIMES)
FIT = {"bounds": [(0, 9)] * 3, "terms": "squares", "max_evals": 200, "seed": 0}


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def residuals(p):
    return decay(TIMES, *np.moveaxis(p, -1, 0)[..., None]) - MEASURED


def test_estimates_errors_and_correlations_are_scipys():
    best, covariance = curve_fit(decay, TIMES, MEASURED)
    result, deviations = minimize(residuals, **FIT), np.sqrt(covariance.diagonal())
    assert result.x == pytest.approx(best, rel=1e-6) and result.stderr == pytest.approx(deviations, rel=1e-4)
    assert result.correlation == pytest.approx(covariance / np.outer(deviations, deviations), abs=1e-4)
    assert result.terms.tolist() == residuals(result.x).tolist()


def test_errors_are_in_the_users_units_on_a_logarithmic_scale():
    space = {"height": (0, 9), "rate": scaleda.Real(1e-3, 1e3, log=True), "floor": (0, 9)}
    named = minimize(lambda p: decay(TIMES, **p) - MEASURED, **FIT | {"bounds": space, "max_evals": 400})
    assert named.stderr == pytest.approx(minimize(residuals, **FIT).stderr, rel=1e-4)


def test_the_summary_warns_of_what_the_data_cannot_fix_and_of_bounds():
    names = ["a", "b", "rate", "floor"]
    result = minimize(
        lambda p: residuals(np.array([p[0] + p[1], *p[2:]])),
        [(0, 9)] * 3 + [(0.6, 1)],
        names=names,
        terms="squares",
        max_evals=300,
        seed=0,
    )
    assert np.isinf(result.stderr).tolist() == [True, True, False, False]
    assert "cannot fix a, b" in result.summary and "floor ended on a bound" in result.summary


def test_every_way_of_driving_a_fit_gives_one_run(tmp_path, assert_same_run):
    plain = minimize(residuals, **FIT)
    assert_same_run(plain, minimize(residuals, vectorized=True, **FIT))
    minimize(residuals, checkpoint=tmp_path / "run.ckpt", workers=2, **FIT | {"max_evals": 37})
    optimizer = Optimizer.load(tmp_path / "run.ckpt", max_evals=200)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), residuals(points))
    assert_same_run(plain, optimizer.result)
    scaleda.save_result(plain, tmp_path / "result.json")
    assert scaleda.load_result(tmp_path / "result.json").stderr.tolist() == plain.stderr.tolist()


def test_other_methods_see_the_total(assert_same_run):
    totals = minimize(lambda p: np.sum(residuals(p) ** 2), **FIT | {"terms": None}, method="umda")
    assert_same_run(totals, minimize(residuals, **FIT, method="umda"))


def test_a_fit_under_a_constraint():
    result = minimize(residuals, constraints=LinearConstraint([[1, 0, 1]], 0, 3), **FIT | {"max_evals": 600})
    best = curve_fit(lambda t, height, rate: decay(t, height, rate, 3 - height), TIMES, MEASURED)[0]
    assert result.x[:2] == pytest.approx(best, rel=1e-4)


def test_a_sum_is_maximised_and_its_terms_keep_their_sign():
    result = minimize(lambda x: np.cos(x - [1, 2, 3]), [(-1, 4)] * 3, terms="sum", maximize=True, max_evals=200, seed=0)
    assert result.terms == pytest.approx([1, 1, 1]) and result.structure.independent == [0, 1, 2]


@pytest.mark.parametrize("failure", [lambda r: np.append(r[1:], np.nan), lambda r: np.nan, lambda r: 1 / 0])
def test_a_nan_term_fails_only_that_evaluation(failure):
    result = minimize(
        lambda p: failure(residuals(p)) if p[1] > 2 else residuals(p), on_error="skip", **FIT | {"max_evals": 400}
    )
    assert result.fun == pytest.approx(minimize(residuals, **FIT).fun)


@pytest.mark.parametrize(
    ("fun", "more", "words"),
    [
        (lambda p: residuals(p)[: 20 + (p[0] > 4)], {"on_error": "skip"}, "2. terms, and now 2."),
        (residuals, {"terms": None}, "terms='squares'"),
        (residuals, {"terms": None, "vectorized": True}, "terms='squares'"),
        (residuals, {"maximize": True}, "minimised"),
        (residuals, {"terms": "residuals"}, "'squares' or 'sum'"),
    ],
)
def test_a_mistake_is_named(fun, more, words):
    with pytest.raises(ValueError, match=words):
        minimize(fun, **FIT | more)


@pytest.mark.parametrize("size", [300, 20_000])
def test_a_sparse_system_takes_evaluations_in_the_logarithm_of_its_size(size, rng):
    order = rng.permutation(size)

    def ring(x):
        z = x[order]
        return z**3 + 4 * z - np.roll(z, 1) - np.roll(z, -1) - x[0] - 2

    result = minimize(ring, [(-3, 3)] * size, terms="squares", target=1e-12, max_evals=45 * int(np.log2(size)), seed=0)
    assert result.success and result.structure.groups == [list(range(size))]


def test_separate_parts_of_a_sum_advance_in_the_same_evaluations(rng):
    centre = rng.uniform(-4, 4, 200)

    def parts(x):
        z = x - centre
        return np.append(np.abs(z[:40:2] + 2 * z[1:40:2]) + np.abs(z[:40:2]), z[40:] ** 2 - np.cos(9 * z[40:]) + 1)

    result = minimize(parts, [(-5, 5)] * 200, terms="sum", max_evals=1500, seed=0)
    assert result.fun < 1e-3 and (len(result.structure.groups), len(result.structure.independent)) == (20, 160)


def test_a_pattern_that_was_wrong_is_found_again():
    def parts(x):  # the link shows only near the optimum
        return (x - 1) ** 2 + np.append(5 * np.maximum(0, 0.1 - abs(x[1] - 1)) * x[0], np.zeros(59))

    assert minimize(parts, [(-50, 50)] * 60, terms="sum", max_evals=4000, seed=0).structure.groups == [[0, 1]]


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_with_twin_optima_has_standard_errors(seed):
    times = np.linspace(0, 4, 30)
    measured = np.exp(-times / 2) + 2 * np.exp(-3 * times) + np.random.default_rng(0).normal(0, 1e-3, 30)

    def residuals(x):
        return x[:2] @ np.exp(-x[2:, None] * times) - measured

    assert np.isfinite(minimize(residuals, [(0, 5)] * 4, terms="squares", max_evals=4000, seed=seed).stderr).all()


def test_standard_errors_come_back_soon_after_a_twin_has_taken_the_lead():
    times, lacking = np.arange(1.0, 12), 0
    optimizer = scaleda.Optimizer([(-9, 9)] * 3, terms="squares", max_evals=400, seed=0)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(x, (x[:, :1] * x[:, 1:2] - 6) * times + x[:, 2:] - 1 - np.sin(7 * times))
        lacking += len(x) * (optimizer.result.nfev > 100 and np.isnan(optimizer.result.stderr[0]))
    assert lacking < 40


def test_lines_that_have_nothing_left_to_try_give_up_their_turns(rng):
    centre = rng.uniform(-4, 4, 50)
    result = minimize(lambda x: (x - centre) ** 2 + 1, [(-5, 5)] * 50, terms="sum", max_evals=20_000, seed=0)
    assert result.fun == pytest.approx(50) and result.arms["separate terms side by side"] < 4000


def test_lines_that_can_keep_few_points_still_find_every_basin(monkeypatch, rng):
    monkeypatch.setattr("scaleda.methods.local.axes._MEMORY", 20 * 300)  # as with 100,000 variables
    optimum = rng.uniform(-3, 3, 300)

    def rastrigin(x):
        return (x - optimum) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - optimum)))

    assert minimize(rastrigin, [(-5, 5)] * 300, terms="sum", max_evals=1500, target=1e-6, seed=0).fun < 1e-6


def test_a_term_that_was_flat_where_it_was_tried_is_not_called_constant():
    def terms(x):
        return np.append(x[:-1] ** 2, x[-1] > 0.9999)

    structure = minimize(terms, [(-1, 1)] * 50, terms="sum", max_evals=100, seed=0).structure
    assert structure.unknown == [49] and structure.note == "no term changed when they were tried"


def test_terms_that_never_change_leave_every_variable_unknown():
    assert (
        len(minimize(lambda x: np.ones(50), [(0, 1)] * 41, terms="sum", max_evals=60, seed=0).structure.unknown) == 41
    )


def test_separate_sets_do_not_take_a_uniform_point_for_the_users_start(rng):
    """A Gaussian that begins there is small, and stays among the ripples in a few of so many sets."""
    optimum = rng.uniform(-25, 25, (30, 4))

    def ackley(x):
        z = x.reshape(30, 4) - optimum
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((z**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * z).mean(axis=1))

    assert minimize(ackley, [(-32, 32)] * 120, terms="sum", max_evals=1800, seed=0).fun < 0.01
