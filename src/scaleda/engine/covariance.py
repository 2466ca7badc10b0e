"""The covariance (JᵀJ)⁻¹ of a least-squares fit, as far as the accuracy of its Jacobian J allows.

The columns of a sparse J are split into blocks that share no row or equality, and a dense J is one block. In each
block, the columns are scaled to unit length, and J is restricted to the directions that keep the equalities. Its
singular values are then compared with its error. One that is well above the error is *clear*, and its direction adds
to the covariance. One that is about as small as the error of an accurate J is *null*: the data cannot fix a variable
that has a share in its direction. Any other leaves the variances of its variables unknown.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.kernels.triangle import triangle
from scaleda.structure.slopes import column_norms
from scaleda.structure.summary import components, members

# A block of a sparse Jacobian with more variables than this gets no standard errors. The time grows with the cube.
LARGEST_BLOCK = 2000
# A result has correlations for up to so many variables. Their memory grows with the square.
CORRELATED = 300

# A singular value is clear if it is above so many times the Jacobian's error, and is then right to a few percent. Less
# would give more variables a standard error, but a rougher one.
_CLEAR_MULTIPLE = 30
# A singular value is null if it is below so many times the Jacobian's error. More would call weak directions null too,
# and less would miss null ones that the error has lifted.
_NULL_MULTIPLE = 3
# A Jacobian can show that a direction is null only if its relative error is below this. A higher limit would explain
# more fits, and wrongly call more variables unfixed.
_FINE_ACCURACY = 1e-6
_LEAST_ERROR = 1e-13  # Any Jacobian is assumed to have at least this relative error, from rounding.
# A variable's share in a direction is taken for rounding up to this size. More would overlook real shares.
_NEGLIGIBLE_SHARE = 1e-9
# The equalities repeat each other where a singular value of their normals is below this share of the largest. More
# would merge distinct equalities, and less would count a repeated one twice.
_REDUNDANT = 1e-6


class Spread(NamedTuple):
    """The uncertainty of the estimates, for residuals of variance 1.

    Attributes:
        deviations: The standard deviation of each variable. It is infinite where the data cannot fix the variable, and
            NaN where it is unknown.
        correlation: The correlations between the variables, or None if they were not computed.
        rank: The number of directions that the data fix. Each counts unless it is null, or an equality forbids it.
        gain: The fall in the cost that a Gauss–Newton step in the clear directions promises.
    """

    deviations: Vector
    correlation: Matrix | None
    rank: int
    gain: float


def spread_of(jacobian: Any, pull: Vector, accuracy: float, equalities: Matrix) -> Spread:
    """Return the uncertainty of a fit's estimates.

    Args:
        jacobian: J as a dense or sparse array, or a smaller matrix with the same JᵀJ.
        pull: Jᵀr, where r holds the residuals.
        accuracy: The relative error that the entries of J may have.
        equalities: The normal of each equality constraint, one in each row. The estimates cannot move along those.
    """
    size = jacobian.shape[1]
    norms = column_norms(jacobian)
    accuracy = max(accuracy, _LEAST_ERROR)
    is_used = ((norms > 0) | equalities.any(axis=0)) & (norms < np.inf)

    # These values remain for the variables that are in no block.
    deviation_without_slope = np.inf if accuracy < _FINE_ACCURACY else np.nan
    deviations = np.where(norms > 0, np.nan, deviation_without_slope)
    correlation = np.zeros((size, size)) if size <= CORRELATED else None
    rank = int(is_used.sum())
    gain = 0.0
    for block, reduced in _blocks(jacobian, equalities, np.flatnonzero(is_used)):
        scales = _scales(norms[block], equalities[:, block])
        singular_values, directions = _constrained_svd(reduced / scales, equalities[:, block] / scales)
        spread = _spread_of_block(
            singular_values, directions, pull[block] / scales, accuracy, with_correlation=correlation is not None
        )
        deviations[block] = spread.deviations / scales
        rank -= len(block) - spread.rank
        gain += spread.gain
        if correlation is not None:
            correlation[np.ix_(block, block)] = spread.correlation

    if correlation is not None:
        has_no_deviation = ~np.isfinite(deviations)
        correlation[has_no_deviation] = np.nan
        correlation[:, has_no_deviation] = np.nan
    return Spread(deviations, correlation, rank, gain)


def _constrained_svd(jacobian: Matrix, equalities: Matrix) -> tuple[Vector, Matrix]:
    """Return the singular values of J within the equalities, and the direction of each in a row."""
    allowed = _null_space(equalities)
    restricted = jacobian @ allowed
    row_count, column_count = restricted.shape
    # Rows of zeros give every direction a singular value, even if there are fewer residuals than directions.
    padding = np.zeros((max(0, column_count - row_count), column_count))
    _, singular_values, directions = np.linalg.svd(np.vstack([restricted, padding]), full_matrices=False)
    return singular_values, directions @ allowed.T


def _spread_of_block(
    singular_values: Vector, directions: Matrix, pull: Vector, accuracy: float, *, with_correlation: bool
) -> Spread:
    """Return the uncertainty of one block. The arguments and the deviations are those of the scaled variables."""
    error = accuracy * singular_values.max(initial=1)
    is_clear = singular_values > _CLEAR_MULTIPLE * error
    is_null = (singular_values < _NULL_MULTIPLE * error) & (accuracy < _FINE_ACCURACY)
    factor = directions[is_clear] / singular_values[is_clear, None]  # The covariance is factorᵀ factor.
    deviations = np.linalg.norm(factor, axis=0)
    gain = float(np.sum((factor @ pull) ** 2))

    # The Jacobian's errors alone can give each variable about this share in a direction that the data cannot see.
    spurious_share = _CLEAR_MULTIPLE * error * deviations + _NEGLIGIBLE_SHARE
    deviations[np.linalg.norm(directions[~is_clear], axis=0) > spurious_share] = np.nan
    deviations[np.linalg.norm(directions[is_null], axis=0) > spurious_share] = np.inf

    correlation = factor.T @ factor / np.outer(deviations, deviations) if with_correlation else None
    return Spread(deviations, correlation, int((~is_null).sum()), gain)


def _scales(norms: Vector, equalities: Matrix) -> Vector:
    """Return the number to divide each column of J by, which is as a rule its norm.

    A variable with no slope gets a scale at which it weighs as much in an equality as its strongest partner there. If
    it has no partner with a slope, its scale is 1.
    """
    scaled_normals = np.abs(equalities) / np.where(norms > 0, norms, np.inf)
    strongest = np.where(scaled_normals.any(axis=1), scaled_normals.max(axis=1), np.inf)
    borrowed = np.abs(equalities) / strongest[:, None]
    scales = np.where(norms > 0, norms, borrowed.max(axis=0, initial=0))
    return np.where(scales > 0, scales, 1)


def _null_space(normals: Matrix) -> Matrix:
    """Return an orthonormal basis, in columns, of the directions that are orthogonal to every row of `normals`."""
    normals = normals[normals.any(axis=1)]
    if not len(normals):
        return np.eye(normals.shape[1])
    unit_normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    _, singular_values, directions = np.linalg.svd(unit_normals)
    rank = np.count_nonzero(singular_values > _REDUNDANT * singular_values[0])
    return np.asarray(directions[rank:].T)


def _blocks(jacobian: Any, equalities: Matrix, columns: Indices) -> Iterator[tuple[Indices, Matrix]]:
    """Yield each set of these columns that shares no row or equality with the rest, and a dense matrix of the same JᵀJ.

    A dense Jacobian is not split. A block of a sparse one is left out if it is larger than `LARGEST_BLOCK`.
    """
    if not len(columns):
        return
    if not sparse.issparse(jacobian):
        yield columns, triangle(jacobian)[:, columns]
        return
    jacobian = jacobian[:, columns].tocsc()
    links = sparse.vstack([jacobian, sparse.csc_array(equalities[:, columns])])
    entry_rows, entry_columns = links.nonzero()
    # The graph has a node for each column, then one for each row and each equality, and an edge for each entry.
    labels = components(sum(links.shape), entry_columns, len(columns) + entry_rows)
    for block in members(labels[: len(columns)]):
        if len(block) <= LARGEST_BLOCK:
            part = jacobian[:, block]
            used_rows = np.unique(part.indices)
            yield columns[block], triangle(part.tocsr()[used_rows])
