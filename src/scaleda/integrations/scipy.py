"""scaleda as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from scaleda.minimization import minimize
from scaleda.problem.arguments import read_ends
from scaleda.result import Result
from scaleda.stopping import REASONS, Status

_ALIASES = {"maxfev": "max_evals", "maxfun": "max_evals", "disp": "progress", "rng": "seed"}
# Derivatives, and the options with which SciPy's own methods are told to stop or to take differences.
_UNUSED = """jac hess hessp tol ftol xtol gtol xatol fatol xrtol catol eps finite_diff_rel_step iprint maxls maxcor norm
return_all adaptive initial_simplex direc rhobeg verbose"""


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Result:
    """Pass it as `method`. SciPy's `options` may hold the keywords of `scaleda.minimize`, and the method's own.

    `maxfev` and `maxiter` are understood. Derivatives, tolerances and the like are not used, and a warning says so.
    """
    for name in _UNUSED.split():
        if (value := options.pop(name, None)) is not None and value is not False:
            warnings.warn(f"scaleda does not use {name}", RuntimeWarning, stacklevel=3)
    batches = options.pop("maxiter", None)
    options = {_ALIASES.get(key, key): value for key, value in options.items()}
    keywords = {key: options.pop(key) for key in inspect.signature(minimize).parameters if key in options}
    keywords["options"] = {**(keywords.get("options") or {}), **options}
    watcher = None if callback is None and batches is None else _watcher(callback, batches)
    result = minimize(
        fun, bounds, x0=_inside(x0, bounds), args=args, constraints=constraints, callback=watcher, **keywords
    )
    if result.status is Status.CALLBACK and batches is not None and result.nit >= batches:
        message = result.message.replace(REASONS[Status.CALLBACK], "The budget of batches (maxiter) is spent")
        result.update(status=Status.MAX_EVALS, message=message)
    return result


def _inside(x0: Any, bounds: Any) -> Any:
    """SciPy's methods move a start into the bounds, and its `basinhopping` relies on that."""
    if bounds is None:
        return x0
    lower, upper = read_ends("bounds", bounds, len(x0))
    if len(lower) != len(x0) or ((lower <= x0) & (x0 <= upper)).all():
        return x0
    warnings.warn("x0 is outside the bounds, so the nearest point inside is used", OptimizeWarning, stacklevel=4)
    return np.clip(x0, lower, upper)


def _watcher(callback: Callable[..., object] | None, batches: int | None) -> Callable[[Any], None]:
    """As in SciPy, a callback gets the result only if its one parameter is named `intermediate_result`."""
    try:
        modern = callback is not None and set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in function has no signature
        modern = False

    def watch(result: Any) -> None:
        if callback is not None:
            _ = callback(intermediate_result=result) if modern else callback(result.x)
        if batches is not None and result.nit >= batches:
            raise StopIteration

    return watch
