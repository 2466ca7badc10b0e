"""A quasi-Newton descent on finite differences: where the cost is smooth, nothing needs fewer evaluations."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from scaleda.common.arrays import Mask, Vector
from scaleda.common.box import FAR, Box
from scaleda.kernels.differences import free, ray
from scaleda.kernels.passes import distance, largest
from scaleda.methods.local.base import Descending, Iterate, Scene, batch_limit
from scaleda.methods.local.differences import Differences
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.hessian import Refresh, hessian
from scaleda.methods.local.line import Changes, search_line, trials_for
from scaleda.methods.local.spacing import Fine, Spacing, Wide
from scaleda.methods.protocols import PROMISING_LEAD, SMOOTH_LEAD, Prospects, SlowDescent
from scaleda.models.curvature import Curvature
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes

_FIRST_STRIDE = 0.1  # of the scales
_SHORT = 1e-4  # of the scales: a step over which any smooth cost is a parabola
_FAIR_GAIN = 0.2  # of what the slope promises; a parabola gives half
_LAST_DIGITS = 4e-16  # of the cost
_CLEAR = 100  # times the error of a cost, by which a parabola must rise for its curvature to be reported
_SPARE_SIDES = 3  # at most, for racing workers
_SMOOTH, _WORST_MISMATCH = 0.12, 0.4  # a mean mismatch below which the cost is smooth; and the most that a step counts
_SLOW = 0.4  # the gain of two steps over that of the two before
# On kinks and ripples a descent gains a little for ever, so its lead falls with the price of a gradient.
_EVEN_LEAD_SIZE, _LEAST_LEAD = 40, 0.25


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(DescentMethod, tag="method/quasi-newton"):
    """`roughness` is the error of a cost, as a share of it, if tiny steps cannot be trusted."""

    roughness: float = 0.0

    def _search(self, box: Box) -> "Descent":
        size = len(box.continuous)
        spacing = Wide.of(self.roughness, size) if self.roughness else Fine()
        return Descent(box=box, roughness=self.roughness, spacing=spacing, curvature=Curvature.empty(size))


@dataclass(kw_only=True)
class Descent(Descending, tag="descent"):
    """L-BFGS in the continuous variables. Steps are in units of their `scales`, and gradients in `unit`s of cost."""

    roughness: float
    spacing: Spacing
    curvature: Curvature
    scales: Vector = field(default_factory=lambda: np.empty(0))
    unit: float = 0.0
    gradient: Vector | None = None  # the last one,
    moved: Vector | None = None  # the step since,
    before: float = np.nan  # and the cost before that step
    stride: float = _FIRST_STRIDE
    mismatch: float = 0.0  # of recent gains with those that the gradients at both ends imply, as a share
    is_slow: bool = False  # whether its gains have ever stopped falling fast
    refresh: Refresh = field(default_factory=Refresh)

    def descend(self, scene: Scene) -> Script[None]:
        """Spare workers measure the Hessian, take each slope on more sides, and try more lengths."""
        size, workers = len(self.scales), scene.workers
        if not size:
            return
        if workers > 1 and self.unit and self.spacing.sides == 1 and self.refresh.is_due(size, workers):
            matrix = yield from hessian(self.box, self.here, self.scales, batch_limit(self.box, workers) - 1)
            self.curvature.reset(matrix / self.unit)
            self.moved, self.refresh.steps = None, 0
        differences = Differences(self.box, self.here, self.spacing.shares() * self.scales, self.spacing.sides)
        measured = yield from differences.gradient(workers, min(_SPARE_SIDES, workers // size) if scene.racing else 0)
        if measured is None:
            return
        self._note(*measured)
        gradient = measured[0] * self.scales
        if not 0 < largest(gradient) < np.inf:
            self._change_spacing(flat=True)
            return
        downhill = self._direction(gradient, np.nan if scene.shift else self.before - self.here.cost)
        if not -np.inf < (slope := float(downhill.dot(gradient))) < 0:
            self._change_spacing()
            return
        gain, step = yield from self._search_line(downhill, slope, scene)
        self.refresh.stepped(gain, self.gains[-1] if self.gains else 0)
        self._gained(gain, self.before - gain)
        if len(self.gains) > 3 and sum(self.gains[-2:]) > _SLOW * sum(self.gains[-4:-2]):
            self._report_slow()
        self.moved, self.stride = step, largest(step) or self.stride
        if self._owes_to_error(step, gain, -float(gradient.dot(step))):
            self._change_spacing()
        elif self.curvature.pairs or self.spacing.is_wide:
            self.spacing.stepped(self.outlook / self.unit, self.curvature.steepest)

    def _direction(self, gradient: Vector, last_gain: float) -> Vector:
        """Learns from the last step too."""
        if not 1 / FAR < largest(gradient) / (self.unit or np.inf) < FAR:  # so that products of gradients stay in range
            self.unit, self.curvature.pairs, self.moved = largest(gradient), 0, None
        box, gradient = self.box, gradient / self.unit
        is_free = free(self.here.point, box.continuous, box.lower, box.upper, gradient)
        if self.moved is not None and self.gradient is not None:
            self.curvature.learn(self.moved, (gradient - self.gradient) * (is_free | (self.moved != 0)))
            if last_gain > 0:
                implied = -self.unit * float(self.moved.dot(gradient + self.gradient)) / 2
                self.mismatch += (min(abs(implied / last_gain - 1), _WORST_MISMATCH) - self.mismatch) / 5
        self.gradient, downhill = gradient, -gradient * is_free
        if not self.curvature.pairs:  # in a corner this divides by 0, which must give NaN and not raise
            return np.asarray(downhill * (self.stride / np.abs(downhill).max()))
        self.curvature.apply(downhill)
        return downhill * is_free

    def _search_line(self, downhill: Vector, slope: float, scene: Scene) -> Script[tuple[float, Vector]]:
        """Moves along it. Returns the gain and the step."""
        here, at, direction = self.here, self.box.continuous, np.zeros(self.box.size)
        direction[at] = downhill * self.scales
        known: dict[tuple[float, float], float] = {}  # by the cost here, which may shift, and the length

        def wanted(answered: Mask) -> Mask:
            return ~answered & (np.count_nonzero(answered) < max(trials_for(len(at), 1), len(answered) // 2))

        def changes_at(lengths: list[float]) -> Script[Changes]:
            points = partial(ray, here.point, direction, np.array(lengths))
            costs = yield from here.costs_beside(len(lengths), points, wanted)
            found = dict(zip(lengths, costs.tolist(), strict=True))
            if scene.racing and costs.min() < np.inf:  # those that were not waited for did not fail
                found = {length: cost for length, cost in found.items() if cost < np.inf}
            known.update({(here.cost, length): cost for length, cost in (found | {0.0: here.cost}).items()})
            return {length: cost - here.cost if abs(here.cost) < np.inf else np.inf for length, cost in found.items()}

        length, gain = yield from search_line(changes_at, slope, trials_for(len(at), scene.workers))
        point = self.box.clip(here.point + length * direction)
        self.here, self.before = Iterate(point, known.get((here.cost, length), np.nan)), here.cost
        return gain, (point - here.point)[at] / self.scales

    def _owes_to_error(self, step: Vector, gain: float, promised: float) -> bool:
        stride = largest(step)
        if stride < self.spacing.least_stride() or gain <= max(_LAST_DIGITS, self.roughness / 4) * abs(self.before):
            return True
        # Far less gain than the slope promised shows the bias of one side.
        return self.spacing.sides == 1 and stride < _SHORT and gain < _FAIR_GAIN * promised

    def _change_spacing(self, *, flat: bool = False) -> None:
        self._report_slow()
        self.moved = None
        if self.spacing.failed(flat=flat):
            self.curvature.pairs, self.stride = 0, max(self.stride, _SHORT)

    def _report_slow(self) -> None:
        self.is_slow, self.finding = True, None if self.is_slow else SlowDescent()

    def _note(self, slopes: Vector, bends: Vector) -> None:
        """Keep, for the result, slopes over short spacings and the curvatures that stand clear of the errors."""
        point, at, spacing, kept = self.here.point, self.box.continuous, self.spacing, self.slopes
        if kept is None or distance(kept.point[at], point[at], self.scales) > _SHORT:
            kept = Slopes.unknown(point)
        self.slopes = Slopes(kept.point, kept.first.copy(), kept.second.copy())
        if not spacing.is_wide or np.isnan(kept.first[at[0]]):
            self.slopes.first[at] = slopes
        if spacing.sides == 2:
            rises = np.abs(bends) * (spacing.shares() * self.scales) ** 2
            clear = spacing.is_wide | (rises > _CLEAR * max(self.roughness, 1e-16) * abs(self.here.cost))
            self.slopes.second[at] = np.where(clear & np.isnan(kept.second[at]), bends, kept.second[at])
            spacing.measured(bends * self.scales**2, self.here.cost)

    def move_to(self, start: Iterate) -> None:
        """The curvature learned so far is kept, unless the scales are others there."""
        box, at = self.box, self.box.continuous
        is_first = not len(self.scales)
        if is_first or (box.has_unscaled and distance(start.point[at], self.here.point[at], self.scales) > 1):
            self.scales, self.curvature.pairs, self.gradient = box.local_scales_at(start.point)[at], 0, None
        if self.converged:
            self.spacing.renew()
        self.here = Iterate(start.point, np.nan if start.values is None else start.cost)
        self.outlook, self.moved = start.cost, None

    def inherit(self, other: Self) -> None:
        self.curvature, self.unit, self.here, self.scales = other.curvature, other.unit, other.here, other.scales

    @property
    def converged(self) -> str:
        is_stuck = self.spacing.exhausted or abs(self.here.cost) == np.inf or not len(self.box.continuous)
        return "no step lowers the cost" if is_stuck else ""

    @property
    def has_failed(self) -> bool:
        return self.spacing.attempt > 0 or bool(self.converged)

    @property
    def prospects(self) -> Prospects:
        rough = min(PROMISING_LEAD, max(_LEAST_LEAD, _EVEN_LEAD_SIZE / self.box.size))
        return Prospects(self.priority / (1 + self.spacing.attempt), SMOOTH_LEAD if self.mismatch < _SMOOTH else rough)
