"""The sections of a study's report that compare methods, on each case and over all of them.

Throughout, `methods` lists the labels with the best mean rank first. `medians` has a row for each case and a column for
each of those methods.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scaleda.common.arrays import Vector
from scaleda.common.messages import counted
from scaleda.report import study_plots
from scaleda.report.page import Section, picture
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.study import statistics

_MOST_COLUMNS = 5  # So many methods fit side by side on the page.
_MOST_RANKED = 30  # The picture of ranks and the signed-rank tests take in so many methods. More would fill the page.

MISSING = Cell("–", value=np.nan)


class _Sample(NamedTuple):
    """The errors of one method on one case, compared with those of the best method there.

    Attributes:
        errors: The error of each run.
        is_best: Whether no method has a lower median.
        p_value: The corrected p-value of the difference from the best method, which itself has NaN.
    """

    errors: Vector
    is_best: bool
    p_value: float

    @property
    def deviation(self) -> float:
        """The standard deviation of the errors, or NaN if there is only one."""
        if len(self.errors) < 2:
            return np.nan
        unit = np.abs(self.errors).max() or 1  # The errors are divided by this, so that no square overflows.
        return float(unit * (self.errors / unit).std(ddof=1))

    def median_cell(self) -> Cell:
        median = float(np.median(self.errors))
        return self._marked(f"{median:.3g}", median)

    def mean_cell(self) -> Cell:
        mean = float(self.errors.mean())
        spread = f" ± {self.deviation:.2g}" if len(self.errors) > 1 else ""
        return self._marked(f"{mean:.3g}{spread}", mean)

    def _marked(self, text: str, value: float) -> Cell:
        return Cell(text + _dagger(self.p_value), "best" if self.is_best else "", value)


def _dagger(p_value: float) -> str:
    return " †" if p_value < statistics.LEVEL else ""


def _samples(runs: pd.DataFrame, correction: str) -> Iterator[tuple[str, _Sample]]:
    """Yield the label and the sample of each method that has runs on one case."""
    errors = {label: column.to_numpy() for label, column in runs.groupby("label")["error"]}
    best, *others = sorted(errors, key=lambda label: (np.median(errors[label]), errors[label].mean()))
    p_values = statistics.against(errors[best], [errors[label] for label in others], correction)
    for label, p_value in zip([best, *others], [np.nan, *p_values], strict=True):
        is_best = bool(np.median(errors[label]) == np.median(errors[best]))
        yield label, _Sample(errors[label], is_best, float(p_value))


def errors(runs: pd.DataFrame, methods: list[str], correction: str) -> Section:
    """Return the section with each method's errors on each case."""
    samples = {}
    for case, own in runs.groupby("case", sort=False):
        for label, sample in _samples(own, correction):
            samples[case, label] = sample

    text = (
        "Median errors, the best on each problem shaded. † is significantly worse than that best (Mann–Whitney, "
        f"{statistics.LEVEL:.0%}, {correction.title()}'s correction on each problem)."
    )
    if len(methods) > 1 and not any(sample.p_value < statistics.LEVEL for sample in samples.values()):
        text += " No difference is significant; more seeds may tell the methods apart."
    if runs["target"].notna().any():
        text += " A run that reached its target counts as the target."

    cases = list(runs["case"].unique())
    median_cells = {key: sample.median_cell() for key, sample in samples.items()}
    mean_cells = {key: sample.mean_cell() for key, sample in samples.items()}
    tidy_medians, tidy_means = _tidy_errors(samples)
    medians = replace(_grid(median_cells, cases, methods), name="median-errors", tidy=tidy_medians)
    means = replace(_grid(mean_cells, cases, methods), name="mean-errors", tidy=tidy_means)
    tables = [medians]
    if len(methods) > _MOST_COLUMNS:
        text += f" The {_MOST_COLUMNS} best-ranked methods come first."
        tables = _abridged(medians, median_cells, cases, methods)
    return Section("Errors", text, tables=[*tables, replace(means, folded="Mean ± standard deviation")])


def _tidy_errors(samples: Mapping[tuple[str, str], _Sample]) -> tuple[Table, Table]:
    """Return the tables of medians and of means, with a row for each method on each case."""
    medians: list[Line] = []
    means: list[Line] = []
    for (case, label), sample in samples.items():
        start = case, label, number(len(sample.errors))
        medians.append([*start, sample.median_cell(), number(sample.p_value)])
        means.append([*start, sample.mean_cell(), number(sample.deviation)])
    heading = "problem", "method", "runs"
    return Table([*heading, "median", "p"], medians), Table([*heading, "mean", "standard deviation"], means)


def _grid(cells: Mapping[tuple[str, str], Cell], cases: list[str], methods: list[str]) -> Table:
    """Return a table with a row for each case. It is turned over if that makes a wide table narrower."""
    rows: list[Line] = []
    if len(methods) > max(_MOST_COLUMNS, len(cases)):
        for method in methods:
            rows.append([Cell(method, "long"), *(cells.get((case, method), "") for case in cases)])
        return Table(["method", *cases], rows)
    for case in cases:
        rows.append([case, *(cells.get((case, method), "") for method in methods)])
    return Table(["problem", *methods], rows)


def _abridged(whole: Table, cells: Mapping[tuple[str, str], Cell], cases: list[str], methods: list[str]) -> list[Table]:
    """Return a table of the best-ranked methods, and the whole table folded away."""
    return [_grid(cells, cases, methods[:_MOST_COLUMNS]), replace(whole, folded=f"All {len(methods)} methods")]


def ranking(medians: pd.DataFrame) -> Section:
    """Return the section with Friedman's test, and each method's mean rank."""
    test = statistics.friedman(medians.to_numpy())
    methods = list(medians.columns)
    text = f"Friedman's test over {counted(len(medians), 'problem')}: p = {test.p_value:.2g}. "
    if test.p_value < statistics.LEVEL:
        text += f"A bar joins methods within Nemenyi's critical difference of {test.critical_difference:.2f}."
    else:
        text += "That is no evidence of a difference, so one bar joins them all."
    shown = test._replace(ranks=test.ranks[:_MOST_RANKED])
    diagram = picture(
        lambda figure: study_plots.critical_difference(shown, methods, figure.subplots()),
        height=1.4 + 0.24 * len(shown.ranks),
    )
    rows = [[Cell(method, "long"), number(rank, ".2f")] for method, rank in zip(methods, test.ranks, strict=True)]
    return Section("Ranks", text, [diagram], [Table(["method", "mean rank"], rows, "ranks", folded="As a table")])


def signed_ranks(medians: pd.DataFrame, correction: str) -> Section:
    """Return the section with Wilcoxon's test of the best-ranked method against each of the others."""
    best, *others = medians.columns[:_MOST_RANKED]
    tests = [statistics.signed_ranks(medians[best].to_numpy(), medians[other].to_numpy()) for other in others]
    p_values = statistics.corrected([test.p_value for test in tests], correction)
    rows = []
    for other, test, p_value in zip(others, tests, p_values, strict=True):
        significance = Cell(f"{p_value:.2g}{_dagger(p_value)}", value=p_value)
        rows.append([Cell(other, "long"), number(test.better, "g"), number(test.worse, "g"), significance])
    text = (
        f"Wilcoxon's signed-rank test of {best} against each other method, on the relative differences of their median "
        f"errors, with {correction.title()}'s correction. R+ sums the ranks of its wins. † is significant."
    )
    return Section("Across problems", text, tables=[Table(["against", "R+", "R−", "p"], rows, "signed-ranks")])


def evaluations_to_target(runs: pd.DataFrame, methods: list[str]) -> Section:
    """Return the section that says how often each method reached the target, and with how many evaluations."""
    cells = {}
    tidy_rows: list[Line] = []
    for (case, label), own in runs.groupby(["case", "label"], sort=False):
        reached = own["nfev"][own["status"] == "TARGET"]
        cell = MISSING
        if len(reached):
            cell = Cell(f"{reached.mean():,.0f} ({len(reached)} of {len(own)})", value=reached.mean())
        cells[case, label] = cell
        tidy_rows.append([case, label, number(len(own)), number(len(reached)), cell])
    cases = list(runs["case"].unique())
    tidy = Table(["problem", "method", "runs", "reached", "mean evaluations"], tidy_rows)
    whole = replace(_grid(cells, cases, methods), name="evaluations-to-target", tidy=tidy)
    tables = _abridged(whole, cells, cases, methods) if len(methods) > _MOST_COLUMNS else [whole]
    return Section("Evaluations to the target", "The mean of the runs that reached it.", tables=tables)
