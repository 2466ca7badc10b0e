"""Ask and tell: an optimiser for users who evaluate the points themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from scaleda.common.arrays import Indices, Matrix, Points
from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.engine import telling
from scaleda.engine.asynchronous import AsynchronousEngine, as_kind
from scaleda.engine.core import Engine, Seed
from scaleda.engine.earlier import take_earlier
from scaleda.engine.evaluations import Evaluations
from scaleda.engine.recognition import NOT_ASKED, STEP_HINT, recognise
from scaleda.methods.base import Method, resolve
from scaleda.problem.arguments import numbers, read_points
from scaleda.problem.description import TERMS_HINT, Answers, Problem, stacked
from scaleda.problem.labelled import as_vectors, told_constraints, told_costs
from scaleda.problem.types import BoundsLike, ConstraintsLike, PointsLike, ValuesLike
from scaleda.readout import loose_equalities
from scaleda.result import Result, result_of
from scaleda.rules import NONE, whole
from scaleda.stopping import REASONS, Budget, Status
from scaleda.storage import checkpoint
from scaleda.storage.earlier import EvaluatedLike, load_earlier

# After so many rounds of ask and tell in a row that answer none of the asked points, a warning says so.
_UNANSWERED_ROUNDS = 2


class Optimizer:
    """An optimiser that you drive: `ask` for points, evaluate them as you like, and `tell` their costs.

    Args:
        bounds: A (low, high) pair for each of the n variables, `scipy.optimize.Bounds`, a pandas table, or what
            `read_bounds` returns. With a dict of pairs, `Real`s, `Integer`s and `Choice`s, points are dicts.
        init_bounds: Where the search starts, in the same forms. By default `bounds`, or a box around `x0` where
            they are infinite.
        x0: One point of shape (n,) or several of shape (m, n), which are asked for first. Dicts and pandas tables are
            read by name.
        method: A method's name, or settings such as `EDAMCC(population=500)`. The default is "auto".
        options: The method's settings by name. `scaleda list` shows them.
        max_evals: A hard limit on evaluations. By default 10,000 for each variable.
        target: The run is done at the end of the batch that reaches this cost. By default there is none.
        max_time: The run is done so many seconds from now. By default there is no limit.
        seed: An integer or a NumPy generator. The same seed gives the same run. By default one is drawn.
        constraints: A count or the names of values that are told with each cost, and are feasible at or below 0. Or
            SciPy's constraints, in a list or by name in a dict, which are computed here unless their values are told.
        constraint_tol: How far an equality may be missed. The default is 1e-6.
        integrality: Booleans of shape (n,), True for each variable that takes whole numbers. By default none does.
        names: The n names of the variables, for results and tables. By default x0, x1 and so on.
        maximize: Whether to seek the highest value instead. The default is False.
        terms: "squares" if residuals are told in place of costs, and "sum" if the parts of the cost are.
        asynchronous: Whether `ask` always gives new points, however many are out. The default is False.
        evaluated: Earlier evaluations to start from, as for `minimize`. They do not count in `nfev` or `max_evals`.
        patience: The run is done, with success, after so many evaluations without a gain. By default there is no limit.

    Raises:
        ValueError: An argument is invalid. The message names it.
        TypeError: An argument is of the wrong kind.
        OSError: The file of `evaluated` cannot be read.

    Example:
        >>> optimizer = scaleda.Optimizer([(-1, 2)] * 3, max_evals=200, seed=0)
        >>> while not optimizer.done:
        ...     points = optimizer.ask()
        ...     optimizer.tell(points, (points**2).sum(axis=1))
    """

    def __init__(
        self,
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
        constraints: ConstraintsLike | None = None,
        constraint_tol: float = 1e-6,
        integrality: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        maximize: bool = False,
        terms: Literal["squares", "sum"] | None = None,
        asynchronous: bool = False,
        evaluated: EvaluatedLike | None = None,
        patience: int | None = None,
    ) -> None:
        budget, settings = Budget(max_evals, target, max_time, patience), resolve(method, options)
        problem = Problem.of(bounds, init_bounds, x0, integrality, names, constraints, constraint_tol, maximize, terms)
        if problem.screens:
            warn(
                "with ask and tell, keep_feasible holds only for linear constraints; tell NaN for a point that you skip"
            )
        engine = Engine.start(settings, problem, budget, seed)
        take_earlier(engine, load_earlier(evaluated, problem, bounds, x0))
        self._adopt(as_kind(engine, bool(asynchronous)))

    def _adopt(self, engine: Engine) -> None:
        if isinstance(engine, AsynchronousEngine):
            engine.spaces_points = True
        self._engine = engine
        self._told: list[Points] = []  # These are the points that were told since the last new batch began.
        self._unanswered_rounds = 0
        self._has_answered_none = False

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result.message` says why."""
        return self._engine.status is not Status.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        result = result_of(self._engine)
        if result.loose and self.done:
            warn(loose_equalities(result))
        return result

    @property
    def evaluations(self) -> Evaluations:
        """Every evaluation so far, after any earlier ones that the run was given."""
        return self._engine.evaluations

    @property
    def pending(self) -> Evaluations:
        """The points that were asked for and not yet told, oldest first, with their ids and with NaN for costs."""
        return self._engine.pending

    def ask(self, n: int | None = None) -> Points | list[dict[str, Any]]:
        """Return points to evaluate. `pending` has their ids.

        Args:
            n: The most points to return. An asynchronous optimiser always gives new ones, and 1 by default. Any other
                gives its method's batch by default. Asked again before all of that is told, it gives the rest again.

        Returns:
            A NumPy array with a point in each row, or a list of dicts if the bounds are a dict. There may be fewer than
            `n`, and near the end of an asynchronous run none.

        Raises:
            RuntimeError: The run has ended.
            ValueError: `n` is not a whole number of at least 0.
        """
        engine, n = self._engine, (whole(0) | NONE).check("n", n)
        # The clock may have run out since the caller looked at `done`, which is no fault of theirs.
        if engine.status not in (Status.RUNNING, Status.MAX_TIME):
            raise RuntimeError(f"ask was called after the run had ended. {REASONS[engine.status]}.")
        self._watch_for_circles()
        points = np.empty((0, engine.space.size)) if n == 0 else engine.offer(n)[1]
        return list(map(engine.problem.given, points)) if engine.problem.naming.as_dict else points

    def _watch_for_circles(self) -> None:
        """Warn if the same points are asked for round after round, because none that was told was taken for them."""
        self._unanswered_rounds += self._has_answered_none
        self._has_answered_none = False
        if self._unanswered_rounds == _UNANSWERED_ROUNDS:
            self._unanswered_rounds += 1
            warn(
                "the told points count as extra experiments, so ask gives the same points again until they are told. "
                f"To answer them with other points, tell their ids. {STEP_HINT}"
            )

    def tell(
        self,
        points: PointsLike,
        costs: ValuesLike,
        constraints: ValuesLike | None = None,
        ids: ArrayLike | Sequence[int | None] | None = None,
    ) -> None:
        """Report the results for m points, in any order.

        Without ids, a point answers the request that it equals or is a rounded copy of. Any other point is an extra
        experiment, which counts as an evaluation, can be the answer, and guides the method from its next batch on.

        Args:
            points: The points as they were really run, of shape (m, n) or (n,). Dicts and pandas tables are read by
                name.
            costs: A cost for each, with NaN for a failure. With `terms`, a row of terms for each.
            constraints: The constraints' values, with a row for each point. They may be left out if the optimiser was
                given the constraints' functions.
            ids: For each point, the id in `pending` of the request that it answers, however far from that it was run.
                None or NaN marks an extra experiment.

        Raises:
            ValueError: A shape is wrong, a point lies outside the bounds, an id is unknown, or a result was already
                told. Nothing is changed then.
        """
        engine = self._engine
        if hasattr(points, "__len__") and not len(points) and not np.size(np.asarray(costs, object)):  # type: ignore[arg-type]
            return
        limits = engine.problem.limits
        costs, ids = told_costs(costs, points), told_costs(ids, points)
        constraints = told_constraints(constraints, points, limits.names if limits else [])
        vectors = as_vectors("a told point", points, engine.space, engine.problem.naming)
        table = read_points("points", vectors, engine.space.size)
        answers = Answers(self._outputs(len(table), costs), self._constraints(table, constraints))

        if ids is None:
            told_ids, requests = np.full(len(table), telling.NO_ID), recognise(engine, table, self._told)
        else:
            told_ids = _read_ids(ids, len(table))
            requests = telling.numbers_for(engine, told_ids)
        is_answer = requests != NOT_ASKED
        checked = self._checked(table, is_answer)
        batch = None if isinstance(engine, AsynchronousEngine) else engine.batch
        has_begun = batch is not None and batch.told > 0
        telling.take(engine, telling.Told(checked, answers, requests, told_ids))

        if is_answer.any():
            self._told = [*(self._told if has_begun else []), table]
            self._unanswered_rounds = 0
        self._has_answered_none = not is_answer.any() and batch is not None and batch.told < batch.handed

    def _checked(self, points: Points, is_answer: Any) -> Points:
        try:
            return telling.checked_points(self._engine.space, points, is_answer)
        except ValueError as error:
            if "outside its bounds" not in str(error):
                raise
            raise ValueError(f"{error}; to learn from such points, pass them as evaluated=") from None

    def _outputs(self, count: int, costs: Any) -> Matrix:
        """Return the costs of so many points, or their rows of terms."""
        if not self._engine.problem.terms:
            table = numbers("costs", costs)
            if table.shape not in ((count,), (count, 1)) and not table.size == count == 1:
                hint = f" ({TERMS_HINT})" if table.size > count else ""
                raise ValueError(f"{count} points were told with costs of shape {table.shape}; give one for each{hint}")
            return table.ravel()
        is_one_row = count == 1 and np.size(costs) > 0 and np.shape(costs)[:1] != (1,)
        rows = [numbers("terms", row).ravel() for row in ([costs] if is_one_row else costs)]
        if len(rows) != count:
            raise ValueError(f"{count} points were told with {len(rows)} rows of terms; give one for each")
        return stacked(rows)

    def _constraints(self, points: Points, values: Any) -> list[Matrix] | None:
        """Return a table for each constraint, from the told values or else from its function."""
        problem = self._engine.problem
        if problem.limits is None:
            if values is not None:
                raise ValueError("constraint values were told, but the Optimizer was made without constraints")
            return None
        if values is None:
            if not problem.constraints:
                raise ValueError("this run has constraints, so tell needs their values: tell(points, costs, values)")
            return [constraint.values(points, problem.given) for constraint in problem.constraints]
        table = numbers("constraints", values)
        if table.ndim > 2 or (len(points) > 1 and table.shape[:1] != (len(points),)):
            raise ValueError(f"constraints has shape {table.shape}; it needs a row for each of {len(points)} points")
        return problem.limits.split(table.reshape(len(points), -1))

    def save(self, path: PathLike) -> None:
        """Write the whole state as a checkpoint, at any moment: between an `ask` and its `tell` too.

        Args:
            path: The file, which is replaced once the new one is wholly on disk.

        Raises:
            OSError: The file cannot be written.
        """
        checkpoint.save(self._engine, path)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        max_evals: int | None = None,
        target: float | None = None,
        max_time: float | None = None,
        patience: int | None = None,
    ) -> Self:
        """Go on from a checkpoint of `save`, `minimize` or the command line.

        A checkpoint holds no code. So the values of constraints must be told from here on, and an option that is not
        plain data comes back as its name.

        Args:
            path: The checkpoint.
            max_evals: A new limit on all the run's evaluations. By default the saved one holds.
            target: A new cost at which to stop. By default the saved one holds.
            max_time: A new limit in seconds. It counts from now, as the saved one does.
            patience: A new limit on evaluations without a gain. By default the saved one holds.

        Returns:
            The optimiser, with its evaluations and its pending points.

        Raises:
            OSError: The file cannot be read.
            ValueError: It is no checkpoint, is damaged, or comes from a later release.
        """
        engine = checkpoint.load(path)
        limits: dict[str, Any] = {"max_evals": max_evals, "target": target, "max_time": max_time, "patience": patience}
        engine.allow(replace(engine.budget, **{key: value for key, value in limits.items() if value is not None}))
        optimizer = cls.__new__(cls)
        optimizer._adopt(engine)
        return optimizer


def _read_ids(ids: Any, count: int) -> Indices:
    """Return the ids of so many points, with `NO_ID` for each None or NaN."""
    values = numbers("ids", ids).ravel()
    if len(values) != count:
        raise ValueError(f"{count} points were told with {len(values)} ids; give one for each, or None for an extra")
    given = values[~np.isnan(values)]
    is_wrong = ~((given >= 1) & (given < 2**53) & (given == np.rint(given)))
    if is_wrong.any():
        raise ValueError(
            f"ids holds {given[is_wrong][0]:g}; an id is a whole number from 1, as in optimizer.pending.id"
        )
    return np.nan_to_num(values, nan=telling.NO_ID).astype(np.int64)
