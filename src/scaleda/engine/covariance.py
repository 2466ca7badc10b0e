"""What a Jacobian says of the spread of the estimates: (JᵀJ)⁻¹, as far as the Jacobian's accuracy bears it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.kernels.triangle import triangle
from scaleda.structure.slopes import column_norms
from scaleda.structure.summary import components, members

LARGEST_BLOCK = 2000  # connected variables, beyond which their standard errors are not computed
CORRELATED = 300  # variables, up to which a result has their correlations
_CLEAR = 30  # times a Jacobian's accuracy: a singular value above that is right to a few percent
_FINE = 1e-6  # an accuracy at which a singular value that is no larger may be called 0
_LEAST_ERROR = 1e-13  # that rounding leaves in any Jacobian
_REDUNDANT = 1e-6  # of the largest singular value of the equalities' normals: one that is smaller repeats others


class Spread(NamedTuple):
    """For residuals of variance 1. Infinite where the data cannot fix a variable, and NaN where that is unknown."""

    deviations: Vector
    correlation: Matrix | None
    rank: int  # of the directions that the data fix
    gain: float  # that a step of Gauss and Newton promises


def spread_of(jacobian: Any, pull: Vector, accuracy: float, equalities: Matrix) -> Spread:
    """`pull` is Jᵀr. `equalities` has a normal in each row, along which the estimates cannot move."""
    size, norms, accuracy = jacobian.shape[1], column_norms(jacobian), max(accuracy, _LEAST_ERROR)
    unfixed = np.inf if accuracy < _FINE else np.nan
    used = ((norms > 0) | equalities.any(axis=0)) & (norms < np.inf)
    deviations, rank, gain = np.where(norms > 0, np.nan, unfixed), int(used.sum()), 0.0
    correlation = np.zeros((size, size)) if size <= CORRELATED else None
    for block, reduced in _blocks(jacobian, np.flatnonzero(used)):
        scales = _scales(norms[block], equalities[:, block])
        allowed = _null_space(equalities[:, block] / scales)
        matrix = reduced / scales @ allowed
        padded = np.vstack([matrix, np.zeros((max(0, matrix.shape[1] - len(matrix)), matrix.shape[1]))])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        directions, error = directions @ allowed.T, accuracy * strengths.max(initial=1)
        clear, null = strengths > _CLEAR * error, (strengths < 3 * error) & (accuracy < _FINE)
        factor = directions[clear] / strengths[clear, None]
        spreads = np.linalg.norm(factor, axis=0)
        gain += float(np.sum((factor @ (pull[block] / scales)) ** 2))
        # The Jacobian's errors alone give each variable about this share in a direction that the data cannot see.
        leak = _CLEAR * error * spreads + 1e-9
        spreads[np.linalg.norm(directions[~clear], axis=0) > leak] = np.nan
        spreads[np.linalg.norm(directions[null], axis=0) > leak] = np.inf
        deviations[block], rank = spreads / scales, rank - len(block) + int((~null).sum())
        if correlation is not None:
            correlation[np.ix_(block, block)] = factor.T @ factor / np.outer(spreads, spreads)
    if correlation is not None:
        correlation[~np.isfinite(deviations)] = correlation[:, ~np.isfinite(deviations)] = np.nan
    return Spread(deviations, correlation, rank, gain)


def _scales(norms: Vector, equalities: Matrix) -> Vector:
    """The columns' norms. A variable that only an equality holds gets the scale of its partners there."""
    pulls = np.abs(equalities) / np.where(norms > 0, norms, np.inf)
    borrowed = np.abs(equalities) / np.where(pulls.any(axis=1), pulls.max(axis=1), np.inf)[:, None]
    scales = np.where(norms > 0, norms, borrowed.max(axis=0, initial=0))
    return np.where(scales > 0, scales, 1)


def _null_space(normals: Matrix) -> Matrix:
    if not len(normals := normals[normals.any(axis=1)]):
        return np.eye(normals.shape[1])
    _, strengths, directions = np.linalg.svd(normals / np.linalg.norm(normals, axis=1, keepdims=True))
    return np.asarray(directions[np.count_nonzero(strengths > _REDUNDANT * strengths[0]) :].T)


def _blocks(jacobian: Any, columns: Indices) -> Iterator[tuple[Indices, Matrix]]:
    """Sets of columns that share no row with the rest, each with its triangle."""
    if not len(columns):
        return
    if not sparse.issparse(jacobian):
        yield columns, triangle(jacobian)[:, columns]
        return
    jacobian = jacobian[:, columns].tocsc()
    rows, places = jacobian.nonzero()
    for block in members(components(sum(jacobian.shape), places, len(columns) + rows)[: len(columns)]):
        if len(block) <= LARGEST_BLOCK:
            part = jacobian[:, block]
            yield columns[block], triangle(part.tocsr()[np.unique(part.indices)])
