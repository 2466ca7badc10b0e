"""A colouring of the columns of a sparse matrix, in which columns of one colour share no row.

One evaluation can then measure all the columns of one colour in a Jacobian. Each column in turn takes the lowest colour
that no column before it with a common row has taken. The source is Curtis, Powell and Reid (1974).
"""

import numpy as np

from scaleda.common.arrays import Indices
from scaleda.kernels.jit import exact_kernel


@exact_kernel
def colour(column_ends: Indices, rows: Indices, row_ends: Indices, columns: Indices, most: int) -> Indices:
    """Return each column's colour, or an empty array if `most` colours are too few.

    The matrix is given twice: in compressed columns as `column_ends` and `rows`, and in compressed rows as `row_ends`
    and `columns`.
    """
    colours = np.full(len(column_ends) - 1, -1)
    barred = np.full(most + 1, -1)  # For each colour, this holds the last column that could not have it.
    for column in range(len(colours)):
        for row in rows[column_ends[column] : column_ends[column + 1]]:
            for other in columns[row_ends[row] : row_ends[row + 1]]:
                if colours[other] >= 0:
                    barred[colours[other]] = column
        free = 0
        while barred[free] == column:
            free += 1
        if free == most:
            return colours[:0]
        colours[column] = free
    return colours
