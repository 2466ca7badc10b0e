"""The derivatives that a descent last measured near its best point.

They give a result its sensitivities, and a least-squares fit its standard errors. A descent measures them before its
last steps, so this module also decides whether they still hold at the final point, and how accurate they are likely to
be. In a fit, J is the Jacobian of the residuals r, and the *model's values* are what is compared with the data.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.triangle import triangle

# Slopes hold within this share of each variable's scale. A larger share would give more results their sensitivities,
# but from further away.
NEARBY = 1e-2

# Two estimates count as the same if they are within about so many standard errors. A lower number would have the
# Jacobian measured again more often, for a small change in the errors.
_SAME_ESTIMATE = 0.1

# A change in the residuals is negligible if it is below this share of the model's values. That matters in a perfect
# fit, whose standard errors are 0, so that no other point would ever count as the same estimate.
_NEGLIGIBLE_CHANGE = 1e-12

# A model is assumed to curve over a change as large as the residuals, but not over less than this share of its values.
# Otherwise every Jacobian of a nearly perfect fit would count as worthless.
_LEAST_CURVED_CHANGE = 1e-5

_LEAST_ERROR = 1e-16  # Double precision gives every value of the model about this relative error.

# A dense Jacobian with at least so many entries is kept as the triangle of its QR factorisation. That saves memory, and
# takes the time of the factorisation.
_LARGE_JACOBIAN = 10**6


@dataclass
class Slopes(Stored, tag="slopes"):
    """The derivatives at one point. The fields from `jacobian` to `term_count`, and `pull`, are set only in a fit.

    Attributes:
        point: The point at which they were measured.
        first: The first derivative of the cost in each variable, or NaN where it is unknown.
        second: The second derivative of the cost in each variable, or NaN where it is unknown.
        jacobian: J as a dense or sparse array, or a smaller matrix with the same JᵀJ, or None.
        accuracy: The relative error that the entries of J may have. Lower is better.
        cost: The sum of the squared residuals at the point.
        idle_terms: The number of residuals that are 0 and have no slope, as for data with no weight. They add no degree
            of freedom.
        term_count: The number of residuals.
        normals: The Jacobian of the constraints' excesses, or None.
        pull: Jᵀr, which is half of the gradient, or None.
    """

    point: Vector
    first: Vector
    second: Vector
    jacobian: Any = None
    accuracy: float = 0.0
    cost: float = np.nan
    idle_terms: int = 0
    term_count: int = 1
    normals: Matrix | None = None
    pull: Vector | None = None

    @classmethod
    def unknown(cls, point: Vector) -> "Slopes":
        """Return slopes that are all NaN."""
        return cls(point, first=np.full(len(point), np.nan), second=np.full(len(point), np.nan))

    @classmethod
    def of_squares(
        cls, point: Vector, residuals: Vector, jacobian: Any, measured: Indices, accuracy: float
    ) -> "Slopes":
        """Return the slopes of a sum of squares, whose Jacobian is known in the `measured` variables.

        The second derivatives are those of Gauss–Newton, which leave out the curvature of the residuals themselves.
        """
        slopes = cls.unknown(point)
        slopes.pull = jacobian.T @ residuals
        slopes.first[measured] = 2 * slopes.pull[measured]
        slopes.second[measured] = 2 * column_norms(jacobian)[measured] ** 2
        is_compact = sparse.issparse(jacobian) or jacobian.size < _LARGE_JACOBIAN
        slopes.jacobian = jacobian if is_compact else triangle(jacobian)
        slopes.accuracy = float(accuracy)
        slopes.cost = float(residuals @ residuals)
        slopes.term_count = len(residuals)
        slopes.idle_terms = _count_idle_terms(residuals, jacobian)
        return slopes

    def holds_at(self, point: Vector, scales: Vector) -> bool:
        """Return whether the slopes were measured near this point, in each variable's scale."""
        return bool((np.abs(self.point - point) <= NEARBY * scales).all())

    @property
    def unresolved(self) -> float:
        """The largest change in the norm of the residuals that is negligible beside the model's values."""
        return float(_NEGLIGIBLE_CHANGE * np.abs(column_norms(self.jacobian) * self.point).max())

    def jacobian_holds_at(self, point: Vector, cost: float, scales: Vector) -> bool:
        """Return whether this point, which has this cost, is the same estimate as the one that J was measured at.

        It is if J predicts nearly the same residuals there, or if it is nearby and hardly better. An equal cost alone
        is not enough, because two terms of the model that have the same form may have swapped their parameters.
        """
        with np.errstate(all="ignore"):
            tolerance = _SAME_ESTIMATE * np.sqrt(cost / self.term_count)
            predicted_change = np.linalg.norm(self.jacobian @ (point - self.point))
            if predicted_change <= max(tolerance, self.unresolved):
                return True
        if not self.holds_at(point, scales):
            return False
        is_clearly_better = self.cost - cost > tolerance**2
        return not is_clearly_better

    def fill(self, variables: Indices, other: "Slopes") -> None:
        """Fill in the unknown derivatives of these variables from `other`, which has the slopes of just these."""
        for own, theirs in ((self.first, other.first), (self.second, other.second)):
            own[variables] = np.where(np.isnan(own[variables]), theirs, own[variables])


def _count_idle_terms(residuals: Vector, jacobian: Any) -> int:
    """Return the number of residuals that are 0 and have no slope."""
    is_zero = residuals == 0
    if not is_zero.any():
        return 0
    has_slope = abs(jacobian).sum(axis=1) > 0 if sparse.issparse(jacobian) else jacobian.any(axis=1)
    return int(np.count_nonzero(~has_slope[is_zero]))


def column_norms(matrix: Any) -> Vector:
    """Return the Euclidean norm of each column of a dense or sparse array."""
    with np.errstate(over="ignore"):
        if sparse.issparse(matrix):
            return np.asarray(np.sqrt(matrix.multiply(matrix).sum(axis=0)))
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", matrix, matrix)))


def model_size(point: Vector, norms: Vector, residuals: Vector) -> float:
    """Estimate the norm of the model's values, which the objective does not return. `norms` are those of J's columns.

    A parameter contributes about its value times its column, exactly so if the model is linear in it.
    """
    return float(max(np.linalg.norm(residuals), np.abs(norms * point).max()))


def likely_accuracy(changes: Vector, size: float, residuals: Vector, sides: int, error: float) -> float:
    """Estimate the relative error of a Jacobian from finite differences, without checking it. The result is at most 1.

    A short step has a large rounding error. A step that is long beside the residuals may meet the model's curvature.

    Args:
        changes: The norm of the change in the residuals that each variable's step caused.
        size: The norm of the model's values, from `model_size`.
        residuals: The residuals at the point.
        sides: 1 for forward differences and 2 for central ones, which is the order of their truncation error.
        error: The relative error of the model's values, or 0 for double precision.
    """
    rounding = max(error, _LEAST_ERROR) * size / changes
    curved_change = max(float(np.linalg.norm(residuals)), _LEAST_CURVED_CHANGE * size)
    truncation = (changes / curved_change) ** sides
    return float(np.fmin((rounding + truncation).max(), 1))
