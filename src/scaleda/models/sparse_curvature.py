"""A Hessian with few entries. Its memory and its time are linear in their number."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.box import FAR
from scaleda.common.stored import Stored
from scaleda.kernels.bounded import CompressedRows, least_in_box

_FLAT = 1e-12  # of the largest curvature, or of a step's largest square: less is taken for this much
_PRODUCTS, _MOST_PRODUCTS = 10, 20_000  # of the matrix and a vector, for one step: for each variable, and in all


@dataclass(frozen=True, eq=False)
class SparseCurvature(Stored, tag="sparse-curvature"):
    """`matrix` is symmetric and in compressed rows. It has an entry, though it be 0, wherever there may be one."""

    matrix: Any

    @cached_property
    def diagonal(self) -> Vector:
        """Its sizes, none of which is 0."""
        sizes = np.abs(self.matrix.diagonal())
        return np.asarray(np.maximum(sizes, _FLAT * sizes.max() or 1.0))

    def step(self, gradient: Vector, lower: Vector, upper: Vector) -> Vector:
        """To the least of the quadratic model within these limits."""
        return self._least(self.matrix.data, gradient, self.diagonal, lower, upper)

    def updated(self, step: Vector, change: Vector) -> "SparseCurvature":
        """The nearest with the same entries that explains this change in the gradient (Toint 1977)."""
        matrix, far, weights = self.matrix, np.full(len(step), FAR), self.diagonal
        rows, columns = np.arange(len(step)).repeat(np.diff(matrix.indptr)), matrix.indices.astype(np.int64)
        along = step * weights  # so that nearness does not depend on the variables' units
        squares = np.bincount(rows, (step * along)[columns])
        squares = (squares + _FLAT * squares.max()) * weights
        system = along[rows] * along[columns] + (rows == columns) * squares[rows]
        factors = self._least(system, matrix @ step - change, squares, -far, far) * weights
        entries = matrix.data + factors[rows] * along[columns] + along[rows] * factors[columns]
        if not np.isfinite(entries).all():
            return self
        updated = copy(matrix)  # SciPy's constructor would check the pattern again, which takes longer than the update
        updated.data = entries
        return SparseCurvature(updated)

    def _least(self, entries: Vector, gradient: Vector, diagonal: Vector, lower: Vector, upper: Vector) -> Vector:
        """For a matrix of this pattern with these entries."""
        matrix = CompressedRows(self.matrix.indptr.astype(np.uint32), self.matrix.indices.astype(np.uint32), entries)
        most = min(_PRODUCTS * len(gradient), _MOST_PRODUCTS)
        return least_in_box(matrix, gradient, 1 / diagonal, lower, upper, most)
