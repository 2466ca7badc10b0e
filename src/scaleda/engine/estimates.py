"""Sensitivities, standard errors and ties between variables, from the slopes that a search has measured."""

from dataclasses import replace
from typing import Any

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.engine.covariance import CORRELATED, LARGEST_BLOCK, spread_of
from scaleda.engine.ledger import Ledger
from scaleda.problem.description import Problem
from scaleda.problem.space import on_bounds
from scaleda.structure.slopes import Slopes
from scaleda.structure.summary import Structure

_CORRELATED = 0.1  # estimates with a stronger correlation depend on each other, whatever a probe has seen
_UNSETTLED = 0.05  # of the cost: with more left to gain, the variance of the residuals is not yet known
_DISCRETE = "a discrete variable has none"
_FAINT = 1e-6  # of a constraint's steepest slope: a variable with less has no part in it


def sensitivities(problem: Problem, x: Vector, slopes: Slopes) -> dict[str, Vector]:
    """In the user's units. NaN stands for not measured."""
    (first, second), free = problem.space.stretch(x), problem.space.free
    fields = {name: np.full(len(x), np.nan) for name in ("slopes", "curvatures")}
    with np.errstate(all="ignore"):
        fields["slopes"][free] = problem.sign * slopes.first / first
        fields["curvatures"][free] = problem.sign * (slopes.second - slopes.first / first * second) / first**2
    return fields


def standard_errors(problem: Problem, ledger: Ledger, slopes: Slopes | None) -> dict[str, Any]:
    """The result's `stderr`, `correlation` and `dof`, and in `stderr_note` why any error is NaN."""
    assert ledger.x is not None and ledger.terms is not None
    space, at = problem.space, problem.space.box.continuous
    stderr, stretch = np.where(space.lower == space.upper, 0, np.nan), space.stretch(ledger.x)[0]
    fields: dict[str, Any] = {"stderr": stderr, "dof": len(ledger.terms) - space.box.size}
    if slopes is None or slopes.jacobian is None or ledger.violation > 0:
        if fields["dof"] <= 0 and problem.limits is None:
            stderr[space.free] = np.inf
        elif len(at):
            fields["stderr_note"] = "no Jacobian was measured at the answer; auto does so once its fit has settled"
        elif space.box.size:
            fields["stderr_note"] = _DISCRETE
        return fields
    with np.errstate(all="ignore"):
        jacobian = slopes.jacobian if len(at) == space.box.size else slopes.jacobian[:, at]
        pull = np.zeros(len(at)) if slopes.pull is None or _is_held(problem, ledger) else slopes.pull[at]
        spread = spread_of(jacobian, pull, slopes.accuracy, _equalities(problem, slopes, stretch)[:, at])
        dof = fields["dof"] = len(ledger.terms) - slopes.idle_terms - spread.rank - (space.box.size - len(at))
        scaled = spread.deviations * np.sqrt(ledger.cost / max(dof, 1)) * stretch[at]
        excess = ledger.cost - (slopes.cost - spread.gain)
        if dof > 0 and excess > max(_UNSETTLED * ledger.cost, slopes.unresolved**2):
            return fields | {"stderr_note": "the fit has not settled, since a further step promises a lower cost"}
    stderr[space.free[at]] = np.where(np.isinf(spread.deviations) | (dof <= 0), np.inf, scaled)
    if spread.correlation is not None and space.size <= CORRELATED and dof > 0:
        fields["correlation"] = np.full((space.size, space.size), np.nan)
        fields["correlation"][np.ix_(space.free[at], space.free[at])] = spread.correlation
    notes = [_DISCRETE] if len(at) < space.box.size else []
    if np.isnan(stderr[space.free[at]]).any():
        notes.append(
            f"more than {LARGEST_BLOCK} variables are connected, or the Jacobian is too rough"
            if len(at) > LARGEST_BLOCK
            else f"the Jacobian is known only to {slopes.accuracy:.0e} of itself, which is too rough for this fit"
        )
    return fields | {"stderr_note": "; ".join(notes)}


def _is_held(problem: Problem, ledger: Ledger) -> bool:
    """Whether a bound or an inequality may be what keeps the cost from falling."""
    assert ledger.x is not None
    space, limits = problem.space, problem.limits
    if limits and ledger.constraints is not None and ledger.extents is not None:
        binding = limits.binding(ledger.constraints, ledger.extents)
        if binding[~limits.equalities].any():
            return True
    at = space.free[space.box.continuous]
    return bool(np.logical_or(*on_bounds(ledger.x, space.lower, space.upper))[at].any())


def _equalities(problem: Problem, slopes: Slopes, stretch: Vector) -> Matrix:
    """Their normals. A linear one's is known, and cannot be measured if every point is held on it."""
    rows, limits = [np.empty((0, len(stretch)))], problem.limits
    if limits and limits.linear:
        rows.append(limits.linear.matrix[limits.linear.equal][:, problem.space.free] * stretch)
    if limits and slopes.normals is not None:
        rows.append(slopes.normals[(limits.equalities & ~limits.in_linear)[limits.sources]])
    return np.vstack(rows)


def with_ties(
    structure: Structure, problem: Problem, ledger: Ledger, slopes: Slopes | None, correlation: Matrix | None
) -> Structure:
    """The probes see only the cost, far from the answer. There, constraints that bind and correlations join more."""
    ties = [] if correlation is None else list(np.abs(correlation) > _CORRELATED)
    limits, space = problem.limits, problem.space
    if limits is None or ledger.constraints is None or ledger.extents is None:
        return structure._joined(list(map(np.flatnonzero, ties)))
    binding, is_free = limits.binding(ledger.constraints, ledger.extents), space.lower < space.upper
    if limits.linear:
        ties += list((limits.linear.matrix[binding[limits.in_linear]] != 0) & is_free)
    doubted = np.zeros(space.size, bool)
    if (measured := (binding & ~limits.in_linear)[limits.sources]).any():
        doubted = is_free.copy()
        if slopes is not None and slopes.normals is not None:
            pulls = np.zeros((measured.sum(), space.size))
            pulls[:, space.free] = np.abs(slopes.normals[measured])
            ties += list(pulls > _FAINT * pulls.max(axis=1, keepdims=True))
            doubted[space.free[space.box.continuous]] = False
    structure = structure._joined(list(map(np.flatnonzero, ties)))
    if not (moved := [variable for variable in structure.independent if doubted[variable]]):
        return structure
    return replace(
        structure,
        independent=[variable for variable in structure.independent if not doubted[variable]],
        unknown=sorted(structure.unknown + moved),
        note=structure.note or "a constraint that binds may tie them",
    )
