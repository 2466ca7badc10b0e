"""pandas tables and rows are read by their labels."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from scaleda import Choice, Optimizer, Real, minimize

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["heat", "salt"]
NAMED = {
    "dict": {"bounds": {"heat": (0, 9), "salt": (0, 9)}},
    "names": {"bounds": [(0, 9)] * 2, "names": NAMES},
    "sheet": {"bounds": pd.DataFrame({"min": [0, 0], "max": [9, 9]}, index=NAMES)},
    "series": {"bounds": pd.Series({"heat": (0, 9), "salt": (0, 9)})},
}
POINTS = pd.DataFrame({"salt": [1, 3, 5], "heat": [2, 4, 6]}, index=[10, 20, 30])


@pytest.fixture(params=NAMED)
def named(request):
    return NAMED[request.param]


def told(optimizer, *answers):
    optimizer.tell(*answers)
    return optimizer.result.x.tolist()


@pytest.mark.parametrize("point", [POINTS[:1], POINTS.iloc[0], [POINTS.iloc[0]]], ids=["table", "row", "list"])
def test_a_start_and_a_told_point(named, point):
    assert minimize(lambda _: 0, **named, x0=point, max_evals=1).x.tolist() == [2, 1]
    assert told(Optimizer(**named), point, [0]) == [2, 1]


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (POINTS[["salt"]], "no value for 'heat'"),
        (POINTS.assign(cost=0), "'cost', which the bounds do not name"),
        (POINTS.rename(columns={"heat": "Heat"}), "'Heat', which the bounds do not name, and no value for 'heat'"),
        (POINTS[["salt", "heat", "salt"]], "'salt' more than once"),
        (POINTS.assign(heat="hot"), r"\['heat'\].*real numbers"),
    ],
)
def test_a_wrong_column_is_named(named, points, words):
    with pytest.raises(ValueError, match=words):
        Optimizer(**named).tell(points, [0, 0, 0])


def test_position_decides_without_labels_or_without_names():
    assert told(Optimizer(**NAMED["dict"]), pd.DataFrame([[1, 2]]), [0]) == [1, 2]
    assert told(Optimizer([(0, 9)] * 2), pd.Series({"x1": 1, "x0": 2}), 0) == [2, 1]
    with pytest.warns(UserWarning, match="read by position; pass names"):
        assert told(Optimizer([(0, 9)] * 2), POINTS, [0, 1, 1]) == [1, 2]


@pytest.mark.parametrize(
    "ranges",
    [
        pd.DataFrame({"upper": [2, 8], "lower": [1, 7]}, index=["salt", "heat"]),
        pd.DataFrame({"salt": [2, 1], "heat": [8, 7]}, index=["max", "min"]),
        pd.DataFrame({"salt": [1, 2], "heat": [7, 8]}),
        pd.DataFrame({"upper": [8, 2], "lower": [7, 1]}),
        pd.Series({"salt": (1, 2), "heat": (7, 8)}),
        {"salt": (1, 2), "heat": (7, 8)},
    ],
)
def test_the_ranges_of_the_first_batch(named, ranges):
    for arguments in (named, {"bounds": Bounds(0, 9), "names": pd.Index(NAMES)}):
        points = pd.DataFrame(Optimizer(**arguments, init_bounds=ranges, method="umda", seed=0).ask()).to_numpy()
        assert (points >= [7, 1]).all() and (points <= [8, 2]).all()


def test_init_bounds_may_leave_variables_out_but_not_add_any():
    space, ranges = {"a": (0, 1), "b": Real(0, 9, size=2)}, pd.Series({"b": (7, 8)})
    assert all(min(point["b"]) >= 7 for point in Optimizer(space, init_bounds=ranges, method="umda").ask())
    with pytest.raises(ValueError, match="'b', which the bounds do not name"):
        Optimizer({"a": (0, 1)}, init_bounds=ranges)


def test_labels_that_look_like_default_names_are_still_matched():
    optimizer = Optimizer({"x1": (0, 1), "x0": (0, 9)}, init_bounds=pd.Series({"x0": (7, 8)}), method="umda")
    assert all(point["x0"] >= 7 for point in optimizer.ask())


def test_without_bounds_init_bounds_gives_the_names():
    result = minimize(sum, init_bounds=NAMED["sheet"]["bounds"], x0=POINTS.iloc[0], max_evals=1)
    assert result.params == {"heat": 2, "salt": 1}


def test_integrality_and_names_cannot_swap_variables():
    result = minimize(
        sum, **NAMED["names"], integrality=pd.Series({"salt": True, "heat": False}), x0=[1.25, 1.25], max_evals=1
    )
    assert result.x.tolist() == [1.25, 1]
    with pytest.raises(ValueError, match="in another order"):
        Optimizer(**NAMED["sheet"], names=NAMES[::-1])


def test_a_table_of_asked_points_is_told_back_with_every_kind_of_variable():
    space = {"kind": Choice([None, "l1", "l2"]), "size": Choice([2, 1, 0]), "gains": Real(0, 1, size=2)}
    optimizer = Optimizer(space, method="umda", seed=0)
    points = optimizer.ask()
    optimizer.tell(pd.DataFrame(points).iloc[:, ::-1], np.arange(len(points)))
    np.testing.assert_equal(optimizer.result.params, points[0])
    assert optimizer.result.nit == 1  # so every point was recognised
    flat = pd.Series({"gains[1]": 0.25, "gains[0]": 0.5, "size": 2, "kind": "l2"})
    assert told(Optimizer(space), flat, 0) == [2, 0, 0.5, 0.25]


def test_a_choice_in_a_vector_is_its_index_or_its_option():
    def index(options, cell):
        return told(Optimizer([Choice(options)], names=["a"]), pd.DataFrame({"a": [cell]}), [0])[0]

    assert (index(["oak", "ash"], "ash"), index(["oak", "ash"], 1.0), index([10, 20], 20)) == (1, 1, 1)
    with pytest.warns(UserWarning, match="read as indices"):
        assert index([1, 2], 1) == 1


def test_costs_and_terms_are_matched_by_index(named):
    costs = pd.Series([0, None, 5], index=[30, 10, 20], dtype="Float64")
    assert told(Optimizer(**named), POINTS, costs) == [6, 5]
    assert told(Optimizer(**named), POINTS, costs.to_frame("cost")) == [6, 5]
    assert told(Optimizer(**named, terms="sum"), POINTS, pd.DataFrame({"a": costs, "b": costs})) == [6, 5]
    assert told(Optimizer(**named), POINTS, costs.reset_index(drop=True)) == [2, 1]
    with pytest.raises(ValueError, match="index of costs does not match"):
        Optimizer(**named).tell(POINTS, costs.set_axis([10, 20, 40]))
    with pytest.warns(UserWarning, match="matched with the points by their index"):
        assert told(Optimizer(**named), POINTS.set_axis([2, 1, 0]), pd.Series([0, 1, 2])) == [6, 5]


def test_constraint_values_are_matched_by_name_and_index():
    def values(points, costs, given):
        optimizer = Optimizer(**NAMED["dict"], constraints=["stress", "sag"])
        optimizer.tell(points, costs, given)
        return optimizer.result.constr[0].tolist()

    table = pd.DataFrame({"sag": [-1, 1, 1], "stress": [-2, 1, 1]}, index=POINTS.index)
    for given in (table[::-1], table.to_dict("records"), [row for _, row in table.iterrows()]):
        assert values(POINTS, [1, 0, 0], given) == [-2, -1]
    assert values(POINTS.iloc[0], 0, table.iloc[0]) == values(POINTS[:1], [0], dict(table.iloc[0])) == [-2, -1]
    with pytest.raises(ValueError, match="no value for 'stress'"):
        values(POINTS, [1, 0, 0], table[["sag"]])
    rows = POINTS.set_axis(list("abc"))
    assert told(Optimizer(**NAMED["dict"], constraints=1), rows, [0, 0, 1], pd.Series({"c": -1, "b": 1, "a": 1})) == [
        6,
        5,
    ]
