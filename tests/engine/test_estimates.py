"""Standard errors against the analytic ones, and what else a fit claims."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scaleda import Integer, Status, load_result, minimize, save_result
from scaleda.engine.covariance import spread_of
from scaleda.readout import with_error

TIMES = np.linspace(0, 5, 40)
NOISE = np.random.default_rng(0).normal(0, 0.02, 40)
SHAPES = np.exp(-np.outer(TIMES, [1, 1.3, 0.2]))


def fit(residuals, bounds, **more):
    return minimize(residuals, bounds, **{"terms": "squares", "max_evals": 400, "seed": 0} | more)


def analytic(jacobian, cost, normals=None):
    allowed = np.eye(jacobian.shape[1]) if normals is None else null_space(normals)
    factor = allowed @ np.linalg.pinv(jacobian @ allowed)
    return np.linalg.norm(factor, axis=1) * np.sqrt(cost / (len(jacobian) - allowed.shape[1]))


@pytest.mark.parametrize("centre", [0, 6563, 1.7e9])
@pytest.mark.parametrize("reach", [3, 2000, np.inf])
def test_errors_do_not_depend_on_the_bounds_or_the_origin(centre, reach):
    def line(p):
        return p[0] * np.exp(-((TIMES - 2.5 + (centre - p[1])) ** 2))

    measured = line([1, centre]) + NOISE
    result = fit(
        lambda p: line(p) - measured, [(0, 5), (centre - reach, centre + reach)], x0=[0.9, centre], max_evals=300
    )
    slope = 2 * (TIMES - 2.5 + (centre - result.x[1])) * line(result.x)
    expected = analytic(np.column_stack([line(result.x) / result.x[0], slope]), result.fun)
    assert result.stderr == pytest.approx(expected, rel=1e-3) and result.dof == 38
    assert result.fun == pytest.approx(0.00931541, rel=1e-5)


@pytest.mark.parametrize(
    "tie",
    [
        LinearConstraint([[1, -1, 0]], 0, 0),
        LinearConstraint([[1, -1, 0], [-2, 2, 0]], 0, 0, keep_feasible=True),
        [NonlinearConstraint(lambda x: x[2], -1, 1), NonlinearConstraint(lambda x: np.exp(x[0] - x[1]), 1, 1)],
    ],
)
def test_errors_allow_for_equalities(tie):
    result = fit(lambda x: SHAPES @ (x - [0.35, 0.35, 0.3]) - NOISE, [(0, 1)] * 3, constraints=tie)
    assert result.stderr == pytest.approx(analytic(SHAPES, result.fun, [[1, -1, 0]]), rel=1e-3) and result.dof == 38


def test_data_with_no_weight_are_no_degrees_of_freedom():
    used = np.arange(40) % 4 == 0
    result = fit(lambda x: used * (SHAPES @ (x - 0.3) - NOISE), [(-9, 9)] * 3)
    assert result.stderr == pytest.approx(analytic(SHAPES[used], result.fun), rel=1e-3) and result.dof == 7


@pytest.mark.parametrize(
    ("bounds", "more", "words"),
    [
        ([(-9, 9)] * 3, {"max_evals": 9}, "no Jacobian was measured"),
        ([(-9, 9)] * 3, {"method": "umda"}, "no Jacobian was measured"),
        ([(-9, 9), (-9, 9), Integer(-3, 3)], {}, "a discrete variable has none"),
    ],
)
def test_an_error_that_is_missing_has_its_reason(bounds, more, words):
    result = fit(lambda x: SHAPES @ x - NOISE, bounds, **more)
    assert np.isnan(result.stderr[2]) and words in result.stderr_note and words in result.summary


@pytest.mark.parametrize("terms", ["squares", None])
def test_a_narrow_valley_is_not_taken_for_independence(terms):
    years = np.arange(1990, 2030.0)

    def residuals(p):
        return np.polyval(p, years) - 0.01 * (years - 2000) ** 2 - NOISE

    result = fit(
        residuals if terms else lambda p: residuals(p) @ residuals(p), [(-1, 1), (-99, 99), (-1e5, 1e5)], terms=terms
    )
    assert not result.structure.independent


def test_a_missing_datum_is_named_and_ends_the_run():
    result = fit(lambda x: SHAPES @ x - np.where(TIMES[17] == TIMES, np.nan, 1), [(0, 1)] * 3, max_evals=5000)
    assert result.status is Status.ALL_FAILED and result.nfev < 200 and "term 17 was NaN" in result.message


def test_no_summary_denies_a_finite_cost():
    assert "finite" not in minimize(lambda x: x @ x, [(0, 1)] * 3, max_evals=3).summary


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.70123, 0.01234, "0.701 ± 0.012"),
        (6563.3512, 0.00996, "6563.351 ± 0.010"),
        (-1e-4, 2.5, "0.0 ± 2.5"),
        (40435.2, 512, "(4.044 ± 0.051)e4"),
        (3.1416e-9, 2e-12, "(3.1416 ± 0.0020)e-9"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


def test_a_fit_prints_its_errors_and_its_degrees_of_freedom(tmp_path):
    result = fit(lambda x: x - np.arange(1, 6), [(0, 9)], max_evals=60)
    assert "x0 = 3.00 ± 0.71" in repr(result) and "5 residuals, 4 degrees of freedom" in repr(result)
    save_result(result, tmp_path / "fit.json")
    assert repr(load_result(tmp_path / "fit.json")) == repr(result)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_equality_joins_variables_that_share_no_residual(form):
    spread = spread_of(form(np.eye(3)), np.zeros(3), 1e-10, np.array([[1.0, 1, 0]]))
    assert spread.deviations == pytest.approx([0.5**0.5, 0.5**0.5, 1]) and spread.rank == 2


def test_a_budget_that_no_float_can_hold_is_refused_by_name():
    with pytest.raises(ValueError, match="max_evals is 1000"):
        fit(lambda x: x, [(0, 1)], max_evals=10**400)
