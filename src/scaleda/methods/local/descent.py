"""A quasi-Newton descent on finite differences, for a smooth cost of which nothing else is known.

The method is L-BFGS (Nocedal 1980) in the continuous variables. Each iteration measures the gradient, turns it into a
direction by the curvature learned from earlier steps, and searches that line. A variable that is pressed against a
bound stays there. When a step seems to owe more to the errors of the differences than to the slope, the descent changes
their spacing (`spacing.py`). It has converged when no spacing is left.

Spare workers are used to save batches: they measure the whole Hessian, take each slope on more sides, and try more
lengths along the line.

Steps are measured in each variable's *scale*, which is as a rule its range. A step's *stride* is its largest move in
any variable. The `outlook` is the cost at the point to which the descent is moving.

In `auto`, the descent may have only some of the variables. When other searches move the rest, all its costs *shift* by
the same amount, and it may then be given a point whose cost is only an estimate, without the objective's `values`.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from scaleda.common.arrays import Mask, Vector
from scaleda.common.box import FAR, SIZEABLE, Box
from scaleda.kernels.differences import free, ray
from scaleda.kernels.passes import distance, largest
from scaleda.methods.local.base import Descending, Iterate, Scene, batch_limit
from scaleda.methods.local.differences import UNIT_ROUNDOFF, Differences
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.hessian import Refresh, hessian
from scaleda.methods.local.line import Changes, search_line, trials_for
from scaleda.methods.local.spacing import Fine, Spacing, Wide
from scaleda.methods.protocols import PROMISING_LEAD, SMOOTH_LEAD, Prospects, SlowDescent
from scaleda.models.curvature import Curvature
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes

# The first step has this stride. More reaches a far optimum in fewer trials, and leaves the start's basin more often.
_FIRST_STRIDE = 0.1
# Over this stride, any smooth cost is taken to be a parabola. More would blame the differences for its true shape.
_SHORT_STRIDE = 1e-4

# On a parabola, a step gains half of what the slope promises. A short step that gains less than this share shows the
# bias of one-sided differences. More would change to two sides sooner, at twice the price.
_FAIR_GAIN = 0.2

# A gain is no evidence of a slope if it is below this share of the cost, which is a few units in its last place, or
# below this share of the cost's known error. Higher values end a descent sooner, and leave more digits ungained.
_LAST_DIGITS = 4e-16
_LEAST_GAIN_IN_ERRORS = 0.25

# A curvature is reported only if it changes the cost, over one spacing, by so many times the cost's error. More reports
# fewer curvatures, and more accurate ones.
_CLEAR_RISE = 100

# Asynchronous workers get at most so many spare sides of each difference. More shorten the wait, and waste evaluations.
_MOST_SPARE_SIDES = 3

# The cost counts as smooth while the mean mismatch is below this. More would give rough costs the long lead too.
_SMOOTH_MISMATCH = 0.12
_QUADRATIC_MISMATCH = 1e-3  # Below this it counts as a quadratic, on which one Hessian serves to the end.
_WORST_MISMATCH = 0.4  # A step counts with at most this mismatch, so that one bad step alone does not look rough.
_MISMATCH_MEMORY = 5  # The mean is over about so many steps. More is steadier, and slower to notice a change.

# The descent is slow once two steps gain more than this share of the two before. Less would call in other searches
# sooner, even where the descent is about to finish.
_SLOW_RATIO = 0.4

# The *lead* says how many evaluations a search gets in `auto` for being the one that gains fastest. On kinks and
# ripples a descent gains a little for ever, so there a dearer gradient means a lower lead. The lead is 1 at this number
# of variables, and has this floor. Higher values take evaluations from the other searches.
_EVEN_LEAD_SIZE = 40
_LEAST_LEAD = 0.25


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(DescentMethod, tag="method/quasi-newton"):
    """The settings of the descent.

    Attributes:
        roughness: The error of a cost as a share of it, if it has noise or few digits. It is 0 for an exact cost.
        may_measure_hessian: Whether it may spend n² / 2 evaluations on a whole Hessian though it has no spare workers.
            That suits a small part of a long run. For all the variables, it could take half of a usual budget.
    """

    roughness: float = 0.0
    may_measure_hessian: bool = False

    def _search(self, box: Box) -> "Descent":
        size = len(box.continuous)
        spacing = Wide.of(self.roughness, size) if self.roughness else Fine()
        return Descent(
            box=box,
            roughness=self.roughness,
            may_measure_hessian=self.may_measure_hessian,
            spacing=spacing,
            curvature=Curvature.empty(size),
        )


@dataclass(kw_only=True)
class Descent(Descending, tag="descent"):
    """The state of the descent. Its vectors have an entry for each continuous variable.

    Attributes:
        roughness: The error of a cost as a share of it, or 0.
        may_measure_hessian: Whether it may measure a whole Hessian without spare workers.
        spacing: The spacing of the differences. It counts the attempts, in place of the base class.
        curvature: The estimate of the inverse Hessian.
        scales: The units in which steps are measured.
        unit: The unit of cost in which `gradient` and `curvature` are kept. It is 0 before the first gradient.
        gradient: The last gradient.
        moved: The step since that gradient, or None if there is none to learn from.
        before: The cost before the last step.
        stride: The stride of the last step. While no curvature is known, the next step begins with it.
        mismatch: The running mean of the share by which a step's gain differs from what the gradients at its two ends
            imply. It is 0 on a quadratic.
        is_slow: Whether the gains have ever stopped falling fast.
        refresh: The schedule for measuring the whole Hessian.
    """

    roughness: float
    may_measure_hessian: bool = False
    spacing: Spacing
    curvature: Curvature
    scales: Vector = field(default_factory=lambda: np.empty(0))
    unit: float = 0.0
    gradient: Vector | None = None
    moved: Vector | None = None
    before: float = np.nan
    stride: float = _FIRST_STRIDE
    mismatch: float = 0.0
    is_slow: bool = False
    refresh: Refresh = field(default_factory=Refresh)

    def descend(self, scene: Scene) -> Script[None]:
        size, workers = len(self.scales), scene.workers
        if not size:
            return
        # A lone worker pays the full price of a Hessian. That is worth it only where the cost is a slow quadratic.
        is_slow_quadratic = self.is_slow and self.mismatch < _QUADRATIC_MISMATCH and size >= SIZEABLE
        wants_hessian = workers > 1 or (self.may_measure_hessian and is_slow_quadratic)
        if wants_hessian and self.unit and self.spacing.sides == 1 and self.refresh.is_due(size, workers):
            yield from self._measure_hessian(workers)

        # Measure the gradient.
        differences = Differences(self.box, self.here, self.spacing.shares() * self.scales, self.spacing.sides)
        spare_sides = min(_MOST_SPARE_SIDES, workers // size) if scene.asynchronous else 0
        measured = yield from differences.gradient(workers, spare_sides)
        if measured is None:
            return
        slopes, bends = measured
        self._note_derivatives(slopes, bends)
        gradient = slopes * self.scales
        if not 0 < largest(gradient) < np.inf:
            self._change_spacing(flat=True)
            return

        # Choose a direction, and move along it. After a shift of all costs, the last step's gain is not known exactly.
        last_gain = np.nan if scene.shift else self.before - self.here.cost
        direction = self._learn_and_aim(gradient, last_gain)
        slope = float(direction.dot(gradient))
        if not -np.inf < slope < 0:
            self._change_spacing()
            return
        gain, step = yield from self._move_along(direction, slope, scene)

        # Judge the step.
        self.refresh.stepped(gain, self.gains[-1] if self.gains else 0)
        self._note_gain(gain, self.before - gain)
        if len(self.gains) >= 4 and sum(self.gains[-2:]) > _SLOW_RATIO * sum(self.gains[-4:-2]):
            self._report_slow()
        self.moved = step
        self.stride = largest(step) or self.stride
        if self._owes_to_error(step, gain, promised=-float(gradient.dot(step))):
            self._change_spacing()
        elif self.curvature.pairs or self.spacing.is_coarse:
            self.spacing.stepped(self.outlook / self.unit, self.curvature.steepest)

    def _measure_hessian(self, workers: int) -> Script[None]:
        """Replace the learned curvature by a measured Hessian."""
        matrix = yield from hessian(self.box, self.here, self.scales, batch_limit(self.box, workers) - 1)
        self.curvature.reset(matrix / self.unit)
        self.moved = None
        self.refresh.steps = 0

    def _learn_and_aim(self, gradient: Vector, last_gain: float) -> Vector:
        """Learn from the gradient's change over the last step, and return the next step that the curvature proposes."""
        # The unit is chosen at the first gradient, and again when products of gradients would leave a double's range.
        if not 1 / FAR < largest(gradient) / (self.unit or np.inf) < FAR:
            self.unit = largest(gradient)
            self.curvature.pairs = 0
            self.moved = None
        box = self.box
        gradient = gradient / self.unit
        is_free = free(self.here.point, box.continuous, box.lower, box.upper, gradient)

        if self.moved is not None and self.gradient is not None:
            takes_part = is_free | (self.moved != 0)  # A variable that rests on its bound shows no curvature.
            self.curvature.learn(self.moved, (gradient - self.gradient) * takes_part)
            if last_gain > 0:  # On a quadratic, the mean of the slopes at both ends gives the gain exactly.
                implied_gain = -self.unit * float(self.moved.dot(gradient + self.gradient)) / 2
                mismatch = min(abs(implied_gain / last_gain - 1), _WORST_MISMATCH)
                self.mismatch += (mismatch - self.mismatch) / _MISMATCH_MEMORY
        self.gradient = gradient

        downhill = -gradient * is_free
        if not self.curvature.pairs:
            # In a corner no variable is free, and this divides by 0. NumPy then gives NaN, where a float would raise.
            return np.asarray(downhill * (self.stride / np.abs(downhill).max()))
        self.curvature.apply(downhill)
        return downhill * is_free

    def _move_along(self, direction: Vector, slope: float, scene: Scene) -> Script[tuple[float, Vector]]:
        """Search the line, and move to the length that it gives. Return the gain, and the step within the bounds."""
        start, continuous = self.here, self.box.continuous
        whole_step = np.zeros(self.box.size)
        whole_step[continuous] = direction * self.scales
        # The start's cost may shift between batches. A trial's cost is filed under that too, so none is used stale.
        known_costs: dict[tuple[float, float], float] = {}

        def wanted(answered: Mask) -> Mask:
            """Wait for half of a batch, and for no fewer trials than a single worker would make."""
            enough = max(trials_for(len(continuous), 1), len(answered) // 2)
            return ~answered & (np.count_nonzero(answered) < enough)

        def changes_at(lengths: list[float]) -> Script[Changes]:
            points = partial(ray, start.point, whole_step, np.array(lengths))
            costs = yield from start.costs_beside(len(lengths), points, wanted)
            found = dict(zip(lengths, costs.tolist(), strict=True))
            if scene.asynchronous and costs.min() < np.inf:  # Trials that were not waited for only look like failures.
                found = {length: cost for length, cost in found.items() if cost < np.inf}
            for length, cost in found.items():
                known_costs[start.cost, length] = cost
            known_costs[start.cost, 0.0] = start.cost
            if not abs(start.cost) < np.inf:
                return dict.fromkeys(found, np.inf)
            return {length: cost - start.cost for length, cost in found.items()}

        length, gain = yield from search_line(changes_at, slope, trials_for(len(continuous), scene.workers))
        point = self.box.clip(start.point + length * whole_step)
        # If that length was not tried, its cost is NaN, and the next gradient evaluates it.
        self.here = Iterate(point, known_costs.get((start.cost, length), np.nan))
        self.before = start.cost
        return gain, (point - start.point)[continuous] / self.scales

    def _owes_to_error(self, step: Vector, gain: float, promised: float) -> bool:
        """Return whether a step was so poor that the differences are to blame. The slope had `promised` that gain."""
        stride = largest(step)
        if stride < self.spacing.least_stride():
            return True
        if gain <= max(_LAST_DIGITS, _LEAST_GAIN_IN_ERRORS * self.roughness) * abs(self.before):
            return True
        return self.spacing.sides == 1 and stride < _SHORT_STRIDE and gain < _FAIR_GAIN * promised

    def _change_spacing(self, *, flat: bool = False) -> None:
        """Go on to the next spacing. The differences were `flat` if they gave no gradient at all."""
        self._report_slow()
        self.moved = None
        should_forget = self.spacing.failed(flat=flat)
        if should_forget:
            self.curvature.pairs = 0
            self.stride = max(self.stride, _SHORT_STRIDE)

    def _report_slow(self) -> None:
        """Tell the other searches, the first time only, that this descent is not about to finish."""
        if not self.is_slow:
            self.finding, self.is_slow = SlowDescent(), True

    def _note_derivatives(self, slopes: Vector, bends: Vector) -> None:
        """Keep the best of the first and second derivatives for the run's result, and pass the second to the spacing.

        Measurements at nearly the same point are combined, since narrow spacings give the better slopes, and coarse
        ones the clearer curvatures.
        """
        point, continuous, spacing = self.here.point, self.box.continuous, self.spacing
        kept = self.slopes
        if kept is None or distance(kept.point[continuous], point[continuous], self.scales) > _SHORT_STRIDE:
            kept = Slopes.unknown(point)
        self.slopes = Slopes(kept.point, kept.first.copy(), kept.second.copy())
        if not spacing.is_coarse or np.isnan(kept.first[continuous[0]]):
            self.slopes.first[continuous] = slopes
        if spacing.sides == 2:
            rises = np.abs(bends) * (spacing.shares() * self.scales) ** 2
            least_rise = _CLEAR_RISE * max(self.roughness, UNIT_ROUNDOFF) * abs(self.here.cost)
            is_clear = spacing.is_coarse | (rises > least_rise)
            kept_bends = kept.second[continuous]
            self.slopes.second[continuous] = np.where(is_clear & np.isnan(kept_bends), bends, kept_bends)
            spacing.measured(bends * self.scales**2, self.here.cost)

    def move_to(self, start: Iterate) -> None:
        """Go on from this point. The curvature learned so far is kept, unless the variables need new scales there."""
        if self._needs_new_scales(start.point):
            self.scales = self.box.local_scales_at(start.point)[self.box.continuous]
            self.curvature.pairs = 0
            self.gradient = None
        if self.converged:
            self.spacing.renew()
        # A cost that comes without values may be an estimate, so the next gradient evaluates the point.
        self.here = Iterate(start.point, np.nan if start.values is None else start.cost)
        self.outlook = start.cost
        self.moved = None

    def _needs_new_scales(self, point: Vector) -> bool:
        """Return whether there are no scales yet, or they depend on the point and it has moved by more than one."""
        if not len(self.scales):
            return True
        continuous = self.box.continuous
        return self.box.has_unscaled and distance(point[continuous], self.here.point[continuous], self.scales) > 1

    def inherit(self, other: Self) -> None:
        self.curvature = other.curvature
        self.unit = other.unit
        self.here = other.here
        self.scales = other.scales

    @property
    def converged(self) -> str:
        is_stuck = self.spacing.exhausted or abs(self.here.cost) == np.inf or not len(self.box.continuous)
        return "no step lowers the cost" if is_stuck else ""

    @property
    def has_failed(self) -> bool:
        return self.spacing.attempt > 0 or bool(self.converged)

    @property
    def prospects(self) -> Prospects:
        """The priority falls with each spacing that has failed. The lead is long only while the cost looks smooth."""
        priority = self.priority / (1 + self.spacing.attempt)
        if self.mismatch < _SMOOTH_MISMATCH:
            return Prospects(priority, SMOOTH_LEAD)
        lead = min(PROMISING_LEAD, max(_LEAST_LEAD, _EVEN_LEAD_SIZE / self.box.size))
        return Prospects(priority, lead)
