"""What a record that is not empty gives a run before its first point: data for the method, and perhaps a start."""

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.common.values import Values
from scaleda.engine.record import Origin, Record
from scaleda.kernels.recording import COST, ORIGIN
from scaleda.methods.search import Known
from scaleda.problem.description import Answers, Problem


def values_of(problem: Problem, costs: Vector, constraints: Matrix | None, terms: Matrix | None) -> Values:
    """Return earlier evaluations as methods see them. A row without terms keeps its cost."""
    tables = None if constraints is None or problem.limits is None else problem.limits.split(constraints)
    values = problem.values(Answers(costs if terms is None else terms, tables))
    values.costs = values.objective = np.fmin(problem.sign * costs, np.inf)
    return values


def _rows(record: Record, problem: Problem) -> tuple[Matrix, Values, Mask]:
    """Return the record's points in their order, their values, and which of them are fit."""
    table = record.table[record.places_in_order()]
    constraints = table[:, record.constraint_columns] if record.constraint_count else None
    terms = table[:, record.term_columns] if record.term_count else None
    values = values_of(problem, table[:, COST], constraints, terms)
    return table[:, record.point_columns], values, table[:, ORIGIN] != Origin.UNFIT


def known_points(record: Record, problem: Problem, *, has_start: bool) -> Known | None:
    """Return the rows of the record that a method can learn from, or None if there are none.

    It cannot from a point with another value of a fixed variable, which it does not see. Nor can it from one that has
    no logarithm where it needs one, or whose feasibility is unknown.
    """
    space = problem.space
    points, values, is_fit = _rows(record, problem)
    is_fixed = space.lower == space.upper
    is_visible = (points[:, is_fixed] == space.lower[is_fixed]).all(axis=1)
    is_visible &= (points[:, space.logarithmic] > 0).all(axis=1)
    if problem.limits is not None:
        is_visible &= is_fit | _has_constraints(values)
    if problem.term_count > record.term_count:  # The terms were too many to keep, and methods would miss them.
        is_fit = np.zeros(len(points), bool)
    if not is_visible.any():
        return None
    return Known(space.encode(points[is_visible]), values[is_visible], is_fit[is_visible], has_start)


def _has_constraints(values: Values) -> Mask:
    if values.constraints is None:
        return np.zeros(len(values.costs), bool)
    return np.asarray(~np.isnan(values.constraints).any(axis=1))


def promising_start(record: Record, problem: Problem) -> Vector | None:
    """If the best row cannot be the answer, return the nearest point to it that can, in the user's units."""
    points, values, is_fit = _rows(record, problem)
    # A row whose feasibility is unknown may well be feasible.
    violations = np.where(_has_constraints(values) | is_fit, values.violations, 0)
    violations[values.costs == np.inf] = np.inf
    best = int(np.lexsort((~is_fit, values.costs, violations))[0])
    if is_fit[best] or values.costs[best] == np.inf:
        return None
    space = problem.space
    return np.asarray(space.rounded(np.clip(points[best : best + 1], space.lower, space.upper))[0])
