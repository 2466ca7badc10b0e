"""Entering a sheet of results in a campaign.

A row with an id answers that request, at the values that the row has. A row without one is an extra experiment, unless
the whole sheet has no ids: its points are then recognised as in `Optimizer.tell`. Rows that the record has already are
passed over, so a sheet may grow and be told again. Every row is checked before any is entered.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.engine import telling
from scaleda.engine.core import Engine
from scaleda.engine.recognition import NOT_ASKED, recognise
from scaleda.engine.telling import NO_ID, Told
from scaleda.problem.description import Answers
from scaleda.problem.returned import Returned

# A spreadsheet saves as few as six significant digits of a number that it has opened. Allowing for fewer would take
# more corrections for copies, and pass over them.
_FEWEST_DIGITS, _MOST_DIGITS = 6, 15
_WIDEST_COPY = 10.0 ** (1 - _FEWEST_DIGITS)
_EXACT_COPY = 10.0 ** (1 - _MOST_DIGITS)


class Receipt(NamedTuple):
    """What a sheet brings to a campaign.

    Attributes:
        new: The results that the campaign does not have yet, or None if there are none.
        known: How many rows it has already.
        unanswered: How many rows have no answer.
    """

    new: Told | None
    known: int
    unanswered: int


def receipt_for(engine: Engine, sheet: Returned) -> Receipt:
    """Check a sheet against the campaign, without changing that.

    Raises:
        ValueError: A row has an unknown id, contradicts another, or lies outside the bounds. The message names it.
    """
    count = len(sheet.points)
    ids = np.full(count, NO_ID) if sheet.ids is None else np.nan_to_num(sheet.ids, nan=NO_ID).astype(np.int64)
    rows = np.flatnonzero(~_is_known(engine, sheet, ids))
    if not len(rows):
        return Receipt(None, count, sheet.unanswered)

    ids, points = ids[rows], sheet.points[rows]
    numbers = recognise(engine, points, []) if sheet.ids is None else _requests(engine, sheet, rows, ids)
    is_answer = numbers != NOT_ASKED
    if is_answer.any():  # An empty cell means that the value was run as it was asked for.
        asked = engine.space.decode(engine.points_of(numbers[is_answer]))
        points[is_answer] = np.where(np.isnan(points[is_answer]), asked, points[is_answer])
    for place, row in enumerate(rows.tolist()):
        with _naming(sheet, row):
            points[place] = _checked(engine, points[place], is_answer=bool(is_answer[place]))

    limits = engine.problem.limits
    constraints = None if limits is None or sheet.constraints is None else limits.split(sheet.constraints[rows])
    errors = {place: sheet.failures[row] for place, row in enumerate(rows.tolist()) if row in sheet.failures}
    told = Told(points, Answers(sheet.outputs[rows], constraints), numbers, ids, errors)
    return Receipt(told, count - len(rows), sheet.unanswered)


@contextmanager
def _naming(sheet: Returned, row: int) -> Iterator[None]:
    """Make an error name the line of this row."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{sheet.table.place(row)}: {error}") from None


def _requests(engine: Engine, sheet: Returned, rows: Indices, ids: Indices) -> Indices:
    """Return the engine's number of the request that each of these rows answers, or `NOT_ASKED`."""
    pending = set(engine.pending.id.tolist())
    for row, wanted in zip(rows.tolist(), ids.tolist(), strict=True):
        if wanted != NO_ID and wanted not in pending:
            with _naming(sheet, row):
                telling.require_withdrawn(engine, wanted)
    return telling.numbers_for(engine, ids)


def _checked(engine: Engine, point: Vector, *, is_answer: bool) -> Vector:
    if np.isnan(point).any():
        raise ValueError("its request was withdrawn when the run was resumed, so it needs a value for every variable")
    return np.asarray(telling.checked_points(engine.space, point[None], np.array([is_answer]), "it")[0])


# The rows that have been told before.


def _is_known(engine: Engine, sheet: Returned, ids: Indices) -> Mask:
    """Return which rows the record has, or repeat an id further up in the sheet. Refuse those that contradict it."""
    past = engine.evaluations
    # Terms are compared one by one where the record has them, since a sum of rounded terms is no rounded sum.
    has_terms = sheet.outputs.shape[1:] == past.terms.shape[1:]
    outputs = sheet.outputs if has_terms else engine.problem.totals(sheet.outputs)
    given = _results(sheet.points, outputs, sheet.constraints)
    recorded = _results(
        past.x, past.terms if has_terms else past.fun, None if sheet.constraints is None else past.constr
    )
    place_of = {wanted: place for place, wanted in enumerate(past.id.tolist())}
    size, first_rows = engine.space.size, dict[int, int]()

    is_known, is_matched = np.zeros(len(ids), bool), np.zeros(len(recorded), bool)
    for row in np.flatnonzero(ids != NO_ID).tolist():
        wanted = int(ids[row])
        if wanted in place_of:
            other, where = recorded[place_of[wanted]], "was already told with other values"
        elif wanted in first_rows:
            line = sheet.table.lines[first_rows[wanted]]
            other, where = given[first_rows[wanted]], f"has other values in {sheet.table.line_word} {line}"
        else:
            first_rows[wanted] = row
            continue
        is_alike = _is_copy(given[row], other)
        is_alike[:size] |= np.isnan(given[row, :size])
        if not is_alike.all():
            raise ValueError(
                f"{sheet.table.place(row)}: the id {wanted} {where}; to add a repeated experiment, leave its id empty"
            )
        is_known[row] = True

    # Each row of the record stands for one row without an id, so equal repeats in one sheet all count.
    for row in np.flatnonzero(ids == NO_ID).tolist():
        is_candidate = _is_near(given[row, size], recorded[:, size], _WIDEST_COPY)
        for place in np.flatnonzero(is_candidate & ~is_matched).tolist():
            if _is_copy(given[row], recorded[place]).all():
                is_known[row] = is_matched[place] = True
                break
    return is_known


def _results(points: Points, outputs: Vector | Matrix, constraints: Matrix | None) -> Matrix:
    """Return a row for each result, with its point, its cost or its terms, and its constraints."""
    return np.column_stack([points, outputs] if constraints is None else [points, outputs, constraints])


def _is_near(first: Vector, second: Vector, share: float) -> Mask:
    return np.asarray(np.isclose(first, second, rtol=share, atol=0, equal_nan=True))


def _is_copy(first: Vector, second: Vector) -> Mask:
    """Return for each pair of numbers whether they are equal, or one is the other with fewer digits."""
    is_copy = _is_near(first, second, _EXACT_COPY)
    for at in np.flatnonzero(~is_copy & _is_near(first, second, _WIDEST_COPY)).tolist():
        is_copy[at] = _rounds_to(first[at], second[at]) or _rounds_to(second[at], first[at])
    return is_copy


def _rounds_to(long: float, short: float) -> bool:
    return any(float(f"{long:.{digits}g}") == short for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1))
