"""`minimize`: an optimiser, an evaluator, and the loop that joins them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.engine.asynchronous import as_kind
from scaleda.engine.core import Engine
from scaleda.evaluation.calling.inspection import constraints_digest, fingerprint
from scaleda.evaluation.calling.objective import Objective
from scaleda.evaluation.loop import Run
from scaleda.evaluation.watching.log import EvaluationLog
from scaleda.evaluation.watching.progress import ProgressBar, watched
from scaleda.evaluation.watching.signals import Shield
from scaleda.evaluation.workers.evaluators import open_evaluator
from scaleda.evaluation.workers.parallel import Parallel
from scaleda.kernels.jit import announce_compilation
from scaleda.methods.base import Method, resolve
from scaleda.problem.description import Problem
from scaleda.readout import loose_equalities
from scaleda.result import Result, result_of
from scaleda.rules import one_of
from scaleda.stopping import Budget
from scaleda.storage.locking import claimed
from scaleda.storage.resuming import Autosave, resume


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    init_bounds: Any = None,
    x0: Any = None,
    method: str | Method = "auto",
    options: Mapping[str, Any] | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    max_time: float | None = None,
    seed: int | Generator | None = None,
    vectorized: bool = False,
    args: Any = (),
    callback: Callable[[Any], object] | None = None,
    workers: Any = None,
    eval_timeout: float | None = None,
    on_error: str = "raise",
    checkpoint: PathLike | None = None,
    log: PathLike | None = None,
    progress: bool | None = None,
    constraints: Any = None,
    constraint_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    maximize: bool = False,
    terms: str | None = None,
    asynchronous: bool = False,
) -> Result:
    """Minimise `fun(x, *args)` within `bounds`.

    Args:
        fun: Takes a point and returns its cost. NaN and +inf rank last.
        bounds: A (low, high) pair for each variable, `scipy.optimize.Bounds`, or what `read_bounds`
            returns. An end may be None or infinite, and equal ends fix a variable. With a dict of
            pairs, `Real`s, `Integer`s and `Choice`s, `fun` takes a dict.
        init_bounds: Where the search starts. By default `bounds`, or a box around `x0` if they are infinite.
        x0: One point or several, evaluated first.
        method: A name, or settings such as `EDAMCC(population=500)`.
        options: The method's settings. `scaleda list` shows them.
        max_evals: A hard limit. By default 10,000 for each variable.
        target: Stop at the end of the batch that reaches this cost.
        max_time: Stop after this many seconds, besides those that a first run spends on compiling.
        seed: The same seed gives the same run. `result.seed` repeats a run that had none.
        vectorized: `fun` takes a point in each row of an array, and returns a cost for each.
        args: More arguments for `fun`.
        callback: Called after each batch with `x`, `fun`, `nfev` and `nit` so far. It may raise `StopIteration`.
        workers: A number of processes (-1: all cores), an `Executor` or a Dask `Client`.
        eval_timeout: Seconds after which an evaluation has failed.
        on_error: "raise", or "skip" to rank a failed evaluation last. What is raised has the
            result so far as its attribute `scaleda_result`.
        checkpoint: A file that is saved as the run goes, and resumed from if it exists.
        log: A CSV file for every point and cost.
        progress: Show a bar. By default only on a terminal or in a notebook, after a second.
        constraints: SciPy's `NonlinearConstraint` and `LinearConstraint`, in a list or by name in a dict; or a
            count or the names of values, feasible at or below 0, that `fun` returns after its cost.
        constraint_tol: How far an equality may be missed.
        integrality: True for each variable that takes whole numbers.
        names: Of the variables, for results, logs and reports.
        maximize: Seek the highest value instead.
        terms: "squares" if `fun` returns residuals, whose squares add up to the cost; "sum" if it
            returns the parts of the cost.
        asynchronous: No worker waits for another. The result then depends on their timing.
    """
    budget, settings = Budget(max_evals, target, max_time), resolve(method, options)
    problem = Problem.of(bounds, init_bounds, x0, integrality, names, constraints, constraint_tol, maximize, terms)
    skip = one_of("raise", "skip").check("on_error", on_error) == "skip"
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    objective = Objective(fun, problem, args, bool(vectorized), skip)
    engine = Engine.start(settings, problem, budget, seed)
    with ExitStack() as stack:
        shield = stack.enter_context(Shield().installed())
        if checkpoint is not None:
            stack.enter_context(claimed(checkpoint))
            engine.objective, engine.constraints_digest = fingerprint(objective), constraints_digest(objective)
            engine = resume(engine, checkpoint, seeded=isinstance(seed, int | np.integer))
        evaluator = stack.enter_context(open_evaluator(objective, workers, eval_timeout))
        engine = as_kind(engine, bool(asynchronous) and isinstance(evaluator, Parallel))
        run = Run(engine, evaluator, shield, callback)
        if log is not None:
            run.log = stack.enter_context(closing(EvaluationLog(log, problem)))
        if checkpoint is not None:
            run.observers.append(Autosave(engine, checkpoint))
        if progress or (progress is None and watched()):
            run.observers.append(ProgressBar(engine, at_once=bool(progress)))
            stack.enter_context(announce_compilation())
        run.finish()
    if (result := result_of(engine)).loose:
        warn(loose_equalities(result))
    return result
