"""A sheet of results that has come back in a campaign, read as answers to today's problem.

Unlike earlier evaluations, such a sheet must suit the problem exactly. A row counts once it has all of its answers, or
is marked as failed. The other rows are still awaited, and whatever else they hold is not read.
"""

from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.messages import some, warn
from scaleda.problem.description import Problem
from scaleda.problem.sheets.results import MARKED_AS_FAILED, Numbers, ResultColumns
from scaleda.problem.sheets.tables import Table


class Returned(NamedTuple):
    """The rows of a sheet that have their answers.

    Attributes:
        table: Those rows as they were read, by which messages name them.
        ids: The id of each, with NaN where it has none. None if the sheet has no column of ids.
        points: The points, with NaN for each empty cell. Only a row with an id has any.
        outputs: The cost of each, or its row of terms. A failure has NaN.
        constraints: The joined values of the constraints, or None if the problem has none.
        failures: Why some failed, by their rows.
        unanswered: How many other rows the sheet has.
    """

    table: Table
    ids: Vector | None
    points: Points
    outputs: Vector | Matrix
    constraints: Matrix | None
    failures: dict[int, str]
    unanswered: int


def read_returned(table: Table, problem: Problem) -> Returned:
    """Return the answered rows of a table.

    Raises:
        ValueError: A column of answers is missing, or an answered row has a mistake. The message names its line.
    """
    columns = ResultColumns(table, problem)
    rows = np.flatnonzero(_is_answered(columns, problem))
    columns.table = table.only(rows)

    outputs, constraints = _outputs(columns, problem), _constraints(columns, problem)
    failures = _failures(columns, outputs)
    for row in failures:
        if not np.isnan(outputs.values[row]).any():  # The failure is noted beside numbers, and overrules them.
            outputs.values[row] = np.nan
    ids = columns.ids() if columns.has_ids else None
    points = _points(columns, ids)
    columns.warn_of_unused()
    return Returned(
        columns.table,
        ids,
        points,
        outputs.values if problem.terms else outputs.values[:, 0],
        None if constraints is None else constraints.values,
        failures,
        len(table.lines) - len(rows),
    )


def _is_answered(columns: ResultColumns, problem: Problem) -> Mask:
    """Return which rows have all their answers or have failed, and warn of those that have only some."""
    table, outputs = columns.table, _outputs(columns, problem)
    needed = [found for found in (outputs, _constraints(columns, problem)) if found is not None]
    is_empty = np.hstack([found.is_empty for found in needed])
    is_answered = np.asarray(~is_empty.any(axis=1))
    is_answered[list(_failures(columns, outputs))] = True

    is_begun = ~is_empty.all(axis=1)
    costs = columns.costs()
    if costs is not None:  # With terms, a cost alone is no answer.
        is_begun |= ~costs.is_empty[:, 0]
    partial = [str(table.lines[row]) for row in np.flatnonzero(is_begun & ~is_answered).tolist()]
    if partial:
        warn(
            f"{table.source}: a row that lacks some of its answers is not taken ({table.line_word} {some(partial)}); "
            "fill in the rest, or write failed"
        )
    return is_answered


def _outputs(columns: ResultColumns, problem: Problem) -> Numbers:
    """Return the column of costs, or the columns of terms if the problem has some."""
    table = columns.table
    outputs = columns.terms() if problem.terms else columns.costs()
    if outputs is None:
        wanted = "columns 'term 0', 'term 1' and so on" if problem.terms else f"column {columns.headings.cost!r}"
        raise ValueError(f"{table.source} has no {wanted}; its columns are {some(table.headings, 12)}")
    count = outputs.values.shape[1]
    if problem.term_count not in (0, count) and np.isfinite(outputs.values).any():
        raise ValueError(f"{table.source} has columns for {count} terms, but the campaign has {problem.term_count}")
    return outputs


def _constraints(columns: ResultColumns, problem: Problem) -> Numbers | None:
    if problem.limits is None:
        return None
    names = columns.headings.constraints
    if not names:
        raise ValueError("the number of the constraints' values is not known yet; tell the first result from Python")
    found, absent = columns.constraints(names)
    # A job that has failed need not know what else it would have found.
    outputs = _outputs(columns, problem)
    has_output = np.asarray(~outputs.is_empty.all(axis=1))
    has_output[list(_failures(columns, outputs))] = False
    if absent and has_output.any():
        table = columns.table
        raise ValueError(
            f"{table.source} has no column for {some(list(map(repr, absent)))}; "
            f"its columns are {some(table.headings, 12)}"
        )
    return found


def _failures(columns: ResultColumns, outputs: Numbers) -> dict[int, str]:
    """Return why some rows failed. The word may stand in place of a cost or a term, or in the column of failures."""
    is_marked = np.zeros(len(outputs.values), bool)
    for found in (outputs, columns.costs()):
        if found is not None:
            is_marked |= (np.isnan(found.values) & ~found.is_empty).any(axis=1)
    return dict.fromkeys(np.flatnonzero(is_marked).tolist(), MARKED_AS_FAILED) | columns.failures()


def _points(columns: ResultColumns, ids: Vector | None) -> Points:
    """Return the points, and refuse an unknown option, or a row that has neither an id nor all of its values."""
    table = columns.table
    points, complaints = columns.points()
    if complaints:
        row = min(complaints)
        raise ValueError(f"{table.place(row)}: {complaints[row]}")
    is_lacking = np.isnan(points)
    if ids is not None:
        is_lacking[~np.isnan(ids)] = False
    if is_lacking.any():
        row, at = np.argwhere(is_lacking)[0]
        raise ValueError(f"{table.place(row)}: it has no id, and no value for {columns.headings.variables[at]!r}")
    return points
