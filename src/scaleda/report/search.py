"""What the method itself has to show."""

from collections.abc import Iterator

from scaleda import plots
from scaleda.common.messages import some
from scaleda.report.page import Cell, Section, Table, plot
from scaleda.result import Result

_TRACES = {
    "islands": ("Islands", "Each island's best, just before each migration.", plots.islands),
    "dimension": ("The embedding's dimension", "Each step is a fresh embedding.", plots.dimension),
    "df": (
        "Degrees of freedom",
        "The value that did best in each generation. Lower means heavier tails.",
        plots.degrees_of_freedom,
    ),
}


def sections(result: Result) -> Iterator[Section]:
    if result.optima:
        rows: list[list[str | Cell]] = [
            [str(rank), f"{fun:.8g}", Cell(some([f"{value:.4g}" for value in x], 8), "long")]
            for rank, (x, fun) in enumerate(result.optima[:10], 1)
        ]
        text = f"{len(result.optima)} found; the best are listed."
        yield Section("Distinct optima", text, [plot(plots.optima, result)], [Table(["rank", "cost", "at"], rows)])
    for name, (title, text, function) in _TRACES.items():
        if name in result.traces and len(result.traces[name]["nfev"]):
            yield Section(title, text, [plot(function, result)])
    if result.arms:
        spent = sorted(result.arms.items(), key=lambda item: -item[1])
        rows = [[title, f"{count:,}"] for title, count in spent]
        text = "The method tries several kinds of search, and gives the most evaluations to those that gain."
        yield Section("Where the evaluations went", text, tables=[Table(["search", "evaluations"], rows, "By search")])
