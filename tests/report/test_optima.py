"""The report's section on distinct optima. Most tests give a result optima of their own choice."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import scaleda
from scaleda import plots
from scaleda.report import optima
from scaleda.result import Optimum


def with_optima(bounds, points, **more):
    result = scaleda.minimize(lambda x: 0.0, bounds, method="umda", max_evals=1, seed=0, **more)
    result["optima"] = [Optimum(np.array(point, float), float(rank)) for rank, point in enumerate(points)]
    return result


def test_a_run_names_the_variable_in_which_its_optima_differ(tmp_path):
    def stress(p):
        return (p["<i>offset"] ** 2 - 4) ** 2 + (p["width"] - 30) ** 2 / 100

    space = {"width": (10, 50), "<i>offset": (-3, 3)}
    result = scaleda.minimize(stress, space, options={"optima": 2}, max_evals=500, seed=0)
    scaleda.write_report(result, tmp_path / "report.html", tables=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "differ most in &lt;i&gt;offset. They are much alike in width." in page and "<i>" not in page
    table = pd.read_csv(tmp_path / "optima.csv")
    assert sorted(table["<i>offset"]) == pytest.approx([-2, 2], abs=1e-3)
    assert table["differs from the best in"].fillna("").tolist() == ["", "<i>offset"]


def test_each_variable_is_drawn_on_its_own_range_with_the_largest_difference_first():
    space = {
        "length": (0, 1000),
        "rate": scaleda.Real(1e-4, 1, log=True),
        "metal": scaleda.Choice(["tin", "zinc", "lead"]),
        "fixed": (2, 2),
    }
    result = with_optima(space, [[500, 1e-4, 0, 2], [510, 1e-2, 1, 2]])
    ax = plots.optima_variables(result, Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["metal", "rate", "length"]
    best, second = (line.get_ydata() for line in ax.lines)
    assert best == pytest.approx([0, 0, 0.5]) and second == pytest.approx([0.5, 0.5, 0.51])
    [section] = optima.sections(result)
    assert [row[4].text for row in section.tables[0].cells] == ["tin", "zinc"]


def test_without_bounds_a_difference_in_the_last_digits_tells_nothing_apart():
    points = [[1e-12, 700, -2], [-1e-12, 700.001, 2]]
    result = with_optima([(-np.inf, np.inf)] * 3, points, init_bounds=[(0, 1)] * 3)
    best, second = (line.get_ydata() for line in plots.optima_variables(result, Figure().subplots()).lines)
    assert second - best == pytest.approx([1, 0, 0], abs=1e-5)


def test_a_small_difference_is_not_called_alike_if_it_is_the_only_one_of_an_optimum():
    [section] = optima.sections(with_optima([(0, 1)] * 3, [[0, 0, 0], [1, 0, 0], [0, 0.05, 0]]))
    assert "differ most in x0. They are much alike in x2." in section.text
    assert [row[-1].text for row in section.tables[0].cells] == ["", "x0", "x1"]


def test_many_optima_of_many_variables_are_all_in_the_saved_table():
    points = np.zeros((20, 200))
    points[:, 137] = np.linspace(0, 1, 20)
    [section] = optima.sections(with_optima([(0, 1)] * 200, points))
    shown, saved = section.tables
    assert (len(shown.rows), len(saved.rows), saved.name) == (8, 20, "optima")
    assert saved.heading == ["rank", "cost", "x137", "differs from the best in"]


def test_one_optimum_has_nothing_to_be_told_from():
    result = with_optima([(0, 1)], [[0.5]])
    [section] = optima.sections(result)
    assert "only one" in section.text and not section.pictures
    with pytest.raises(ValueError, match="fewer than two"):
        plots.optima_variables(result, Figure().subplots())
