"""scaleda as a custom method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from scaleda.common.arrays import Matrix
from scaleda.minimization import minimize
from scaleda.problem.arguments import read_ends
from scaleda.result import Result
from scaleda.stopping import REASONS, Status

_Bounds: TypeAlias = Bounds | Sequence[Sequence[float | None]] | Matrix
_Constraint: TypeAlias = LinearConstraint | NonlinearConstraint | Mapping[str, object]

# These options of SciPy's methods have a keyword of `minimize` with the same meaning.
_ALIASES = {"maxfev": "max_evals", "maxfun": "max_evals", "f_target": "target", "disp": "progress", "rng": "seed"}
# Derivatives are not used, nor are the options with which SciPy's methods stop, take steps or take differences.
_UNUSED = """jac hess hessp tol ftol xtol gtol xatol fatol xrtol catol eps finite_diff_rel_step iprint maxls maxcor norm
return_all adaptive initial_simplex direc rhobeg verbose hess_inv0 initial_tr_radius final_tr_radius
initial_trust_radius max_trust_radius feasibility_tol barrier_tol maxCGit stepmx minfev rescale"""
# This budget of evaluations is never reached, so that only `maxiter` ends the run.
_NO_LIMIT = 2**53


def scipy_method(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    args: Sequence[object] = (),
    bounds: _Bounds | None = None,
    constraints: _Constraint | Iterable[_Constraint] = (),
    callback: Callable[..., object] | None = None,
    **options: object,
) -> Result:
    """Minimise a function as a custom method of `scipy.optimize.minimize`. Pass it there as `method`.

    Args:
        fun: The objective, which is called as `fun(x, *args)` with `x` of shape (n,), and returns the cost.
        x0: The start, of shape (n,). If it is outside the bounds, the nearest point inside is used, with a warning.
        args: More arguments for `fun`. By default there are none.
        bounds: `Bounds`, a (low, high) pair for each variable, or one pair for all. By default there are none.
        constraints: A `LinearConstraint`, a `NonlinearConstraint` or one of SLSQP's dicts, or several of them. By
            default there are none.
        callback: A function that is called after each batch, in any of SciPy's forms: `callback(x)`,
            `callback(intermediate_result)` or `callback(x, state)`. It may raise `StopIteration` to end the run.
        **options: The contents of SciPy's `options`. They may be keywords of `scaleda.minimize`, options of its
            method, or SciPy's `maxfev`, `maxfun`, `f_target`, `disp`, `rng` and `maxiter`, which counts batches.
            Derivatives, tolerances and the like are not used, and a `RuntimeWarning` says so.

    Returns:
        The result of `scaleda.minimize`, which is an `OptimizeResult`.

    Raises:
        ValueError: An argument is invalid, or an option is unknown or is given under two names.

    Example:
        >>> result = scipy.optimize.minimize(rosen, [0, 0], method=scipy_method, options={"maxfev": 3000})
    """
    for name in _UNUSED.split():
        value = options.pop(name, None)
        if value is not None and value is not False:
            warnings.warn(f"scaleda does not use {name}", RuntimeWarning, stacklevel=3)
    settings = _renamed(options)
    batches = settings.pop("maxiter", None)
    if batches == math.inf:
        batches = None
    if settings.get("max_evals") == math.inf:
        settings["max_evals"] = None if batches is None else _NO_LIMIT
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1:  # One pair stands for all variables.
        bounds = list(bounds) * np.size(x0)

    # Whatever is no keyword of `minimize` is an option of the method.
    keywords = {key: settings.pop(key) for key in inspect.signature(minimize).parameters if key in settings}
    keywords["options"] = {**(keywords.get("options") or {}), **settings}
    watcher = None if callback is None and batches is None else _watcher(callback, batches)
    result = minimize(
        fun, bounds, x0=_moved_inside(x0, bounds), args=args, constraints=constraints, callback=watcher, **keywords
    )

    # The callback enforces `maxiter`, but to the user it is a budget.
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


def _moved_inside(x0: Any, bounds: Any) -> Any:
    """Return the start, moved into the bounds. SciPy's own methods do that, and its `basinhopping` relies on it."""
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

    def call(callback: Callable[..., object], result: Any) -> None:
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=result)
        elif len(required) != 2:
            callback(result.x)
        elif callback(result.x, result):
            raise StopIteration

    def watch(result: Any) -> None:
        if callback is not None:
            call(callback, result)
        if batches is not None and result.nit >= batches:
            raise StopIteration

    return watch
