"""Gauss–Newton in a trust region, for a sum of squares.

Between measurements of the Jacobian, Broyden's update keeps it in use. A step that a curved valley
spoils is corrected by the error that it showed, as in geodesic acceleration (Transtrum and Sethna 2012).
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import Stepping
from scaleda.methods.local.jacobian import Jacobian
from scaleda.models.linearisation import Linearisation
from scaleda.structure.pattern import Pattern
from scaleda.structure.slopes import Slopes, column_norms

_POOR, _GOOD = 0.25, 0.75  # a step's gain over the predicted one: the radius shrinks below, and grows above
_FIRST_RADIUS = 0.3  # of the scales
_LEAST_WEIGHT = 1e-3  # of the largest, on a common scale
_MEMORY = 0.5  # of a weight, that it keeps at the next Jacobian
_LONGEST_CORRECTION = 0.75  # of the step; a longer one shows that the linear model is useless there
_SETTLED = 1e-13  # of the cost: a step that promises less is not tried
_WORTH_AN_UPDATE = 0.05  # of the cost: after a smaller gain the Jacobian is measured, and not updated
_SHORTEST = 1e-14  # of the scales
_COARSEST = 1e-3  # spacing, for terms that rounding makes flat


@dataclass(frozen=True, kw_only=True)
class GaussNewton(Method, tag="method/gauss-newton"):
    """`error` is that of a term, as a share of it."""

    pattern: Pattern | None = None
    error: float = 0.0

    def _start(self, box: Box, rng: Generator) -> Search:
        return LeastSquares(box=box, settings=self)


@dataclass(kw_only=True)
class LeastSquares(Stepping, tag="gauss-newton"):
    """It stands at `x`, where the terms are `residuals`. The radius is measured with the variables times `weights`."""

    settings: GaussNewton
    x: Vector = field(default_factory=lambda: np.empty(0))
    residuals: Vector = field(default_factory=lambda: np.empty(0))
    measuring: Jacobian | None = None
    jacobian: Any = None
    fresh: bool = False  # whether it was measured at x
    weights: Vector | None = None
    radius: float = np.nan
    trial: Vector | None = None
    predicted: float = 0.0  # the trial's gain
    corrected: bool = False
    attempt: int = 0  # one-sided differences, two-sided ones, and then wide ones
    slopes: Slopes | None = None
    belied: bool = False

    def __post_init__(self) -> None:
        self._model: Linearisation | None = None  # of the present Jacobian and residuals

    @property
    def converged(self) -> str:
        return "no step lowers the sum of squares" if self.attempt == 3 and not self.behind else ""

    @property
    def between_steps(self) -> bool:
        return self.measuring is None or not self.measuring.told

    @property
    def stumbled(self) -> bool:
        return self.attempt > 0

    @property
    def _spacing(self) -> float:
        error = max(self.settings.error, 1e-16)
        return float((error ** (1 / 2), error ** (1 / 3), max(_COARSEST, error ** (1 / 5)))[self.attempt])

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if self.behind and self.between_steps:
            assert self.values is not None and self.values.terms is not None
            self.x, self.residuals, self.behind = best, self.values.terms[0], False
            self.attempt, self.radius, self.weights = 0, np.nan, None
            self._measure()
        if self.measuring is not None:
            return self.measuring.points()
        assert self.trial is not None
        return self.trial[None].copy()

    def _measure(self) -> None:
        self.jacobian = self._model = None
        spacings = self._spacing * self._scales[self.box.continuous]
        self.measuring = Jacobian(
            self.box, self.x, self.residuals, spacings, 1 + bool(self.attempt), self.settings.pattern
        )

    @property
    def _scales(self) -> Vector:
        """No smaller than a variable's pull on the residuals warrants, though it passes through 0."""
        scales = self.box.scales_at(self.x)
        if self.weights is None or not self.box.has_unscaled:
            return scales
        return np.asarray(
            np.maximum(scales, np.minimum(0.01 * np.linalg.norm(self.weights * scales) / self.weights, self.box.width))
        )

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        terms = np.full((len(points), len(self.residuals)), np.inf) if values.terms is None else values.terms
        with np.errstate(all="ignore"):
            if self.measuring is None:
                self._judge(points[0], terms[0])
                return
            self.measuring.tell(terms)
            if self.measuring.done:
                self._measured(self.measuring)

    def _measured(self, measured: Jacobian) -> None:
        self.jacobian, self.fresh, self.measuring, self.belied = measured.matrix(), True, None, measured.belies_pattern
        if self.attempt < 2 or self.slopes is None or not np.any(self.slopes.second > 0):
            self.slopes = measured.of_squares(self.residuals, self.jacobian, self.settings.error)
        norms, scales = np.minimum(column_norms(self.jacobian), 1e150), self.box.scales_at(self.x)
        # By its column alone, a variable that hardly matters here would be sent far off.
        weights = np.maximum(norms, _LEAST_WEIGHT * (norms * scales).max() / scales + 1e-150)
        self.weights = weights if self.weights is None else np.maximum(weights, self.weights * _MEMORY)
        if not self.radius > 0:
            self.radius = _FIRST_RADIUS * float(np.linalg.norm(self.weights * scales))
        self._propose()

    def _free(self) -> Indices:
        box, gradient = self.box, self.jacobian.T @ self.residuals
        return np.flatnonzero(np.where(gradient > 0, self.x > box.lower, self.x < box.upper) & (box.step == 0))

    def _step(self, error: Vector | None = None) -> Vector:
        """Within the radius and the box; and corrected for the `error` that the linear model made on it."""
        assert self.weights is not None
        free, step = self._free(), np.zeros(len(self.x))
        if not len(free) or not np.isfinite(self.radius):
            return step
        self._model = self._model or Linearisation.of(self.jacobian, self.residuals, free, self.weights[free])
        scaled, correction = self._model.step(self.radius, error)
        if error is None or np.linalg.norm(correction) < _LONGEST_CORRECTION * np.linalg.norm(scaled):
            step[free] = np.nan_to_num((scaled + correction) / self.weights[free])
        return self.box.clip(self.x + step) - self.x

    def _propose(self) -> None:
        cost = float(self.residuals @ self.residuals)
        while True:
            step = self._step()
            change = self.jacobian @ step
            self.predicted = -float((2 * self.residuals + change) @ change)
            if self.predicted > 0 or not (np.abs(step) > _SHORTEST * self._scales).any():
                break
            self.radius = min(self.radius, self._length(step)) / 4  # the bounds have spoiled it
        self.trial, self.corrected = self.x + step, False
        if not self.predicted > _SETTLED * cost or not (np.abs(step) > _SHORTEST * self._scales).any():
            self.attempt += self.fresh
            self.radius = np.nan if self.fresh else self.radius
            if self.attempt < 3:
                self._measure()

    def _length(self, step: Vector) -> float:
        return float(np.linalg.norm(step * (1 if self.weights is None else self.weights)))

    def _judge(self, trial: Vector, residuals: Vector) -> None:
        step, cost = trial - self.x, float(self.residuals @ self.residuals)
        gain = cost - float(residuals @ residuals)
        error, ratio = residuals - self.residuals - self.jacobian @ step, np.divide(gain, self.predicted)
        if (
            not ratio > _POOR
            and not self.corrected
            and self.fresh
            and np.isfinite(gain)
            and (other := self._step(error)).any()
        ):
            self.trial, self.corrected = self.x + other, True
            if not gain > 0:
                return
        if ratio > _GOOD:
            self.radius = max(self.radius, 2 * self._length(step))
        elif not ratio > _POOR and self.fresh:
            self.radius = min(self.radius, self._length(step)) / (2 if gain > 0 else 3)
        if not gain > 0:
            if self.fresh:
                self._propose()
            else:
                self._measure()
            return
        self.x, self.residuals, self.fresh, self._model = trial, residuals, False, None
        self._stepped(gain)
        if gain < _WORTH_AN_UPDATE * cost or ratio < _POOR or sparse.issparse(self.jacobian):
            self._measure()
        else:
            assert self.weights is not None
            along = step * self.weights**2
            update = np.outer(along / (along @ step), error).T
            self.jacobian = np.add(update, self.jacobian, out=update)
            self._propose()

    def discoveries(self) -> dict[str, Any]:
        belied, self.belied = self.belied, False
        return {"pattern_belied": True} if belied else {}

    def learned(self) -> dict[str, Any]:
        return {"slopes": self.slopes}
