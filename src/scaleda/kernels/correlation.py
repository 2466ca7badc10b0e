"""The search for a strongly correlated partner of each variable, without the n × n matrix of correlations.

EDA-MCC needs to know only whether a variable has such a partner. So the matrix is computed in small tiles, and a
variable leaves the search as soon as one tile holds a partner for it.
"""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Singles
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

# A tile has this many rows and columns. Larger tiles multiply faster, but a variable then leaves the search later.
_TILE_ROWS = 512
_TILE_COLUMNS = 64
# A number of the sample counts as this many in a simple pass. More would bring in threads for smaller problems.
_WORK_PER_NUMBER = 4


@kernel
def _standardise(start: int, stop: int, columns: Matrix, out: Singles) -> None:
    count = columns.shape[1]
    for variable in range(start, stop):
        values, unit = columns[variable], out[variable]
        total = squares = 0.0
        # Summing differences from the first value gives a constant variable exactly its own mean.
        for i in range(count):
            total += values[i] - values[0]
        mean = values[0] + total / count
        for i in range(count):
            squares += (values[i] - mean) ** 2
        factor = 1 / np.sqrt(squares) if squares > 0 else 0.0
        for i in range(count):
            unit[i] = (values[i] - mean) * factor


def standardised(columns: Matrix) -> Singles:
    """Return the rows with mean 0 and length 1, so that their dot products are correlations. A constant row is 0."""
    out = empty(columns.shape, np.float32)
    spread(_standardise, len(out), out.size, columns, out)
    return out


@kernel
def _search_tiles(start: int, stop: int, units: Singles, threshold: np.float32, partner: Indices) -> None:
    """Fill in `partner` for the variables in the rows of tiles from `start` to `stop`."""
    size, count = units.shape
    for tile in range(start, stop):
        # The variables that have no partner yet are the first `undecided` of these two arrays.
        first = tile * _TILE_ROWS
        undecided = min(_TILE_ROWS, size - first)
        variables = np.arange(first, first + undecided)
        rows = units[first : first + undecided].copy()
        for left in range(0, size, _TILE_COLUMNS):
            products = np.dot(rows[:undecided], units[left : left + _TILE_COLUMNS].T)
            width = products.shape[1]
            for row in range(undecided - 1, -1, -1):
                variable, correlations = variables[row], products[row]
                if left <= variable < left + width:
                    correlations[variable - left] = 0  # A variable is not its own partner.
                has_partner = False
                for j in range(width):
                    has_partner |= abs(correlations[j]) > threshold
                if not has_partner:
                    continue
                strongest = 0
                for j in range(width):
                    if abs(correlations[j]) > abs(correlations[strongest]):
                        strongest = j
                partner[variable] = left + strongest

                # The last undecided variable takes the place of this one.
                undecided -= 1
                variables[row] = variables[undecided]
                last, hole = rows[undecided], rows[row]
                for i in range(count):
                    hole[i] = last[i]
            if undecided == 0:
                break


def correlated_partners(columns: Matrix, threshold: float) -> Indices:
    """Return for each variable another whose absolute correlation with it exceeds `threshold`, or -1 if none does.

    `columns` has one variable in each row.
    """
    units = standardised(columns)
    partner = np.full(len(units), -1)
    tiles = (len(units) + _TILE_ROWS - 1) // _TILE_ROWS
    spread(_search_tiles, tiles, _WORK_PER_NUMBER * units.size, units, np.float32(threshold), partner)
    return partner
