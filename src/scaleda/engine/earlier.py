"""Entering earlier evaluations in a run. They count neither as its evaluations nor against its budget."""

import hashlib

import numpy as np

from scaleda.common.arrays import Indices
from scaleda.engine.batch import Batch
from scaleda.engine.core import Engine
from scaleda.engine.memory import Memory
from scaleda.engine.record import Origin, Rows
from scaleda.engine.screen import Screen
from scaleda.engine.warm_start import values_of
from scaleda.problem.earlier import Earlier


def take_earlier(engine: Engine, earlier: Earlier | None) -> None:
    """Put the evaluations into the record, and let the best of those that are fit be the best point.

    A new run's method learns from the record when it is first asked. A resumed run takes only the points that it does
    not have, so the same arguments resume it unchanged.
    """
    if earlier is None:
        return
    digest = hashlib.sha256(earlier.points.tobytes() + earlier.costs.tobytes()).hexdigest()
    if digest == engine.earlier_digest:
        return
    engine.earlier_digest = digest
    record, problem = engine.record, engine.problem
    is_empty = record.next_id == 1
    rows = np.arange(len(earlier.points)) if is_empty else _new_rows(engine, earlier)
    if not len(rows):
        return

    points, costs, is_fit = earlier.points[rows], earlier.costs[rows], earlier.is_fit[rows]
    terms = None if earlier.terms is None else earlier.terms[rows]
    # Until a constraint's function has been called, nobody knows how many values it has.
    has_constraints = earlier.constraints is not None and not np.isnan(earlier.constraints).all()
    constraints = earlier.constraints[rows] if earlier.constraints is not None and has_constraints else None
    values = values_of(problem, costs, constraints, terms)
    if is_empty and earlier.ids is not None:
        ids = earlier.ids.astype(np.int64)
        record.next_id = int(ids.max()) + 1
    else:
        ids = record.reserve_ids(len(rows)) + np.arange(len(rows))
    failures = {place: earlier.failures[row] for place, row in enumerate(rows.tolist()) if row in earlier.failures}
    origins = np.where(is_fit, Origin.EARLIER, Origin.UNFIT)
    violations = np.where(is_fit, values.violations, np.inf)
    record.add(Rows(ids, points, costs, constraints, terms, violations, failures, origins))

    if is_fit.any():
        engine.ledger.enter(0, values[is_fit], lambda row: points[is_fit][row].copy())
        if engine.is_under_way:
            engine.hints.append(Batch(engine.space.encode(points[is_fit]), values[is_fit], asked=False))
    if engine.search is not None:
        engine.screen = engine.screen or Screen(region=None, keeps=False, memory=None)
        engine.screen.memory = engine.screen.memory or Memory()
        engine.remember()


def _new_rows(engine: Engine, earlier: Earlier) -> Indices:
    record = engine.record
    known = {hash(point.tobytes()) for point in record.table[:, record.point_columns]}
    return np.flatnonzero([hash(point.tobytes()) not in known for point in earlier.points])
