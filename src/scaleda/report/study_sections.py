"""The sections of a study's report, in their order.

The analyses work on a table of the runs that did not fail. That table has one column more than `load_study` gives:
`case` is a problem at one size, which is the unit over which methods are ranked.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from scaleda.common.messages import counted
from scaleda.report import comparisons, design, study_plots
from scaleda.report.page import Section, panel_height, picture
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.study import statistics
from scaleda.study.store import mixed_code
from scaleda.study.table import natural

# Plots show at most so many methods, and so many cases. More would be hard to tell apart.
_MOST_LINES = 8
_MOST_PANELS = 30
_LEGEND_INCHES = 0.12  # A picture is higher by this much for each method in its legend.
# The page lists so many failed runs, with so many letters of each cause. The results have all of them in full.
_MOST_FAILURES = 50
_MOST_CAUSE_LETTERS = 300
# The facts at the top count the values of these columns, under these words.
_COUNTED = {"label": "method", "problem": "problem", "dimension": "size", "seed": "seed"}


def sections(table: pd.DataFrame, correction: str) -> Iterator[Section]:
    """Yield the analyses of the runs that ended well, and then a list of those that failed."""
    has_failed = table["failure"] != ""
    if not has_failed.all():
        yield from _analyses(_prepared(table[~has_failed]), table.attrs["factors"], correction)
    if has_failed.any():
        yield _failures(table[has_failed])


def facts(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the lines at the top of the page, each a label and a text."""
    runs = table[table["failure"] == ""]
    failed = len(table) - len(runs)
    lines = [
        ("runs", f"{len(table):,} ({failed:,} failed)" if failed else f"{len(table):,}"),
        ("design", " × ".join(counted(table[column].nunique(), word) for column, word in _COUNTED.items())),
        ("spent", f"{int(runs['nfev'].sum()):,} evaluations in {runs['seconds'].sum():,.0f} s"),
    ]
    caution = mixed_code(zip(table["label"], table["code"], strict=True)) if "code" in table else ""
    if caution:
        lines.append(("take care", caution))
    return lines


def _prepared(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with their case, and sorted by it.

    Runs that reached their target get that as their error, since how far below it each one stopped is luck.
    """
    runs = runs.copy()
    runs["case"] = runs["problem"]
    if runs.groupby("problem")["dimension"].nunique().max() > 1:
        runs["case"] += ", n = " + runs["dimension"].astype(str)
    runs["error"] = np.fmax(runs["error"], runs["target"])
    keys = [natural(case) for case in runs["case"]]
    return runs.iloc[sorted(range(len(runs)), key=keys.__getitem__)]


def _analyses(runs: pd.DataFrame, factors: list[str], correction: str) -> Iterator[Section]:
    medians = runs.pivot_table("error", "case", "label", "median", sort=False)
    # Ranks need every method on every case. If no case has them all, a missing method ranks last.
    complete = medians.dropna()
    if complete.empty:
        complete = medians.fillna(np.inf)
    ranks = pd.DataFrame(statistics.ranks_of(complete.to_numpy()), complete.index, complete.columns)
    methods = list(ranks.mean().sort_values(kind="stable").index)

    yield comparisons.errors(runs, methods, correction)
    if len(methods) > 1 and len(complete) > 1:
        yield comparisons.ranking(complete[methods])
        yield comparisons.signed_ranks(complete[methods], correction)
    yield from _curves(runs, methods)
    if factors:
        levels = design.levels_of(runs, factors)
        if len(levels) > 1:
            yield from design.sections(levels, statistics.ranks_of(complete[levels.index].to_numpy()).T)
    if (runs["status"] == "TARGET").any():
        yield comparisons.evaluations_to_target(runs, methods)
    if "tried" in runs and runs["tried"].notna().any():
        yield _bisection(runs[runs["tried"].notna()])


def _curves(runs: pd.DataFrame, methods: list[str]) -> Iterator[Section]:
    note = f" The {_MOST_LINES} best-ranked methods are shown." if len(methods) > _MOST_LINES else ""
    methods = methods[:_MOST_LINES]
    legend = _LEGEND_INCHES * len(methods)

    cases = runs["case"].unique()[:_MOST_PANELS]
    draw = partial(study_plots.convergence_bands, runs[runs["case"].isin(cases)], methods)
    bands = picture(draw, height=panel_height(len(cases)) + legend + 0.4)
    yield Section(
        "Convergence", "The median error against evaluations, in a band between the quartiles." + note, [bands]
    )

    shares = picture(partial(study_plots.targets_reached, runs, methods), height=3.2 + legend)
    text = "The share of 51 targets, from 100 down to 1e-8, over all problems and seeds."
    yield Section("Targets reached", text + note, [shares])

    if runs["dimension"].nunique() > 1:
        times = picture(partial(study_plots.time_against_size, runs, methods), height=3.2 + legend)
        yield Section("Time against size", "The objective's own time is included." + note, [times])


def _bisection(runs: pd.DataFrame) -> Section:
    rows: list[Line] = []
    for (case, label), own in runs.groupby(["case", "label"], sort=False):
        solved = own[own["status"] == "TARGET"]
        population = evaluations = comparisons.MISSING
        if len(solved):
            population = number(solved["population"].median(), ",.0f")
            evaluations = number(solved["nfev"].median(), ",.0f")
        rows.append([case, label, population, evaluations, f"{len(solved)} of {len(own)}"])
    text = "The population that reached the target in the fewest evaluations, by bisection. Medians over seeds."
    table = Table(["problem", "method", "population", "evaluations", "reached"], rows, "population-size")
    return Section("Population size", text, tables=[table])


def _failures(failed: pd.DataFrame) -> Section:
    rows = [
        [run.label, run.problem, number(run.seed), Cell(run.failure[:_MOST_CAUSE_LETTERS], "long")]
        for run in failed[:_MOST_FAILURES].itertuples()
    ]
    text = "They are left out above."
    if len(failed) > _MOST_FAILURES:
        text += f" These are the first {_MOST_FAILURES} of {len(failed):,}."
    return Section("Failed runs", text, tables=[Table(["method", "problem", "seed", "cause"], rows, "failed-runs")])
