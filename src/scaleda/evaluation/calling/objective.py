"""The calls to the user's function, and the checks of what it returns.

The function takes one point or a batch, as an array or by name. It returns a cost or a row of terms, which constraint
values may follow. Constraints may also be functions of their own. `Objective` turns all these forms into `Answers`.

An error does not leave `Objective.evaluate`. It is returned in the `Outcome`, beside the answers that came before it,
so that those are not lost, whether they were found in this process or in a worker.
"""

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

# A message quotes this many characters of a wrong answer. More show more of the fault, and may bury the message.
_QUOTED_LENGTH = 60


@dataclass
class Outcome:
    """The result of evaluating some points in order. Its length is the number of points that were answered.

    Attributes:
        answers: The answers for the first points, or for all of them. They are NaN where an evaluation failed.
        errors: The errors that were skipped, by the rows of their points.
        stop: The error or interruption that must end the run, or None if there was none.
        seconds: The time that a worker spent on the points.
        process: The id of that worker's process.
        draws: A digest of the starting state of each random generator that the objective drew from in that worker.
    """

    answers: Answers = field(default_factory=lambda: Answers(np.empty(0)))
    errors: dict[int, BaseException] = field(default_factory=dict)
    stop: BaseException | None = None
    seconds: float = 0.0
    process: int = 0
    draws: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.answers.outputs)


@dataclass(frozen=True)
class Objective:
    """The user's function, with all that is needed to call it.

    Attributes:
        fun: The function, or a `Command` that runs a program.
        problem: The problem, which says what form a point takes, and whether there are terms and constraints.
        args: The arguments that `fun` takes after the point.
        vectorized: Whether `fun` takes a batch, with a point in each row.
        skip: Whether an error fails only its own point. Otherwise it ends the run.
    """

    fun: Callable[..., Any]
    problem: Problem
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    skip: bool = False

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun is {self.fun!r}; it must be a function that takes a point and returns its cost")

    @cached_property
    def _inline_count(self) -> int:
        """The number of constraint values that `fun` itself returns, after its cost or its terms."""
        problem = self.problem
        return len(problem.limits.lowers[0]) if problem.limits and not problem.constraints else 0

    @cached_property
    def _is_plain(self) -> bool:
        """Whether `fun` takes arrays and returns only costs, and there are no constraints."""
        return not (self.problem.limits or self.problem.terms or self.problem.naming.as_dict)

    @cached_property
    def _screening(self) -> dict[int, Constraint]:
        """The constraints that a point must meet before `fun` is called for it, by their places among all of them."""
        return {place: each for place, each in enumerate(self.problem.constraints) if each.screens}

    def for_command(self, timeout: float | None) -> "Objective":
        """Return a copy whose `Command` is prepared for this run, with a limit in seconds on each evaluation."""
        assert isinstance(self.fun, Command)
        if self.vectorized or self.args:
            raise ValueError("a Command takes one point at a time, so vectorized and args do not apply to it")
        return replace(self, fun=self.fun._for_run(self.problem, timeout, self._inline_count))

    @property
    def keeps_running(self) -> bool:
        """Whether the objective is a program whose process outlives an evaluation."""
        return isinstance(self.fun, Command) and self.fun._persistent

    def close(self) -> None:
        """Close the `Command`, if the objective is one."""
        if isinstance(self.fun, Command):
            self.fun.close()

    def failed(self, error: BaseException) -> Outcome:
        """Return the outcome for one point that could not be evaluated."""
        if self.skip:
            return Outcome(Answers(np.array([np.nan])), {0: error})
        return Outcome(stop=error)

    def evaluate(self, points: Points, seconds: float = np.inf) -> Outcome:
        """Return the outcome of evaluating the points in order.

        Args:
            points: The points, one in each row. The function may write to them.
            seconds: The time after which no further point is begun. The first point is always evaluated.
        """
        if self.vectorized:
            try:
                return Outcome(self._answers(points))
            except BaseException as error:
                if not self._skips(error):
                    return Outcome(stop=error)
                # The points are now tried singly. If all of them failed together, the run would depend on how a batch
                # was shared out among workers.
        return self._one_by_one(points, monotonic() + seconds)

    def _skips(self, error: BaseException) -> bool:
        """Return whether the run goes on after this error. An interruption or a wrong shape always ends it."""
        return self.skip and isinstance(error, Exception) and not isinstance(error, WrongShape)

    def _one_by_one(self, points: Points, deadline: float) -> Outcome:
        """Return the outcome of one call for each point, up to the deadline or to an error that is not skipped."""
        # In the commonest case, `values` holds floats, since an array for each point would slow a cheap function down.
        # In all other cases it holds `Answers`.
        is_scalar = self._is_plain and not self.vectorized
        call: Callable[[Vector], Any] = (lambda point: self.fun(point, *self.args)) if self.args else self.fun
        values: list[Any] = []
        outcome = Outcome()
        try:
            for point in points:
                try:
                    if is_scalar:
                        value = call(point)
                        if not isinstance(value, float):
                            value = self._checked(value, 1).item()
                    else:
                        value = self._answers(point[None])
                    values.append(value)
                except Exception as error:
                    if not self._skips(error):
                        raise
                    outcome.errors[len(values)] = error
                    values.append(np.nan if is_scalar else Answers(np.array([np.nan])))
                if monotonic() > deadline:
                    break
        except BaseException as error:
            outcome.stop = error

        try:
            outcome.answers = Answers(np.array(values, float)) if is_scalar or not values else self._joined(values)
        except WrongShape as error:
            return Outcome(stop=error)
        return outcome

    def _joined(self, singles: list[Answers]) -> Answers:
        """Return the answers for single points as one table. A point that failed has NaN in every column."""
        if len(singles) == 1:
            return singles[0]
        outputs = stacked([single.outputs.ravel() for single in singles])
        if not self.problem.terms:
            outputs = outputs[:, 0]

        known = [single.constraints for single in singles if single.constraints]
        if not known:
            return Answers(outputs)
        blank = [np.full(table.shape, np.nan) for table in known[0]]
        try:
            rows_by_constraint = zip(*(single.constraints or blank for single in singles), strict=True)
            return Answers(outputs, list(map(np.concatenate, rows_by_constraint)))
        except ValueError:
            raise WrongShape("a constraint gave more values for one point than for another") from None

    def _answers(self, points: Points) -> Answers:
        """Return the answers for one row of points, or for any number of rows if the function is vectorised."""
        if self._is_plain:
            # The function may write to its argument, and after a skipped error the points are needed again.
            given = points.copy() if self.skip else points
            table = self._checked(self.fun(given, *self.args), len(points))
            return Answers(table[:, 0])

        problem = self.problem
        screened = {place: each.values(points, problem.given) for place, each in self._screening.items()}
        if screened:
            holding = [self._screening[place].holds(values) for place, values in screened.items()]
            outputs = self._outputs_where(np.all(holding, axis=0), points)
        else:
            outputs = self._outputs(points)

        constraints = [
            screened[place] if place in screened else each.values(points, problem.given)
            for place, each in enumerate(problem.constraints)
        ]
        if self._inline_count:
            constraints = [outputs[:, -self._inline_count :]]
            outputs = outputs[:, : -self._inline_count]
        return Answers(outputs if problem.terms else outputs[:, 0], constraints or None)

    def _outputs(self, points: Points) -> Matrix:
        """Return what one call of `fun` gives, with a row for each point."""
        chosen = points if self.vectorized else points[0]
        given = chosen if isinstance(self.fun, Command) else self.problem.given(chosen)
        return self._checked(self.fun(given, *self.args), len(points))

    def _outputs_where(self, allowed: Mask, points: Points) -> Matrix:
        """Return the outputs for the allowed points, and NaN for the others, which `fun` never sees."""
        table = self._outputs(points[allowed]) if allowed.any() else np.empty((0, 1))
        outputs = np.full((len(points), table.shape[1]), np.nan)
        outputs[allowed] = table
        return outputs

    def _checked(self, returned: Any, count: int) -> Matrix:
        """Return what `fun` returned for `count` points as a table with a row for each, or raise `WrongShape`."""
        table = _as_numbers(returned)
        if table is None and self._inline_count and isinstance(returned, tuple | list):
            table = _side_by_side(returned, count)
        if table is None:
            raise WrongShape(f"the objective returned {returned!r:.{_QUOTED_LENGTH}}; it must return real numbers")

        least_width = 1 + self._inline_count
        if count == 1 and table.size == 1 and not self._is_plain and math.isnan(table.item()):
            return np.full((1, least_width), np.nan)  # A lone NaN stands for a whole row of them.
        least_size = count * least_width
        size_fits = table.size >= least_size if self.problem.terms else table.size == least_size
        if not size_fits or (count > 1 and len(table) != count):
            raise WrongShape(self._wrong_shape_message(table.shape, count))
        return table.reshape(count, -1)

    def _wrong_shape_message(self, shape: tuple[int, ...], count: int) -> str:
        """Return a message that says what `fun` must return for `count` points, with hints at the likely mistakes."""
        if self.problem.terms:
            wanted = "its terms"
        elif self._inline_count:
            wanted = "a cost"
        else:
            wanted = "one cost"
        if self._inline_count:
            wanted += f" and {self._inline_count} constraint values"
        scope = f"for each of the {count} rows that it was given" if self.vectorized else "for the point"
        message = f"the objective returned shape {shape}; it must return {wanted} {scope}"

        hints = []
        if not self.vectorized and not self._inline_count:
            hints.append("if it takes a batch of points, pass vectorized=True")
        if not self.problem.terms and np.prod(shape) > count * (1 + self._inline_count):
            hints.append(TERMS_HINT)
        return f"{message} ({'; '.join(hints)})" if hints else message


def _side_by_side(parts: tuple[Any, ...] | list[Any], count: int) -> Matrix | None:
    """Return parts of unequal shapes, such as `(cost, [g1, g2])`, as a table of `count` rows, or None if they fail."""
    columns = []
    for part in parts:
        numbers = _as_numbers(part)
        if numbers is None or not numbers.size or numbers.size % count:
            return None
        columns.append(numbers.reshape(count, -1))
    return np.hstack(columns)


def _as_numbers(returned: Any) -> Vector | None:
    """Return a new array of floats, with NaN for masked entries, or None if this is no array of real numbers."""
    try:
        if isinstance(returned, np.ma.MaskedArray):
            returned = np.ma.filled(returned.astype(float), np.nan)
        table = np.asarray(returned)
        if table.dtype.kind in "OV":  # These kinds hold fractions, and the number types of other libraries.
            table = np.array([float(item) for item in table.flat]).reshape(table.shape)
    except (TypeError, ValueError):
        return None
    return table.astype(float) if table.dtype.kind in "fiub" else None
