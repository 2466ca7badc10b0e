"""A sparse Hessian, with the step that it proposes and a secant update that keeps it sparse.

The step is the least of the quadratic model within a box. The update is Toint's (1977): the least symmetric change of
the existing entries that explains how the gradient changed over a step. Both are found by the iteration of
`kernels/bounded.py`, which only multiplies the matrix by vectors. So memory and time are linear in the entries.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.box import FAR
from scaleda.common.stored import Stored
from scaleda.kernels.bounded import CompressedRows, least_in_box

# Numbers that will be divided by are raised to about this share of the largest of their kind. Less would magnify
# rounding, and more would distort a badly scaled problem.
_LEAST_DIVISOR = 1e-12

# One solution may multiply the matrix by so many vectors for each variable, and so many in all. More gives better
# steps on an ill-conditioned cost, and takes more time between evaluations.
_PRODUCTS_PER_VARIABLE = 10
_MOST_PRODUCTS = 20_000


@dataclass(frozen=True, eq=False)
class SparseCurvature(Stored, tag="sparse-curvature"):
    """A sparse Hessian, which need not be positive definite.

    Attributes:
        matrix: A symmetric array in compressed rows. It stores every entry that may be other than 0, even one that is 0
            at present, since an update changes only the stored entries.
    """

    matrix: Any

    @cached_property
    def diagonal(self) -> Vector:
        """The sizes of the diagonal entries, raised so that none is 0."""
        sizes = np.abs(self.matrix.diagonal())
        least = _LEAST_DIVISOR * sizes.max() or 1.0
        return np.asarray(np.maximum(sizes, least))

    def step(self, gradient: Vector, lower: Vector, upper: Vector) -> Vector:
        """Return the step to a least point of the quadratic model with this gradient, between these limits."""
        return self._minimise(self.matrix.data, gradient, self.diagonal, lower, upper)

    def updated(self, step: Vector, change: Vector) -> "SparseCurvature":
        """Return the nearest Hessian with the same stored entries that turns this step into this change of gradient.

        Entry (i, j) changes by uᵢ aⱼ + aᵢ uⱼ, where a is the weighted step. The factors u solve a linear system that
        has the same stored entries. If the result is not finite, the Hessian is returned unchanged.
        """
        matrix = self.matrix
        rows = np.arange(len(step)).repeat(np.diff(matrix.indptr))
        columns = matrix.indices.astype(np.int64)
        weights = self.diagonal  # With these, nearness does not depend on the variables' units.
        weighted_step = step * weights

        # Each row sees only the part of the step that lies in its own columns. These are the squared lengths of those.
        squares = np.bincount(rows, (step * weighted_step)[columns])
        squares = (squares + _LEAST_DIVISOR * squares.max()) * weights
        system = weighted_step[rows] * weighted_step[columns] + (rows == columns) * squares[rows]
        far = np.full(len(step), FAR)
        factors = self._minimise(system, matrix @ step - change, squares, -far, far) * weights

        entries = matrix.data + factors[rows] * weighted_step[columns] + weighted_step[rows] * factors[columns]
        if not np.isfinite(entries).all():
            return self
        updated = copy(matrix)  # SciPy's constructor would check the pattern again, which takes longer than the update.
        updated.data = entries
        return SparseCurvature(updated)

    def _minimise(self, entries: Vector, gradient: Vector, diagonal: Vector, lower: Vector, upper: Vector) -> Vector:
        """Minimise a quadratic whose matrix has these entries in the Hessian's places. `diagonal` preconditions it."""
        matrix = CompressedRows(self.matrix.indptr.astype(np.uint32), self.matrix.indices.astype(np.uint32), entries)
        most_products = min(_PRODUCTS_PER_VARIABLE * len(gradient), _MOST_PRODUCTS)
        return least_in_box(matrix, gradient, 1 / diagonal, lower, upper, most_products)
