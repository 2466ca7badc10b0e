"""All second derivatives, by finite differences. It takes n (n + 3) / 2 evaluations, and none waits for another."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.methods.local.base import Iterate
from scaleda.structure.script import Script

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
        if not self.steps and gain < 2 * last_gain:
            self.interval *= 2
        self.steps += 1


def hessian(box: Box, here: Iterate, scales: Vector, batch: int) -> Script[Matrix]:
    """In the continuous variables, and in units of their `scales`. An entry whose evaluation failed is 0."""
    at, size = box.continuous, len(scales)
    signs = np.where(here.point[at] + 2 * _SPACING * scales <= box.upper[at], 1.0, -1.0)
    pairs = np.array(np.triu_indices(size + 1)).T[:-1]  # that step together; the last number stands for no variable

    def points(some: Indices) -> Points:
        made = np.tile(here.point, (len(some), 1))
        made[:, at] += np.eye(size + 1, size)[some].sum(axis=1) * _SPACING * signs * scales
        return made

    changes = np.zeros((size + 1, size + 1))
    for some in np.split(pairs, range(batch, len(pairs), batch)):
        costs = yield from here.costs_beside(len(some), partial(points, some))
        changes[some[:, 0], some[:, 1]] = changes[some[:, 1], some[:, 0]] = costs - here.cost
    mixed = (changes[:-1, :-1] - changes[-1, :-1] - changes[:-1, -1:]) * np.outer(signs, signs) / _SPACING**2
    return np.where(np.isfinite(mixed), mixed, 0)
