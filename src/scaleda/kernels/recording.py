"""Writing evaluations into the table of a record, with one pass over their points."""

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.jit import exact_kernel

# These are the first columns of the table. The point follows them.
ARRIVAL, ID, ORIGIN, FAILURE, VIOLATION, COST = range(6)
HEAD = 6


@exact_kernel
def write_heads(table: Matrix, places: Indices, arrival: int, first: int, ids: Indices, costs: Vector) -> None:
    """Write the ids and costs from `first` on into these places of the table, and number them from `arrival`.

    The origin, the failure and the violation of each become 0.
    """
    for count in range(len(places)):
        row = table[places[count]]
        row[ARRIVAL] = arrival + count
        row[ID] = ids[first + count]
        row[ORIGIN] = row[FAILURE] = row[VIOLATION] = 0
        row[COST] = costs[first + count]


@exact_kernel
def write_scaled_points(
    table: Matrix, places: Indices, points: Points, rows: Indices, lower: Vector, upper: Vector, scale: Vector
) -> None:
    """Write `points[rows].clip(lower, upper) * scale` into these places, with NaN taken as the lower bound."""
    for count in range(len(places)):
        point, variables = points[rows[count]], table[places[count]][HEAD:]
        for at in range(len(point)):
            value = point[at] if point[at] > lower[at] else lower[at]
            variables[at] = (value if value < upper[at] else upper[at]) * scale[at]
