"""Ask and tell."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from scaleda.common.arrays import Matrix, Points
from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.engine.asynchronous import as_kind
from scaleda.engine.core import Engine
from scaleda.engine.recognition import recognise
from scaleda.methods.base import Method, resolve
from scaleda.problem.arguments import numbers, read_points
from scaleda.problem.description import TERMS_HINT, Answers, Problem, stacked
from scaleda.problem.labelled import as_vectors, told_constraints, told_costs
from scaleda.readout import loose_equalities
from scaleda.result import Result, result_of
from scaleda.rules import NONE, whole
from scaleda.stopping import REASONS, Budget, Status
from scaleda.storage import checkpoint


class Optimizer:
    """An optimiser that you drive: `ask` for points, evaluate them as you like, and `tell` their costs.

    The arguments are those of `minimize`.
    """

    def __init__(
        self,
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
        constraints: Any = None,
        constraint_tol: float = 1e-6,
        integrality: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        maximize: bool = False,
        terms: str | None = None,
        asynchronous: bool = False,
    ) -> None:
        budget, settings = Budget(max_evals, target, max_time), resolve(method, options)
        problem = Problem.of(bounds, init_bounds, x0, integrality, names, constraints, constraint_tol, maximize, terms)
        if any(constraint.screens for constraint in problem.constraints):
            warn(
                "with ask and tell, keep_feasible holds only for linear constraints; tell NaN for a point that you skip"
            )
        self._adopt(as_kind(Engine.start(settings, problem, budget, seed), bool(asynchronous)))

    def _adopt(self, engine: Engine) -> None:
        self._engine = engine
        self._told: list[Points] = []  # since the last new batch began

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result.message` says why."""
        return self._engine.status is not Status.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        if (result := result_of(self._engine)).loose and self.done:
            warn(loose_equalities(result))
        return result

    def ask(self, n: int | None = None) -> Any:
        """Up to `n` points to evaluate, one in each row; or a list of dicts, if the bounds are a dict.

        When asynchronous, they are always new, and `n` is 1 by default. Otherwise they are the
        method's batch, and until all of them are told, those that are not.
        """
        engine, n = self._engine, (whole(0) | NONE).check("n", n)
        # The clock may have run out since the caller looked at `done`, which is no fault of theirs.
        if (status := engine.status) not in (Status.RUNNING, Status.MAX_TIME):
            raise RuntimeError(f"ask was called after the run had ended. {REASONS[status]}.")
        points = np.empty((0, engine.space.size)) if n == 0 else engine.offer(n)[1]
        return list(map(engine.problem.given, points)) if engine.problem.naming.as_dict else points

    def tell(self, points: Any, costs: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Report the costs (or rows of terms) of any of the asked points, in any order; NaN stands for a failure.

        Points that were never asked for count as evaluations, can be the answer, and guide the
        method from its next batch on. `constraints` holds the constraints' values, a row for each point.
        pandas tables and rows are read by their labels.
        """
        engine = self._engine
        if hasattr(points, "__len__") and not len(points) and not np.size(costs):
            return
        limits = engine.problem.limits
        costs = told_costs(costs, points)
        constraints = told_constraints(constraints, points, limits.names if limits else [])
        points = as_vectors("a told point", points, engine.space, engine.problem.naming)
        points = read_points("points", points, engine.space.size)
        answers = Answers(self._outputs(len(points), costs), self._constraints(points, constraints))
        engine.problem.values(answers)  # so that a wrong shape is refused before anything changes
        begun = engine.batch is not None and engine.batch.told > 0
        places, exact = recognise(engine, points, self._told)
        if (foreign := places < 0).any():
            engine.absorb(engine.space.checked("a told point", points[foreign]), _some(answers, foreign))
        if (rounded := ~foreign & ~exact).any():
            inside = np.clip(points[rounded], engine.space.lower, engine.space.upper)
            engine.replace(places[rounded], engine.space.encode(inside))
        if not foreign.all():
            engine.record(places[~foreign], _some(answers, ~foreign))
            self._told = [*(self._told if begun else []), points]

    def _outputs(self, count: int, costs: ArrayLike) -> Matrix:
        if not self._engine.problem.terms:
            table = numbers("costs", costs)
            if table.shape not in ((count,), (count, 1)) and not table.size == count == 1:
                hint = f" ({TERMS_HINT})" if table.size > count else ""
                raise ValueError(f"{count} points were told with costs of shape {table.shape}; give one for each{hint}")
            return table.ravel()
        one = count == 1 and np.size(costs) > 0 and np.shape(costs)[:1] != (1,)
        rows = [numbers("terms", row).ravel() for row in ([costs] if one else costs)]  # type: ignore[union-attr]
        if len(rows) != count:
            raise ValueError(f"{count} points were told with {len(rows)} rows of terms; give one for each")
        return stacked(rows)

    def _constraints(self, points: Points, values: ArrayLike | None) -> list[Matrix] | None:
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
        """Write the whole state, at any moment: between an `ask` and its `tell` too."""
        checkpoint.save(self._engine, path)

    @classmethod
    def load(
        cls, path: PathLike, *, max_evals: int | None = None, target: float | None = None, max_time: float | None = None
    ) -> Self:
        """Go on from a checkpoint, with new limits where they are given.

        A checkpoint holds no code, so constraints' values must be told from here on, and an option
        that is not plain data comes back as its name.
        """
        engine = checkpoint.load(path)
        limits: dict[str, Any] = {"max_evals": max_evals, "target": target, "max_time": max_time}
        engine.allow(replace(engine.budget, **{key: value for key, value in limits.items() if value is not None}))
        optimizer = cls.__new__(cls)
        optimizer._adopt(engine)
        return optimizer


def _some(answers: Answers, chosen: Any) -> Answers:
    return Answers(answers.outputs[chosen], answers.constraints and [table[chosen] for table in answers.constraints])
