"""Sensitivities, standard errors and ties between variables, from the slopes that a search has measured.

Nothing here costs an evaluation. The slopes are in the search's scaled coordinates of the free variables, and the chain
rule turns them into the user's units. The standard errors of a least-squares fit are the deviations from
`covariance.py`, times the square root of the cost per degree of freedom. Where an error cannot be given, a note says
why. A *tie* is a set of variables that depend on each other at the answer, through a constraint that binds or through
correlated estimates. Ties are added to the structure that the probes have found.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.engine.covariance import CORRELATED, LARGEST_BLOCK, Spread, spread_of
from scaleda.engine.ledger import Ledger
from scaleda.problem.description import Problem
from scaleda.problem.space import Space, on_bounds
from scaleda.structure.slopes import Slopes
from scaleda.structure.summary import Structure

# Estimates with a stronger correlation than this are tied, whatever a probe has seen. Less makes larger groups, and
# more calls variables independent that are not.
_TYING_CORRELATION = 0.1
# A fit has not settled while a step promises to gain more than this share of the cost. More would give standard errors
# earlier, but from a variance of the residuals that is still too high.
_UNSETTLED_GAIN = 0.05
# A variable has a part in a constraint if its slope is above this share of the steepest. Less would take rounding for a
# part, and more would miss weak ones.
_FAINT_SLOPE = 1e-6

_DISCRETE_NOTE = "a discrete variable has none"


def sensitivities(problem: Problem, x: Vector, slopes: Slopes) -> dict[str, Vector]:
    """Return the result's `slopes` and `curvatures` at `x`, in the user's units. They are NaN where not measured."""
    stretch, bend = problem.space.stretch(x)
    free = problem.space.free
    first = np.full(len(x), np.nan)
    second = np.full(len(x), np.nan)
    with np.errstate(all="ignore"):
        first[free] = problem.sign * slopes.first / stretch
        second[free] = problem.sign * (slopes.second - slopes.first / stretch * bend) / stretch**2
    return {"slopes": first, "curvatures": second}


def standard_errors(problem: Problem, ledger: Ledger, slopes: Slopes | None) -> dict[str, Any]:
    """Return the result's `stderr` and `dof`, and where they apply its `correlation` and `stderr_note`.

    An error is 0 for a fixed variable, and infinite if the data cannot fix the variable. The note says why any is NaN.
    """
    assert ledger.x is not None and ledger.terms is not None
    space = problem.space
    if slopes is None or slopes.jacobian is None or ledger.violation > 0:
        return _errors_without_jacobian(problem, len(ledger.terms))

    stderr = _unknown_errors(space)
    continuous = space.box.continuous
    discrete_count = space.box.size - len(continuous)
    stretch, _ = space.stretch(ledger.x)
    with np.errstate(all="ignore"):
        spread = _spread_of_continuous(problem, ledger, slopes, stretch)
        dof = len(ledger.terms) - slopes.idle_terms - spread.rank - discrete_count
        errors = spread.deviations * np.sqrt(ledger.cost / max(dof, 1)) * stretch[continuous]
        if dof > 0 and _is_unsettled(ledger.cost, slopes, spread):
            note = "the fit has not settled, since a further step promises a lower cost"
            return {"stderr": stderr, "dof": dof, "stderr_note": note}

    variables = space.free[continuous]
    stderr[variables] = np.where(np.isinf(spread.deviations) | (dof <= 0), np.inf, errors)
    fields: dict[str, Any] = {"stderr": stderr, "dof": dof}
    if spread.correlation is not None and space.size <= CORRELATED and dof > 0:
        correlation = np.full((space.size, space.size), np.nan)
        correlation[np.ix_(variables, variables)] = spread.correlation
        fields["correlation"] = correlation
    fields["stderr_note"] = _note_on_missing(stderr[variables], discrete_count, slopes.accuracy)
    return fields


def _unknown_errors(space: Space) -> Vector:
    """Return standard errors that are 0 for the fixed variables, and NaN for the others."""
    return np.where(space.lower == space.upper, 0, np.nan)


def _errors_without_jacobian(problem: Problem, term_count: int) -> dict[str, Any]:
    """Return the fields of `standard_errors` for an answer that is infeasible or has no Jacobian."""
    space = problem.space
    stderr = _unknown_errors(space)
    dof = term_count - space.box.size
    fields: dict[str, Any] = {"stderr": stderr, "dof": dof}
    if dof <= 0 and problem.limits is None:
        stderr[space.free] = np.inf
    elif len(space.box.continuous):
        fields["stderr_note"] = "no Jacobian was measured at the answer; auto does so once its fit has settled"
    elif space.box.size:
        fields["stderr_note"] = _DISCRETE_NOTE
    return fields


def _spread_of_continuous(problem: Problem, ledger: Ledger, slopes: Slopes, stretch: Vector) -> Spread:
    """Return the uncertainty of the continuous variables, in the search's coordinates."""
    box = problem.space.box
    continuous = box.continuous
    jacobian = slopes.jacobian if len(continuous) == box.size else slopes.jacobian[:, continuous]
    # At a bound or an inequality, even a settled fit has a gradient. It must not count as the promise of a gain.
    pull = np.zeros(len(continuous))
    if slopes.pull is not None and not _is_held(problem, ledger):
        pull = slopes.pull[continuous]
    equalities = _equality_normals(problem, slopes, stretch)[:, continuous]
    return spread_of(jacobian, pull, slopes.accuracy, equalities)


def _is_unsettled(cost: float, slopes: Slopes, spread: Spread) -> bool:
    """Return whether a Gauss–Newton step from the point of the slopes promises clearly less than this cost."""
    promised_cost = slopes.cost - spread.gain
    return cost - promised_cost > max(_UNSETTLED_GAIN * cost, slopes.unresolved**2)


def _note_on_missing(continuous_errors: Vector, discrete_count: int, accuracy: float) -> str:
    """Return the reasons why some standard errors of a settled fit are NaN. The text is empty if none is."""
    notes = [_DISCRETE_NOTE] if discrete_count else []
    if np.isnan(continuous_errors).any():
        if len(continuous_errors) > LARGEST_BLOCK:
            notes.append(f"more than {LARGEST_BLOCK} variables are connected, or the Jacobian is too rough")
        else:
            notes.append(f"the Jacobian is known only to {accuracy:.0e} of itself, which is too rough for this fit")
    return "; ".join(notes)


def _is_held(problem: Problem, ledger: Ledger) -> bool:
    """Return whether a bound or an inequality may be what keeps the cost from falling."""
    assert ledger.x is not None
    space = problem.space
    limits = problem.limits
    if limits and ledger.constraints is not None and ledger.extents is not None:
        binding = limits.binding(ledger.constraints, ledger.extents)
        if binding[~limits.equalities].any():
            return True
    at_lower, at_upper = on_bounds(ledger.x, space.lower, space.upper)
    variables = space.free[space.box.continuous]
    return bool((at_lower | at_upper)[variables].any())


def _equality_normals(problem: Problem, slopes: Slopes, stretch: Vector) -> Matrix:
    """Return the normals of the equality constraints as rows, in the search's coordinates.

    A linear equality's normal comes from its matrix, because it cannot be measured if every point is held on it.
    """
    limits = problem.limits
    rows = [np.empty((0, len(stretch)))]
    if limits and limits.linear:
        rows.append(limits.linear.matrix[limits.linear.equal][:, problem.space.free] * stretch)
    if limits and slopes.normals is not None:
        is_nonlinear_equality = limits.equalities & ~limits.in_linear
        rows.append(slopes.normals[is_nonlinear_equality[limits.sources]])
    return np.vstack(rows)


def with_ties(
    structure: Structure, problem: Problem, ledger: Ledger, slopes: Slopes | None, correlation: Matrix | None
) -> Structure:
    """Return the structure with the variables joined that are correlated, or share a constraint that binds.

    The probes miss these ties, because they see only the cost, far from the answer. If a nonlinear constraint binds, an
    independent variable whose part in it was not measured becomes unknown.
    """
    space = problem.space
    limits = problem.limits
    ties = [] if correlation is None else list(np.abs(correlation) > _TYING_CORRELATION)
    if limits is None or ledger.constraints is None or ledger.extents is None:
        return _with_joined(structure, ties)

    binding = limits.binding(ledger.constraints, ledger.extents)
    is_free = space.lower < space.upper
    if limits.linear:
        binding_rows = limits.linear.matrix[binding[limits.in_linear]]
        ties += list((binding_rows != 0) & is_free)

    is_binding_nonlinear = (binding & ~limits.in_linear)[limits.sources]
    if not is_binding_nonlinear.any():
        return _with_joined(structure, ties)
    is_doubted = is_free.copy()
    if slopes is not None and slopes.normals is not None:
        ties += _ties_of_normals(slopes.normals[is_binding_nonlinear], space)
        is_doubted[space.free[space.box.continuous]] = False
    return _with_doubts(_with_joined(structure, ties), is_doubted)


def _ties_of_normals(normals: Matrix, space: Space) -> list[Mask]:
    """Return, for each measured normal, which variables have a part in its constraint."""
    steepness = np.zeros((len(normals), space.size))
    steepness[:, space.free] = np.abs(normals)
    return list(steepness > _FAINT_SLOPE * steepness.max(axis=1, keepdims=True))


def _with_joined(structure: Structure, ties: list[Mask]) -> Structure:
    """Return the structure in which the variables of each tie are in one group."""
    return structure._joined([np.flatnonzero(tie) for tie in ties])


def _with_doubts(structure: Structure, is_doubted: Mask) -> Structure:
    """Return the structure in which the doubted variables that were independent are unknown."""
    moved = [variable for variable in structure.independent if is_doubted[variable]]
    if not moved:
        return structure
    return replace(
        structure,
        independent=[variable for variable in structure.independent if not is_doubted[variable]],
        unknown=sorted(structure.unknown + moved),
        note=structure.note or "a constraint that binds may tie them",
    )
