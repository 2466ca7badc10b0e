"""A method's batch, while its costs come in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.stored import Stored


@dataclass
class Batch(Stored):
    """The first `handed` points have been handed out. A cost is NaN until it is known."""

    points: Points
    costs: Vector
    failed: Mask
    asked: bool  # by the method, unlike x0 and earlier experiments
    residuals: Matrix | None = None
    handed: int = 0
    told: int = 0

    @classmethod
    def of(cls, points: Points, asked: bool) -> Self:
        costs = np.empty(len(points))
        costs.fill(np.nan)
        return cls(points, costs, np.zeros(len(points), bool), asked)

    @property
    def outstanding(self) -> Indices:
        return np.flatnonzero(np.isnan(self.costs[: self.handed]))

    def hand_out(self, most: int) -> tuple[Indices, Points]:
        """Up to `most` rows: those that are still outstanding, or else new ones."""
        if self.told < self.handed:
            rows = self.outstanding[:most]
            return rows, self.points[rows]
        first, self.handed = self.handed, min(len(self.costs), self.handed + most)
        return np.arange(first, self.handed), self.points[first : self.handed]

    def fill(self, rows: Indices, costs: Vector, residuals: Matrix | None) -> None:
        """NaN becomes infinity here, so nothing below has to think of it."""
        if residuals is not None:
            if self.residuals is None:
                self.residuals = np.full((len(self.costs), residuals.shape[1]), np.inf)
            self.residuals[rows] = np.fmin(residuals, np.inf)
        self.costs[rows] = np.fmin(costs, np.inf)
        self.told += len(rows)

    @property
    def values(self) -> Matrix:
        """The costs, beside the constraints' residuals if there are any."""
        return self.costs if self.residuals is None else np.column_stack([self.costs, self.residuals])
