"""The steps of Levenberg and Marquardt: the d that minimises ‖r + J d‖² within a radius.

Here r are the residuals of a fit, and J is their Jacobian. The step solves (JᵀJ + λI) d = −Jᵀr. The *damping* λ is
raised from nearly 0 until the step fits the radius, by the iteration of Moré (1978).

A dense Jacobian is decomposed once by its singular values, after which any damping is cheap. For a sparse one, the
normal equations are factored for each damping, or solved by conjugate gradients if the factor would be too large.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Vector
from scaleda.kernels.triangle import triangle

# The damping is at least this share of the largest curvature. In a flatter direction, the step would be all rounding
# error. More would slow an ill-conditioned fit.
_LEAST_DAMPING = 1e-15
_TINY = 1e-300  # This keeps the damping above 0 where the Jacobian is 0.

# A step may be so many times as long as the radius. Less keeps to it more exactly, and tries more dampings.
_SLACK = 1.2
_MOST_DAMPINGS = 20  # After so many dampings the last step is taken, however long, so that the time is bounded.

# A sparse factor may have so many entries. More gives exact steps on larger problems, and takes memory and time.
_MOST_FILL = 30_000_000
# Where parameters are redundant, rounding may leave a pivot at or below 0. These multiples of the damping are tried in
# turn to lift it. Each costs a factorisation, and a larger one shortens the step.
_DAMPING_MULTIPLES = (1, 1e2, 1e4, 1e8)

# Conjugate gradients end at this relative error, or after so many iterations. More take longer for a better step.
_ITERATION_TOLERANCE = 1e-6
_MOST_ITERATIONS = 200

# A variable is ordered last if it shares residuals with more than so many others, plus the root of the number of all.
# Such a variable fills one whole row of the factor. Left among the others, it would widen the band for all of them.
_MANY_NEIGHBOURS = 100

Solve = Callable[[Vector], Vector]  # This multiplies a vector by the inverse of JᵀJ + λI.


class Linearisation:
    """The linear model of some residuals, which is prepared once for any number of steps. Make one with `of`.

    Its steps are in the `free` variables only, each multiplied by its weight.
    """

    def __init__(self, jacobian: Any, residuals: Vector, free: Indices, weights: Vector) -> None:
        self.free = free
        self._jacobian = jacobian
        self._residuals = residuals
        self._weights = weights
        self._largest_curvature = self._prepare()

    @staticmethod
    def of(jacobian: Any, residuals: Vector, free: Indices, weights: Vector) -> "Linearisation":
        """Return the model in the form that suits the Jacobian.

        Args:
            jacobian: A dense or sparse array, with a row for each residual and a column for each variable.
            residuals: The residuals at the point.
            free: The numbers of the variables that may move.
            weights: The factor on each of those variables in the length of a step.
        """
        form = _Sparse if sparse.issparse(jacobian) else _Dense
        return form(jacobian, residuals, free, weights)

    def _prepare(self) -> float:
        """Do the work that all dampings share. Return about the largest eigenvalue of JᵀJ."""
        raise NotImplementedError

    def _damped(self, damping: float) -> tuple[Vector, Solve]:
        """Return the step under this damping, and a function that solves its equations for any right side."""
        raise NotImplementedError

    def _half_gradient(self, residuals: Vector) -> Vector:
        """Return Jᵀr for these residuals, in the weighted free variables."""
        return np.asarray((self._jacobian.T @ residuals)[self.free] / self._weights)

    def step(self, radius: float, error: Vector | None = None) -> tuple[Vector, Vector]:
        """Find the step that minimises the model within about this radius.

        Args:
            radius: The greatest length of the weighted step.
            error: If that step has been tried, the residuals at its end less those that the model predicted.

        Returns:
            The step, and a correction to add to it that offsets the error under the same damping. The correction is 0
            if no error is given.
        """
        damping = _LEAST_DAMPING * self._largest_curvature + _TINY
        for _ in range(_MOST_DAMPINGS):
            step, solve = self._damped(damping)
            length = np.linalg.norm(step)
            if not length > _SLACK * radius:
                break
            # This is Newton's method on 1/length, which is nearly linear in the damping. The damping at least doubles.
            direction = step / length
            newton_increase = (length / radius - 1) / (direction @ solve(direction))
            damping += max(damping, newton_increase)
        if error is None:
            return step, np.zeros(len(step))
        return step, -solve(self._half_gradient(error))


class _Dense(Linearisation):
    """The model by the singular value decomposition of J."""

    def _prepare(self) -> float:
        # The triangle of a QR factorisation of [J r] gives the same steps, and is far smaller if there are many rows.
        reduced = np.nan_to_num(triangle(self._jacobian, self._residuals), posinf=0, neginf=0)
        weighted = reduced[:, self.free] / self._weights
        left, self._singular_values, self._right = np.linalg.svd(weighted, full_matrices=False)
        self._projected_residuals = reduced[:, -1] @ left
        return float(self._singular_values[0] ** 2)

    def _damped(self, damping: float) -> tuple[Vector, Solve]:
        right = self._right
        curvatures = self._singular_values**2 + damping
        step = -(self._projected_residuals * self._singular_values / curvatures) @ right
        return step, lambda vector: (right @ vector / curvatures) @ right


class _Sparse(Linearisation):
    """The model by the normal equations, with the variables in an order that keeps their factor sparse."""

    def _prepare(self) -> float:
        weighted = self._jacobian[:, self.free] @ sparse.diags_array(1 / self._weights)
        normal = (weighted.T @ weighted).tocsc()
        self._order, self._fill = _narrow_order(normal)
        self._normal = normal[self._order][:, self._order].tocsc()
        return float(normal.diagonal().max())

    def _damped(self, damping: float) -> tuple[Vector, Solve]:
        solve_in_order = self._solver(damping)
        inverse_order = self._order.argsort()

        def solve(vector: Vector) -> Vector:
            return solve_in_order(vector[self._order])[inverse_order]

        return -solve(self._half_gradient(self._residuals)), solve

    def _solver(self, damping: float) -> Solve:
        """Return a solver of the reordered equations: a factor if one can be had, and otherwise conjugate gradients."""
        from scipy.sparse.linalg import cg, splu

        identity = sparse.eye_array(len(self._order), format="csc")
        if self._fill < _MOST_FILL:
            for multiple in _DAMPING_MULTIPLES:
                with suppress(RuntimeError):  # SciPy raises this at a pivot of 0.
                    # A positive definite matrix needs no pivoting, which would undo the order and fill the factor.
                    damped = (self._normal + multiple * damping * identity).tocsc()
                    factor = splu(damped, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
                    if factor.U.diagonal().min() > 0:
                        return factor.solve  # type: ignore[no-any-return]
        damped = self._normal + damping * identity
        return lambda vector: cg(damped, vector, rtol=_ITERATION_TOLERANCE, maxiter=_MOST_ITERATIONS)[0]


def _narrow_order(normal: Any) -> tuple[Indices, int]:
    """Return an order of the variables, and a bound on the entries that the factor of JᵀJ has in that order.

    The *light* variables, which have few neighbours, are ordered into a narrow band by the reverse Cuthill–McKee
    method. The *heavy* ones come last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = normal.shape[0]
    is_light = np.diff(normal.indptr) <= _MANY_NEIGHBOURS + np.sqrt(size)
    light, heavy = np.flatnonzero(is_light), np.flatnonzero(~is_light)
    among_light = normal[light][:, light].tocsr()
    order = reverse_cuthill_mckee(among_light, symmetric_mode=True) if len(light) else light

    # A row of the factor fills at most from its first entry to the diagonal.
    places = np.argsort(order)
    rows, columns = among_light.nonzero()
    widths = np.zeros(len(light), np.int64)
    np.maximum.at(widths, rows, places[rows] - places[columns])
    return np.concatenate([light[order], heavy]), int(widths.sum() + len(heavy) * size)
