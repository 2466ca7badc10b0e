"""The quadratic model of sequential quadratic programming, for thousands of variables.

It does the job of `quadratic.py` with no dense matrix. The Hessian is that of BFGS from the last few steps only. It is
used in the factored form RᵀR, where R = √scale I + UᵀV and U and V have a row for each step (Dennis and Schnabel 1981).
The constraints are sparse, and the programme is solved by Clarabel, an interior-point solver.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.models.quadratic import LEAST_REACH, RELAXATION_COST, damped_change

# The Hessian is made from so many steps. More give a better model, and each adds dense rows to the programme.
_MOST_STEPS = 12
# Clarabel solves to this tolerance. A looser one is quicker, and eats up the margins by which steps aim inside.
_SOLVER_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class LimitedHessian(Stored, tag="limited-hessian"):
    """A positive definite Hessian of limited memory.

    Attributes:
        scale: The multiple of the identity that the updates begin from.
        steps: The last few steps, one in each row, oldest first.
        changes: The damped changes of the gradient over them.
    """

    scale: float
    steps: Matrix
    changes: Matrix

    @classmethod
    def of(cls, size: int, scale: float) -> Self:
        """Return `scale` times the identity in `size` variables."""
        steps, changes = np.empty((2, 0, size))
        return cls(scale, steps, changes)

    def _factors(self) -> tuple[Matrix, Matrix]:
        """Return U and V. Each step adds a row to both, which is an update of rank one to R."""
        root = self.scale**0.5
        left, right = np.zeros((2, *self.steps.shape))
        for number, (step, change) in enumerate(zip(self.steps, self.changes, strict=True)):
            image = root * step + right @ step @ left  # This is R times the step.
            left_row = image / np.linalg.norm(image)
            back = root * left_row + left @ left_row @ right  # This is Rᵀ times the new row of U.
            right[number] = change / (step @ change) ** 0.5 - back
            left[number] = left_row
        return left, right

    def times(self, vector: Vector) -> Vector:
        """Return the Hessian times the vector."""
        root = self.scale**0.5
        left, right = self._factors()
        image = root * vector + right @ vector @ left
        return np.asarray(root * image + left @ image @ right)

    def updated(self, step: Vector, change: Vector) -> "LimitedHessian":
        """Return the Hessian after a damped BFGS update. Its `scale` is the curvature along this step."""
        damped = damped_change(step, change, self.times(step))
        if damped is None:
            return self
        steps = np.vstack([self.steps, step])[-_MOST_STEPS:]
        changes = np.vstack([self.changes, damped])[-_MOST_STEPS:]
        return LimitedHessian(float(step @ damped / (step @ step)), steps, changes)

    def solve_qp(
        self, gradient: Vector, rows: Any, excesses: Vector, lower: Vector, upper: Vector
    ) -> tuple[Vector, Vector] | None:
        """Find the step d that minimises gᵀd + dᵀHd / 2 under linear constraints, where H is this Hessian.

        If no step within the bounds meets all the constraints, the violated ones are met as far as possible.

        Args:
            gradient: g.
            rows: The gradient of each excess, as a sparse array. The constraints are `excesses + rows @ d <= 0`.
            excesses: The constraints' distances beyond their limits, at d = 0.
            lower: The least value of each entry of d.
            upper: The greatest value of each.

        Returns:
            The step and the Lagrange multiplier of each constraint, or None if the data are not finite or the solver
            fails.
        """
        import clarabel

        left, right = self._factors()
        size, rank = len(gradient), len(self.steps)
        unit = max(np.abs(gradient).max(), self.scale)  # The model is divided by this.
        norms = np.sqrt(rows.multiply(rows).sum(axis=1))
        if not np.isfinite([unit, norms.sum(), right.sum()]).all() or not (excesses < np.inf).all():
            return None

        # A constraint that no step can reach or affect only makes the programme larger. Other rows get length 1.
        is_reachable = excesses + abs(rows) @ np.maximum(upper, -lower) > 0
        used = np.flatnonzero(is_reachable & (norms > LEAST_REACH * np.abs(excesses)))
        slack = -excesses[used] / norms[used]

        # The unknowns are d, then w = V d, and then the share of each violation that is let stand. With w as unknowns
        # of their own, R d is √scale d + Uᵀw, and the model's matrix stays sparse.
        identity = sparse.eye_array(size)
        factor = sparse.hstack([self.scale**0.5 * identity, left.T])
        model = sparse.triu(sparse.block_diag([factor.T @ factor / unit, [[RELAXATION_COST]]]), format="csc")
        slopes = np.concatenate([gradient / unit, np.zeros(rank + 1)])

        # The rows are the equalities V d − w = 0, the constraints, the upper bounds and the lower bounds.
        blocks = [
            [right, -np.eye(rank), None],
            [rows[used].multiply(1 / norms[used, None]), None, np.minimum(slack, 0)[:, None]],
            [identity, None, None],
            [-identity, None, None],
        ]
        sparse_blocks = [[block if block is None else sparse.coo_array(block) for block in row] for row in blocks]
        matrix = sparse.block_array(sparse_blocks).tocsc()
        limits = np.concatenate([np.zeros(rank), slack, upper, -lower])
        cones = [clarabel.ZeroConeT(rank), clarabel.NonnegativeConeT(len(limits) - rank)]

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _SOLVER_TOLERANCE
        for count in (size + rank, size + rank + 1):  # The first try leaves out the unknown that relaxes.
            solver = clarabel.DefaultSolver(
                model[:count, :count], slopes[:count], matrix[:, :count], limits, cones, settings
            )
            solution = solver.solve()
            if "Solved" in str(solution.status):  # This accepts "AlmostSolved" too.
                scaled_multipliers = np.array(solution.z[rank:][: len(used)])
                multipliers = np.zeros(len(excesses))
                multipliers[used] = scaled_multipliers * unit / norms[used]
                return np.clip(solution.x[:size], lower, upper), multipliers
        return None
