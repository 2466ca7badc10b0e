"""The report of a study."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.messages import counted, missing_extra, unknown
from scaleda.common.writing import PathLike
from scaleda.report.page import Cell, Section, Table, picture, plot, write_page
from scaleda.study.table import natural

try:
    import pandas as pd

    from scaleda.report import design, study_plots
    from scaleda.study import statistics
except ImportError:
    raise missing_extra("a study's report", "study") from None

_LINES, _RANKED, _WIDE = 8, 30, 5  # the most methods in a plot, in a ranking, and side by side in a table
_PANELS = 30
_DESIGN = {"label": "method", "problem": "problem", "dimension": "size", "seed": "seed"}


def write_study_report(table: Any, path: PathLike, correction: str = "holm") -> None:
    if correction not in statistics.CORRECTIONS:
        raise ValueError(unknown("correction", correction, statistics.CORRECTIONS))
    failed, runs = table[table["failure"] != ""], table[table["failure"] == ""].copy()
    facts = [
        ("runs", f"{len(table):,}" + (f" ({len(failed):,} failed)" if len(failed) else "")),
        ("design", " × ".join(counted(table[key].nunique(), word) for key, word in _DESIGN.items())),
        ("spent", f"{int(runs['nfev'].sum()):,} evaluations in {runs['seconds'].sum():,.0f} s"),
    ]
    sections = list(_analyses(_prepared(runs), table.attrs["factors"], correction)) if len(runs) else []
    if len(failed):
        sections.append(_failures(failed))
    write_page(path, table.attrs["title"], facts, sections)


def _prepared(runs: Any) -> Any:
    """Runs that reached their target count as equal, since where each stopped below it is luck."""
    sized = runs.groupby("problem")["dimension"].nunique().max() > 1
    runs["case"] = runs["problem"] + (", n = " + runs["dimension"].astype(str) if sized else "")
    runs["error"] = np.fmax(runs["error"], runs["target"])
    return runs.iloc[sorted(range(len(runs)), key=lambda row: natural(runs["case"].iloc[row]))]


def _analyses(runs: Any, factors: list[str], correction: str) -> Iterator[Section]:
    medians = runs.pivot_table("error", "case", "label", "median", sort=False)
    # Ranks need every method on every problem. Where no problem has them all, a gap ranks last.
    complete = medians.dropna() if len(medians.dropna()) else medians.fillna(np.inf)
    ranks = pd.DataFrame(statistics.ranks_of(complete.to_numpy()), complete.index, complete.columns)
    methods = list(ranks.mean().sort_values(kind="stable").index)
    yield _errors(runs, methods, correction)
    if len(methods) > 1 and len(complete) > 1:
        yield _ranking(complete[methods])
        yield _signed_ranks(complete[methods[:_RANKED]], correction)
    yield from _curves(runs, methods)
    if factors and len(levels := design.levels_of(runs, factors)) > 1:
        yield from design.sections(levels, statistics.ranks_of(complete[levels.index].to_numpy()).T)
    if (runs["status"] == "TARGET").any():
        yield _costs(runs, methods[:_WIDE])
    if "tried" in runs and runs["tried"].notna().any():
        yield _bisection(runs[runs["tried"].notna()])


def _errors(runs: Any, methods: list[str], correction: str) -> Section:
    medians, means = {}, {}
    for case, rows in runs.groupby("case", sort=False):
        samples = {label: errors.to_numpy() for label, errors in rows.groupby("label")["error"]}
        for label, median, mean in _compared(samples, correction):
            medians[case, label], means[case, label] = median, mean
    cases = list(runs["case"].unique())

    def table(cells: dict[Any, Cell], shown: list[str], folded: str = "") -> Table:
        if len(shown) > max(_WIDE, len(cases)):
            rows = [[Cell(method, "long"), *(cells.get((case, method), "") for case in cases)] for method in shown]
            return Table(["", *cases], rows, folded)
        return Table(["", *shown], [[case, *(cells.get((case, m), "") for m in shown)] for case in cases], folded)

    text = (
        "Median errors, the best on each problem shaded. † is significantly worse than that best (Mann–Whitney, "
        f"{statistics.LEVEL:.0%}, {correction.title()}'s correction on each problem)."
    )
    if len(methods) > 1 and not any("†" in cell.text for cell in medians.values()):
        text += " No difference is significant; more seeds may tell the methods apart."
    if runs["target"].notna().any():
        text += " A run that reached its target counts as the target."
    tables = [table(medians, methods[:_WIDE])]
    if len(methods) > _WIDE:
        text += f" The {_WIDE} best-ranked methods come first."
        tables.append(table(medians, methods, f"All {len(methods)} methods"))
    return Section("Errors", text, tables=[*tables, table(means, methods, "Mean ± standard deviation")])


def _compared(samples: dict[str, Vector], correction: str) -> Iterator[tuple[str, Cell, Cell]]:
    """Each method's median and mean on one problem, marked against the best."""
    best, *others = sorted(samples, key=lambda label: (np.median(samples[label]), samples[label].mean()))
    p_values = statistics.against(samples[best], [samples[label] for label in others], correction)
    worse = {label for label, p in zip(others, p_values, strict=True) if p < statistics.LEVEL}
    for label, errors in samples.items():
        mark = " †" if label in worse else ""
        kind = "best" if np.median(errors) == np.median(samples[best]) else ""
        unit = np.abs(errors).max() or 1  # so that squares cannot overflow
        deviation = f" ± {unit * (errors / unit).std(ddof=1):.2g}" if len(errors) > 1 else ""
        yield label, Cell(f"{np.median(errors):.3g}{mark}", kind), Cell(f"{errors.mean():.3g}{deviation}{mark}", kind)


def _ranking(errors: Any) -> Section:
    ranking = statistics.friedman(errors.to_numpy())
    text = f"Friedman's test over {counted(len(errors), 'problem')}: p = {ranking.p_value:.2g}. "
    if ranking.p_value < statistics.LEVEL:
        text += f"A bar joins methods within Nemenyi's critical difference of {ranking.critical_difference:.2f}."
    else:
        text += "That is no evidence of a difference, so one bar joins them all."
    shown = ranking._replace(ranks=ranking.ranks[:_RANKED]), list(errors.columns)
    return Section("Ranks", text, [plot(study_plots.critical_difference, shown, 1.4 + 0.24 * len(shown[0].ranks))])


def _signed_ranks(errors: Any, correction: str) -> Section:
    best, *others = errors.columns
    tests = [statistics.signed_ranks(errors[best].to_numpy(), errors[other].to_numpy()) for other in others]
    p_values = statistics.corrected([test.p_value for test in tests], correction)
    rows: list[list[str | Cell]] = [
        [Cell(other, "long"), f"{test.better:g}", f"{test.worse:g}", f"{p:.2g}{' †' if p < statistics.LEVEL else ''}"]
        for other, test, p in zip(others, tests, p_values, strict=True)
    ]
    text = (
        f"Wilcoxon's signed-rank test of {best} against each other method, on the relative differences of their median "
        f"errors, with {correction.title()}'s correction. R+ sums the ranks of its wins. † is significant."
    )
    return Section("Across problems", text, tables=[Table(["against", "R+", "R−", "p"], rows)])


def _curves(runs: Any, methods: list[str]) -> Iterator[Section]:
    best = f" The {_LINES} best-ranked methods are shown." if len(methods) > _LINES else ""
    methods, cases = methods[:_LINES], runs["case"].unique()[:_PANELS]
    legend = 0.12 * len(methods)
    bands = partial(study_plots.convergence_bands, runs[runs["case"].isin(cases)], methods)
    text = "The median error against evaluations, in a band between the quartiles."
    yield Section("Convergence", text + best, [picture(bands, study_plots.panel_height(len(cases)) + legend + 0.4)])
    text = "The share of 51 targets, from 100 down to 1e-8, over all problems and seeds."
    yield Section(
        "Targets reached", text + best, [picture(partial(study_plots.targets_reached, runs, methods), 3.2 + legend)]
    )
    if runs["dimension"].nunique() > 1:
        times = picture(partial(study_plots.time_against_size, runs, methods), 3.2 + legend)
        yield Section("Time against size", "The objective's own time is included." + best, [times])


def _costs(runs: Any, methods: list[str]) -> Section:
    def cost(own: Any) -> str:
        reached = own["nfev"][own["status"] == "TARGET"]
        return f"{reached.mean():,.0f} ({len(reached)} of {len(own)})" if len(reached) else "–"

    cases = runs.groupby("case", sort=False)
    rows = [[case, *(cost(own[own["label"] == method]) for method in methods)] for case, own in cases]
    return Section(
        "Evaluations to the target", "The mean of the runs that reached it.", tables=[Table(["", *methods], rows)]
    )


def _bisection(runs: Any) -> Section:
    rows = []
    for (case, label), own in runs.groupby(["case", "label"], sort=False):
        solved = own[own["status"] == "TARGET"]
        found = [f"{solved[key].median():,.0f}" if len(solved) else "–" for key in ("population", "nfev")]
        rows.append([case, label, *found, f"{len(solved)} of {len(own)}"])
    text = "The population that reached the target in the fewest evaluations, by bisection. Medians over seeds."
    return Section(
        "Population size", text, tables=[Table(["problem", "method", "population", "evaluations", "reached"], rows)]
    )


def _failures(failed: Any) -> Section:
    shown = failed[:50].itertuples()
    rows = [[run.label, run.problem, str(run.seed), Cell(run.failure[:300], "long")] for run in shown]
    table = Table(["method", "problem", "seed", "cause"], rows)
    return Section("Failed runs", "They are left out above.", tables=[table])
