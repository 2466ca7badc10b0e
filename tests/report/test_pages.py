import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import rosen

import scaleda
from scaleda import minimize, plots
from scaleda.plots.views import dependence_over_runs, influences, places_in_range
from scaleda.report.study import write_study_report

NAMES = ["<script>alert(1)</script>", r"$\frac{$", "a & b\x07", "厚さ"]


def cost(x):
    return ((x - [1, 1, 1, 9]) ** 2).sum(axis=1) + 300 * (x[:, 0] - x[:, 1]) ** 2


def run(method, **more):
    return minimize(
        cost, [(-5, 5)] * 4, method=method, names=NAMES, vectorized=True, **{"max_evals": 12_000, "seed": 0} | more
    )


def page_of(results, tmp_path):
    scaleda.write_report(results, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text()


def texts_in_pictures(page):
    pictures = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall('base64,([^"]+)', page)]
    return {text for picture in pictures for text in picture.itertext()}


@pytest.mark.parametrize(
    ("method", "section"),
    [
        ("auto", "Where the evaluations went"),
        ("eda-mcc", "By chance alone"),
        ("maps", "Distinct optima"),
        ("islands", "Islands"),
        ("remeda", "dimension"),
        ("trp", "Degrees of freedom"),
    ],
)
def test_a_page_has_its_methods_section_needs_no_network_and_escapes_names(method, section, tmp_path):
    page = page_of(result := run(method), tmp_path)
    assert section in page and "&lt;script&gt;" in page
    assert "<script" not in page + result._repr_html_() and "//" not in re.sub('base64,[^"]+', "", page)
    assert {NAMES[0], NAMES[1], NAMES[3]} <= texts_in_pictures(page)


def test_groups_are_listed_by_name_and_a_variable_on_a_bound_is_marked(tmp_path):
    page = page_of(run("auto"), tmp_path)
    assert re.search(r"group 1</td><td>2</td>.*&lt;script.*, \$\\frac", page)
    assert re.search("厚さ</td>.*on its upper bound", page)


@pytest.mark.parametrize(
    "name", sorted({*plots.__all__} - {"residuals", "correlation", "neighbours", "optima_variables"})
)
def test_each_plot_takes_and_returns_axes(name):
    method = {
        "optima": "maps",
        "islands": "islands",
        "dimension": "remeda",
        "degrees_of_freedom": "trp",
        "effort": "auto",
        "sensitivity": "auto",
    }
    ax = Figure().subplots()
    assert getattr(plots, name)(run(method.get(name, "eda-mcc")), ax) is ax and ax.has_data()


def test_the_questions_come_in_order_and_a_small_problem_gets_no_square(tmp_path):
    def fragile(x):
        return 1 / 0 if x[1] < -3 else cost(x[None])[0]

    result = minimize(fragile, [(-5, 5)] * 4, on_error="skip", max_evals=3000, seed=0)
    page = page_of(result, tmp_path)
    assert re.findall("<h2>(.*)</h2>", page)[:6] == [
        "The best design",
        "Has it converged?",
        "Which variables matter",
        "Which variables interact",
        "What holds it back",
        "What failed, and why",
    ]
    assert "It seems so" in page and "ZeroDivisionError" in page and 'alt="Which variables interact"' not in page
    assert "would probably help" in page_of(minimize(rosen, [(-5, 5)] * 30, max_evals=600, seed=0), tmp_path)


def test_a_fit_shows_its_residuals_errors_and_correlations(tmp_path):
    t = np.arange(100.0, 112)
    result = minimize(lambda p: p[0] * t + p[1] - np.sin(t), [(-9, 9)] * 2, terms="squares", max_evals=60, seed=0)
    page = page_of(result, tmp_path)
    assert f"± {result.stderr[0]:.3g}" in page and "12 residuals" in page and "1 pair beyond" in page


def test_a_plot_says_what_a_result_lacks():
    with pytest.raises(ValueError, match="no optima"):
        plots.optima(run("umda"), Figure().subplots())


def test_q_matrices_are_averaged_over_runs(tmp_path):
    runs = [run("eda-mcc", seed=seed) for seed in range(3)]
    np.testing.assert_allclose(dependence_over_runs(runs)[0], np.mean([one.structure.q for one in runs], axis=0))
    assert "the best of 3 runs" in page_of(runs, tmp_path)


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_run_that_found_nothing_has_a_page(value, tmp_path):
    assert "max_evals" in page_of(minimize(lambda x: value, [(0, 1), (2, 2)], max_evals=30), tmp_path)


def test_the_page_stays_small_at_100000_variables(tmp_path):
    size = 100_000
    result = minimize(
        lambda x: x.sum(axis=1),
        np.tile([0, 1], (size, 1)),
        method="eda-mcc",
        options={"population": 20},
        max_evals=200,
        vectorized=True,
    )
    result["structure"] = replace(result.structure, groups=np.arange(size).reshape(-1, 50).tolist(), unknown=[])
    assert len(page_of(result, tmp_path).encode()) < 3e6


def test_a_factorial_study_has_every_analysis(cli, root, tmp_path):
    cli("study", root / "examples/plan.toml", "--seeds", 1, "-o", "results.jsonl")
    cli("report", "results.jsonl", "--correction", "hochberg")
    page = (tmp_path / "results.html").read_text()
    for title in (
        "Errors",
        "Ranks",
        "Convergence",
        "Targets reached",
        "Time against size",
        "Main effects",
        "Interactions",
        "Configurations",
        "Clusters",
    ):
        assert f"<h2>{title}</h2>" in page
    assert "Hochberg" in page and "nan" not in re.sub('base64,[^"]+', "", page).split()


def test_a_study_of_ties_has_a_page(root, tmp_path):
    table = scaleda.load_study(root / "tests/fixtures/v1/study.jsonl").assign(error=0.0)
    write_study_report(table, tmp_path / "study.html")
    page = re.sub('base64,[^"]+', "", (tmp_path / "study.html").read_text())
    assert "Population size" in page and "†</td>" not in page and not re.search(r"\bnan\b", page)


def test_a_logarithmic_variable_is_placed_and_ranked_on_its_own_scale():
    space = {"near": scaleda.Real(1, 9, log=True), "far": scaleda.Real(1, 81, log=True)}
    result = minimize(lambda p: np.log(p["near"] / 3) ** 2 + np.log(p["far"] / 9) ** 2, space, max_evals=300, seed=0)
    assert places_in_range(result)[0] == pytest.approx([0.5, 0.5], abs=1e-3)
    assert influences(result)[1] / influences(result)[0] == pytest.approx(4, rel=0.05)


def test_a_cost_that_has_fallen_to_nothing_has_converged(tmp_path):
    result = minimize(lambda x: np.sum((x - 1) ** 2), [(-5, 5)] * 20, max_evals=300, seed=0)
    assert result.fun < 1e-12 and "too early" not in page_of(result, tmp_path)
