"""An estimate of the inverse Hessian from steps and the gradient's changes over them: L-BFGS (Nocedal 1980)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.curvature import apply_inverse_hessian

_MEMORY = 2_000_000  # numbers in the steps that are remembered
_MOST_PAIRS = 1000
_MENDABLE, _LEAST_BOLDNESS = 12, 0.3
_LEAST_COSINE = 1e-10  # between a step and its change; less would spoil the estimate's definiteness


@dataclass
class Curvature(Stored, tag="curvature"):
    """Pair k is in row k modulo the number of rows."""

    steps: Matrix
    changes: Matrix
    pairs: int = 0
    scale: float = 1.0
    steepest: float = 1.0  # about the largest curvature of late

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(*np.zeros((2, 0, size)))

    def learn(self, step: Vector, change: Vector) -> None:
        curvature, steps, changes = float(step.dot(change)), float(step.dot(step)), float(change.dot(change))
        if not curvature > _LEAST_COSINE * math.sqrt(steps * changes):
            return
        capacity = max(8, min(3 * len(step) + 30, _MOST_PAIRS, _MEMORY // len(step)))
        if self.pairs == len(self.steps) < capacity:
            room = np.zeros((min(capacity - self.pairs, max(8, self.pairs)), len(step)))
            self.steps, self.changes = np.vstack([self.steps, room]), np.vstack([self.changes, room])
        row = self.pairs % len(self.steps)
        self.steps[row], self.changes[row] = step / math.sqrt(curvature), change / math.sqrt(curvature)
        # BFGS mends an estimate that is too large in one step, and one that is too small only slowly. So it starts
        # from the largest scale seen, unless there are too many directions to be mended one by one.
        along, across = steps / curvature, curvature / changes
        boldness = min(1, max(_MENDABLE / len(step), _LEAST_BOLDNESS))
        self.scale = max(across * (along / across) ** boldness, self.scale if self.pairs else 0)
        self.steepest = max(1 / across, self.steepest / 2 if self.pairs else 0)
        self.pairs += 1

    def reset(self, hessian: Matrix) -> None:
        """To a measured Hessian. Where it curves down, the size of the curvature serves."""
        values, vectors = np.linalg.eigh(hessian)
        if (largest := np.abs(values).max()) > 0:
            self.pairs = 0
            for value, vector in zip(np.maximum(np.abs(values), _LEAST_COSINE * largest), vectors.T, strict=True):
                self.learn(vector, value * vector)

    def apply(self, vector: Vector) -> None:
        """Multiply by the estimate, in place."""
        apply_inverse_hessian(self.steps, self.changes, self.pairs, self.scale, vector)
