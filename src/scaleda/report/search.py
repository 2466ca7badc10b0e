"""The sections of a run's report that show what its method has recorded about the search."""

from collections.abc import Iterator

from scaleda import plots
from scaleda.report.page import Section, plot
from scaleda.report.tables import Table, number
from scaleda.result import Result

# Each of a result's `traces` has this title, text and plot.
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
    """Yield a section for each kind of record that the method has kept."""
    for name, (title, text, function) in _TRACES.items():
        if name in result.traces and len(result.traces[name]["nfev"]):
            yield Section(title, text, [plot(function, result)])
    if result.arms:
        yield _effort(result)


def _effort(result: Result) -> Section:
    most_first = sorted(result.arms.items(), key=lambda item: -item[1])
    rows = [[search, number(count, ",")] for search, count in most_first]
    text = "The method tries several kinds of search, and gives the most evaluations to those that gain."
    table = Table(["search", "evaluations"], rows, "searches", folded="By search")
    return Section("Where the evaluations went", text, tables=[table])
