"""The report of a run. It answers the user's questions in the order in which they ask them."""

from collections.abc import Iterator, Sequence

import numpy as np

from scaleda.common.messages import counted
from scaleda.common.writing import PathLike
from scaleda.readout import gist
from scaleda.report import answer, fit, optima, search, structure, variables
from scaleda.report.page import Section, write_page
from scaleda.report.tables import save_tables
from scaleda.result import Result

# These lines of a printed result are left out of the facts at the top, because they have sections of their own.
_LINES_WITH_SECTIONS = ("at", "at mean", "optima", "constraints", "stopped", "learned")
_MOST_FACT_LETTERS = 2000


def write_report(results: Result | Sequence[Result], path: PathLike, *, tables: PathLike | None = None) -> None:
    """Write the report of a run, as one HTML page that needs no network.

    Args:
        results: One result, or several of the same problem. Of several, the page shows the best, and averages the
            records of dependence that the EDA-MCC family keeps.
        path: The file to write. One that exists is replaced.
        tables: A folder in which to save each table of the page as CSV and as LaTeX. It is created if need be. By
            default no tables are saved.

    Raises:
        ValueError: If there is no result, or the results differ in their number of variables.
        TypeError: If one of them is not a `Result`.
        OSError: If a file cannot be written.
    """
    runs = [results] if isinstance(results, Result) else list(results)
    if not all(isinstance(run, Result) for run in runs):
        raise TypeError("write_report takes results of minimize; for the table of a study, use write_study_report")
    if len({len(run.x) for run in runs}) != 1:
        raise ValueError("a report needs one result, or several with the same number of variables")
    best = min(runs, key=_standing)
    facts = [(label, text[:_MOST_FACT_LETTERS]) for label, text in gist(best) if label not in _LINES_WITH_SECTIONS]
    if len(runs) > 1:
        facts.append(("shown", f"the best of {len(runs)} runs"))
    sections = list(_sections(best, runs))
    write_page(path, f"A run on {counted(len(best.x), 'variable')}", facts, sections)
    if tables is not None:
        save_tables((table for section in sections for table in section.tables), tables)


def _standing(result: Result) -> tuple[float, float]:
    """Return a key that puts the best run first: by violation, and then by cost. Under noise the mean cost counts."""
    cost = result.fun if result.mean_cost is None else result.mean_cost
    return result.constr_violation, -cost if result.maximize else cost


def _sections(result: Result, runs: list[Result]) -> Iterator[Section]:
    has_point = bool(np.isfinite(result.x).all())
    if has_point:
        yield answer.best_design(result)
        yield from fit.sections(result)
    yield answer.convergence(result)
    if has_point:
        yield from variables.sections(result)
        yield from structure.sections(result, runs)
        yield answer.limits(result)
    yield from answer.failures(result)
    yield from optima.sections(result)
    yield from search.sections(result)
