"""The structure of an objective, without optimising it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.random import Generator

from scaleda.methods.auto.analysis import Analysis
from scaleda.minimization import minimize
from scaleda.stopping import Status
from scaleda.structure.summary import Structure


def analyze(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    init_bounds: Any = None,
    max_evals: int | None = None,
    seed: int | Generator | None = None,
    vectorized: bool = False,
    args: Any = (),
    workers: Any = None,
    integrality: Any = None,
    progress: bool | None = None,
) -> Structure:
    """Find which variables interact. The arguments are those of `minimize`.

    It takes from about 2 log₂ n + 40 evaluations, if none do, to about n (4 + log₂ n), and as many again
    for the neighbours of a sparse cost in no natural order. Where light
    variables hide behind heavy ones, it also minimises the heavy ones. What stays hidden, as under
    noise or when `max_evals` runs out, is reported as `unknown`.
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
