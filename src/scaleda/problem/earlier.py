"""Earlier evaluations, brought into the terms of today's problem.

They are matched by name, and may come from a problem with other bounds, variables or constraints. What cannot be used
is left out with a warning. What could be misread is refused.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.messages import counted, some, warn
from scaleda.problem.description import Problem
from scaleda.problem.headings import Headings
from scaleda.problem.sheets.results import Numbers, ResultColumns
from scaleda.problem.sheets.tables import Table
from scaleda.problem.space import Space
from scaleda.problem.variables import Choice, Real, Variables, tabulate

# A value this near to a bound or a step, as a share of its size, is a copy of it with fewer digits.
_COPY = 1e-12
# Two values of a constraint, or two costs, that differ by more than this share are not copies with fewer digits.
_DISAGREEMENT = 1e-2


class Earlier(NamedTuple):
    """Evaluations from before a run.

    Attributes:
        ids: The id of each, or None unless all have one of their own.
        points: The points in the user's units, which may lie outside the bounds.
        costs: The costs, with the user's sign. A failure has NaN.
        constraints: The joined values of the constraints, with NaN where they are unknown. None without constraints.
        terms: The terms, with NaN where they are unknown. None if no row has any.
        failures: Why some failed, by their rows.
        is_fit: Which lie within the bounds and on the steps, and have all the values that the problem has.
    """

    ids: Vector | None
    points: Points
    costs: Vector
    constraints: Matrix | None
    terms: Matrix | None
    failures: dict[int, str]
    is_fit: Mask


def declared_start(problem: Problem, bounds: Any, x0: Any) -> Vector:
    """Return each variable's start as the user gave it, or its value if it is fixed. The others have NaN."""
    space = problem.space
    start = np.full(space.size, np.nan) if problem.starts is None else problem.starts[0].copy()
    if x0 is None:
        if isinstance(bounds, list | tuple) and any(isinstance(kind, Real | Choice) for kind in bounds):
            bounds = {str(at): kind for at, kind in enumerate(bounds)}
        table = tabulate(bounds)[0] if isinstance(bounds, Mapping) else bounds
        if isinstance(table, Variables) and table.x0 is not None:
            start[np.isnan(table.x0)] = np.nan
    return np.where(space.lower == space.upper, space.lower, start)


def read_earlier(table: Table, problem: Problem, start: Vector) -> Earlier:
    """Return the evaluations in a table. A variable that it lacks takes its value from `start`.

    Raises:
        ValueError: The table has no costs, lacks a variable that has no start, or has a cell that is no number.
    """
    columns = ResultColumns(table, problem)
    _require_variables(columns, problem, start)
    _drop_unusable_rows(columns, problem)
    points, _ = columns.points()
    points[:, columns.missing] = start[columns.missing]
    is_inside = _snap_to_space(points, problem.space)

    failures = columns.failures()
    costs, terms = _costs_and_terms(columns, problem)
    costs[list(failures)] = np.nan
    constraints = _constraints(columns, problem, points, is_inside)
    is_whole = np.ones(len(points), bool)
    if problem.terms:
        has_terms = np.zeros(len(points), bool) if terms is None else ~np.isnan(terms).all(axis=1)
        is_whole &= _noting_gaps(table, has_terms | np.isnan(costs), "the terms")
    if constraints is not None:
        has_constraints = ~constraints.is_empty.any(axis=1) | np.isnan(costs)
        names = np.array(Headings.of(problem).constraints or ["the constraints"])
        lacking = names[constraints.is_empty[~has_constraints].any(axis=0)].tolist()
        is_whole &= _noting_gaps(table, has_constraints | ~is_inside, some(lacking)) & has_constraints

    ids = None
    with suppress(ValueError):  # Ids that are not ours do no harm, since the rows get new ones.
        ids = columns.ids()
    if ids is not None and (np.isnan(ids).any() or len(np.unique(ids)) < len(ids)):
        ids = None
    columns.warn_of_unused()
    values = None if constraints is None else constraints.values
    return Earlier(ids, points, costs, values, terms, failures, is_inside & is_whole)


def _require_variables(columns: ResultColumns, problem: Problem, start: Vector) -> None:
    """Refuse a table that lacks a variable with no start, and warn of each other that it lacks."""
    source, names = columns.table.source, columns.headings.variables
    without_start = [at for at in columns.missing if np.isnan(start[at])]
    if without_start or len(columns.missing) == len(names):
        lacking = some([repr(names[at]) for at in without_start or columns.missing])
        raise ValueError(
            f"{source} has no column for {lacking}; its columns are {some(columns.table.headings, 12)}. "
            "Rename one, or give the variable a start, which then stands for its value in the earlier evaluations"
        )
    if columns.missing:
        plain = problem.naming.plain(np.nan_to_num(start))
        values = some([f"{names[at]} = {plain[at]}" for at in columns.missing])
        warn(f"{source} lacks some variables, which are taken to have had their start values: {values}")


def _drop_unusable_rows(columns: ResultColumns, problem: Problem) -> None:
    """Leave out the rows that have no answer, and those with an option that the problem no longer has."""
    table = columns.table
    answers = [found for found in (columns.costs(), columns.terms() if problem.terms else None) if found is not None]
    if not answers:
        raise ValueError(
            f"{table.source} has no column of costs; call it {columns.headings.cost!r}. "
            f"Its columns are {some(table.headings, 12)}"
        )
    is_answered = np.any([~found.is_empty.all(axis=1) for found in answers], axis=0)
    is_answered[list(columns.failures())] = True
    if not is_answered.all():
        lines = some([str(table.lines[row]) for row in np.flatnonzero(~is_answered).tolist()])
        warn(f"{table.source}: rows without a cost are left out ({table.line_word} {lines})")
        table = columns.table = table.only(np.flatnonzero(is_answered))

    points, complaints = columns.points()
    if complaints:
        row = min(complaints)
        warn(f"{table.place(row)}: {complaints[row]}; in all, this leaves out {counted(len(complaints), 'row')}")
    is_blank = np.isnan(points)
    is_blank[:, columns.missing] = is_blank[list(complaints)] = False
    if is_blank.any():
        row, at = np.argwhere(is_blank)[0]
        raise ValueError(f"{table.place(row)}: it has a cost, but no value for {columns.headings.variables[at]!r}")
    if complaints:
        columns.table = table.only(np.setdiff1d(np.arange(len(points)), list(complaints)))


def _snap_to_space(points: Points, space: Space) -> Mask:
    """Return which points the objective may be given, and free those of errors in their last digits, in place."""
    allowed = space.rounded(np.clip(points, space.lower, space.upper))
    is_inside = np.asarray(np.isclose(points, allowed, rtol=_COPY, atol=0).all(axis=1))
    points[is_inside] = allowed[is_inside]
    return is_inside


def _costs_and_terms(columns: ResultColumns, problem: Problem) -> tuple[Vector, Matrix | None]:
    """Return the costs, and the terms if the problem has some. Where there are terms, they decide the cost."""
    given, terms = columns.costs(), columns.terms()
    costs = np.full(len(columns.table.lines), np.nan) if given is None else given.values[:, 0]
    if terms is None or not problem.terms or np.isnan(terms.values).all():
        return costs, None
    totals, has_terms = problem.totals(terms.values), ~terms.is_empty.all(axis=1)
    typical = np.median(np.abs(totals[np.isfinite(totals)])) if np.isfinite(totals).any() else 0
    is_both = np.isfinite(totals) & np.isfinite(costs)
    if not np.allclose(totals[is_both], costs[is_both], _DISAGREEMENT, _DISAGREEMENT * typical):
        warn(f"{columns.table.source}: its costs are not those of its terms, so they are computed from the terms")
    return np.where(has_terms, totals, costs), terms.values


def _constraints(columns: ResultColumns, problem: Problem, points: Points, is_inside: Mask) -> Numbers | None:
    """Return the values of the constraints. Where the table lacks them, they are computed if there are functions."""
    limits, functions = problem.limits, problem.constraints
    if limits is None:
        return None
    if not functions:
        return columns.constraints(Headings.of(problem).constraints)[0]

    def computed(rows: Any) -> Matrix:
        return limits.joined([function.values(points[rows], problem.given) for function in functions])

    # A function must never see a point outside the bounds, but a matrix may.
    may_compute = is_inside | limits.all_linear
    if not may_compute.any():
        return Numbers(np.full((len(points), 1), np.nan), np.ones((len(points), 1), bool))
    # One call shows how many values there are, and whether the table's columns are those of the same functions.
    first = int(may_compute.argmax())
    sample = computed([first])[0]
    values, is_empty = columns.constraints(Headings.of(problem).constraints)[0]
    is_stale = ~is_empty[first] & ~np.isclose(values[first], sample, _DISAGREEMENT, 0, equal_nan=True)
    if is_stale.any() or limits.all_linear:
        values[:], is_empty[:] = np.nan, True
    if is_empty[first].any():
        values[first], is_empty[first] = sample, False
    rows = np.flatnonzero(is_empty.any(axis=1) & may_compute)
    if len(rows):
        values[rows], is_empty[rows] = computed(rows), False
    return Numbers(values, is_empty)


def _noting_gaps(table: Table, is_whole: Mask, what: str) -> Mask:
    """Warn if some rows lack values that the problem has, and return which do not."""
    if not is_whole.all():
        count = counted(int(np.count_nonzero(~is_whole)), "row")
        warn(
            f"{table.source} has no values for {what} in {count}. Such a row cannot be the answer, "
            "so the best of them is evaluated again if it is better than the others"
        )
    return is_whole
