"""L-BFGS on finite differences: where the cost is smooth, nothing needs fewer evaluations."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.kernels import differences
from scaleda.kernels.curvature import apply_inverse_hessian
from scaleda.kernels.passes import largest
from scaleda.methods.auto.line import Line

# Each is tried when the last has failed. The first gives one-sided differences, at half the price;
# the last two see through coarse values.
SPACINGS = (1e-8, 1e-7, 1e-9, 1e-11, 1e-4, 1e-2)
_ROUGH_SPACINGS = (1e-4, 3e-3, 5e-2, 1e-6, 1e-9)  # all two-sided
_SHORT = 1e-4  # a step over which any smooth cost is a parabola
_MEMORY = 2_000_000  # numbers in the steps that are remembered


def _has_low_rank(rows: Matrix) -> bool:
    """Whether the singular values fall off a cliff. One after the first two is only a round bowl or a ridge."""
    strengths = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True), compute_uv=False)
    return bool(strengths[2] > 1e-2 and strengths[-2] < 1e-4 and (strengths[3:] < strengths[2:-1] / 200).any())


@dataclass
class Descent(Stored):
    """Alternates between measuring the gradient in the `active` variables and searching a `line`."""

    box: Box
    rows: int  # the most in a batch
    x: Vector
    active: Indices
    steps: Matrix
    changes: Matrix
    pairs: int = 0
    spacing: int = 0
    slopes: list[float] = field(default_factory=list)  # of the gradient being measured
    gradient: Vector | None = None  # the last one, in `unit`s of cost
    moved: Vector | None = None  # since then
    unit: float = 0.0
    stride: float = 0.1  # the length of the last step
    line: Line | None = None
    gains: list[float] = field(default_factory=list)  # of the last few steps
    iterations: int = 0
    confined: bool = False  # whether its first gradients kept to a few directions
    rough: bool = False  # whether tiny steps are known to tell nothing

    @classmethod
    def at(cls, x: Vector, box: Box, rows: int, rough: bool, active: Indices | None = None) -> Self:
        active = np.flatnonzero(box.step == 0) if active is None else active
        steps, changes = np.zeros((2, 0, len(active)))
        return cls(box, rows, box.clip(x), active, steps, changes, rough=rough)

    @property
    def _spacings(self) -> tuple[float, ...]:
        return _ROUGH_SPACINGS if self.rough else SPACINGS

    @property
    def _sides(self) -> int:
        return 2 if self.spacing or self.rough else 1

    @property
    def finished(self) -> bool:
        return self.spacing == len(self._spacings)

    @property
    def between_steps(self) -> bool:
        return self.line is None and not self.slopes

    def jump(self, x: Vector) -> None:
        """Go on from elsewhere, with the curvature learned so far."""
        self.x, self.moved, self.spacing = x.copy(), None, 0 if self.finished else self.spacing

    def ask(self, rng: Generator) -> Points:
        if self.line is not None:
            return self.line.points()
        return differences.stencil(self.x, *self._next_differences(), self._sides)

    def _next_differences(self) -> tuple[Indices, Matrix]:
        """The next variables to measure, and the two values of each between which to do it."""
        variables = self.active[len(self.slopes) :][: max(1, (self.rows - 1) // self._sides)]
        spacing = self._spacings[self.spacing]
        return variables, differences.ends(self.x, variables, self.box.lower, self.box.upper, spacing, self._sides)

    def tell(self, costs: Vector) -> None:
        if not costs[0] < np.inf:
            self.spacing, self.line, self.slopes = len(self._spacings), None, []
        elif self.line is not None:
            self.line.tell(costs.tolist())
            if self.line.chosen is not None:
                self._step(self.line, float(costs[0]))
        else:
            self._measured(costs)

    def _measured(self, costs: Vector) -> None:
        self.slopes += differences.slopes(costs, self._next_differences()[1], self._sides).tolist()
        if len(self.slopes) == len(self.active):
            gradient, self.slopes = np.array(self.slopes), []
            with np.errstate(all="ignore"):
                self._aim(gradient)

    def _aim(self, gradient: Vector) -> None:
        if not (steepest := largest(gradient)):
            self.spacing = max(self.spacing + 1, 0 if self.rough else len(SPACINGS) - 2)
            return
        if not 1 / FAR < steepest / (self.unit or np.inf) < FAR:  # so that products of gradients stay in range
            self.unit, self.pairs, self.moved = steepest, 0, None
        gradient /= self.unit
        x = self.x[self.active]
        free = np.where(gradient > 0, x > self.box.lower[self.active], x < self.box.upper[self.active])
        if self.moved is not None and self.gradient is not None:
            self._remember(self.moved, (gradient - self.gradient) * (free | (self.moved != 0)))
        self.gradient, self.moved, downhill = gradient, None, -gradient * free
        if self.pairs:
            apply_inverse_hessian(self.steps, self.changes, self.pairs, downhill)
            downhill *= free
        else:  # not `largest`: in a corner this divides by 0, which must give NaN and not raise
            downhill *= self.stride / np.abs(downhill).max()
        slope = float(downhill @ gradient) * self.unit
        if not -np.inf < slope < 0:
            self._stumble()
            return
        direction = np.zeros(len(self.x))
        direction[self.active] = downhill
        lengths = [0.0, 0.4, 1.0, 2.5] if len(self.active) < 48 else [0.0, 0.06, 0.25, 0.55, 1.0, 1.8, 4.0, 16.0]
        self.line = Line(self.x, direction, slope, lengths)

    def _remember(self, step: Vector, change: Vector) -> None:
        if not (curvature := float(step @ change)) > 1e-10 * np.sqrt((step @ step) * (change @ change)):
            return
        capacity = max(8, min(3 * len(step) + 10, 1000, _MEMORY // len(step)))
        if self.pairs == len(self.steps) < capacity:
            room = np.zeros((min(capacity - self.pairs, max(8, self.pairs)), len(step)))
            self.steps, self.changes = np.vstack([self.steps, room]), np.vstack([self.changes, room])
        row = self.pairs % len(self.steps)
        self.steps[row], self.changes[row] = step / np.sqrt(curvature), change / np.sqrt(curvature)
        self.pairs += 1
        if self.pairs in (8, 16) and len(step) > 2 * self.pairs and self.iterations < 2 * self.pairs:
            self.confined = self.confined or _has_low_rank(self.changes[: self.pairs])

    def _step(self, line: Line, cost: float) -> None:
        assert line.chosen is not None and self.gradient is not None
        x, self.line = self.box.clip(self.x + line.chosen * line.direction), None
        self.x, self.moved = x, (x - self.x)[self.active]
        self.gains, self.iterations = [*self.gains[-4:], line.gain], self.iterations + 1
        stride = largest(self.moved)
        self.stride = stride or self.stride
        # A step no longer than the spacing, or a gain in the last digits, owes as much to error as to slope.
        shortest = self._spacings[self.spacing] * (1e-4 if self.rough else 0.01 if self.spacing else 3)
        lost = stride < shortest or line.gain <= 4e-16 * abs(cost)
        # On a parabola the gain is half of what the slope promises. Far less shows noise, or the bias of one side.
        suspect = self.rough or (not self.spacing and stride < _SHORT)
        biased = suspect and line.gain < -0.2 * self.unit * float(self.gradient @ self.moved)
        if lost or biased:
            self._stumble()

    def _stumble(self) -> None:
        self.moved = None
        if self.spacing >= 3:
            self.pairs = 0
        self.spacing += 1
