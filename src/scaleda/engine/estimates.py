"""Sensitivities and standard errors in the user's units, from the slopes that a search has measured."""

from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.engine.ledger import Ledger
from scaleda.problem.description import Problem
from scaleda.structure.slopes import Slopes, column_norms
from scaleda.structure.summary import components, members

LARGEST_BLOCK = 2000  # connected variables, beyond which their standard errors are not computed
CORRELATED = 300  # variables, up to which a result has their correlations
_DOUBT = 30  # times a Jacobian's accuracy: a smaller singular value may be 0
_INVOLVED = 1e-3  # a variable with this share in a direction that the data cannot see is not fixed by them


def estimates_at(problem: Problem, ledger: Ledger, slopes: Slopes | None) -> dict[str, Any]:
    """The result's `slopes`, `curvatures`, `stderr` and `correlation`. NaN stands for not measured."""
    space = problem.space
    fields: dict[str, Any] = dict.fromkeys(("stderr", "correlation", "slopes", "curvatures"))
    if ledger.x is None:
        return fields
    first, second = space.stretch(ledger.x)
    if slopes is not None:
        fields["slopes"], fields["curvatures"] = np.full((2, space.size), np.nan)
        with np.errstate(all="ignore"):
            fields["slopes"][space.free] = problem.sign * slopes.first / first
            fields["curvatures"][space.free] = problem.sign * (slopes.second - slopes.first / first * second) / first**2
    if problem.terms == "squares" and ledger.terms is not None:
        fields["stderr"] = np.where(space.lower == space.upper, 0, np.nan)
        at, freedom = space.box.continuous, len(ledger.terms) - space.box.size
        if freedom <= 0:
            fields["stderr"][space.free] = np.inf
        elif slopes is not None and slopes.jacobian is not None:
            deviations, correlation = _deviations(slopes.jacobian[:, at], _DOUBT * slopes.accuracy)
            with np.errstate(invalid="ignore"):
                scaled = deviations * np.sqrt(ledger.cost / freedom) * first[at]
            fields["stderr"][space.free[at]] = np.where(np.isinf(deviations), np.inf, scaled)
            if correlation is not None and space.size <= CORRELATED:
                fields["correlation"] = np.full((space.size, space.size), np.nan)
                fields["correlation"][np.ix_(space.free[at], space.free[at])] = correlation
    return fields


def _deviations(jacobian: Any, doubt: float) -> tuple[Vector, Matrix | None]:
    """The roots of the diagonal of (JᵀJ)⁻¹, and its correlations."""
    size, norms = jacobian.shape[1], column_norms(jacobian)
    deviations = np.where(norms > 0, np.nan, np.inf)
    correlation = np.zeros((size, size)) if size <= CORRELATED else None
    for block, dense in _blocks(jacobian, np.flatnonzero((norms > 0) & (norms < np.inf))):
        padded = np.vstack([dense / norms[block], np.zeros((max(0, len(block) - len(dense)), len(block)))])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        seen = strengths > doubt * strengths[0]
        factor = directions[seen] / strengths[seen, None]
        spreads = np.linalg.norm(factor, axis=0)
        unfixed = np.linalg.norm(directions[~seen], axis=0) > _INVOLVED
        deviations[block] = np.where(unfixed, np.inf, spreads / norms[block])
        if correlation is not None and seen.any():
            correlation[np.ix_(block, block)] = factor.T @ factor / np.outer(spreads, spreads)
    if correlation is not None:
        correlation[~np.isfinite(deviations)] = correlation[:, ~np.isfinite(deviations)] = np.nan
    return deviations, correlation


def _blocks(jacobian: Any, columns: Indices) -> Any:
    """Sets of columns that share no row with the rest, each with its rows as a dense matrix."""
    if not sparse.issparse(jacobian):
        yield from [(columns, jacobian[:, columns])] * bool(len(columns))
        return
    jacobian = jacobian[:, columns].tocsc()
    rows, places = jacobian.nonzero()
    for block in members(components(sum(jacobian.shape), places, len(columns) + rows)[: len(columns)]):
        if len(block) <= LARGEST_BLOCK:
            part = jacobian[:, block]
            yield columns[block], part[np.unique(part.indices)].toarray()
