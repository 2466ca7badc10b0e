"""What a descent last measured near its best point. It gives a result its sensitivities and standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Vector
from scaleda.common.stored import Stored

_NEARBY = 1e-2  # of a variable's scale: slopes from further off say too little about the point


@dataclass
class Slopes(Stored, tag="slopes"):
    """The cost's first and second derivative in each variable at `point`, or NaN.

    For squares there is also the residuals' Jacobian, whose entries may be wrong by the share `accuracy`.
    """

    point: Vector
    first: Vector
    second: Vector
    jacobian: Any = None
    accuracy: float = 0.0

    @classmethod
    def unknown(cls, point: Vector) -> "Slopes":
        return cls(point, *np.full((2, len(point)), np.nan))

    def holds_at(self, point: Vector, scales: Vector) -> bool:
        return nearby(self.point, point, scales)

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
        slopes.first[measured] = (2 * jacobian.T @ residuals)[measured]
        slopes.second[measured] = 2 * column_norms(jacobian)[measured] ** 2
        slopes.jacobian, slopes.accuracy = jacobian, accuracy
        return slopes


def nearby(point: Vector, other: Vector, scales: Vector) -> bool:
    """Whether slopes measured at one of these hold at the other."""
    return bool((np.abs(point - other) <= _NEARBY * scales).all())


def column_norms(matrix: Any) -> Vector:
    with np.errstate(over="ignore"):
        return np.asarray(np.sqrt((matrix.multiply(matrix) if sparse.issparse(matrix) else matrix**2).sum(axis=0)))
