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
