"""The user's function, called as it wants to be called, and its answers checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.evaluation.programs.command import Command
from scaleda.problem.constraints import Constraint
from scaleda.problem.description import TERMS_HINT, Answers, Problem, WrongShape, stacked


@dataclass
class Outcome:
    """The answers for the first few of some points, NaN where they failed.

    `stop` is what ended the evaluation early, at the point after those.
    """

    answers: Answers = field(default_factory=lambda: Answers(np.empty(0)))
    errors: dict[int, BaseException] = field(default_factory=dict)
    stop: BaseException | None = None
    seconds: float = 0.0  # that a worker spent on it
    process: int = 0
    draws: list[str] = field(default_factory=list)  # the states from which it drew random numbers there

    def __len__(self) -> int:
        return len(self.answers.outputs)


@dataclass(frozen=True)
class Objective:
    fun: Callable[..., Any]
    problem: Problem
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    skip: bool = False

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun is {self.fun!r}; it must be a function that takes a point and returns its cost")

    @cached_property
    def _inline(self) -> int:
        """Constraint values that `fun` returns after its cost or terms."""
        problem = self.problem
        return len(problem.limits.lowers[0]) if problem.limits and not problem.constraints else 0

    @cached_property
    def _plain(self) -> bool:
        """Whether a vector goes in and only a cost comes out."""
        return not (self.problem.limits or self.problem.terms or self.problem.naming.as_dict)

    @cached_property
    def _screening(self) -> dict[int, Constraint]:
        return {place: each for place, each in enumerate(self.problem.constraints) if each.screens}

    def for_command(self, timeout: float | None) -> "Objective":
        assert isinstance(self.fun, Command)
        if self.vectorized or self.args:
            raise ValueError("a Command takes one point at a time, so vectorized and args do not apply to it")
        return replace(self, fun=self.fun._for_run(self.problem, timeout, self._inline))

    @property
    def keeps_running(self) -> bool:
        """Whether it has a process that outlives an evaluation."""
        return isinstance(self.fun, Command) and self.fun._persistent

    def close(self) -> None:
        if isinstance(self.fun, Command):
            self.fun.close()

    def failed(self, error: BaseException) -> Outcome:
        """The outcome for one point that could not be evaluated."""
        return Outcome(Answers(np.array([np.nan])), {0: error}) if self.skip else Outcome(stop=error)

    def evaluate(self, points: Points, seconds: float = np.inf) -> Outcome:
        """Evaluate the points in order. Those not begun after `seconds` are left."""
        if self.vectorized:
            try:
                return Outcome(self._answers(points))
            except BaseException as error:
                if not self._skips(error):
                    return Outcome(stop=error)
                # Only the points at fault may fail, or the run would depend on how a batch was shared out.
        return self._one_by_one(points, monotonic() + seconds)

    def _skips(self, error: BaseException) -> bool:
        return self.skip and isinstance(error, Exception) and not isinstance(error, WrongShape)

    def _one_by_one(self, points: Points, deadline: float) -> Outcome:
        bare = self._plain and not self.vectorized
        call: Callable[[Vector], Any] = (lambda point: self.fun(point, *self.args)) if self.args else self.fun
        values: list[Any] = []
        outcome = Outcome()
        try:
            for point in points:
                try:
                    value = call(point) if bare else self._answers(point[None])
                    values.append(self._checked(value, 1).item() if bare and not isinstance(value, float) else value)
                except Exception as error:
                    if not self._skips(error):
                        raise
                    outcome.errors[len(values)] = error
                    values.append(np.nan if bare else Answers(np.array([np.nan])))
                if monotonic() > deadline:
                    break
        except BaseException as error:
            outcome.stop = error
        try:
            outcome.answers = Answers(np.array(values, float)) if bare or not values else self._joined(values)
        except WrongShape as error:
            return Outcome(stop=error)
        return outcome

    def _joined(self, each: list[Answers]) -> Answers:
        """The answers for single points as one. A failure has NaN in every column."""
        if len(each) == 1:
            return each[0]
        outputs = stacked([one.outputs.ravel() for one in each])
        outputs = outputs if self.problem.terms else outputs[:, 0]
        if not (known := [one.constraints for one in each if one.constraints]):
            return Answers(outputs)
        blank = [np.full(table.shape, np.nan) for table in known[0]]
        try:
            tables = zip(*(one.constraints or blank for one in each), strict=True)
            return Answers(outputs, list(map(np.concatenate, tables)))
        except ValueError:
            raise WrongShape("a constraint gave more values for one point than for another") from None

    def _answers(self, points: Points) -> Answers:
        """Of one point, or of several if the function is vectorised."""
        if self._plain:  # the function may write to its argument, which matters if we need the points again
            return Answers(
                self._checked(self.fun(points.copy() if self.skip else points, *self.args), len(points))[:, 0]
            )
        problem = self.problem
        kept = {place: each.values(points, problem.given) for place, each in self._screening.items()}
        holding = [self._screening[place].holds(table) for place, table in kept.items()]
        outputs = self._outputs_where(np.all(holding, axis=0), points) if kept else self._outputs(points)
        constraints = [
            kept[place] if place in kept else each.values(points, problem.given)
            for place, each in enumerate(problem.constraints)
        ]
        if self._inline:
            outputs, constraints = outputs[:, : -self._inline], [outputs[:, -self._inline :]]
        return Answers(outputs if problem.terms else outputs[:, 0], constraints or None)

    def _outputs(self, points: Points) -> Matrix:
        chosen = points if self.vectorized else points[0]
        given = chosen if isinstance(self.fun, Command) else self.problem.given(chosen)
        return self._checked(self.fun(given, *self.args), len(points))

    def _outputs_where(self, allowed: Mask, points: Points) -> Matrix:
        table = self._outputs(points[allowed]) if allowed.any() else np.empty((0, 1))
        outputs = np.full((len(points), table.shape[1]), np.nan)
        outputs[allowed] = table
        return outputs

    def _checked(self, returned: Any, count: int) -> Matrix:
        """What `fun` returned for `count` points, with a row for each."""
        table, least = _as_numbers(returned), 1 + self._inline
        if table is None and self._inline and isinstance(returned, tuple | list):  # such as (cost, [g1, g2])
            parts = [_as_numbers(part) for part in returned]
            if all(part is not None and part.size and not part.size % count for part in parts):
                table = np.hstack([part.reshape(count, -1) for part in parts if part is not None])
        if table is None:
            raise WrongShape(f"the objective returned {returned!r:.60}; it must return real numbers")
        if count == 1 and table.size == 1 and not self._plain and math.isnan(table.item()):
            return np.full((1, least), np.nan)
        fits = table.size >= count * least if self.problem.terms else table.size == count * least
        if not fits or (count > 1 and len(table) != count):
            raise WrongShape(self._complaint(table.shape, count))
        return table.reshape(count, -1)

    def _complaint(self, shape: tuple[int, ...], count: int) -> str:
        each = "its terms" if self.problem.terms else "a cost" if self._inline else "one cost"
        each += f" and {self._inline} constraint values" if self._inline else ""
        rule = f"for each of the {count} rows that it was given" if self.vectorized else "for the point"
        hints = [] if self.vectorized or self._inline else ["if it takes a batch of points, pass vectorized=True"]
        hints += [] if self.problem.terms or np.prod(shape) <= count * (1 + self._inline) else [TERMS_HINT]
        return f"the objective returned shape {shape}; it must return {each} {rule}" + (
            f" ({'; '.join(hints)})" if hints else ""
        )


def _as_numbers(returned: Any) -> Vector | None:
    """In a new array. What is masked is NaN."""
    try:
        if isinstance(returned, np.ma.MaskedArray):
            returned = np.ma.filled(returned.astype(float), np.nan)
        table = np.asarray(returned)
        if table.dtype.kind in "OV":  # such as fractions, and the number types of other libraries
            table = np.array([float(item) for item in table.flat]).reshape(table.shape)
    except (TypeError, ValueError):
        return None
    return table.astype(float) if table.dtype.kind in "fiub" else None
