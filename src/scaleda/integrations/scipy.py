"""scaleda as a custom method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from scaleda.minimization import minimize
from scaleda.problem.arguments import read_ends
from scaleda.result import Result
from scaleda.stopping import REASONS, Status

# These options of SciPy's methods have a keyword of `minimize` with the same meaning.
_ALIASES = {"maxfev": "max_evals", "maxfun": "max_evals", "f_target": "target", "disp": "progress", "rng": "seed"}
# Derivatives are not used, nor are the options with which SciPy's methods stop, take steps or take differences.
_UNUSED = """jac hess hessp tol ftol xtol gtol xatol fatol xrtol catol eps finite_diff_rel_step iprint maxls maxcor norm
return_all adaptive initial_simplex direc rhobeg verbose hess_inv0 initial_tr_radius final_tr_radius
initial_trust_radius max_trust_radius feasibility_tol barrier_tol maxCGit stepmx minfev rescale"""
# This budget of evaluations is never reached, so that only `maxiter` ends the run.
_NO_LIMIT = 2**53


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
    if batches == math.inf:
        batches = None
    options = _renamed(options)
    if options.get("max_evals") == math.inf:
        options["max_evals"] = None if batches is None else _NO_LIMIT
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1:  # One pair stands for all variables.
        bounds = list(bounds) * len(x0)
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


def _renamed(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options under scaleda's names. Two names for one setting are refused."""
    renamed = dict(options)
    for alias, keyword in _ALIASES.items():
        value = renamed.pop(alias, None)
        if value is None:
            continue
        if renamed.get(keyword) is not None:
            raise ValueError(f"options sets {keyword} twice, once as {alias}; leave one out")
        renamed[keyword] = value
    return renamed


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
    """Return a callback for `minimize` that calls the user's as SciPy would, and stops after `batches`.

    The user's gets the result if its one parameter is named `intermediate_result`. If it needs two arguments, it gets
    the point and the result, and may return True to stop, as in trust-constr. Otherwise it gets the point.
    """
    try:
        parameters = {} if callback is None else dict(inspect.signature(callback).parameters)
    except ValueError:  # A built-in function has no signature.
        parameters = {}
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    required = [each for each in parameters.values() if each.kind in positional and each.default is each.empty]

    def watch(result: Any) -> None:
        if callback is None:
            pass
        elif set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=result)
        elif len(required) != 2:
            callback(result.x)
        elif callback(result.x, result):
            raise StopIteration
        if batches is not None and result.nit >= batches:
            raise StopIteration

    return watch
