"""Ask and tell."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.writing import PathLike
from scaleda.engine.core import Engine, seed_number
from scaleda.methods.base import Method, resolve
from scaleda.problem.arguments import numbers, read_points
from scaleda.problem.constraints import Function, read_constraints
from scaleda.problem.space import build_space
from scaleda.result import Result, result_of
from scaleda.stopping import REASONS, Budget, Status
from scaleda.storage import checkpoint

_ROUNDING = 1e-4  # of a variable's range: a told point this near an asked one is a rounded copy of it


class Optimizer:
    """An optimiser that you drive: `ask` for points, evaluate them as you like, and `tell` their costs.

    The arguments are those of `minimize`.
    """

    def __init__(
        self,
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
        constraints: Any = None,
        constraint_tol: float = 1e-6,
        integrality: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        maximize: bool = False,
    ) -> None:
        budget, settings = Budget(max_evals, target, max_time), resolve(method, options)
        space, starts = build_space(bounds, init_bounds, x0, integrality, names)
        limits, functions = read_constraints(constraints, space.size, constraint_tol)
        self._adopt(Engine.start(settings, space, limits, bool(maximize), budget, seed_number(seed)), functions)
        if starts is not None and len(starts):
            self._engine.begin_with(starts)

    def _adopt(self, engine: Engine, functions: list[Function]) -> None:
        self._engine, self._functions = engine, functions
        self._told: list[Points] = []  # of the latest batch that has any costs

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result.message` says why."""
        return self._engine.status is not Status.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        return result_of(self._engine)

    def ask(self) -> Points:
        """Points to evaluate, one in each row. Until all of them are told, it returns those that are not."""
        # The clock may have run out since the caller looked at `done`, which is no fault of theirs.
        if (status := self._engine.status) not in (Status.RUNNING, Status.MAX_TIME):
            raise RuntimeError(f"ask was called after the run had ended. {REASONS[status]}.")
        return self._engine.offer()[1]

    def tell(self, points: ArrayLike, costs: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Report the costs of any of the asked points, in any order; NaN stands for a failure.

        Points that were never asked for count as evaluations, can be the answer, and guide the
        method from its next batch on. `constraints` holds the constraints' values, a row for each point.
        """
        engine = self._engine
        points = read_points("points", points, engine.space.size)
        costs = numbers("costs", costs)
        if costs.shape not in ((len(points),), (len(points), 1)) and not costs.size == len(points) == 1:
            raise ValueError(f"{len(points)} points were told with costs of shape {costs.shape}; give one for each")
        costs, residuals = costs.ravel(), self._residuals(points, constraints)
        begun = engine.batch is not None and engine.batch.told > 0
        rows = self._rows_of(points)
        if (foreign := rows < 0).any():
            self._refuse_repeats(points[foreign])
            engine.space.check("a told point", points[foreign])
            engine.absorb(points[foreign], *_some(foreign, costs, residuals))
        if not foreign.all():
            engine.record(rows[~foreign], *_some(~foreign, costs, residuals))
            self._told = [*(self._told if begun else []), points]

    def _residuals(self, points: Points, values: ArrayLike | None) -> Matrix | None:
        limits = self._engine.limits
        if limits is None:
            if values is not None:
                raise ValueError("constraint values were told, but the Optimizer was made without constraints")
            return None
        if values is None:
            if not self._functions:
                raise ValueError("this run has constraints, so tell needs their values: tell(points, costs, values)")
            return limits.measured(self._functions, points)
        table = numbers("constraints", values)
        if table.ndim > 2 or (len(points) > 1 and table.shape[:1] != (len(points),)):
            raise ValueError(f"constraints has shape {table.shape}; it needs a row for each of {len(points)} points")
        return limits.told(table.reshape(len(points), -1))

    def _rows_of(self, points: Points) -> Indices:
        """Each point's row in the batch, or -1. A rounded copy takes the place of the point that was asked."""
        batch, space = self._engine.batch, self._engine.space
        rows = np.full(len(points), -1)
        if batch is None or not len(outstanding := batch.outstanding):
            return rows
        asked = space.decode(batch.points[outstanding])
        if np.array_equal(asked, points):
            return outstanding
        waiting = defaultdict(list)
        for row, point in zip(outstanding, asked, strict=True):
            waiting[point.tobytes()].append(row)
        for place, point in enumerate(points):
            if same := waiting.get(point.tobytes()):
                rows[place] = same.pop(0)
        self._refuse_repeats(points[rows < 0])
        for place in np.flatnonzero(rows < 0).tolist():
            if len(left := np.setdiff1d(outstanding, rows)):
                copy = space.encode(points[place, None])
                distances = np.abs((space.box.clip(batch.points[left]) - copy) / space.box.width).max(axis=1, initial=0)
                if distances.min() < _ROUNDING:
                    rows[place] = left[distances.argmin()]
                    batch.points[rows[place]] = space.box.clip(copy)[0]
        return rows

    def _refuse_repeats(self, points: Points) -> None:
        if len(points) and not {point.tobytes() for point in points}.isdisjoint(
            point.tobytes() for told in self._told for point in told
        ):
            raise ValueError("tell is out of order: a point's cost was already told; ask for new points first")

    def save(self, path: PathLike) -> None:
        """Write the whole state, at any moment: between an `ask` and its `tell` too."""
        checkpoint.save(self._engine, path)

    @classmethod
    def load(
        cls, path: PathLike, *, max_evals: int | None = None, target: float | None = None, max_time: float | None = None
    ) -> Self:
        """Go on from a checkpoint, with new limits where they are given.

        A checkpoint holds no code, so constraints' values must be told from here on.
        """
        engine = checkpoint.load(path)
        limits: dict[str, Any] = {"max_evals": max_evals, "target": target, "max_time": max_time}
        engine.allow(replace(engine.budget, **{key: value for key, value in limits.items() if value is not None}))
        optimizer = cls.__new__(cls)
        optimizer._adopt(engine, [])
        return optimizer


def _some(chosen: Any, costs: Vector, residuals: Matrix | None) -> tuple[Vector, Matrix | None]:
    return costs[chosen], None if residuals is None else residuals[chosen]
