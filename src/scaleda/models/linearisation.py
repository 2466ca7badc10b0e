"""Steps that minimise ‖r + J d‖² within a radius: Levenberg and Marquardt's, with the damping of Moré (1978)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Vector

_LEAST_DAMPING = 1e-15  # of the largest curvature, below which a direction's step is all error
_SLACK = 1.2  # by which a step may pass the radius
_MOST_FILL = 30_000_000  # entries of a sparse factor; beyond, steps are found by iteration
_ITERATIONS = 200


class Linearisation:
    """Of residuals whose Jacobian, dense or sparse, is `matrix`."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._damping = matrix, 0.0
        self._solve: Callable[[Vector], Vector]
        if sparse.issparse(matrix):
            self._normal = (matrix.T @ matrix).tocsc()
            self._largest, self._banded = float(self._normal.diagonal().max()), _envelope(self._normal) < _MOST_FILL
        else:
            self._left, self._strengths, self._right = np.linalg.svd(matrix, full_matrices=False)
            self._largest = float(self._strengths[0] ** 2)

    def step(self, residuals: Vector, radius: float) -> Vector:
        self._damp(_LEAST_DAMPING * self._largest + 1e-300)
        for _ in range(20):
            step = self.correction(residuals)
            if not (length := float(np.linalg.norm(step))) > _SLACK * radius:
                break
            # Newton's method on 1/length, which is nearly linear in the damping, and never overshoots.
            unit = step / length
            self._damp(self._damping + max(self._damping, (length / radius - 1) / float(unit @ self._solve(unit))))
        return step

    def correction(self, residuals: Vector) -> Vector:
        """The step for other residuals, under the last step's damping."""
        if sparse.issparse(self._matrix):
            return -self._solve(self._matrix.T @ residuals)
        return np.asarray(
            -(residuals @ self._left * self._strengths / (self._strengths**2 + self._damping)) @ self._right
        )

    def _damp(self, damping: float) -> None:
        from scipy.sparse.linalg import cg, splu

        self._damping = damping
        if not sparse.issparse(self._matrix):
            self._solve = lambda vector: (self._right @ vector / (self._strengths**2 + damping)) @ self._right
            return
        damped = self._normal + damping * sparse.eye_array(self._normal.shape[0], format="csc")
        if self._banded:
            self._solve = splu(damped.tocsc()).solve
        else:
            self._solve = lambda vector: cg(damped, vector, rtol=1e-6, maxiter=_ITERATIONS)[0]


def _envelope(normal: Any) -> int:
    """A bound on the entries of its factor, under a good order. A few dense rows add only themselves."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    light = np.flatnonzero(np.diff(normal.indptr) <= 100 + 10 * np.sqrt(normal.shape[0]))
    rest = normal[light][:, light].tocsr()
    places = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True)) if len(light) else light
    rows, columns = rest.nonzero()
    widths = np.zeros(len(light), np.int64)
    np.maximum.at(widths, rows, places[rows] - places[columns])
    return int(widths.sum() + (normal.shape[0] - len(light)) * normal.shape[0])
