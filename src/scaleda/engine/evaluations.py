"""The table of evaluations, as users see it."""

import csv
import io
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
from scaleda.common.messages import counted, missing_extra
from scaleda.common.writing import PathLike, replacing
from scaleda.engine.record import Origin, Record
from scaleda.kernels.recording import COST, FAILURE, ID, ORIGIN, VIOLATION
from scaleda.problem.description import Problem
from scaleda.problem.headings import Headings, as_cell, option_labels

if TYPE_CHECKING:
    import pandas

NO_COST = "the cost is NaN"  # This is the failure of an evaluation that raised no error.

# Rows are turned into text so many cells at a time. More would be a little faster, and take far more memory.
_CELLS_AT_ONCE = 100_000


class Evaluations:
    """A table of m evaluations of n variables, in the order of their arrival.

    It comes from `result.evaluations`, `Optimizer.evaluations` or `Optimizer.pending`, and does not change when the run
    goes on. Its arrays are read-only. Pass it as `evaluated` to start another run from it.

    A run keeps up to 64 MB of evaluations. Past that it keeps the best, the latest and an evenly spaced sample of the
    others. Terms are left out if there are more than about 1.8 million of them.

    Attributes:
        names: The names of the n variables.
        constr_names: The names of the columns of `constr`.
        complete: Whether the table has every evaluation. It is false once rows have been dropped, and for a run that
            began in a release which kept none.

    Example:
        >>> result = scaleda.minimize(lambda x: x @ x, [(-1, 2)] * 2, max_evals=50, seed=0)
        >>> result.evaluations.x.shape
        (50, 2)
    """

    def __init__(self, record: Record, problem: Problem) -> None:
        self._record = record.snapshot()
        self._headings = Headings.of(problem)
        self._options = option_labels(problem)
        self._is_integer = problem.space.integer
        self._has_terms = problem.terms is not None
        self._term_count = problem.term_count
        self._is_pending = False
        self.names: list[str] = self._headings.variables
        self.constr_names: list[str] = self._headings.constraints
        self.complete: bool = record.is_complete

    @classmethod
    def _unanswered(cls, ids: Indices, points: Points, problem: Problem) -> Self:
        """Return a table of points that have no costs yet. It has all of them, whatever the limit of a record."""
        table = cls(Record.unanswered(ids, points), problem)
        table._is_pending = True
        return table

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the columns that were looked at, which the record holds already."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    @cached_property
    def _places(self) -> Indices | slice:
        return self._record.places_in_order()

    def _columns(self, columns: int | slice) -> Array:
        return _read_only(self._record.table[self._places, columns])

    def __len__(self) -> int:
        return len(self.id)

    def __repr__(self) -> str:
        kind = "pending point" if self._is_pending else "evaluation"
        dropped = "" if self.complete else ", not complete"
        return f"<Evaluations: {counted(len(self), kind)} of {counted(len(self.names), 'variable')}{dropped}>"

    @cached_property
    def id(self) -> Indices:
        """The id of each, as integers of shape (m,). Points are numbered from 1, as they are asked for."""
        return _read_only(self._columns(ID).astype(np.int64))

    @cached_property
    def x(self) -> Points:
        """The points as they were run, of shape (m, n). A choice is the index of its option."""
        return self._columns(self._record.point_columns)

    @cached_property
    def fun(self) -> Vector:
        """The costs as the objective returned them, of shape (m,). A failed or pending point has NaN."""
        return self._columns(COST)

    @cached_property
    def constr(self) -> Matrix:
        """The values of the constraints, with a column for each of `constr_names`. NaN stands for not known."""
        if not self._record.constraint_count:
            return _read_only(np.full((len(self), len(self.constr_names)), np.nan))
        return self._columns(self._record.constraint_columns)

    @cached_property
    def terms(self) -> Matrix:
        """The residuals or the parts of the sum, with a column for each. There are no columns unless `terms` is set."""
        return self._columns(self._record.term_columns)

    @cached_property
    def feasible(self) -> Mask:
        """Whether each has a cost, lies within the bounds and meets the constraints, of shape (m,)."""
        return _read_only((self._columns(VIOLATION) == 0) & (self._record.sign * self.fun < np.inf))

    @cached_property
    def failure(self) -> Array:
        """Why each failed, as strings of shape (m,). The string is empty where nothing failed."""
        messages = np.array(["", *self._record.messages], object)[self._columns(FAILURE).astype(np.int64)]
        if not self._is_pending:
            messages[np.isnan(self.fun) & (messages == "")] = NO_COST
        return _read_only(messages)

    @cached_property
    def earlier(self) -> Mask:
        """Whether each came from `evaluated`, and so does not count in `nfev`, of shape (m,)."""
        return _read_only(self._columns(ORIGIN) != Origin.OWN)

    def to_frame(self) -> "pandas.DataFrame":
        """Return the table for pandas.

        Returns:
            A row for each evaluation. The columns are `id`, each variable by name, `cost`, each constraint by name,
            `feasible`, `failure`, and then `term 0`, `term 1` and so on. A choice is shown as its option.

        Raises:
            ImportError: pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise missing_extra("to_frame", "study") from None
        headings = self._headings
        columns: dict[str, Any] = {headings.id: self.id}
        for at, name in enumerate(self.names):
            values = self._variable(at)
            # Without its type, pandas would turn the option None into NaN.
            has_none = any(label is None for label in self._options.get(at, ()))
            columns[name] = pandas.Series(values, dtype=object) if has_none else values
        columns[headings.cost] = self.fun
        columns.update(zip(self.constr_names, self.constr.T, strict=True))
        columns.update({headings.feasible: self.feasible, headings.failure: self.failure})
        terms = pandas.DataFrame(self.terms, columns=headings.terms(self.terms.shape[1]))
        return (
            pandas.concat([pandas.DataFrame(columns), terms], axis=1) if terms.shape[1] else pandas.DataFrame(columns)
        )

    def _variable(self, at: int) -> Any:
        """Return one variable's column, with whole numbers as integers and choices as their options."""
        values = self.x[:, at]
        if at in self._options:
            return [self._options[at][int(index)] for index in values]
        is_whole = self._is_integer[at] and (values % 1 == 0).all() and (np.abs(values) < 2**63).all()
        return values.astype(np.int64) if is_whole else values

    def to_csv(self, path: PathLike) -> None:
        """Write the table as CSV, with the columns of `to_frame` and every digit of each number.

        Pending points get only an empty column for each answer. That sheet can be filled in for `scaleda tell`. Text
        that a spreadsheet would take for a formula, a number or a date gets an apostrophe in front.

        Args:
            path: The file, which is replaced once the new one is wholly written.

        Raises:
            OSError: The file cannot be written.
        """
        with replacing(path, "table") as file:
            for text in self._as_csv():
                file.write(text.encode())

    def _as_csv(self) -> Iterator[str]:
        """Yield the text of the file in pieces."""
        headings = self._headings
        if not self._is_pending:
            terms = headings.terms(self.terms.shape[1])
            answers = [headings.cost, *self.constr_names, headings.feasible, headings.failure, *terms]
        elif self._has_terms:
            answers = [*self.constr_names, *headings.terms(max(1, self._term_count))]
        else:
            answers = [headings.cost, *self.constr_names]
        heading = list(map(as_cell, [headings.id, *self.names, *answers]))
        options = {at: list(map(_spelled_option, labels)) for at, labels in self._options.items()}

        # Excel reads a file as UTF-8 only if it starts with the byte-order mark.
        texts = [*heading, *self._record.messages, *(label for labels in options.values() for label in labels)]
        yield ("" if all(text.isascii() for text in texts) else "\ufeff") + _lines([heading])
        step = max(1, _CELLS_AT_ONCE // len(heading))
        for first in range(0, len(self), step):
            rows = range(first, min(first + step, len(self)))
            yield _lines([self._cells(row, options, len(answers)) for row in rows])

    def _cells(self, row: int, options: dict[int, list[str]], answer_count: int) -> list[Any]:
        point: list[Any] = self.x[row].tolist()
        for at in self._integers:
            if at in options:
                point[at] = options[at][int(point[at])]
            elif point[at].is_integer():
                point[at] = int(point[at])
        if self._is_pending:
            return [self.id[row], *point, *[""] * answer_count]
        verdict = [bool(self.feasible[row]), as_cell(self.failure[row])]
        answers = [float(self.fun[row]), *self.constr[row].tolist(), *verdict, *self.terms[row].tolist()]
        return [self.id[row], *point, *answers]

    @cached_property
    def _integers(self) -> list[int]:
        return np.flatnonzero(self._is_integer).tolist()


def _spelled_option(label: object) -> str:
    return as_cell(label) if isinstance(label, str) else str(label)


def _lines(rows: Sequence[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
