"""`quadratic.py` for thousands of variables: a Hessian of a few steps, and sparse constraints."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.models.quadratic import RELAXATION_COST, damped_change

_MEMORY = 12  # steps
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class LimitedHessian(Stored, tag="limited-hessian"):
    """BFGS's matrix from `scale` times the identity and the last few steps, with the gradient's changes over them."""

    scale: float
    steps: Matrix
    changes: Matrix

    @classmethod
    def of(cls, size: int, scale: float) -> Self:
        return cls(scale, *np.empty((2, 0, size)))

    def _root(self) -> tuple[Matrix, Matrix]:
        """U and V, such that the matrix is RᵀR for R = √scale I + Uᵀ V (Dennis and Schnabel 1981)."""
        left, right = np.zeros((2, *self.steps.shape))
        for number, (step, change) in enumerate(zip(self.steps, self.changes, strict=True)):
            image = self.scale**0.5 * step + right @ step @ left
            left_row = image / np.linalg.norm(image)
            right[number] = change / (step @ change) ** 0.5 - (self.scale**0.5 * left_row + left @ left_row @ right)
            left[number] = left_row
        return left, right

    def times(self, vector: Vector) -> Vector:
        left, right = self._root()
        image = self.scale**0.5 * vector + right @ vector @ left
        return np.asarray(self.scale**0.5 * image + left @ image @ right)

    def updated(self, step: Vector, change: Vector) -> "LimitedHessian":
        if (damped := damped_change(step, change, self.times(step))) is None:
            return self
        steps, changes = (np.vstack(rows)[-_MEMORY:] for rows in ((self.steps, step), (self.changes, damped)))
        return LimitedHessian(float(step @ damped / (step @ step)), steps, changes)

    def solve_qp(
        self, gradient: Vector, rows: Any, excesses: Vector, lower: Vector, upper: Vector
    ) -> tuple[Vector, Vector] | None:
        """As `quadratic.solve_qp`, by an interior-point method. V d are variables of their own, so nothing fills."""
        import clarabel

        (left, right), size, count = self._root(), len(gradient), len(self.steps)
        unit, norms = max(np.abs(gradient).max(), self.scale), np.sqrt(rows.multiply(rows).sum(axis=1))
        if not np.isfinite([unit, norms.sum(), right.sum()]).all() or not (excesses < np.inf).all():
            return None
        is_reachable = excesses + abs(rows) @ np.maximum(upper, -lower) > 0
        used = np.flatnonzero(is_reachable & (norms > 1e-9 * np.abs(excesses)))
        slack, identity = -excesses[used] / norms[used], sparse.eye_array(size)
        root = sparse.hstack([self.scale**0.5 * identity, left.T])
        model = sparse.triu(sparse.block_diag([root.T @ root / unit, [[RELAXATION_COST]]]), format="csc")
        blocks = [
            [right, -np.eye(count), None],
            [rows[used].multiply(1 / norms[used, None]), None, np.minimum(slack, 0)[:, None]],
            [identity, None, None],
            [-identity, None, None],
        ]
        matrix = sparse.block_array(
            [[part if part is None else sparse.coo_array(part) for part in row] for row in blocks]
        )
        limits = np.concatenate([np.zeros(count), slack, upper, -lower])
        cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(limits) - count)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
        slopes = np.concatenate([gradient / unit, np.zeros(count + 1)])
        for kept in (size + count, size + count + 1):  # the last variable relaxes the violated constraints
            problem = model[:kept, :kept], slopes[:kept], matrix.tocsc()[:, :kept], limits, cones, settings
            if "Solved" in str((solution := clarabel.DefaultSolver(*problem).solve()).status):
                multipliers = np.zeros(len(excesses))
                multipliers[used] = np.array(solution.z[count:][: len(used)]) * unit / norms[used]
                return np.clip(solution.x[:size], lower, upper), multipliers
        return None
