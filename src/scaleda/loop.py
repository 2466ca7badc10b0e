"""`minimize`: the loop of offer, evaluate and record."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.random import Generator
from numpy.typing import ArrayLike

from scaleda.arrays import Indices
from scaleda.checkpoint import Autosave, resume
from scaleda.engine import Engine, start_engine
from scaleda.evaluation import open_evaluator
from scaleda.evaluation.log import EvaluationLog
from scaleda.evaluation.objective import Objective, Outcome
from scaleda.evaluation.serial import Evaluator
from scaleda.files import PathLike
from scaleda.kernels.jit import announce_compilation
from scaleda.messages import one_line
from scaleda.methods.base import Method
from scaleda.methods.options import one_of
from scaleda.progress import ProgressBar, watched
from scaleda.result import Result, glimpse, result_of
from scaleda.signals import Shield
from scaleda.stopping import Budget, Status


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    init_bounds: Any = None,
    x0: ArrayLike | None = None,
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
) -> Result:
    """Minimise `fun(x, *args)` within `bounds`.

    Args:
        fun: Takes a point and returns its cost. NaN and +inf rank last.
        bounds: A (low, high) pair for each variable, `scipy.optimize.Bounds`, or what `read_bounds`
            returns. An end may be None or infinite, and equal ends fix a variable.
        init_bounds: Where the search starts. By default `bounds`, or a box around `x0` if they are infinite.
        x0: One point or several, evaluated first.
        method: A name, or settings such as `EDAMCC(population=500)`.
        options: The method's settings. `scaleda list` shows them.
        max_evals: A hard limit. By default 10,000 for each variable.
        target: Stop at the end of the batch that reaches this cost.
        max_time: Stop after this many seconds.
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
        constraints: SciPy's `NonlinearConstraint` and `LinearConstraint`; or a count of values, feasible
            at or below 0, that `fun` returns after its cost.
        constraint_tol: How far an equality may be missed.
        integrality: True for each variable that takes whole numbers.
        names: Of the variables, for results, logs and reports.
        maximize: Seek the highest value instead.
    """
    engine, functions = start_engine(
        bounds,
        init_bounds=init_bounds,
        x0=x0,
        method=method,
        options=options,
        budget=Budget(max_evals, target, max_time),
        seed=seed,
        constraints=constraints,
        constraint_tol=constraint_tol,
        integrality=integrality,
        names=names,
        maximize=maximize,
    )
    objective = Objective(
        fun,
        tuple(args) if isinstance(args, tuple | list) else (args,),
        bool(vectorized),
        one_of("raise", "skip").check("on_error", on_error) == "skip",
        engine.limits,
        functions,
    )
    if checkpoint is not None:
        engine = resume(engine, checkpoint, seeded=seed is not None and not isinstance(seed, Generator))
    with ExitStack() as stack:
        stack.enter_context((shield := Shield()).installed())
        run = Run(engine, stack.enter_context(open_evaluator(objective, workers, eval_timeout)), shield, callback)
        if log is not None:
            run.log = stack.enter_context(closing(EvaluationLog(log, engine.space.labels)))
        if checkpoint is not None:
            run.observers.append(Autosave(engine, checkpoint))
        if progress or (progress is None and watched()):
            run.observers.append(ProgressBar(engine, at_once=bool(progress)))
            stack.enter_context(announce_compilation())
        run.finish()
    return result_of(engine)


class Observer(Protocol):
    def tick(self) -> None:
        """Some evaluations have been recorded."""

    def close(self) -> None: ...


@dataclass
class Run:
    engine: Engine
    evaluator: Evaluator
    shield: Shield
    callback: Callable[[Any], object] | None = None
    log: EvaluationLog | None = None
    observers: list[Observer] = field(default_factory=list)
    failed: bool = False  # whether an evaluation's error is what stopped it

    def finish(self) -> None:
        """Run until the engine stops. However that happens, the observers see its last state."""
        engine = self.engine
        try:
            # Islands go to a cluster whole, unless somebody wants to see each batch.
            whole = getattr(self.evaluator, "takes_islands", False) and not (self.callback or self.log)
            while engine.status is Status.RUNNING:
                if not (whole and self._epoch()):
                    self._batch()
        except KeyboardInterrupt:
            engine.halted = Status.INTERRUPTED
        except Exception as error:
            engine.halted, engine.error = Status.ERROR, one_line(error)
            self._attach_result(error)
            raise
        finally:
            with suppress(KeyboardInterrupt), self.shield:
                for observer in self.observers:
                    observer.close()

    def _batch(self) -> None:
        engine = self.engine
        with self.shield:
            rows, points = engine.offer()
        outcomes = self.evaluator.evaluate(points)
        try:
            for first, outcome in outcomes:
                self._record(rows[first : first + len(outcome.costs)], outcome)
                if engine.batch is not None and engine.status is not Status.RUNNING:
                    break
        finally:
            outcomes.close()
        if self.callback is not None:
            try:
                stop = self.callback(glimpse(engine)) is True
            except StopIteration:
                stop = True
            engine.halted = Status.CALLBACK if stop else None

    def _record(self, rows: Indices, outcome: Outcome) -> None:
        engine = self.engine
        with self.shield:
            if self.log is not None and engine.batch is not None:
                self.log.add(engine.space.decode(engine.batch.points[rows]), outcome.costs)
            if len(rows):
                errors = {rows[place]: one_line(error) for place, error in outcome.errors.items()}
                engine.record(rows, outcome.costs, outcome.residuals, errors)
            for observer in self.observers:
                observer.tick()
        if outcome.stop is not None:
            self.failed = True
            raise outcome.stop

    def _epoch(self) -> bool:
        from scaleda.evaluation import epochs

        evaluator: Any = self.evaluator
        if not epochs.can_send(self.engine, evaluator) or not (evolved := epochs.send(self.engine, evaluator)):
            return False
        with self.shield:
            epochs.receive(self.engine, evolved)
            for observer in self.observers:
                observer.tick()
        return True

    def _attach_result(self, error: Exception) -> None:
        # The failed evaluation counts in the result but stays open in the checkpoint, to be tried again.
        result = result_of(self.engine)
        result["nfev"] += self.failed
        result["nfail"] += self.failed
        with suppress(AttributeError):  # an exception may refuse new attributes
            error.scaleda_result = result  # type: ignore[attr-defined]
            error.add_note(f"The best cost so far is {result.fun:g}; this error's scaleda_result has the rest.")
