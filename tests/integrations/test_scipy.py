import numpy as np
import pytest
from scipy.optimize import Bounds, minimize, rosen

from scaleda import scipy_method


@pytest.mark.parametrize("bounds", [None, [(-2, 2)] * 3, Bounds(-2, 2)])
def test_it_is_a_custom_method(bounds):
    result = minimize(rosen, [0, 0, 0], method=scipy_method, bounds=bounds, options={"maxfev": 3000, "seed": 0})
    assert result.success and result.nfev == 3000 and result.x == pytest.approx([1, 1, 1], abs=1e-3)


def test_args_constraints_and_a_methods_own_options_pass_through():
    options = {"method": "umda", "population": 40, "max_evals": 9000, "seed": 0}
    wall = {"type": "ineq", "fun": lambda x: 1 - x[0]}
    result = minimize(lambda x, to: (x[0] - to) ** 2, [0], (3,), scipy_method, constraints=wall, options=options)
    assert result.method == "umda(population=40)" and result.x == pytest.approx([1], abs=1e-2)


def test_both_kinds_of_callback_and_maxiter():
    points, results = [], []
    for callback in (points.append, lambda intermediate_result: results.append(intermediate_result.x)):
        result = minimize(rosen, [0, 0], method=scipy_method, callback=callback, options={"maxiter": 3, "seed": 0})
    assert result.nit == 3 and points[-1].tolist() == results[-1].tolist() == result.x.tolist()


def test_what_is_not_used_is_warned_of():
    with pytest.warns(RuntimeWarning, match="does not use tol"):
        minimize(rosen, [0, 0], method=scipy_method, tol=1e-3, options={"maxfev": 9})


@pytest.mark.parametrize(
    ("limits", "count"), [({"maxfev": np.inf, "maxiter": 4}, "nit"), ({"maxfev": 4.0, "maxiter": np.inf}, "nfev")]
)
def test_an_infinite_limit_is_no_limit(limits, count):
    assert minimize(rosen, [0, 0], method=scipy_method, options=limits | {"disp": 0})[count] == 4


def test_two_names_for_one_limit_are_refused():
    with pytest.raises(ValueError, match="sets max_evals twice"):
        minimize(rosen, [0, 0], method=scipy_method, options={"maxfev": 5, "maxfun": 9})


def test_one_pair_bounds_all_variables_and_a_constraints_args_are_unpacked():
    walls = iter([{"type": "ineq", "fun": lambda x, a, b: x[1] - a * b, "args": np.array([2, 1.5])}])
    result = minimize(
        sum, [4, 4], method=scipy_method, bounds=[(1, 5)], constraints=walls, options={"maxfev": 200, "seed": 0}
    )
    assert result.x == pytest.approx([1, 3], abs=1e-4)


def test_the_callback_of_trust_constr_may_stop_the_run():
    assert minimize(rosen, [0, 0], method=scipy_method, callback=lambda x, state: state.nit == 2).nit == 2
