"""What a descent last measured near its best point. It gives a result its sensitivities and standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.triangle import triangle

NEARBY = 1e-2  # of a variable's scale: slopes from further off say too little about the point
_SAME_ESTIMATE = 0.1  # standard errors, within which a Jacobian holds
_UNRESOLVED = 1e-12  # of the model's values: where a fit is perfect, a Jacobian holds over so small a change
_CURVED = 1e-5  # of those: the least change over which a model is feared to curve
_LARGE = 10**6  # entries of a dense Jacobian, beyond which only its triangle is kept


@dataclass
class Slopes(Stored, tag="slopes"):
    """The cost's first and second derivative in each variable at `point`, or NaN.

    For squares there is also the residuals' Jacobian, whose entries may be wrong by the share `accuracy`; or a
    matrix with the same JᵀJ. `normals` is the Jacobian of the constraints' residuals.
    """

    point: Vector
    first: Vector
    second: Vector
    jacobian: Any = None
    accuracy: float = 0.0
    cost: float = np.nan
    idle_terms: int = 0  # that are 0 wherever the variables are, as for data with no weight
    term_count: int = 1
    normals: Matrix | None = None
    pull: Vector | None = None  # Jᵀr

    @classmethod
    def unknown(cls, point: Vector) -> "Slopes":
        return cls(point, *np.full((2, len(point)), np.nan))

    def holds_at(self, point: Vector, scales: Vector) -> bool:
        return bool((np.abs(self.point - point) <= NEARBY * scales).all())

    @property
    def unresolved(self) -> float:
        """A change in the residuals' norm that is nothing beside the model's values."""
        return float(_UNRESOLVED * np.abs(column_norms(self.jacobian) * self.point).max())

    def jacobian_holds_at(self, point: Vector, cost: float, scales: Vector) -> bool:
        """Whether that is the same estimate. An equal cost does not show it: like terms may have changed places."""
        with np.errstate(all="ignore"):
            tolerance = _SAME_ESTIMATE * np.sqrt(cost / self.term_count)
            if np.linalg.norm(self.jacobian @ (point - self.point)) <= max(tolerance, self.unresolved):
                return True
        return self.holds_at(point, scales) and not self.cost - cost > tolerance**2

    def fill(self, variables: Indices, other: "Slopes") -> None:
        """Take what is still unknown here from the slopes in some of the variables."""
        for own, theirs in ((self.first, other.first), (self.second, other.second)):
            own[variables] = np.where(np.isnan(own[variables]), theirs, own[variables])

    @classmethod
    def of_squares(
        cls, point: Vector, residuals: Vector, jacobian: Any, measured: Indices, accuracy: float
    ) -> "Slopes":
        """The second derivatives are Gauss's, which leave out the residuals' own curvature."""
        slopes = cls.unknown(point)
        slopes.pull = jacobian.T @ residuals
        slopes.first[measured] = 2 * slopes.pull[measured]
        slopes.second[measured] = 2 * column_norms(jacobian)[measured] ** 2
        slopes.jacobian = jacobian if sparse.issparse(jacobian) or jacobian.size < _LARGE else triangle(jacobian)
        slopes.accuracy, slopes.cost, slopes.term_count = float(accuracy), float(residuals @ residuals), len(residuals)
        if len(met := np.flatnonzero(residuals == 0)):
            moving = abs(jacobian).sum(axis=1) > 0 if sparse.issparse(jacobian) else jacobian.any(axis=1)
            slopes.idle_terms = int(np.count_nonzero(~moving[met]))
        return slopes


def column_norms(matrix: Any) -> Vector:
    with np.errstate(over="ignore"):
        if sparse.issparse(matrix):
            return np.asarray(np.sqrt(matrix.multiply(matrix).sum(axis=0)))
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", matrix, matrix)))


def model_size(point: Vector, norms: Vector, residuals: Vector) -> float:
    """About the norm of the values that the residuals are differences of. `norms` are the Jacobian's columns'."""
    return float(max(np.linalg.norm(residuals), np.abs(norms * point).max()))


def likely_accuracy(changes: Vector, size: float, residuals: Vector, sides: int, error: float) -> float:
    """Of a Jacobian that was not checked, whose steps changed the residuals by these norms.

    A short step shows rounding. One that is long beside the residuals may show the model's curvature.
    """
    rounding = max(error, 1e-16) * size / changes
    curvature = (changes / max(float(np.linalg.norm(residuals)), _CURVED * size)) ** sides
    return float(np.fmin((rounding + curvature).max(), 1))
