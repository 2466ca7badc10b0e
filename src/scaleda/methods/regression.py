"""Gauss–Newton steps for a fit, by a Jacobian that is estimated from points which are known already.

Finite differences take an evaluation for each variable before every step. Here the residuals of the known points are
regressed on their offsets from the best point instead, so a step takes one evaluation, and its point improves the next
regression. Derivative-free least squares works in this way (Cartis and Roberts 2019), but also takes steps that keep
its points well spread. This search takes none. It ends when its steps stop paying, and leaves the rest to a descent.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.optimize import lsq_linear

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.methods.search import Known, ValueSearch

_MOST_VARIABLES = 200  # With more, each regression would take too long.

# The search keeps so many points for each variable, those nearest to the best. More would average out more noise, and
# take more time and memory.
_POINTS_PER_VARIABLE = 10

# A difference quotient is wrong in proportion to its length, so a point's weight falls with its distance. Points that
# are nearer than this share of the scales all have the same weight, because rounding then matters more than curvature.
_NEAREST = 1e-3

# A step moves each variable by at most the radius, as a share of its scale. The radius starts here. A larger one would
# solve a nearly linear fit in fewer steps, and leave the best point's basin more often.
_FIRST_RADIUS = 0.3
_RADIUS_FACTOR = 2  # It becomes this multiple of a step that gained, and this fraction of one that did not.

# A step that lowers the cost by less than this share is a miss, and so many misses in a row end the search. More
# patience would save more differences where the regression is good, and waste more steps where it is poor.
_LEAST_GAIN, _MOST_MISSES = 0.01, 3


@dataclass
class RegressionSteps(ValueSearch, tag="regression"):
    """The state of the search.

    Attributes:
        box: The box that is searched.
        points: The known points. The first is the best that lies in the box, and the others may lie outside.
        residuals: The residuals at each.
        radius: The longest step.
        misses: How many steps in a row have gained too little.
    """

    box: Box
    points: Points
    residuals: Matrix
    radius: float = _FIRST_RADIUS
    misses: int = 0

    @classmethod
    def of(cls, box: Box, known: Known) -> Self | None:
        """Return the search, or None if the known points cannot give a Jacobian."""
        terms = known.values.terms
        if terms is None or box.step.any() or box.size > _MOST_VARIABLES:
            return None
        is_finite = (np.abs(terms) < FAR).all(axis=1)
        merits = np.where(is_finite & known.is_fit, known.values.objective, np.inf)
        best = int(merits.argmin())
        if merits[best] == np.inf or np.count_nonzero(is_finite) <= box.size:
            return None
        others = np.flatnonzero(is_finite & (known.points != known.points[best]).any(axis=1))
        distances = np.linalg.norm((known.points[others] - known.points[best]) / box.width, axis=1)
        rows = [best, *others[distances.argsort()[: _POINTS_PER_VARIABLE * box.size]]]
        return cls(box, known.points[rows], terms[rows]) if len(rows) > box.size else None

    def _jacobian(self, scales: Vector) -> Matrix:
        """Return the derivatives of the residuals by the variables, each in units of its scale."""
        offsets = (self.points[1:] - self.points[0]) / scales
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        weights = 1 / np.maximum(distances * np.maximum(distances, _NEAREST), 1 / FAR)
        changes = self.residuals[1:] - self.residuals[0]
        return np.asarray(np.linalg.lstsq(weights * offsets, weights * changes)[0].T)

    def ask(self, rng: Generator) -> Points:
        """Return the best point of the linear model within the radius, or no point if that promises too little."""
        box, best, residuals = self.box, self.points[0], self.residuals[0]
        scales, size = box.scales_at(best), np.linalg.norm(residuals)
        if size > 0:
            jacobian, residuals = self._jacobian(scales) / size, residuals / size
            least = np.maximum(-self.radius, (box.lower - best) / scales)
            most = np.minimum(self.radius, (box.upper - best) / scales)
            step = lsq_linear(jacobian, -residuals, (least, most), method="bvls").x
            if np.sum((residuals + jacobian @ step) ** 2) < 1 - _LEAST_GAIN:
                return box.clip(best + step * scales)[None]
        self.misses = _MOST_MISSES
        return np.empty((0, box.size))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        best, cost = self.points[0], float(self.residuals[0] @ self.residuals[0])
        length = float(np.abs((points[0] - best) / self.box.scales_at(best)).max())
        has_gained = values.objective[0] < cost
        self.radius = max(self.radius, _RADIUS_FACTOR * length) if has_gained else length / _RADIUS_FACTOR
        self.misses = 0 if values.objective[0] < (1 - _LEAST_GAIN) * cost else self.misses + 1
        if not self.radius > 0:
            self.misses = _MOST_MISSES
        if values.terms is not None and (np.abs(values.terms) < FAR).all():
            place = 0 if has_gained else 1
            self.points = np.insert(self.points, place, points[0], axis=0)
            self.residuals = np.insert(self.residuals, place, values.terms[0], axis=0)

    @property
    def converged(self) -> str:
        return "the steps of the regression gain too little" if self.misses >= _MOST_MISSES else ""
