"""The report of a run."""

from collections.abc import Iterator, Sequence

import numpy as np

from scaleda import plots
from scaleda.common.messages import counted
from scaleda.common.writing import PathLike
from scaleda.plots.views import dependence_over_runs, places_in_range
from scaleda.report.page import Cell, Section, Table, plot, write_page
from scaleda.result import Result

_OPEN, _ROWS, _GROUPS, _NAMES, _LETTERS = 30, 1000, 100, 200, 80  # limits that keep a page small and readable

_TRACES = {
    "islands": ("Islands", "Each island's best, just before each migration.", plots.islands),
    "dimension": ("The embedding's dimension", "Each step is a fresh embedding.", plots.dimension),
    "df": (
        "Degrees of freedom",
        "The value that did best in each generation. Lower means heavier tails.",
        plots.degrees_of_freedom,
    ),
}


def write_report(results: Result | Sequence[Result], path: PathLike) -> None:
    """Write one self-contained page. Of several runs it shows the best, and sums their Q matrices."""
    runs = [results] if isinstance(results, Result) else list(results)
    if len({len(run.x) for run in runs}) != 1:
        raise ValueError("a report needs one result, or several with the same number of variables")
    best = min(runs, key=lambda run: (run.constr_violation, -run.fun if run.maximize else run.fun))
    facts = [(name, text[:2000]) for name, text in best._rows() if name != "at"]
    shown = [("shown", f"the best of {len(runs)} runs")] if len(runs) > 1 else []
    write_page(path, f"A run on {counted(len(best.x), 'variable')}", facts + shown, list(_sections(best, runs)))


def _sections(result: Result, runs: list[Result]) -> Iterator[Section]:
    if len(result.history.nfev):
        yield Section("Convergence", pictures=[plot(plots.convergence, result)])
    if np.isfinite(result.x).all():
        yield _answer(result)
    if result.structure:
        yield _groups(result)
    if result.effort:
        height = 0.9 + 0.24 * (len(result.effort) + len(result.arms))
        yield Section("Where the evaluations went", pictures=[plot(plots.effort, result, height)])
    if record := dependence_over_runs(runs):
        yield Section(
            "Strong dependence over time",
            f"By chance alone, {record[2]:.0%} of independent variables would pass the threshold in any one "
            "generation. The model echoes such accidents, which raises the count as far as the shaded band. "
            "Only what stays above the band is evidence of structure.",
            [plot(plots.strong_count, runs, 2.8), plot(plots.q_matrix, runs, max(3.6, _height(result)))],
        )
    if result.optima:
        rows: list[list[str | Cell]] = [
            [str(rank), f"{fun:.8g}", Cell(_some([f"{v:.4g}" for v in x], 8), "long")]
            for rank, (x, fun) in enumerate(result.optima[:10], 1)
        ]
        text = f"{len(result.optima)} found; the best are listed."
        yield Section("Distinct optima", text, [plot(plots.optima, result)], [Table(["rank", "cost", "at"], rows)])
    for name, (title, text, function) in _TRACES.items():
        if name in result.traces and len(result.traces[name]["nfev"]):
            yield Section(title, text, [plot(function, result)])


def _height(result: Result) -> float:
    return 0.9 + 0.2 * len(result.x) if len(result.x) <= _OPEN else 2.8


def _some(texts: Sequence[str], most: int) -> str:
    more = f", and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(text[:_LETTERS] for text in texts[:most]) + more


def _answer(result: Result) -> Section:
    places, bound = places_in_range(result)
    rows: list[list[str | Cell]] = []
    for variable in np.sort(np.argsort(~bound, kind="stable")[:_ROWS]):
        lower, upper = result.bounds[variable]
        note = f"on its {'upper' if places[variable] else 'lower'} bound" if bound[variable] else ""
        values = (f"{result.x[variable]:.10g}", f"{lower:g}", f"{upper:g}")
        rows.append([result.names[variable][:_LETTERS], *values, Cell("fixed" if lower == upper else note, "marked")])
    size, text = len(places), "No variable ended on a bound."
    if bound.any():
        names = _some([result.names[variable] for variable in np.flatnonzero(bound)], 10)
        text = f"{counted(int(bound.sum()), 'variable')} ended on a bound, so a wider range may do better: {names}."
    folded = "" if size <= _OPEN else "Every value" if size <= _ROWS else f"{_ROWS:,} of the values; the result has all"
    pictures = [plot(plots.positions, result, _height(result))] if np.isfinite(places).any() else []
    return Section("The answer", text, pictures, [Table(["variable", "value", "lower", "upper", ""], rows, folded)])


def _groups(result: Result) -> Section:
    structure = result.structure
    sets = [(f"group {number}", group) for number, group in enumerate(structure.groups[:_GROUPS], 1)]
    sets += [
        (name, rest) for name, rest in (("independent", structure.independent), ("unknown", structure.unknown)) if rest
    ]

    def table(most: int, count: int, folded: str = "") -> Table:
        named = ((name, [result.names[variable] for variable in variables]) for name, variables in sets[:count])
        return Table(
            ["", "size", "variables"],
            [[name, f"{len(v):,}", Cell(_some(v, most), "long")] for name, v in named],
            folded,
        )

    tables = [table(12, 22)]
    if len(sets) > 22 or any(len(variables) > 12 for _, variables in sets):
        tables.append(table(_NAMES, len(sets), "More of the names"))
    pictures = [plot(plots.groups, result, 4.6, 5.2)] if structure.groups else []
    return Section("Which variables interact", f"{structure}.", pictures, tables)
