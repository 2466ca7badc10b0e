"""A report's tables, saved as CSV and as LaTeX."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import scaleda
from scaleda.cli import app
from scaleda.report.study import write_study_report
from scaleda.report.tables import Cell, Table, as_csv, as_latex, number


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-x", "@SUM(A1)", "007", "1e5", "1-2", "3/4", "12:30", "TRUE"])
def test_a_name_stays_text_in_a_spreadsheet_and_a_number_stays_a_number(name):
    saved = as_csv(Table([name, "value"], [[name, number(-1234.56789, ",.1f")]]))
    assert list(csv.reader(io.StringIO(saved))) == [[f"'{name}", "value"], [f"'{name}", "-1234.56789"]]


@pytest.mark.parametrize("name", ['a, "b"\nc', "2-opt", "厚さ"])
def test_an_ordinary_name_is_saved_as_it_is(name):
    assert list(csv.reader(io.StringIO(as_csv(Table(["name"], [[name]])))))[1] == [name]


@pytest.mark.parametrize(
    ("cell", "latex"),
    [
        ("a_b & 5% #1 $x$", r"a\_b \& 5\% \#1 \$x\$"),
        (r"\input{a}", r"\textbackslash{}input\{a\}"),
        ("^^5c~<|>", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}\textless{}\textbar{}\textgreater{}"),
        ("[1]*\n\na--b", "{[}1]{*}  a-{}-b"),
        ("1e-05", "1e-05"),
        (Cell("-1.5e-05 ± 2e+10 †", value=1), r"$-1.5 \times 10^{-5}$ $\pm$ $2 \times 10^{10}$ \dag{}"),
        (number(12345, ",", "best"), r"{\bfseries\boldmath $12{,}345$}"),
    ],
)
def test_latex_prints_names_as_they_are_and_numbers_as_mathematics(cell, latex):
    lines = as_latex(Table(["n_1"], [[cell]])).splitlines()
    assert lines[2] == r"n\_1 \\" and lines[4] == latex + r" \\"


def test_the_tables_of_a_study_hold_its_statistics_in_full(root, tmp_path):
    runs = scaleda.load_study(root / "tests/fixtures/v1/study.jsonl").assign(target=np.nan)
    runs["label"] = runs["label"].replace("eeda", "=my_eda")
    write_study_report(runs, None, tables=tmp_path / "new" / "tables")
    assert [path.name for path in tmp_path.iterdir()] == ["new"]
    medians, means = (pd.read_csv(tmp_path / f"new/tables/{kind}-errors.csv") for kind in ("median", "mean"))
    errors = runs.groupby("label")["error"]
    assert "'=my_eda" in set(medians["method"])
    labels = medians["method"].str.removeprefix("'")
    assert medians["median"].tolist() == pytest.approx(errors.median()[labels].tolist(), rel=1e-14)
    assert means["standard deviation"].tolist() == pytest.approx(errors.std()[labels].tolist())
    best, *others = (errors.get_group(label) for label in labels)
    uncorrected = min(stats.mannwhitneyu(best, other).pvalue for other in others)
    assert medians["p"].min() == pytest.approx(min(1, 2 * uncorrected))
    assert r"=my\_eda" in (tmp_path / "new/tables/median-errors.tex").read_text()


def test_the_tables_of_a_run_from_the_command_line(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = str(root / "tests/fixtures/v3/auto.json")
    assert CliRunner().invoke(app, ["report", source, "-o", "report.html", "--tables", "tables"]).exit_code == 0
    design = pd.read_csv("tables/best-design.csv")
    assert design["value"].tolist() == pytest.approx(scaleda.load_result(source).x, rel=1e-14)
    refused = CliRunner().invoke(app, ["report", source, "-o", "b", "--tables", "report.html"])
    assert refused.exit_code == 2 and "cannot write the tables in" in refused.stderr
