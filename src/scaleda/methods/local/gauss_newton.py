"""The Gauss–Newton method in a trust region, for a sum of squared residuals.

Each iteration measures the Jacobian by finite differences, and steps to the least of the linear model within a radius,
as Levenberg and Marquardt do (`models/linearisation.py`). The radius follows the *gain ratio*, which is a step's real
gain over the predicted one. Three things save evaluations:

- After a good step, Broyden's update keeps the Jacobian in use, so that the next step costs one evaluation.
- A step that a curved valley spoils is corrected by the error that the model made on it, as in geodesic acceleration
  (Transtrum and Sethna 2012).
- If it still fails, the next radius is found by backtracking along a parabola.

A step's *length* is its norm after each variable is multiplied by a *weight*, which is about the norm of its column of
the Jacobian (Moré 1978). A variable's *scale* is as a rule its range.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import CANCELLATION
from scaleda.kernels.differences import free
from scaleda.methods.local.base import Descending, Iterate, Scene, best_of
from scaleda.methods.local.differences import UNIT_ROUNDOFF, Differences, tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.line import Trial, backtrack
from scaleda.methods.protocols import PatternRefuted
from scaleda.models.linearisation import Linearisation
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import column_norms

# The radius shrinks below the first gain ratio, and grows above the second. Higher values give shorter and safer steps.
_POOR_RATIO = 0.25
_GOOD_RATIO = 0.75
# It changes by these factors, the last where the bounds have spoiled a step. Larger ones adapt faster, and overshoot.
_GROWTH = 2
_SHRINK = 2
_SHRINK_AT_BOUNDS = 4

# The first radius is this share of the length of a step by all the scales. More solves a nearly linear fit in fewer
# steps, and leaves the start's basin more often.
_FIRST_RADIUS = 0.6

# On a common scale, every weight is at least this share of the largest. By its column alone, a variable that hardly
# matters here would be sent far off. More would hold back such a variable even where it has far to go.
_LEAST_WEIGHT = 1e-3
# A weight keeps this share of itself at the next Jacobian. More guards against a column that vanishes for a moment, and
# is slower to follow a lasting change.
_WEIGHT_MEMORY = 0.5
# Weights stay about within these limits, so that their squares neither vanish nor overflow.
_TINY_WEIGHT = 1e-150
_HUGE_WEIGHT = 1e150

# A correction that is longer than this share of its step shows that the linear model is useless there, and is not
# tried. More would follow tighter valleys, and waste more evaluations.
_LONGEST_CORRECTION = 0.75

# After a gain below this share of the cost, the Jacobian is measured again and not updated. Less would save
# measurements, and take more steps by a poor Jacobian.
_WORTH_AN_UPDATE = 0.05

_SHORTEST_STEP = 1e-14  # A step that moves no variable by this share of its scale is lost in rounding.

# The last attempt's spacing is at least this share of the scales, for residuals that few digits make flat. More sees
# through fewer digits, and gives a more biased Jacobian.
_COARSE_SPACING = 1e-3

# A scale that follows its variable's size vanishes near 0. So it is kept large enough to change the residuals by this
# share of what all the scales do. More stands clearer of rounding, and widens the differences of a small variable.
_LEAST_EFFECT = 0.01


@dataclass(frozen=True, kw_only=True)
class GaussNewton(DescentMethod, tag="method/gauss-newton"):
    """The settings of the descent.

    Attributes:
        pattern: The variables that each residual depends on, if that is known and sparse.
        error: The error of a residual, as a share of it.
    """

    pattern: Pattern | None = None
    error: float = 0.0

    def _search(self, box: Box) -> "LeastSquares":
        return LeastSquares(box=box, settings=self)


@dataclass(kw_only=True)
class LeastSquares(Descending, tag="gauss-newton"):
    """The state of the descent.

    Attributes:
        settings: Its settings.
        jacobian: The Jacobian of the residuals, dense or sparse. Between iterations it is one that Broyden's update has
            carried to `here`, or None if the next must be measured.
        weights: The factor on each variable in the length of a step. It is empty until a Jacobian has been measured.
        radius: The greatest length of a step, or NaN if the next Jacobian is to set it.
    """

    ATTEMPTS = 3  # The differences are one-sided, then two-sided, and then coarse.

    settings: GaussNewton
    jacobian: Any = None
    weights: Vector = field(default_factory=lambda: np.empty(0))
    radius: float = np.nan

    def descend(self, scene: Scene) -> Script[None]:
        # An updated Jacobian gets one trial. Its failure says nothing about the radius.
        step = None if self.jacobian is None else self._promising_step(self._linearised())
        if step is not None:
            trial = yield from self._try(step)
            if trial.change < 0:
                self._accept(trial, trial.change / self._predicted_change(step))
                return

        is_refuted = yield from self._measure_jacobian()
        has_gained = yield from self._advance()
        if not has_gained:
            self.attempt += 1
            self.radius = np.nan
            self.jacobian = None
        self.finding = PatternRefuted() if is_refuted else None

    def _measure_jacobian(self) -> Script[bool]:
        """Measure the Jacobian, and set the weights from it. Return whether it refutes the pattern."""
        spacings = np.minimum(self._spacing * self._scales[self.box.continuous], self.widest)
        differences = Differences(self.box, self.here, spacings, sides=2 if self.attempt else 1)
        terms = tables(self.here.known, "terms")
        if self.settings.pattern is None:
            self.jacobian = yield from differences.jacobian(terms)
            is_refuted = False
        else:
            self.jacobian, is_refuted = yield from differences.sparse_jacobian(terms, self.settings.pattern)

        # The run's result gets a coarse Jacobian only if the finer ones saw nothing.
        is_coarse = self.attempt >= self.ATTEMPTS - 1
        if not is_coarse or self.slopes is None or not np.any(self.slopes.second > 0):
            self.slopes = differences.slopes_of_squares(self.here.row("terms"), self.jacobian, self.settings.error)
        self._set_weights()
        return is_refuted

    def _set_weights(self) -> None:
        """Set the weights from a Jacobian that was just measured, and the radius too if there is none."""
        norms = np.minimum(column_norms(self.jacobian), _HUGE_WEIGHT)
        scales = self.box.scales_at(self.here.point)
        least_weights = _LEAST_WEIGHT * (norms * scales).max() / scales + _TINY_WEIGHT
        weights = np.maximum(norms, least_weights)
        if len(self.weights):
            weights = np.maximum(weights, self.weights * _WEIGHT_MEMORY)
        self.weights = weights
        if not self.radius > 0:
            self.radius = _FIRST_RADIUS * self._length(scales)

    def _advance(self) -> Script[bool]:
        """Step by a Jacobian that was measured here, shrinking the radius as needed. Return whether any step gained."""
        model = self._linearised()
        first_step = self._promising_step(model)
        if first_step is None:
            return False
        first_radius = min(self.radius, self._length(first_step))
        slope = 2 * float(self.here.row("terms") @ (self.jacobian @ first_step))
        step = first_step

        def trial_at(share: float) -> Script[Trial]:
            """Try the step within this share of the first radius. If it loses, try its correction instead."""
            nonlocal step
            if share < 1:
                self.radius = share * first_radius
                step = self._step(model)
            trial = yield from self._try(step)
            if 0 <= trial.change < np.inf:
                corrected = self._step(model, self._model_error(trial.found))
                if corrected.any():
                    trial = yield from self._try(corrected)
            return trial

        first_trial = yield from trial_at(1)
        trial: Trial | None = first_trial
        if first_trial.change >= 0:
            least_share = CANCELLATION * self.here.objective / -slope  # A shorter step could gain only rounding.
            trial = yield from backtrack(trial_at, slope, first_trial.change, least_share)
        if trial is None:
            return False

        ratio = trial.change / self._predicted_change(step)
        if not ratio > _POOR_RATIO:
            self.radius = min(self.radius, self._length(trial.found.point - self.here.point)) / _SHRINK
        self._accept(trial, ratio)
        return True

    def _accept(self, trial: Trial, ratio: float) -> None:
        """Move to a trial that has gained with this gain ratio. Update the Jacobian if that is likely to pay."""
        step = trial.found.point - self.here.point
        gain = -trial.change
        if ratio > _GOOD_RATIO:
            self.radius = max(self.radius, _GROWTH * self._length(step))
        is_disappointing = gain < _WORTH_AN_UPDATE * self.here.objective or ratio < _POOR_RATIO
        if is_disappointing or sparse.issparse(self.jacobian):  # The update would fill a sparse Jacobian.
            self.jacobian = None
        else:
            # Broyden's update is the least change, in the weighted variables, that explains the new residuals.
            along = step * self.weights**2
            update = np.outer(along / (along @ step), self._model_error(trial.found)).T
            self.jacobian = np.add(update, self.jacobian, out=update)
        self.here = trial.found
        self._note_gain(gain, trial.found.cost)

    def _linearised(self) -> Linearisation | None:
        """Return the linear model in the variables that can go downhill within their bounds, or None if none can."""
        box, continuous = self.box, self.box.continuous
        residuals = self.here.row("terms")
        half_gradient = (self.jacobian.T @ residuals)[continuous]
        movable = continuous[free(self.here.point, continuous, box.lower, box.upper, half_gradient)]
        if not len(movable) or not np.isfinite(self.radius):
            return None
        return Linearisation.of(self.jacobian, residuals, movable, self.weights[movable])

    def _step(self, model: Linearisation | None, model_error: Vector | None = None) -> Vector:
        """Return the model's step within the radius, clipped to the box.

        Given the error that the model made on that step, return the corrected step, or 0 if the correction is too long.
        """
        step = np.zeros(self.box.size)
        if model is not None:
            weighted, correction = model.step(self.radius, model_error)
            if model_error is None or np.linalg.norm(correction) < _LONGEST_CORRECTION * np.linalg.norm(weighted):
                step[model.free] = np.nan_to_num((weighted + correction) / self.weights[model.free])
        return self.box.clip(self.here.point + step) - self.here.point

    def _promising_step(self, model: Linearisation | None) -> Vector | None:
        """Return a step for which the model predicts more gain than rounding, or None. The radius may shrink for it."""
        while True:
            step = self._step(model)
            if not (np.abs(step) > _SHORTEST_STEP * self._scales).any():
                return None
            gain = -self._predicted_change(step)
            if gain > 0:
                return step if gain > CANCELLATION * self.here.objective else None
            # Clipping has turned the step uphill. A shorter one lies nearer the gradient, and meets fewer bounds.
            self.radius = min(self.radius, self._length(step)) / _SHRINK_AT_BOUNDS

    def _try(self, step: Vector) -> Script[Trial]:
        found = yield from best_of(self.box, self.here.point + step[None])
        return Trial(found, found.objective - self.here.objective)

    def _predicted_change(self, step: Vector) -> float:
        """Return the change in the cost by the linear model, as a NumPy number so that a 0 can be divided by."""
        change = self.jacobian @ step
        return np.float64((2 * self.here.row("terms") + change) @ change)

    def _model_error(self, found: Iterate) -> Vector:
        """Return the residuals at this point, less those that the linear model predicted."""
        predicted_change = self.jacobian @ (found.point - self.here.point)
        return np.asarray(found.row("terms") - self.here.row("terms") - predicted_change)

    def _length(self, step: Vector) -> float:
        return float(np.linalg.norm(step * self.weights))

    @property
    def _spacing(self) -> float:
        """This attempt's spacing, as a share of the scales. The first two attempts balance error and bias."""
        error = max(self.settings.error, UNIT_ROUNDOFF)
        by_attempt = (error ** (1 / 2), error ** (1 / 3), max(_COARSE_SPACING, error ** (1 / 5)))
        return float(by_attempt[self.attempt])

    @property
    def _scales(self) -> Vector:
        """The variables' scales, kept from vanishing where a variable passes through 0."""
        scales = self.box.scales_at(self.here.point)
        if not len(self.weights) or not self.box.has_unscaled:
            return scales
        least_scales = np.minimum(_LEAST_EFFECT * self._length(scales) / self.weights, self.box.width)
        return np.asarray(np.maximum(scales, least_scales))

    def move_to(self, start: Iterate) -> None:
        """Begin afresh from this point."""
        self.here = start
        self.outlook = start.cost
        self.attempt = 0
        self.jacobian = None
        self.weights = np.empty(0)
        self.radius = np.nan
