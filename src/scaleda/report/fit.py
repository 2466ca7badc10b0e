"""What is left of the data after a fit, and which estimates go together."""

from collections.abc import Iterator

import numpy as np

from scaleda import plots
from scaleda.common.messages import counted
from scaleda.readout import cautions_about
from scaleda.report.answer import LETTERS
from scaleda.report.page import Section, Table, plot
from scaleda.result import Result

_STRONG, _PAIRS = 0.9, 15  # a correlation worth naming, and how many are


def sections(result: Result) -> Iterator[Section]:
    if result.stderr is None:
        return
    typical = np.sqrt(np.mean(result.terms**2))
    text = (
        f"{counted(len(result.terms), 'residual')}, with a root mean square of {typical:.4g}. "
        "A pattern in them means that the model misses something, and the standard errors are then too small."
    )
    if cautions := [part.removeprefix("warning: ") for part in cautions_about(result) if part.startswith("warning: ")]:
        text += f" Take care: {'; '.join(cautions)}."
    yield Section("How well it fits", text, [plot(plots.residuals, result, 2.6)])
    if result.correlation is None or np.isfinite(result.correlation.diagonal()).sum() < 2:
        return
    first, second = np.nonzero(np.triu(np.nan_to_num(np.abs(result.correlation)), 1) > _STRONG)
    strongest = np.argsort(-np.abs(result.correlation[first, second]), kind="stable")[:_PAIRS]
    rows = [
        [result.names[one][:LETTERS], result.names[other][:LETTERS], f"{result.correlation[one, other]:+.4f}"]
        for one, other in zip(first[strongest], second[strongest], strict=True)
    ]
    text = f"No two estimates have a correlation beyond ±{_STRONG}."
    if rows:
        text = f"{counted(len(first), 'pair')} beyond ±{_STRONG}: the data fix a blend of two better than either."
    tables = [Table(["estimate", "estimate", "correlation"], rows)] if rows else []
    yield Section("Which estimates are correlated", text, [plot(plots.correlation, result, 4.2, 5.4)], tables)
