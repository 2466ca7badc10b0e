"""The triangular factor of a tall matrix's QR factorisation, which is all that least squares needs of the matrix.

The rows are taken in blocks. Each block is stacked under the triangle so far, and the two are factored again. So no
dense copy of the whole matrix is ever made.
"""

from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector

# A block holds about this many numbers. More save calls, but would leave the processor's cache.
_BLOCK = 2**19
# A block has at least this many rows for each column. With fewer, most of the work would go into the triangle again.
_LEAST_ROWS_PER_COLUMN = 4


def triangle(matrix: Any, beside: Vector | None = None) -> Matrix:
    """Return the upper triangular R with RᵀR = AᵀA.

    A is the dense or sparse `matrix`, with `beside` as one more column if that is given.
    """
    size = matrix.shape[1] + (beside is not None)
    block_rows = max(_LEAST_ROWS_PER_COLUMN * size, _BLOCK // size)
    factor = np.empty((0, size))
    for first in range(0, matrix.shape[0], block_rows):
        rows = slice(first, first + block_rows)
        block = matrix[rows].toarray() if sparse.issparse(matrix) else matrix[rows]
        if beside is not None:
            block = np.column_stack([block, beside[rows]])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor
