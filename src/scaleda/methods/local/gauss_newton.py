"""Gauss–Newton in a trust region, for a sum of squares.

Between measurements of the Jacobian, Broyden's update keeps it in use. A step that a curved valley spoils is corrected
by the error that it showed, as in geodesic acceleration (Transtrum and Sethna 2012). If it still fails, the radius
is found by backtracking.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.kernels.differences import free
from scaleda.methods.local.base import Descending, Iterate, Scene, best_of
from scaleda.methods.local.differences import Differences, tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.line import Trial, backtrack
from scaleda.methods.protocols import PatternRefuted
from scaleda.models.linearisation import Linearisation
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import column_norms

_POOR, _GOOD = 0.25, 0.75  # a step's gain over the predicted one: the radius shrinks below, and grows above
_FIRST_RADIUS = 0.6  # of the scales
_LEAST_WEIGHT = 1e-3  # of the largest, on a common scale
_MEMORY = 0.5  # of a weight, that it keeps at the next Jacobian
_LONGEST_CORRECTION = 0.75  # of the step; a longer one shows that the linear model is useless there
_SETTLED = 1e-13  # of the cost: a step that promises less is not tried
_WORTH_AN_UPDATE = 0.05  # of the cost: after a smaller gain the Jacobian is measured, and not updated
_SHORTEST = 1e-14  # of the scales
_COARSEST = 1e-3  # spacing, for terms that rounding makes flat


@dataclass(frozen=True, kw_only=True)
class GaussNewton(DescentMethod, tag="method/gauss-newton"):
    """`error` is that of a term, as a share of it."""

    pattern: Pattern | None = None
    error: float = 0.0

    def _search(self, box: Box) -> "LeastSquares":
        return LeastSquares(box=box, settings=self)


@dataclass(kw_only=True)
class LeastSquares(Descending, tag="gauss-newton"):
    """The radius is measured with the variables times `weights`. Between steps, any `jacobian` is an updated one."""

    ATTEMPTS = 3  # one-sided differences, two-sided ones, and then wide ones

    settings: GaussNewton
    jacobian: Any = None
    weights: Vector = field(default_factory=lambda: np.empty(0))
    radius: float = np.nan

    def descend(self, scene: Scene) -> Script[None]:
        if self.jacobian is not None and (step := self._promising_step(self._linearised())) is not None:
            trial = yield from self._try(step)
            if trial.change < 0:
                self._accept(trial, trial.change / self._predicted(step))
                return
        is_refuted = yield from self._measure()
        if not (yield from self._advance()):
            self.attempt, self.radius, self.jacobian = self.attempt + 1, np.nan, None
        self.finding = PatternRefuted() if is_refuted else None

    def _measure(self) -> Script[bool]:
        """The Jacobian, and the weights from it. Returns whether it refutes the pattern."""
        error, pattern, terms = max(self.settings.error, 1e-16), self.settings.pattern, tables(self.here.known, "terms")
        spacing = (error ** (1 / 2), error ** (1 / 3), max(_COARSEST, error ** (1 / 5)))[self.attempt]
        spacings = np.minimum(spacing * self._scales[self.box.continuous], self.widest)
        differences, is_refuted = Differences(self.box, self.here, spacings, 2 if self.attempt else 1), False
        if pattern is None:
            self.jacobian = yield from differences.jacobian(terms)
        else:
            self.jacobian, is_refuted = yield from differences.sparse_jacobian(terms, pattern)
        if self.attempt < self.ATTEMPTS - 1 or self.slopes is None or not np.any(self.slopes.second > 0):
            self.slopes = differences.slopes_of_squares(self.here.row("terms"), self.jacobian, self.settings.error)
        norms, scales = np.minimum(column_norms(self.jacobian), 1e150), self.box.scales_at(self.here.point)
        # By its column alone, a variable that hardly matters here would be sent far off.
        weights = np.maximum(norms, _LEAST_WEIGHT * (norms * scales).max() / scales + 1e-150)
        self.weights = np.maximum(weights, self.weights * _MEMORY) if len(self.weights) else weights
        if not self.radius > 0:
            self.radius = _FIRST_RADIUS * self._length(scales)
        return is_refuted

    def _advance(self) -> Script[bool]:
        """By a Jacobian that was measured here. Returns whether any step gained."""
        model = self._linearised()
        if (promising := self._promising_step(model)) is None:
            return False
        step = promising
        radius, slope = min(self.radius, self._length(step)), 2 * float(self.here.row("terms") @ (self.jacobian @ step))

        def trial_at(length: float) -> Script[Trial]:
            nonlocal step
            if length < 1:
                self.radius = length * radius
                step = self._step(model)
            trial = yield from self._try(step)
            if 0 <= trial.change < np.inf and (corrected := self._step(model, self._error(trial.found))).any():
                return (yield from self._try(corrected))
            return trial

        trial: Trial | None = yield from trial_at(1)
        if trial and trial.change >= 0:
            trial = yield from backtrack(trial_at, slope, trial.change, _SETTLED * self.here.objective / -slope)
        if trial is None:
            return False
        if not (ratio := trial.change / self._predicted(step)) > _POOR:
            self.radius = min(self.radius, self._length(trial.found.point - self.here.point)) / 2
        self._accept(trial, ratio)
        return True

    def _accept(self, trial: Trial, ratio: float) -> None:
        step = trial.found.point - self.here.point
        if ratio > _GOOD:
            self.radius = max(self.radius, 2 * self._length(step))
        if -trial.change < _WORTH_AN_UPDATE * self.here.objective or ratio < _POOR or sparse.issparse(self.jacobian):
            self.jacobian = None
        else:
            along = step * self.weights**2
            update = np.outer(along / (along @ step), self._error(trial.found)).T
            self.jacobian = np.add(update, self.jacobian, out=update)
        self.here = trial.found
        self._gained(-trial.change, trial.found.cost)

    def _linearised(self) -> Linearisation | None:
        """In the variables that can go downhill, if any can."""
        box, residuals, at = self.box, self.here.row("terms"), self.box.continuous
        movable = at[free(self.here.point, at, box.lower, box.upper, (self.jacobian.T @ residuals)[at])]
        if not len(movable) or not np.isfinite(self.radius):
            return None
        return Linearisation.of(self.jacobian, residuals, movable, self.weights[movable])

    def _step(self, model: Linearisation | None, error: Vector | None = None) -> Vector:
        """Within the radius and the box; and corrected for the `error` that the model made on it."""
        step = np.zeros(self.box.size)
        if model is not None:
            scaled, correction = model.step(self.radius, error)
            if error is None or np.linalg.norm(correction) < _LONGEST_CORRECTION * np.linalg.norm(scaled):
                step[model.free] = np.nan_to_num((scaled + correction) / self.weights[model.free])
        return self.box.clip(self.here.point + step) - self.here.point

    def _promising_step(self, model: Linearisation | None) -> Vector | None:
        while (np.abs(step := self._step(model)) > _SHORTEST * self._scales).any():
            if (gain := -self._predicted(step)) > 0:
                return step if gain > _SETTLED * self.here.objective else None
            self.radius = min(self.radius, self._length(step)) / 4  # the bounds have spoiled it
        return None

    def _try(self, step: Vector) -> Script[Trial]:
        found = yield from best_of(self.box, self.here.point + step[None])
        return Trial(found, found.objective - self.here.objective)

    def _predicted(self, step: Vector) -> float:
        """The change in the cost, by the linear model."""
        change = self.jacobian @ step
        return np.float64((2 * self.here.row("terms") + change) @ change)

    def _error(self, found: Iterate) -> Vector:
        """Of the linear model, in the residuals there."""
        return np.asarray(found.row("terms") - self.here.row("terms") - self.jacobian @ (found.point - self.here.point))

    def _length(self, step: Vector) -> float:
        return float(np.linalg.norm(step * self.weights))

    @property
    def _scales(self) -> Vector:
        """No smaller than a variable's pull on the residuals warrants, though it passes through 0."""
        scales = self.box.scales_at(self.here.point)
        if not len(self.weights) or not self.box.has_unscaled:
            return scales
        return np.asarray(np.maximum(scales, np.minimum(0.01 * self._length(scales) / self.weights, self.box.width)))

    def move_to(self, start: Iterate) -> None:
        self.here, self.outlook, self.jacobian = start, start.cost, None
        self.attempt, self.radius, self.weights = 0, np.nan, np.empty(0)
