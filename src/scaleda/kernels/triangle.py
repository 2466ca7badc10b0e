"""A tall matrix matters to least squares only through the triangle of its QR factorisation."""

from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector

_BLOCK = 2**19  # numbers that are factored at a time: they stay in the cache, and no copy of the whole is made


def triangle(matrix: Any, beside: Vector | None = None) -> Matrix:
    """R, with RᵀR = AᵀA, where A is the matrix with `beside` as one more column."""
    size = matrix.shape[1] + (beside is not None)
    found, rows = np.empty((0, size)), max(4 * size, _BLOCK // size)
    for some in (slice(first, first + rows) for first in range(0, matrix.shape[0], rows)):
        block = matrix[some].toarray() if sparse.issparse(matrix) else matrix[some]
        block = block if beside is None else np.column_stack([block, beside[some]])
        found = np.asarray(np.linalg.qr(np.vstack([found, block]), mode="r"))
    return found
