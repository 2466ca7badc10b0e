"""The dense quadratic model of sequential quadratic programming: the update of its Hessian, and its least point.

The Hessian is updated by BFGS with Powell's damping (Powell 1978), so that it stays positive definite though the
Lagrangian's is not. The quadratic programme is solved by DAQP, a dual active-set solver. If its linearised constraints
contradict each other or the bounds, they are relaxed by one more variable (Kraft 1988).

A constraint's *excess* is its distance beyond its limit, so it is kept at or below 0.
"""

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import SIZEABLE

# An update leaves at least this share of the model's curvature along its step. This is Powell's value. Less follows the
# measurements more closely, and lets the matrix come nearer to singular.
_DAMPING = 0.2
# One update shrinks the whole matrix to no less than this share. Less recovers faster from a cautious start, and loses
# more of the curvatures that were right.
_LEAST_SHRINK = 0.5

# This is the curvature of the relaxing variable, in a model that is scaled to 1. More meets the violated constraints
# more nearly, whatever that costs, and makes the programme harder to solve.
RELAXATION_COST = 1e4

# A constraint is left out if its gradient is below this share of its excess, since no step can affect it. Less would
# keep rows that make the programme badly scaled.
LEAST_REACH = 1e-9

# DAQP may leave a constraint broken by this much. More would eat up the margins by which steps aim inside, and less
# would take rounding for a violation.
_FEASIBILITY_TOLERANCE = 1e-13
# The scaled Hessian gets the identity over this added, so that it can be factored. Less would distort flat directions.
_WORST_CONDITION = 1e12
# Equalities count as repeating each other along a singular value below this share of the largest. More would drop ones
# that are merely close to parallel.
_LEAST_SINGULAR_VALUE = 1e-12

DAQP_EQUALITY = np.int32(5)  # DAQP marks an equality with this code, and an inequality with 0.
DAQP_INFINITY = 1e30


def damped_change(step: Vector, change: Vector, modelled_change: Vector) -> Vector | None:
    """Return the change of the gradient for BFGS to learn, by Powell's damping.

    Args:
        step: A step.
        change: The change of the Lagrangian's gradient over it.
        modelled_change: The change that the model predicts, which is its Hessian times the step.

    Returns:
        The change itself if it shows enough curvature, and otherwise a blend with the modelled one. The result is None
        if there is nothing to learn from this step.
    """
    modelled = float(step @ modelled_change)
    seen = float(step @ change)
    if not modelled > 0 or not np.isfinite(seen):
        return None
    share = 1 if seen >= _DAMPING * modelled else (1 - _DAMPING) * modelled / (modelled - seen)
    return share * change + (1 - share) * modelled_change


def damped_update(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """Return the Hessian after a damped BFGS update by this step and the gradient's change over it.

    BFGS is slow to lower the curvature in many directions. So with many variables, the whole matrix first shrinks if it
    has overestimated the curvature along the step (Al-Baali 1998).
    """
    if len(step) >= SIZEABLE:
        seen = float(step @ change)
        if seen > 0:
            modelled = float(step @ hessian @ step)
            if seen < modelled:
                hessian = hessian * max(_LEAST_SHRINK, seen / modelled)

    modelled_change = hessian @ step
    damped = damped_change(step, change, modelled_change)
    if damped is None:
        return hessian
    return (
        hessian
        + np.outer(damped, damped / (step @ damped))
        - np.outer(modelled_change, modelled_change / (step @ modelled_change))
    )


def solve_qp(
    hessian: Matrix, gradient: Vector, rows: Matrix, excesses: Vector, planes: Matrix, lower: Vector, upper: Vector
) -> tuple[Vector, Vector] | None:
    """Find the step d that minimises gᵀd + dᵀHd / 2 under linear constraints.

    If no step within the bounds meets all the constraints, the violated ones are met as far as possible.

    Args:
        hessian: H, which is positive definite.
        gradient: g.
        rows: The gradient of each excess. The inequalities are `excesses + rows @ d <= 0`.
        excesses: The excesses at d = 0.
        planes: The rows of the equalities `planes @ d == 0`.
        lower: The least value of each entry of d.
        upper: The greatest value of each.

    Returns:
        The step and the Lagrange multiplier of each inequality, or None if the data are not finite or the solver fails.
    """
    import daqp

    size = len(gradient)
    norms = np.linalg.norm(rows, axis=1)
    unit = float(max(np.abs(gradient).max(), hessian.trace() / size))  # The model is divided by this.
    if not np.isfinite([unit, norms.sum(), hessian.sum()]).all() or not (excesses < np.inf).all():
        return None

    # A constraint that no step can reach or affect only makes the programme larger. Other rows get length 1.
    is_reachable = excesses + np.abs(rows) @ np.maximum(upper, -lower) > 0
    used = np.flatnonzero(is_reachable & (norms > LEAST_REACH * np.abs(excesses)))
    count = len(used)
    norms = norms[used]
    slack = -excesses[used] / norms
    if len(planes) > 1:  # DAQP may fail on equalities that repeat each other.
        _, singular_values, directions = np.linalg.svd(planes, full_matrices=False)
        planes = directions[singular_values > _LEAST_SINGULAR_VALUE * singular_values[0]]

    # One more variable, from 0 to 1, is the share of each violation that is let stand.
    model = np.zeros((size + 1, size + 1))
    model[:size, :size] = hessian / unit + np.eye(size) / _WORST_CONDITION
    model[size, size] = RELAXATION_COST
    matrix = np.zeros((count + len(planes), size + 1))
    matrix[:count, :size] = rows[used] / norms[:, None]
    matrix[:count, size] = np.minimum(slack, 0)
    matrix[count:, :size] = planes

    # DAQP takes the limits of the variables first, and then those of the rows. The first try allows no relaxation.
    on_planes = np.zeros(len(planes))
    below = np.concatenate([lower, [0], np.full(count, -DAQP_INFINITY), on_planes])
    for most_relaxation in (0, 1):
        above = np.concatenate([upper, [most_relaxation], slack, on_planes])
        kinds = (above == below) * DAQP_EQUALITY
        solution, _, status, details = daqp.solve(
            model, np.append(gradient / unit, 0), matrix, above, below, kinds, primal_tol=_FEASIBILITY_TOLERANCE
        )
        if status > 0:
            scaled_multipliers = details["lam"][size + 1 :][:count]
            multipliers = np.zeros(len(rows))
            multipliers[used] = np.maximum(0, scaled_multipliers) * unit / norms
            return solution[:size].clip(lower, upper), multipliers
    return None
