"""The structure of an objective, without optimising it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.random import Generator
from numpy.typing import ArrayLike

from scaleda.methods.auto.analysis import Analysis
from scaleda.minimization import WorkersLike, minimize
from scaleda.problem.types import BoundsLike
from scaleda.stopping import Status
from scaleda.structure.summary import Structure


def analyze(
    fun: Callable[..., Any],
    bounds: BoundsLike,
    *,
    init_bounds: BoundsLike | None = None,
    max_evals: int | None = None,
    seed: int | Generator | None = None,
    vectorized: bool = False,
    args: object = (),
    workers: "WorkersLike | None" = None,
    integrality: ArrayLike | None = None,
    progress: bool | None = None,
) -> Structure:
    """Find which variables interact, without looking for a minimum.

    It takes from about 2 log₂ n + 40 evaluations, if none interact, to about n (4 + log₂ n). If each variable
    interacts with a few others that are not next to it in `x`, finding those takes as many again. If the effects of
    some variables are so large that they hide those of others, it does minimise over the former first.

    Args:
        fun: A function that takes a point of shape (n,) and returns its cost, or a `Command`.
        bounds: The range of each variable, in any form that `minimize` takes.
        init_bounds: Where the probes are placed, in the same forms. By default `bounds`.
        max_evals: A hard limit on evaluations. By default 10,000 for each variable.
        seed: An integer or a NumPy generator. The same seed gives the same probes. By default one is drawn.
        vectorized: Whether `fun` takes an array of shape (m, n), and returns m costs. The default is False.
        args: A tuple of more arguments for `fun`.
        workers: A number of processes (-1 for all cores), an `Executor` or a Dask `Client`. By default `fun` runs in
            this process.
        integrality: Booleans of shape (n,), True for each variable that takes whole numbers. By default none does.
        progress: Whether to show a bar. By default only on a terminal or in a notebook, after a second.

    Returns:
        The groups of variables that interact. What stays hidden, as under noise or when `max_evals` runs out, is
        listed as `unknown`.

    Raises:
        ValueError: An argument is invalid, or `fun` returns the wrong shape.
        Exception: Whatever `fun` raises.

    Example:
        >>> scaleda.analyze(lambda x: x[0] * x[1] + x[2] ** 2, [(-1, 2)] * 3, seed=0).groups
        [[0, 1]]
    """
    result = minimize(
        fun,
        bounds,
        init_bounds=init_bounds,
        method=Analysis(),
        max_evals=max_evals,
        seed=seed,
        vectorized=vectorized,
        args=args,
        workers=workers,
        integrality=integrality,
        progress=progress,
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return replace(result.structure or Structure([], list(range(len(result.x)))), nfev=result.nfev)
