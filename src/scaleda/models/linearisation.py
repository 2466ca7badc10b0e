"""Steps that minimise ‖r + J d‖² within a radius: Levenberg and Marquardt's, with the damping of Moré (1978)."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Vector
from scaleda.kernels.triangle import triangle

_LEAST_DAMPING = 1e-15  # of the largest curvature, below which a direction's step is all error
_SLACK = 1.2  # by which a step may pass the radius
_MOST_FILL = 30_000_000  # entries of a sparse factor; beyond, steps are found by iteration
_ITERATIONS = 200

Solve = Callable[[Vector], Vector]


class Linearisation:
    """Of `residuals`, in the `free` variables times their `weights`. It is factored once, for any number of steps."""

    def __init__(self, jacobian: Any, residuals: Vector, free: Indices, weights: Vector) -> None:
        self._jacobian, self._residuals, self.free, self._weights = jacobian, residuals, free, weights
        self._largest = self._factor()

    @staticmethod
    def of(jacobian: Any, residuals: Vector, free: Indices, weights: Vector) -> "Linearisation":
        return (_Sparse if sparse.issparse(jacobian) else _Dense)(jacobian, residuals, free, weights)

    def _factor(self) -> float:
        """Returns about the largest curvature."""
        raise NotImplementedError

    def _damped(self, damping: float) -> tuple[Vector, Solve]:
        """The step, and what solves the normal equations."""
        raise NotImplementedError

    def _slope(self, residuals: Vector) -> Vector:
        return np.asarray((self._jacobian.T @ residuals)[self.free] / self._weights)

    def step(self, radius: float, error: Vector | None = None) -> tuple[Vector, Vector]:
        """And the correction for an `error` that the linear model made on it, under the same damping."""
        damping = _LEAST_DAMPING * self._largest + 1e-300
        for _ in range(20):
            step, solve = self._damped(damping)
            if not (length := np.linalg.norm(step)) > _SLACK * radius:
                break
            # Newton's method on 1/length, which is nearly linear in the damping, and never overshoots.
            unit = step / length
            damping += max(damping, (length / radius - 1) / (unit @ solve(unit)))
        return step, np.zeros(len(step)) if error is None else -solve(self._slope(error))


class _Dense(Linearisation):
    def _factor(self) -> float:
        reduced = np.nan_to_num(triangle(self._jacobian, self._residuals), posinf=0, neginf=0)
        left, self._strengths, self._right = np.linalg.svd(reduced[:, self.free] / self._weights, full_matrices=False)
        self._projected = reduced[:, -1] @ left
        return float(self._strengths[0] ** 2)

    def _damped(self, damping: float) -> tuple[Vector, Solve]:
        right, curvatures = self._right, self._strengths**2 + damping
        step = -(self._projected * self._strengths / curvatures) @ right
        return step, lambda vector: (right @ vector / curvatures) @ right


class _Sparse(Linearisation):
    def _factor(self) -> float:
        scaled = self._jacobian[:, self.free] @ sparse.diags_array(1 / self._weights)
        normal = (scaled.T @ scaled).tocsc()
        self._order, self._fill = _narrow_order(normal)
        self._normal = normal[self._order][:, self._order].tocsc()
        return float(normal.diagonal().max())

    def _damped(self, damping: float) -> tuple[Vector, Solve]:
        in_order, back = self._solver(damping), self._order.argsort()

        def solve(vector: Vector) -> Vector:
            return in_order(vector[self._order])[back]

        return -solve(self._slope(self._residuals)), solve

    def _solver(self, damping: float) -> Solve:
        from scipy.sparse.linalg import cg, splu

        identity = sparse.eye_array(len(self._order), format="csc")
        # Where parameters are redundant, rounding may leave a pivot at or below 0. More damping lifts it.
        for more in (1, 1e2, 1e4, 1e8) if self._fill < _MOST_FILL else ():
            with suppress(RuntimeError):
                # It is positive definite, so it needs no pivoting, which would undo the order and fill the factor.
                damped = (self._normal + more * damping * identity).tocsc()
                factor = splu(damped, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
                if factor.U.diagonal().min() > 0:
                    return factor.solve  # type: ignore[no-any-return]
        damped = self._normal + damping * identity
        return lambda vector: cg(damped, vector, rtol=1e-6, maxiter=_ITERATIONS)[0]


def _narrow_order(normal: Any) -> tuple[Indices, int]:
    """An order of the variables, and a bound on the entries of the factor in it. Those that meet many come last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    is_light = np.diff(normal.indptr) <= 100 + np.sqrt(normal.shape[0])
    light, heavy = np.flatnonzero(is_light), np.flatnonzero(~is_light)
    rest = normal[light][:, light].tocsr()
    order = reverse_cuthill_mckee(rest, symmetric_mode=True) if len(light) else light
    places, (rows, columns) = np.argsort(order), rest.nonzero()
    widths = np.zeros(len(light), np.int64)
    np.maximum.at(widths, rows, places[rows] - places[columns])
    return np.concatenate([light[order], heavy]), int(widths.sum() + len(heavy) * normal.shape[0])
