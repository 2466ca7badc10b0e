"""A convex quadratic model under linear constraints, as sequential quadratic programming needs it."""

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import SIZEABLE

_DAMPING = 0.2  # of the model's curvature along a step, below which an update cannot take it
RELAXATION_COST = 1e4  # against a model scaled to 1
_LEAST_SHRINK = 0.5  # of the whole model, in one update
_TOLERANCE = 1e-13
_EQUALITY = np.int32(5)  # DAQP's code for one
_WORST_CONDITION = 1e12
_REDUNDANT = 1e-12  # of the largest singular value


def damped_change(step: Vector, change: Vector, image: Vector) -> Vector | None:
    """Powell's, which keeps the model positive definite though the Lagrangian is not. `image` is the model's change."""
    modelled, seen = float(step @ image), float(step @ change)
    if not modelled > 0 or not np.isfinite(seen):
        return None
    share = 1 if seen >= _DAMPING * modelled else (1 - _DAMPING) * modelled / (modelled - seen)
    return share * change + (1 - share) * image


def damped_update(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """BFGS's. That is slow to lower a curvature in many directions, so the whole matrix shrinks too (Al-Baali 1998)."""
    if len(step) >= SIZEABLE and 0 < (seen := float(step @ change)) < (modelled := float(step @ hessian @ step)):
        hessian = hessian * max(_LEAST_SHRINK, seen / modelled)
    if (damped := damped_change(step, change, image := hessian @ step)) is None:
        return hessian
    return hessian + np.outer(damped, damped / (step @ damped)) - np.outer(image, image / (step @ image))


def solve_qp(
    hessian: Matrix, gradient: Vector, rows: Matrix, excesses: Vector, planes: Matrix, lower: Vector, upper: Vector
) -> tuple[Vector, Vector] | None:
    """The least of the model for `excesses + rows` d ≤ 0 and `planes` d = 0, with the rows' multipliers.

    If no step within the bounds can meet them all, the violated ones are met as far as possible (Kraft 1988).
    """
    import daqp

    size, norms = len(gradient), np.linalg.norm(rows, axis=1)
    unit = float(max(np.abs(gradient).max(), hessian.trace() / size))
    if not np.isfinite([unit, norms.sum(), hessian.sum()]).all() or not (excesses < np.inf).all():
        return None
    # A constraint that no step can reach or affect only makes the programme larger.
    used = np.flatnonzero((excesses + np.abs(rows) @ np.maximum(upper, -lower) > 0) & (norms > 1e-9 * np.abs(excesses)))
    if len(planes) > 1:  # DAQP may fail on equalities that repeat each other
        _, strengths, directions = np.linalg.svd(planes, full_matrices=False)
        planes = directions[strengths > _REDUNDANT * strengths[0]]
    slack, norms, count = -excesses[used] / norms[used], norms[used], len(used)
    # One more variable, from 0 to 1, is the share of each violation that is let stand.
    model, matrix = np.zeros((size + 1, size + 1)), np.zeros((count + len(planes), size + 1))
    model[:size, :size], model[size, size] = hessian / unit + np.eye(size) / _WORST_CONDITION, RELAXATION_COST
    matrix[:count, :size], matrix[count:, :size] = rows[used] / norms[:, None], planes
    matrix[:count, size], level = np.minimum(slack, 0), np.zeros(len(planes))
    below = np.concatenate([lower, [0], np.full(count, -1e30), level])
    for relaxation in (0, 1):
        above = np.concatenate([upper, [relaxation], slack, level])
        equal = (above == below) * _EQUALITY
        step, _, status, details = daqp.solve(
            model, np.append(gradient / unit, 0), matrix, above, below, equal, primal_tol=_TOLERANCE
        )
        if status > 0:
            multipliers = np.zeros(len(rows))
            multipliers[used] = np.maximum(0, details["lam"][size + 1 :][:count]) * unit / norms
            return step[:size].clip(lower, upper), multipliers
    return None
