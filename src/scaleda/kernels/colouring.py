"""Columns of a sparse matrix that share no row, so that one evaluation measures them all (Curtis, Powell and Reid)."""

import numpy as np

from scaleda.common.arrays import Indices
from scaleda.kernels.jit import exact_kernel


@exact_kernel
def colour(column_ends: Indices, rows: Indices, row_ends: Indices, columns: Indices, most: int) -> Indices:
    """Greedily, from the matrix in compressed columns and in compressed rows. Empty if `most` colours are too few."""
    colours = np.full(len(column_ends) - 1, -1)
    barred = np.full(most + 1, -1)  # for each colour, the last column that could not have it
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
