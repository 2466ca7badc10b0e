import numpy as np

from scaleda.kernels.recording import HEAD, write_heads, write_scaled_points


def test_rows_are_written_as_plain_numpy_would_and_nothing_else_is_touched(rng):
    table, points = rng.normal(size=(6, HEAD + 37 + 2)), rng.normal(size=(5, 37))
    points[4, 0] = np.nan
    lower, upper, scale = -rng.random(37), rng.random(37), 2.0 ** rng.integers(-3, 4, 37)
    places, rows, ids, costs = np.array([5, 0, 2]), np.array([1, 4, 3]), np.arange(10, 14), rng.normal(size=4)

    expected = table.copy()
    expected[places, :HEAD] = np.column_stack([[7, 8, 9], ids[1:], np.zeros((3, 3)), costs[1:]])
    expected[places, HEAD:-2] = np.fmin(np.fmax(points[rows], lower), upper) * scale
    write_heads(table, places, 7, 1, ids, costs)
    write_scaled_points(table, places, points, rows, lower, upper, scale)
    np.testing.assert_array_equal(table, expected)
