"""Writing evaluations into the table of a record, in one pass."""

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.jit import exact_kernel

# These are the first columns of the table. The point follows them.
ARRIVAL, ID, ORIGIN, FAILURE, VIOLATION, COST = range(6)
HEAD = 6


@exact_kernel
def write_rows(
    table: Matrix, places: Indices, arrival: int, first: int, ids: Indices, costs: Vector, points: Points
) -> None:
    """Write the evaluations from `first` on into these places of the table, and number them from `arrival`.

    The origin, the failure and the violation of each become 0.
    """
    for count in range(len(places)):
        row, point = table[places[count]], points[first + count]
        row[ARRIVAL] = arrival + count
        row[ID] = ids[first + count]
        row[ORIGIN] = row[FAILURE] = row[VIOLATION] = 0
        row[COST] = costs[first + count]
        variables = row[HEAD:]
        for at in range(len(point)):
            variables[at] = point[at]
