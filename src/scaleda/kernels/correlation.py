"""The search for a strongly correlated partner, in tiles, without the n × n matrix."""

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Singles
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

_ROWS, _COLUMNS = 512, 64


@kernel
def _standardise(start: int, stop: int, columns: Matrix, out: Singles) -> None:
    count = columns.shape[1]
    for variable in range(start, stop):
        values, unit = columns[variable], out[variable]
        total = squares = 0.0
        for i in range(count):
            total += values[i] - values[0]
        mean = values[0] + total / count
        for i in range(count):
            squares += (values[i] - mean) ** 2
        factor = 1 / np.sqrt(squares) if squares > 0 else 0.0
        for i in range(count):
            unit[i] = (values[i] - mean) * factor


def standardised(columns: Matrix) -> Singles:
    """Rows of mean 0 and length 1, whose dot products are correlations. A constant row becomes 0."""
    out = empty(columns.shape, np.float32)
    spread(_standardise, len(out), out.size, columns, out)
    return out


@kernel
def _search_tiles(start: int, stop: int, units: Singles, threshold: np.float32, partner: Indices) -> None:
    size, count = units.shape
    for tile in range(start, stop):
        first = tile * _ROWS
        undecided = min(_ROWS, size - first)
        names = np.arange(first, first + undecided)
        rows = units[first : first + undecided].copy()
        for left in range(0, size, _COLUMNS):
            products = np.dot(rows[:undecided], units[left : left + _COLUMNS].T)
            width = products.shape[1]
            for row in range(undecided - 1, -1, -1):
                name, correlations = names[row], products[row]
                if left <= name < left + width:
                    correlations[name - left] = 0
                passed = False
                for j in range(width):
                    passed |= abs(correlations[j]) > threshold
                if not passed:
                    continue
                strongest = 0
                for j in range(width):
                    if abs(correlations[j]) > abs(correlations[strongest]):
                        strongest = j
                partner[name] = left + strongest
                undecided -= 1
                names[row] = names[undecided]
                last, hole = rows[undecided], rows[row]
                for i in range(count):
                    hole[i] = last[i]
            if undecided == 0:
                break


def correlated_partners(columns: Matrix, threshold: float) -> Indices:
    """For each variable (a row), another whose absolute correlation with it passes `threshold`, or -1."""
    units = standardised(columns)
    partner = np.full(len(units), -1)
    spread(_search_tiles, -(-len(units) // _ROWS), 4 * units.size, units, np.float32(threshold), partner)
    return partner
