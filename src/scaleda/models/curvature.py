"""An estimate of the inverse Hessian by limited-memory BFGS (Nocedal 1980).

The estimate is never formed as a matrix. It is a multiple of the identity, corrected by the latest *pairs*: a step s,
and the change y of the gradient over it. Far more pairs are kept than is usual, because a gradient by finite
differences costs much more than the arithmetic on them.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.curvature import apply_inverse_hessian

# The estimate keeps `_PAIRS_PER_VARIABLE` pairs for each variable, and `_EXTRA_PAIRS` more. More pairs save steps on an
# ill-conditioned cost, and take time and memory. So their number is limited, and so are the numbers in all their steps.
_PAIRS_PER_VARIABLE = 3
_EXTRA_PAIRS = 30
_FEWEST_PAIRS = 8
_MOST_PAIRS = 1000
_MEMORY = 2_000_000

# BFGS mends an estimate that is too large in one step for each direction, and one that is too small only slowly. So up
# to this number of variables, the identity gets the larger of two multiples. With more, there are too many directions
# to mend, and it moves towards the smaller. It keeps at least this share of the way up, on a logarithmic scale.
_MENDABLE_SIZE = 12
_LEAST_BOLDNESS = 0.3

# A pair is ignored unless the cosine between its step and its change exceeds this. Less would put the estimate's
# definiteness at risk, and more would ignore the pairs of a very ill-conditioned cost.
_LEAST_COSINE = 1e-10
# Each eigenvalue of a measured Hessian is raised to this share of the largest, so that no step is infinite. More would
# shorten the steps along a flat valley.
_LEAST_EIGENVALUE = 1e-10

# The largest curvature keeps this share of itself at each pair. More is steadier, and slower to follow a fall.
_STEEPEST_MEMORY = 0.5


@dataclass
class Curvature(Stored, tag="curvature"):
    """The pairs that make up the estimate.

    Attributes:
        steps: The steps. Pair k is in row k modulo the number of rows, and is scaled so that s · y = 1.
        changes: The changes of the gradient, in the same rows.
        pairs: How many pairs have been learned. Setting it to 0 forgets them all.
        scale: The multiple of the identity that the pairs correct.
        steepest: About the largest curvature that recent pairs have shown.
    """

    steps: Matrix
    changes: Matrix
    pairs: int = 0
    scale: float = 1.0
    steepest: float = 1.0

    @classmethod
    def empty(cls, size: int) -> Self:
        """Return the identity in `size` variables."""
        steps, changes = np.zeros((2, 0, size))
        return cls(steps, changes)

    def learn(self, step: Vector, change: Vector) -> None:
        """Add a pair, in place of the oldest if there is no room. It is ignored unless the cost curves up along it."""
        product = float(step.dot(change))
        step_square = float(step.dot(step))
        change_square = float(change.dot(change))
        if not product > _LEAST_COSINE * math.sqrt(step_square * change_square):
            return
        if self.pairs == len(self.steps):
            self._grow(len(step))
        row = self.pairs % len(self.steps)
        self.steps[row] = step / math.sqrt(product)
        self.changes[row] = change / math.sqrt(product)

        # These are the two estimates of the inverse curvature by Barzilai and Borwein (1988).
        larger = step_square / product
        smaller = product / change_square
        boldness = min(1, max(_MENDABLE_SIZE / len(step), _LEAST_BOLDNESS))
        scale = smaller * (larger / smaller) ** boldness
        self.scale = max(scale, self.scale if self.pairs else 0)
        self.steepest = max(1 / smaller, _STEEPEST_MEMORY * self.steepest if self.pairs else 0)
        self.pairs += 1

    def _grow(self, size: int) -> None:
        """Double the rows, as far as the limits for `size` variables allow."""
        wanted = _PAIRS_PER_VARIABLE * size + _EXTRA_PAIRS
        capacity = max(_FEWEST_PAIRS, min(wanted, _MOST_PAIRS, _MEMORY // size))
        if self.pairs < capacity:
            new_rows = np.zeros((min(capacity - self.pairs, max(_FEWEST_PAIRS, self.pairs)), size))
            self.steps = np.vstack([self.steps, new_rows])
            self.changes = np.vstack([self.changes, new_rows])

    def reset(self, hessian: Matrix) -> None:
        """Replace the pairs by the eigenvectors of a measured Hessian. A negative eigenvalue counts by its size."""
        values, vectors = np.linalg.eigh(hessian)
        sizes = np.abs(values)
        largest = sizes.max()
        if largest > 0:
            self.pairs = 0
            for value, vector in zip(np.maximum(sizes, _LEAST_EIGENVALUE * largest), vectors.T, strict=True):
                self.learn(vector, value * vector)

    def apply(self, vector: Vector) -> None:
        """Multiply the vector by the estimate, in place."""
        apply_inverse_hessian(self.steps, self.changes, self.pairs, self.scale, vector)
