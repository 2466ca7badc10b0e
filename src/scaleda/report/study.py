"""The report of a study."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from scaleda.files import PathLike
from scaleda.messages import counted, missing_extra, unknown
from scaleda.report.page import Cell, Section, Table, picture, plot, write_page
from scaleda.study.table import natural

try:
    import pandas as pd

    from scaleda.report import study_plots
    from scaleda.study import factorial, statistics
except ImportError:
    raise missing_extra("a study's report", "study") from None

_LINES, _RANKED, _PANELS, _WIDE = (8, 30, 30, 6)  # the most methods in a plot and in a ranking, problems, and columns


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
        rows = [
            [row.label, row.problem, str(row.seed), Cell(row.failure[:300], "long")] for row in failed[:50].itertuples()
        ]
        sections.append(
            Section(
                "Failed runs", "They are left out above.", tables=[Table(["method", "problem", "seed", "cause"], rows)]
            )
        )
    write_page(path, table.attrs["title"], facts, sections)


_DESIGN = {"label": "method", "problem": "problem", "dimension": "size", "seed": "seed"}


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
    yield from _curves(runs, methods)
    if factors and len(levels := _levels(runs, factors)) > 1:
        yield from _factorial(levels, statistics.ranks_of(complete[levels.index].to_numpy()).T)
    if "tried" in runs and runs["tried"].notna().any():
        yield _bisection(runs[runs["tried"].notna()])


def _errors(runs: Any, methods: list[str], correction: str) -> Section:
    medians, means = {}, {}
    for case, rows in runs.groupby("case", sort=False):
        samples = {label: errors.to_numpy() for label, errors in rows.groupby("label")["error"]}
        best, *others = sorted(samples, key=lambda label: (np.median(samples[label]), samples[label].mean()))
        p_values = statistics.against(samples[best], [samples[label] for label in others], correction)
        worse = {label for label, p in zip(others, p_values, strict=True) if p < statistics.LEVEL}
        for label, errors in samples.items():
            mark, kind = " †" * (label in worse), "best" * bool(np.median(errors) == np.median(samples[best]))
            unit = np.abs(errors).max() or 1  # so that squares cannot overflow
            deviation = f" ± {unit * (errors / unit).std(ddof=1):.2g}" if len(errors) > 1 else ""
            medians[case, label] = Cell(f"{np.median(errors):.3g}{mark}", kind)
            means[case, label] = Cell(f"{errors.mean():.3g}{deviation}{mark}", kind)
    cases = list(runs["case"].unique())

    def table(cells: dict[Any, Cell], folded: str = "") -> Table:
        if len(methods) > max(_WIDE, len(cases)):
            return Table(
                ["", *cases],
                [[Cell(m, "long"), *(cells.get((case, m), "") for case in cases)] for m in methods],
                folded,
            )
        return Table(["", *methods], [[case, *(cells.get((case, m), "") for m in methods)] for case in cases], folded)

    text = (
        "Median errors, the best on each problem shaded. † is significantly worse than that best (Mann–Whitney, "
        f"{statistics.LEVEL:.0%}, {correction.title()}'s correction on each problem)."
    )
    floor = " A run that reached its target counts as the target." * bool(runs["target"].notna().any())
    return Section("Errors", text + floor, tables=[table(medians), table(means, "Mean ± standard deviation")])


def _ranking(errors: Any) -> Section:
    ranking = statistics.friedman(errors.to_numpy())
    text = f"Friedman's test over {counted(len(errors), 'problem')}: p = {ranking.p_value:.2g}. "
    if ranking.p_value < statistics.LEVEL:
        text += f"A bar joins methods within Nemenyi's critical difference of {ranking.critical_difference:.2f}."
    else:
        text += "That is no evidence of a difference, so one bar joins them all."
    shown = ranking._replace(ranks=ranking.ranks[:_RANKED]), list(errors.columns)
    return Section("Ranks", text, [plot(study_plots.critical_difference, shown, 1.4 + 0.24 * len(shown[0].ranks))])


def _panel_height(count: int, each: float = 2.1) -> float:
    return 0.4 + each * -(-count // study_plots.COLUMNS)


def _curves(runs: Any, methods: list[str]) -> Iterator[Section]:
    best = f" The {_LINES} best-ranked methods are shown." * (len(methods) > _LINES)
    methods, cases = methods[:_LINES], runs["case"].unique()[:_PANELS]
    legend = 0.12 * len(methods)
    bands = partial(study_plots.convergence_bands, runs[runs["case"].isin(cases)], methods)
    text = "The median error against evaluations, in a band between the quartiles."
    yield Section("Convergence", text + best, [picture(bands, _panel_height(len(cases)) + legend + 0.4)])
    text = "The share of 51 targets, from 100 down to 1e-8, over all problems and seeds."
    yield Section(
        "Targets reached", text + best, [picture(partial(study_plots.targets_reached, runs, methods), 3.2 + legend)]
    )
    if runs["dimension"].nunique() > 1:
        times = picture(partial(study_plots.time_against_size, runs, methods), 3.2 + legend)
        yield Section("Time against size", "The objective's own time is included." + best, [times])


def _levels(runs: Any, factors: list[str]) -> Any:
    """Each configuration's options, as ordered categories."""

    def ordered(column: Any) -> Any:
        words = column.map(lambda level: level if isinstance(level, str) else f"{level:g}", na_action="ignore")
        order = sorted(column.dropna().unique(), key=lambda level: (isinstance(level, str), level))
        return words.astype(pd.CategoricalDtype([level if isinstance(level, str) else f"{level:g}" for level in order]))

    options = runs.drop_duplicates("label").set_index("label")[factors]
    return options.dropna(how="all").dropna(axis=1, how="all").apply(ordered)


def _factorial(levels: Any, ranks: Any) -> Iterator[Section]:
    ratios = factorial.signal_to_noise(ranks)
    text = "Taguchi's signal-to-noise ratio of each configuration's ranks, averaged at each level. Higher is better."
    effects = picture(partial(study_plots.main_effects, levels, ratios), _panel_height(levels.shape[1]))
    yield Section("Main effects", text, [effects])
    if pairs := study_plots.crossed_pairs(levels):
        crossed = picture(partial(study_plots.interactions, levels, ratios), _panel_height(len(pairs), 2.6))
        yield Section(
            "Interactions", "Lines that are not parallel: one option's effect depends on the other.", [crossed]
        )
    lines = plot(study_plots.parallel_coordinates, (levels, ranks.mean(axis=1)), 3.6)
    yield Section("Configurations", "Each line is a configuration. The best quarter is dark.", [lines])
    cluster_of = factorial.clusters(ranks)
    if cluster_of.max() < 1:
        yield Section("Clusters", "The configurations do not fall into separate clusters by their ranks.")
        return
    rows: list[list[str | Cell]] = [
        [
            str(leaf.cluster + 1),
            f"{ranks[cluster_of == leaf.cluster].mean():.1f}",
            Cell(" and ".join(leaf.conditions) or "any", "long"),
            f"{leaf.right} of {leaf.count}",
        ]
        for leaf in factorial.explain(levels, cluster_of)
    ]
    text = (
        f"DBSCAN finds {cluster_of.max() + 1} clusters of configurations that rank alike, and leaves "
        f"{(cluster_of < 0).sum()} out. A decision tree explains them."
    )
    yield Section("Clusters", text, tables=[Table(["cluster", "mean rank", "rule", "right for"], rows)])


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
