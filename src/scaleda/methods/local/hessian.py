"""All second derivatives, by finite differences. It takes n (n + 3) / 2 evaluations, and none waits for another."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored

_SPACING = 1e-4  # of the scales: rounding and the third derivative then spoil about as much
_LATENCY = 2.5  # evaluation times, by which waiting for the slowest worker lengthens a batch
_LARGEST = 200  # variables


@dataclass
class Refresh(Stored, tag="hessian/refresh"):
    """When to measure it again: once the steps since have taken `interval` times as long as that would."""

    steps: int = 0
    interval: float = 0.7

    def is_due(self, size: int, workers: int) -> bool:
        stepping, measuring = (size + 2) / workers + _LATENCY, size * (size + 3) / 2 / workers + _LATENCY
        return size <= _LARGEST and self.steps * stepping >= self.interval * measuring

    def stepped(self, gain: float, last_gain: float) -> None:
        """If the first step after it gains no more than usual, it did not pay, and the next comes later."""
        self.interval *= 2 if not self.steps and gain < 2 * last_gain else 1
        self.steps += 1


@dataclass
class Hessian(Stored, tag="hessian"):
    """At `x`, in the continuous variables and in units of `scales`. Each batch has x first, as others may move."""

    box: Box
    x: Vector
    scales: Vector
    changes: Vector = field(default_factory=lambda: np.empty(0))

    @cached_property
    def _signs(self) -> Vector:
        at = self.box.continuous
        return np.where(self.x[at] + 2 * _SPACING * self.scales <= self.box.upper[at], 1.0, -1.0)

    @cached_property
    def _pairs(self) -> Indices:
        """Which two variables step in each evaluation. The last number stands for none."""
        return np.array(np.triu_indices(len(self.scales) + 1))[:, :-1]

    @property
    def done(self) -> bool:
        return len(self.changes) == len(self._pairs.T)

    def points(self, most: int) -> Points:
        pairs = self._pairs[:, len(self.changes) :][:, : most - 1]
        steps = np.zeros((1 + pairs.shape[1], len(self.scales) + 1))
        for variables in pairs:
            steps[np.arange(1, len(steps)), variables] += _SPACING
        points = np.tile(self.x, (len(steps), 1))
        points[:, self.box.continuous] += steps[:, :-1] * self._signs * self.scales
        return points

    def tell(self, costs: Vector) -> None:
        with np.errstate(invalid="ignore"):
            self.changes = np.append(self.changes, costs[1:] - costs[0])

    def matrix(self) -> Matrix:
        """An entry whose evaluation failed is 0."""
        table = np.zeros((len(self.scales) + 1,) * 2)
        table[tuple(self._pairs)] = table[tuple(self._pairs[::-1])] = self.changes
        with np.errstate(all="ignore"):
            mixed = (
                (table[:-1, :-1] - table[-1, :-1] - table[:-1, -1:]) * np.outer(self._signs, self._signs) / _SPACING**2
            )
        return np.where(np.isfinite(mixed), mixed, 0)
