"""The sections of a fit's report: what the model leaves of the data, and which estimates go together."""

from collections.abc import Iterator

import numpy as np

from scaleda import plots
from scaleda.common.messages import counted
from scaleda.readout import cautions_about
from scaleda.report.page import MOST_LETTERS, Section, plot
from scaleda.report.tables import Line, Table, number
from scaleda.result import Result

# A pair of estimates is listed if its correlation is beyond this. A lower limit would list pairs that do no harm.
_STRONG_CORRELATION = 0.9
_MOST_PAIRS = 15
_WARNING = "warning: "  # The cautions of a summary that begin with this are repeated on the page.


def sections(result: Result) -> Iterator[Section]:
    """Yield the sections of a least-squares fit. Any other result has none."""
    if result.stderr is None:
        return
    yield _residuals(result)
    if result.correlation is not None and np.isfinite(result.correlation.diagonal()).sum() >= 2:
        yield _correlations(result)


def _residuals(result: Result) -> Section:
    root_mean_square = np.sqrt(np.mean(result.terms**2))
    text = (
        f"{counted(len(result.terms), 'residual')}, with a root mean square of {root_mean_square:.4g}. "
        "A pattern in them means that the model misses something, and the standard errors are then too small."
    )
    warnings = [caution.removeprefix(_WARNING) for caution in cautions_about(result) if caution.startswith(_WARNING)]
    if warnings:
        text += f" Take care: {'; '.join(warnings)}."
    return Section("How well it fits", text, [plot(plots.residuals, result, height=2.6)])


def _correlations(result: Result) -> Section:
    strengths = np.triu(np.nan_to_num(np.abs(result.correlation)), 1)
    firsts, seconds = np.nonzero(strengths > _STRONG_CORRELATION)
    strongest = np.argsort(-strengths[firsts, seconds], kind="stable")[:_MOST_PAIRS]
    rows: list[Line] = []
    for first, second in zip(firsts[strongest], seconds[strongest], strict=True):
        names = result.names[first][:MOST_LETTERS], result.names[second][:MOST_LETTERS]
        rows.append([*names, number(result.correlation[first, second], "+.4f")])

    text = f"No two estimates have a correlation beyond ±{_STRONG_CORRELATION}."
    tables = []
    if rows:
        pairs = counted(len(firsts), "pair")
        text = f"{pairs} beyond ±{_STRONG_CORRELATION}: the data fix a blend of two better than either."
        tables.append(Table(["estimate", "other estimate", "correlation"], rows, "correlations"))
    matrix = plot(plots.correlation, result, height=4.2, width=5.4)
    return Section("Which estimates are correlated", text, [matrix], tables)
