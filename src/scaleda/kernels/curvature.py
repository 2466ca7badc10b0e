"""The two-loop recursion of L-BFGS (Nocedal 1980).

It multiplies a vector by an estimate of the inverse Hessian, without forming that matrix. The estimate is defined by
the latest few pairs of a step and the change of the gradient over that step.
"""

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.kernels.jit import kernel


@kernel
def _dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _add(target: Vector, weight: float, source: Vector) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def _two_loops(steps: Matrix, changes: Matrix, seen: int, scale: float, vector: Vector, along: Vector) -> None:
    """Do the work of `apply_inverse_hessian`. `along` keeps each pair's coefficient between the two loops."""
    count = len(along)
    for age in range(count):
        row = (seen - 1 - age) % len(steps)
        along[age] = _dot(steps[row], vector)
        _add(vector, -along[age], changes[row])
    for i in range(len(vector)):
        vector[i] *= scale
    for age in range(count - 1, -1, -1):
        row = (seen - 1 - age) % len(steps)
        _add(vector, along[age] - _dot(changes[row], vector), steps[row])


def apply_inverse_hessian(steps: Matrix, changes: Matrix, seen: int, scale: float, vector: Vector) -> None:
    """Multiply `vector` in place by the estimate of the inverse Hessian.

    Args:
        steps: The latest steps. Step k is in row k modulo the number of rows.
        changes: The gradient's change over each step. Each pair is scaled so that step · change = 1.
        seen: The number of pairs so far, including those that have been overwritten.
        scale: The multiple of the identity from which the estimate starts.
        vector: The vector to multiply.
    """
    along = np.empty(min(seen, len(steps)))
    _two_loops(steps, changes, seen, scale, vector, along)
