"""`minimize`: an engine, an evaluator, and the loop that joins them."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.engine.asynchronous import as_kind
from scaleda.engine.core import Engine, Seed
from scaleda.engine.earlier import take_earlier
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
from scaleda.problem.types import BoundsLike, ConstraintsLike, PointsLike
from scaleda.readout import loose_equalities
from scaleda.result import Result, result_of
from scaleda.rules import one_of
from scaleda.stopping import Budget
from scaleda.storage.earlier import EvaluatedLike, load_earlier
from scaleda.storage.locking import claimed
from scaleda.storage.resuming import Autosave, resume

if TYPE_CHECKING:
    from distributed import Client

WorkersLike: TypeAlias = "int | Executor | Client"


def minimize(
    fun: Callable[..., Any],
    bounds: BoundsLike | None = None,
    *,
    init_bounds: BoundsLike | None = None,
    x0: PointsLike | None = None,
    method: str | Method = "auto",
    options: Mapping[str, object] | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    max_time: float | None = None,
    seed: Seed = None,
    vectorized: bool = False,
    args: object = (),
    callback: Callable[[OptimizeResult], object] | None = None,
    workers: "WorkersLike | None" = None,
    eval_timeout: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    checkpoint: PathLike | None = None,
    log: PathLike | None = None,
    progress: bool | None = None,
    constraints: ConstraintsLike | None = None,
    constraint_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    maximize: bool = False,
    terms: Literal["squares", "sum"] | None = None,
    asynchronous: bool = False,
    evaluated: EvaluatedLike | None = None,
    patience: int | None = None,
) -> Result:
    """Minimise `fun(x, *args)` within `bounds`.

    Args:
        fun: A function that takes a point of shape (n,) and returns its cost, or a `Command`. NaN and +inf rank last.
        bounds: A (low, high) pair for each of the n variables, `scipy.optimize.Bounds`, a pandas table, or what
            `read_bounds` returns. An end may be None or infinite, and equal ends fix a variable. With a dict of pairs,
            `Real`s, `Integer`s and `Choice`s, `fun` takes a dict. By default there are no bounds.
        init_bounds: Where the search starts, in the same forms. By default `bounds`, or a box around `x0` where
            they are infinite.
        x0: One point of shape (n,) or several of shape (m, n), which are evaluated first. Dicts and pandas tables are
            read by name.
        method: A method's name, or settings such as `EDAMCC(population=500)`. The default is "auto".
        options: The method's settings by name. `scaleda list` shows them.
        max_evals: A hard limit on evaluations. By default 10,000 for each variable.
        target: Stop at the end of the batch that reaches this cost. By default there is none.
        max_time: Stop after so many seconds, besides those that a first run spends on compiling. By default there is
            no limit.
        seed: An integer or a NumPy generator. The same seed gives the same run. By default one is drawn, and
            `result.seed` has it.
        vectorized: Whether `fun` takes an array of shape (m, n), and returns m costs. The default is False.
        args: A tuple of more arguments for `fun`.
        callback: A function that is called after each batch, with `x`, `fun`, `nfev` and `nit` so far. It stops the run
            by returning True or raising `StopIteration`.
        workers: A number of processes (-1 for all cores), an `Executor` or a Dask `Client`. By default `fun` runs in
            this process.
        eval_timeout: The seconds after which an evaluation has failed. By default there is no limit.
        on_error: "raise", which is the default, or "skip" to rank a failed evaluation last.
        checkpoint: A file that is saved as the run goes, and resumed from if it exists.
        log: A CSV file to which every point and its cost are added.
        progress: Whether to show a bar. By default only on a terminal or in a notebook, after a second.
        constraints: SciPy's `NonlinearConstraint` and `LinearConstraint`, in a list or by name in a dict. Or a count or
            the names of values that `fun` returns after its cost, and that are feasible at or below 0.
        constraint_tol: How far an equality may be missed. The default is 1e-6.
        integrality: Booleans of shape (n,), True for each variable that takes whole numbers. By default none does.
        names: The n names of the variables, for results, logs and reports. By default x0, x1 and so on.
        maximize: Whether to seek the highest value instead. The default is False.
        terms: "squares" if `fun` returns residuals, whose squares add up to the cost. "sum" if it returns the parts of
            the cost. By default it returns the cost itself.
        asynchronous: Whether each worker gets a new point without waiting for the others. The result then depends on
            their timing. The default is False.
        evaluated: Earlier evaluations to start from: `Evaluations`, a `Result`, a pandas table, or the path of a
            checkpoint, log, sheet or workbook. Their columns are matched with the variables by name. They do not count
            in `nfev` or `max_evals`. Those outside the bounds inform the models, and cannot be the answer.
        patience: Stop, with success, at the end of the batch that makes so many evaluations without a gain. By default
            there is no limit.

    Returns:
        The best point, why the run stopped, every evaluation, and what was learned about the problem.

    Raises:
        ValueError: An argument is invalid, `fun` returns the wrong shape, or the checkpoint belongs to another run.
        TypeError: An argument is of the wrong kind.
        OSError: A file cannot be read or written, or another run is using the checkpoint.
        Exception: Whatever `fun` raises, unless `on_error` is "skip". Its attribute `scaleda_result` has the result so
            far.

    Example:
        >>> result = scaleda.minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 10, max_evals=2000, seed=0)
        >>> result.fun < 1e-8
        True
    """
    budget, settings = Budget(max_evals, target, max_time, patience), resolve(method, options)
    problem = Problem.of(bounds, init_bounds, x0, integrality, names, constraints, constraint_tol, maximize, terms)
    skips_errors = one_of("raise", "skip").check("on_error", on_error) == "skip"
    more_arguments = tuple(args) if isinstance(args, tuple | list) else (args,)
    objective = Objective(fun, problem, more_arguments, bool(vectorized), skips_errors)
    engine = Engine.start(settings, problem, budget, seed)
    earlier = load_earlier(evaluated, problem, bounds, x0)
    with ExitStack() as stack:
        shield = stack.enter_context(Shield().installed())
        if checkpoint is not None:
            stack.enter_context(claimed(checkpoint))
            engine.objective, engine.constraints_digest = fingerprint(objective), constraints_digest(objective)
            engine = resume(engine, checkpoint, seeded=isinstance(seed, int | np.integer))
        take_earlier(engine, earlier)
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
    result = result_of(engine)
    if result.loose:
        warn(loose_equalities(result))
    return result
