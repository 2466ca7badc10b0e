"""Standard errors against SciPy's `curve_fit`, on fits with every style of bounds, weights and equalities."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit

from scaleda import Real, minimize

MODELS = [
    lambda t, a, b, c: a * np.exp(-b * t) + c,
    lambda t, a, b, c: a * np.exp(-(((t - 2 * b) / c) ** 2)),
    lambda t, a, b, c: a * t / (b + t) + c / (1 + t) ** 3,
    lambda t, a, b, c: a / (1 + np.exp(c * (2 * b - t))),
    lambda t, a, b, c: a * np.sin(b * t + c),
]
BOUNDS = {
    "tight": lambda size: (0.3 * size, 3 * size),
    "wide": lambda size: (-1e6 * size, 1e6 * size),
    "positive": lambda size: (0, np.inf),
    "none": lambda size: (-np.inf, np.inf),
    "logarithmic": lambda size: Real(size / 1e3, size * 1e3, log=True),
}
STYLES = list(product(range(len(MODELS)), BOUNDS, ("equal", "uneven", "some zero"), ("free", "linear", "curved")))


def both_fits(seed, budget):
    """Our result, and the reference's errors and degrees of freedom."""
    (number, bounds, weighting, tie), rng = STYLES[seed], np.random.default_rng(seed)
    model, times = MODELS[number], np.linspace(0.1, 5, rng.integers(25, 80))
    truth, units = rng.uniform(0.7, 1.4, 3), 10 ** rng.uniform(-5, 5, 3)
    weights = np.ones(len(times)) if weighting == "equal" else rng.uniform(0.3, 3, len(times))
    measured = model(times, *truth) + rng.normal(0, 10 ** rng.uniform(-4, -1.7), len(times)) / weights
    weights[::2] *= weighting != "some zero"
    # An equality makes the third parameter a power of the first, which the reference takes by substitution.
    power = {"free": 0, "linear": 1, "curved": 2}[tie]
    factor = truth[2] / truth[0] ** power
    constraints = {
        "free": None,
        "linear": LinearConstraint([factor, 0, -1] / units, 0, 0),
        "curved": NonlinearConstraint(lambda x: factor * (x[0] / units[0]) ** 2 - x[2] / units[2], 0, 0),
    }[tie]

    with np.errstate(all="ignore"):
        result = minimize(
            lambda x: weights * (model(times, *x / units) - measured),
            [BOUNDS[bounds](size) for size in units],
            x0=truth * units * rng.uniform(0.9, 1.1, 3),
            terms="squares",
            constraints=constraints,
            max_evals=budget,
            seed=seed,
        )

    used, tied = weights > 0, lambda t, a, b: model(t, a, b, factor * a**power)
    found, covariance = curve_fit(
        tied if power else model, times[used], measured[used], (result.x / units)[: 2 + (not power)], 1 / weights[used]
    )
    errors = np.sqrt(np.diag(covariance))
    errors = np.append(errors, power * factor * found[0] ** (power - 1) * errors[0]) if power else errors
    return result, errors * units, used.sum() - len(found)


@pytest.mark.parametrize("seed", range(len(STYLES)), ids=list(map(str, STYLES)))
def test_errors_are_those_of_curve_fit(seed):
    result, errors, dof = both_fits(seed, 150)
    assert result.stderr == pytest.approx(errors, rel=0.05, abs=0) and result.dof == dof


@pytest.mark.parametrize("budget", [6, 10, 15])
def test_a_fit_that_is_cut_short_has_right_errors_or_says_why_it_has_none(budget):
    for result, errors, _ in (both_fits(seed, budget) for seed in range(0, len(STYLES), 5)):
        explained = np.isnan(result.stderr).all() and result.stderr_note
        assert explained or result.stderr == pytest.approx(errors, rel=0.05, abs=0)
