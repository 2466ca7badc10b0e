"""The user's function, called as it wants to be called, and its answers checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

import numpy as np

from scaleda.common.arrays import Array, Matrix, Points, Vector
from scaleda.evaluation.command import Command
from scaleda.problem.constraints import Function, Limits


class WrongShape(ValueError, TypeError):
    """The objective returned no cost. That is a mistake in the program, so it is never skipped."""


@dataclass
class Outcome:
    """The values of the first few of some points, NaN where they failed.

    `stop` is what ended the evaluation early, at the point after those.
    """

    costs: Vector
    residuals: Matrix | None = None
    errors: dict[int, BaseException] = field(default_factory=dict)
    stop: BaseException | None = None


@dataclass(frozen=True)
class Objective:
    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    skip: bool = False
    limits: Limits | None = None
    constraints: Sequence[Function] = ()

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun is {self.fun!r}; it must be a function that takes a point and returns its cost")

    @property
    def _outputs(self) -> int:
        """Numbers that `fun` gives for a point: the cost, and any constraint values that have no function."""
        return 1 + (len(self.limits.lowers[0]) if self.limits and not self.constraints else 0)

    def for_command(self, timeout: float | None) -> "Objective":
        assert isinstance(self.fun, Command)
        if self.vectorized or self.args:
            raise ValueError("a Command takes one point at a time, so vectorized and args do not apply to it")
        return replace(self, fun=self.fun._for_run(timeout, self._outputs))

    def close(self) -> None:
        if isinstance(self.fun, Command):
            self.fun.close()

    def failed(self, error: BaseException) -> Outcome:
        """The outcome for one point that could not be evaluated."""
        return Outcome(np.array([np.nan]), errors={0: error}) if self.skip else Outcome(np.empty(0), stop=error)

    def evaluate(self, points: Points, seconds: float = np.inf) -> Outcome:
        """Evaluate the points in order. Those not begun after `seconds` are left."""
        if self.vectorized:
            try:
                table = self._together(points)
                return Outcome(table) if table.ndim == 1 else Outcome(table[:, 0], table[:, 1:])
            except BaseException as error:
                if not self._skips(error):
                    return Outcome(np.empty(0), stop=error)
                # Only the points at fault may fail, or the run would depend on how a batch was shared out.
        return self._one_by_one(points, monotonic() + seconds)

    def _skips(self, error: BaseException) -> bool:
        return self.skip and isinstance(error, Exception) and not isinstance(error, WrongShape)

    def _together(self, points: Points) -> Array:
        # The function may write to its argument, which matters if we need the points again.
        given = points.copy() if self.skip or self.constraints else points
        table = self._checked(self.fun(given, *self.args), len(points))
        if self.limits is None:
            return table.ravel()
        return np.column_stack([table[:, 0], self._residuals(points, table)])

    def _one_by_one(self, points: Points, deadline: float) -> Outcome:
        bare = self.limits is None and not self.vectorized
        call = self._row if not bare else (lambda point: self.fun(point, *self.args)) if self.args else self.fun
        values: list[Any] = []
        errors: dict[int, BaseException] = {}
        stop = None
        try:
            for point in points:
                try:
                    value = call(point)
                    values.append(self._checked(value, 1).item() if bare and not isinstance(value, float) else value)
                except Exception as error:
                    if not self._skips(error):
                        raise
                    errors[len(values)] = error
                    values.append(np.nan)
                if monotonic() > deadline:
                    break
        except BaseException as error:
            stop = error
        if self.limits is None or len(errors) == len(values):
            return Outcome(np.array(values, dtype=float), None, errors, stop)
        table = np.array(np.broadcast_arrays(*values))
        return Outcome(table[:, 0], table[:, 1:], errors, stop)

    def _row(self, point: Vector) -> Any:
        if self.vectorized:
            return self._together(point[None])[0]
        table = self._checked(self.fun(point.copy(), *self.args), 1)
        return np.append(table[0, 0], self._residuals(point[None], table))

    def _residuals(self, points: Points, table: Matrix) -> Matrix:
        assert self.limits is not None
        return self.limits.measured(self.constraints, points) if self.constraints else table[:, 1:]

    def _checked(self, returned: Any, count: int) -> Matrix:
        """What `fun` returned for `count` points, with a row for each."""
        outputs = self._outputs
        try:
            table = np.asarray(returned)
            if table.dtype.kind == "O":
                table = np.array([float(item) for item in table.flat]).reshape(table.shape)
        except (TypeError, ValueError):
            table = np.array("")
        if table.dtype.kind not in "fiub":
            raise WrongShape(f"the objective returned {returned!r:.60}; it must return real numbers")
        if table.size != count * outputs or (count > 1 and len(table) != count):
            each = "one cost" if outputs == 1 else f"a cost and {outputs - 1} constraint values"
            rule = f"for each of the {count} rows that it was given" if self.vectorized else "for the point"
            hint = "" if self.vectorized or outputs > 1 else " (if it takes a batch of points, pass vectorized=True)"
            raise WrongShape(f"the objective returned shape {table.shape}; it must return {each} {rule}{hint}")
        return table.reshape(count, outputs).astype(float)
