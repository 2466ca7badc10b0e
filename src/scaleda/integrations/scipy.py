"""scaleda as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from scaleda.minimization import minimize
from scaleda.result import Result

_ALIASES = {"maxfev": "max_evals", "maxfun": "max_evals", "disp": "progress", "rng": "seed"}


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

    `maxfev` and `maxiter` are understood. Derivatives and `tol` are not used, and a warning says so.
    """
    for name in ("jac", "hess", "hessp", "tol"):
        if options.pop(name, None) not in (None, False):
            warnings.warn(f"scaleda does not use {name}", RuntimeWarning, stacklevel=3)
    batches = options.pop("maxiter", None)
    options = {_ALIASES.get(key, key): value for key, value in options.items()}
    keywords = {key: options.pop(key) for key in inspect.signature(minimize).parameters if key in options}
    keywords["options"] = {**(keywords.get("options") or {}), **options}
    watcher = None if callback is None and batches is None else _watcher(callback, batches)
    return minimize(fun, bounds, x0=x0, args=args, constraints=constraints, callback=watcher, **keywords)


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
