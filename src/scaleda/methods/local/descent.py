"""A quasi-Newton descent on finite differences: where the cost is smooth, nothing needs fewer evaluations."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.kernels import differences
from scaleda.kernels.passes import largest
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import Stepping, batch_limit
from scaleda.methods.local.hessian import Hessian, Refresh
from scaleda.methods.local.line import Line, trials_for
from scaleda.methods.local.spacing import Fine, Spacing, Wide
from scaleda.models.curvature import Curvature
from scaleda.structure.slopes import Slopes

_FIRST_STRIDE = 0.1  # of the scales
_SHORT = 1e-4  # of the scales: a step over which any smooth cost is a parabola
_FAIR_GAIN = 0.2  # of what the slope promises; a parabola gives half
_LAST_DIGITS = 4e-16  # of the cost
_CLEAR = 100  # times the error of a cost, by which a parabola must rise for its curvature to be reported
_SPARE_SIDES = 3  # at most, for racing workers


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(Method, tag="method/quasi-newton"):
    """`roughness` is the error of a cost, as a share of it, if tiny steps cannot be trusted."""

    roughness: float = 0.0

    def _start(self, box: Box, rng: Generator) -> Search:
        size = len(box.continuous)
        spacing = Wide.of(self.roughness, size) if self.roughness else Fine()
        return Descent(box=box, roughness=self.roughness, spacing=spacing, curvature=Curvature.empty(size))


@dataclass(kw_only=True)
class Descent(Stepping, tag="descent"):
    """Alternates between measuring the gradient at `x` and searching a `line`.

    Only continuous variables move. Steps and gradients are in units of their `scales`. Spare workers
    try more lengths, measure each slope on more sides of which the first back is used, and measure the `hessian`.
    """

    roughness: float
    spacing: Spacing
    curvature: Curvature
    x: Vector = field(default_factory=lambda: np.empty(0))
    level: float = np.nan  # the cost at x, if it is known exactly
    scales: Vector = field(default_factory=lambda: np.empty(0))
    variables: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # of the stencil that is out
    ends: Matrix = field(default_factory=lambda: np.empty((0, 0)))  # their values on each side
    measured: list[Matrix] = field(default_factory=list)  # slopes and curvatures, of the first so many variables
    gradient: Vector | None = None  # the last one, in `unit`s of cost
    unit: float = 0.0
    direction: Vector = field(default_factory=lambda: np.empty(0))
    line: Line | None = None
    moved: Vector | None = None  # since the last gradient
    stride: float = _FIRST_STRIDE
    hessian: Hessian | None = None
    refresh: Refresh = field(default_factory=Refresh)
    slopes: Slopes | None = None
    failed: bool = False  # whether the objective did, at x
    mismatch: float = 0.0
    before: float = np.nan
    workers: int = 1
    racing: bool = False

    @property
    def _finished(self) -> bool:
        return self.failed or self.spacing.exhausted or not len(self.box.continuous)

    @property
    def converged(self) -> str:
        return "no step lowers the cost" if not self.behind and self._finished else ""

    @property
    def between_steps(self) -> bool:
        return self.line is None and not self.measured and self.hessian is None

    @property
    def stumbled(self) -> bool:
        return self.spacing.attempt > 0 or self._finished

    @property
    def priority(self) -> float:
        """Each failed spacing makes it likelier that only the last digits are left."""
        return super().priority / (1 + self.spacing.attempt * (not self.behind))

    @property
    def stake(self) -> float:
        return 2.5 if self.mismatch < 0.12 else 0.25

    def _inherit(self, other: "Descent") -> None:
        self.curvature, self.unit, self.x, self.scales = other.curvature, other.unit, other.x, other.scales

    def shift(self, change: float) -> None:
        super().shift(change)
        self.level = self.before = np.nan

    def widen(self, workers: int, racing: bool) -> None:
        self.workers, self.racing = workers, racing

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if self.between_steps:
            if self.behind:
                self._jump(best)
            if (
                self.workers > 1
                and self.unit
                and self.spacing.sides == 1
                and self.refresh.is_due(len(self.scales), self.workers)
            ):
                self.hessian = Hessian(self.box, self.x, self.scales)
        if self.hessian is not None:
            return self.hessian.points(batch_limit(self.box, 8 * self.workers))
        unknown = self.level != self.level
        if self.line is not None:
            return differences.ray(self.x, self.direction, np.array([0.0] * unknown + self.line.lengths))
        box, sides, done = self.box, self.spacing.sides, sum(part.shape[1] for part in self.measured)
        some = slice(done, done + max(1, (batch_limit(box, self.workers) - 1) // sides))
        sides += self.racing * min(_SPARE_SIDES, self.workers // len(self.scales))
        self.variables, spacings = box.continuous[some], (self.spacing.shares() * self.scales)[some]
        self.ends = differences.ends(self.x, self.variables, box.lower, box.upper, spacings, sides)
        return differences.stencil(self.x, self.variables, self.ends, unknown)

    def _jump(self, point: Vector) -> None:
        """Go on from elsewhere, with the curvature learned so far unless the scales are others there."""
        at = self.box.continuous
        if not len(self.scales) or (self.box.has_unscaled and largest((point - self.x)[at] / self.scales) > 1):
            self.scales, self.curvature.pairs, self.gradient = self.box.scales_at(point)[at], 0, None
        if self._finished:
            self.spacing.renew()
        self.x, self.level = point, np.nan if self.values is None else self.cost
        self.moved, self.behind, self.failed = None, False, False

    def wanted(self, answered: Mask) -> Mask:
        wanted, first = ~answered, int(self.level != self.level)
        if self.surveying or self.hessian is not None:
            return wanted
        if self.line is not None:
            wanted[first:] &= np.count_nonzero(answered[first:]) < max(
                trials_for(len(self.scales), 1), len(answered) // 2
            )
        else:
            by_side = wanted[first:].reshape(self.ends.shape)
            by_side &= (~by_side).sum(axis=0) < self.spacing.sides
        return wanted

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        costs = values.costs
        if self.hessian is not None:
            self.hessian.tell(costs)
            if self.hessian.done:
                self.curvature.reset(self.hessian.matrix() / self.unit)
                self.hessian, self.moved, self.refresh.steps = None, None, 0
            return
        if self.level != self.level:
            self.level, costs = float(costs[0]), costs[1:]
        if not abs(self.level) < np.inf:
            self.failed, self.line, self.measured = True, None, []
        elif self.line is not None:
            self._searched(self.line, costs.tolist())
        else:
            self.measured.append(differences.slopes(self.x, self.variables, self.ends, self.level, costs))
            if self.variables[-1] == self.box.continuous[-1]:
                (slopes, bends), self.measured = np.hstack(self.measured) if self.measured[1:] else self.measured[0], []
                with np.errstate(all="ignore"):
                    self._note(slopes, bends)
                    self._aim(slopes * self.scales)

    def _note(self, slopes: Vector, bends: Vector) -> None:
        """Keep, for the result, slopes over short spacings and the curvatures that stand clear of the errors."""
        at, spacing = self.box.continuous, self.spacing
        if self.slopes is None or largest((self.slopes.point - self.x)[at] / self.scales) > _SHORT:
            self.slopes = Slopes.unknown(self.x)
        if not spacing.is_wide or np.isnan(self.slopes.first[at[0]]):
            self.slopes.first[at] = slopes
        if spacing.sides == 2:
            rises, known = np.abs(bends) * (spacing.shares() * self.scales) ** 2, self.slopes.second[at]
            clear = spacing.is_wide | (rises > _CLEAR * max(self.roughness, 1e-16) * abs(self.level))
            self.slopes.second[at] = np.where(clear & np.isnan(known), bends, known)
            spacing.measured(bends * self.scales**2, self.level)

    def _aim(self, gradient: Vector) -> None:
        if not 0 < (steepest := largest(gradient)) < np.inf:
            self._stumble(flat=True)
            return
        if not 1 / FAR < steepest / (self.unit or np.inf) < FAR:  # so that products of gradients stay in range
            self.unit, self.curvature.pairs, self.moved = steepest, 0, None
        gradient /= self.unit
        at = self.box.continuous
        free = differences.free(self.x, at, self.box.lower, self.box.upper, gradient)
        if self.moved is not None and self.gradient is not None:
            gain = self.before - self.level
            if gain > 0:
                error = abs(gain + self.unit * float((gradient + self.gradient) @ self.moved) / 2) / gain
                self.mismatch += (min(error, 0.4) - self.mismatch) / 5
            self.curvature.learn(self.moved, (gradient - self.gradient) * (free | (self.moved != 0)))
        self.before = self.level
        self.gradient, self.moved, downhill = gradient, None, -gradient * free
        if self.curvature.pairs:
            self.curvature.apply(downhill)
            downhill *= free
        else:  # not `largest`: in a corner this divides by 0, which must give NaN and not raise
            downhill *= self.stride / np.abs(downhill).max()
        if not -np.inf < (slope := float(downhill @ gradient) * self.unit) < 0:
            self._stumble()
            return
        self.direction = np.zeros(len(self.x))
        self.direction[at] = downhill * self.scales
        self.line = Line.start(slope, trials_for(len(at), self.workers))

    def _searched(self, line: Line, costs: list[float]) -> None:
        found = dict(zip(line.lengths, costs, strict=True)) | {0.0: self.level}
        if self.racing and min(costs) < np.inf:  # those that were not waited for did not fail
            line.lengths = [length for length in line.lengths if found[length] < np.inf]
        line.tell([found[length] - self.level for length in line.lengths])
        if line.chosen is None:
            return
        x, before = self.box.clip(self.x + line.chosen * self.direction), self.level
        self.x, self.moved, self.line = x, (x - self.x)[self.box.continuous] / self.scales, None
        self.level = found.get(line.chosen, np.nan)
        if self.level != self.level and self.values is not None and (x == self.best).all():  # an earlier trial
            self.level = self.cost
        self.refresh.stepped(line.gain, self.gains[-1] if self.gains else 0)
        self._stepped(line.gain)
        self._judge(self.moved, line.gain, before)

    def _judge(self, step: Vector, gain: float, before: float) -> None:
        assert self.gradient is not None
        self.stride = (stride := largest(step)) or self.stride
        lost = stride < self.spacing.least_stride() or gain <= max(_LAST_DIGITS, self.roughness / 4) * abs(before)
        # Far less gain than the slope promised shows the bias of one side.
        suspect = self.spacing.sides == 1 and stride < _SHORT
        if lost or (suspect and gain < -_FAIR_GAIN * self.unit * float(self.gradient @ step)):
            self._stumble()
        elif self.curvature.pairs:
            self.spacing.stepped((before - gain) / self.unit, self.curvature.steepest)

    def _stumble(self, flat: bool = False) -> None:
        self.moved = None
        if self.spacing.failed(flat):
            self.curvature.pairs = 0

    def learned(self) -> dict[str, Any]:
        return {"slopes": self.slopes}
