"""Results that a user brings, as opposed to those of our own evaluator.

Each row answers a request, which is known by its id or recognised by its point, or else is an extra experiment. A row
that answers a request counts at the point that was really run. Everything is checked before anything is changed.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points
from scaleda.common.messages import warn
from scaleda.engine.core import Engine
from scaleda.engine.recognition import NOT_ASKED, STEP_HINT, is_near_bounds
from scaleda.problem.description import Answers
from scaleda.problem.space import Space

NO_ID = 0  # Ids count from 1, so this marks a row that has none.

# A rounded point is compared with so many of the latest evaluations, to see whether it repeats one. More would warn of
# older repeats too, and take longer.
_RECENT_ROWS = 200


class Told(NamedTuple):
    """Some results, with the requests that they answer.

    Attributes:
        points: The points as they were run.
        answers: What was found at each.
        numbers: The engine's number of the request that each answers, or `NOT_ASKED`.
        ids: The id of each, or `NO_ID`. A row with an id and no number answers a request that has been withdrawn.
        errors: Why some failed, by their rows.
    """

    points: Points
    answers: Answers
    numbers: Indices
    ids: Indices
    errors: Mapping[int, str] = {}


def numbers_for(engine: Engine, ids: Indices) -> Indices:
    """Return the engine's number of the request with each id, or `NOT_ASKED` where none is outstanding.

    Raises:
        ValueError: An id is given twice, was never given out, or has been told already.
    """
    outstanding, _ = engine.outstanding()
    by_id = dict(zip(engine.ids_of(outstanding).tolist(), outstanding.tolist(), strict=True))
    for wanted, count in Counter(ids[ids != NO_ID].tolist()).items():
        if count > 1:
            raise ValueError(f"the id {wanted} is given {count} times; an extra experiment needs no id")
        if wanted not in by_id:
            require_withdrawn(engine, wanted)
    return np.array([by_id.get(wanted, NOT_ASKED) for wanted in ids.tolist()], np.int64)


def require_withdrawn(engine: Engine, wanted: int) -> None:
    """Refuse an id that is not pending, unless its request was dropped unanswered when the run was resumed."""
    batch = engine.batch
    is_held_back = batch is not None and batch.first_id and batch.handed <= wanted - batch.first_id < len(batch.points)
    if not 0 < wanted < engine.record.next_id or is_held_back:
        raise ValueError(f"no point with the id {wanted} was asked for; an extra experiment needs no id")
    if engine.record.is_thinned or engine.record.place_of(wanted) is not None:
        raise ValueError(f"the result for the id {wanted} was already told; a repeated experiment needs no id")


def checked_points(space: Space, points: Points, answers_request: Mask, what: str = "a told point") -> Points:
    """Return the points freed of rounding errors, and refuse those that the objective must never see.

    A point that answers a request may have been rounded to just beyond a bound.
    """
    may_stray = answers_request[:, None] & is_near_bounds(points, space)
    inside = np.where(may_stray, np.clip(points, space.lower, space.upper), points)
    return np.where(may_stray & space.is_continuous, points, space.checked(what, inside))


def take(engine: Engine, told: Told) -> None:
    """Enter results whose points have been checked, in their order."""
    engine.problem.values(told.answers)  # This refuses a wrong shape before anything has changed.
    _note_replacements(engine, told)
    # Each stretch of rows of one kind is entered at once.
    is_new_kind = np.diff(told.numbers == NOT_ASKED) | np.diff(told.ids == NO_ID)
    for first, stop in pairwise([0, *(np.flatnonzero(is_new_kind) + 1).tolist(), len(told.numbers)]):
        some = slice(first, stop)
        constraints = told.answers.constraints and [table[some] for table in told.answers.constraints]
        answers = Answers(told.answers.outputs[some], constraints)
        errors = {row - first: error for row, error in told.errors.items() if first <= row < stop}
        if told.numbers[first] != NOT_ASKED:
            engine.tell(told.numbers[some], answers, errors, as_run=told.points[some])
        else:
            ids = None if told.ids[first] == NO_ID else told.ids[some]
            engine.absorb(told.points[some], answers, errors, ids)


def _note_replacements(engine: Engine, told: Told) -> None:
    """Put the points that were really run in place of those that were asked for."""
    space, is_answer = engine.space, told.numbers != NOT_ASKED
    numbers, points = told.numbers[is_answer], told.points[is_answer]
    if not len(numbers):
        return
    asked = space.decode(engine.points_of(numbers))
    engine.learn_rounding(asked, points)
    is_replaced = (asked != points).any(axis=1)
    if is_replaced.any():
        _warn_of_repeats(engine, points[is_replaced])
        inside = np.clip(points[is_replaced], space.lower, space.upper)
        engine.replace(numbers[is_replaced], space.encode(inside))


def _warn_of_repeats(engine: Engine, points: Points) -> None:
    record = engine.record
    recent = {point.tobytes() for point in record.table[-_RECENT_ROWS:, record.point_columns]}
    distinct = {point.tobytes() for point in points}
    if len(distinct) < len(points) or not distinct.isdisjoint(recent):
        warn(f"points that were asked for as different have been run as the same experiment. {STEP_HINT}")
