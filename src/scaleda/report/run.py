"""The report of a run. It answers the user's questions, in the order in which they ask them."""

from collections.abc import Iterator, Sequence

import numpy as np

from scaleda.common.messages import counted
from scaleda.common.writing import PathLike
from scaleda.readout import gist
from scaleda.report import answer, fit, search, structure
from scaleda.report.page import Section, write_page
from scaleda.result import Result

_TOLD_BELOW = ("at", "at mean", "constraints", "stopped", "learned")  # lines of a result that have sections


def write_report(results: Result | Sequence[Result], path: PathLike) -> None:
    """Write one self-contained page. Of several runs it shows the best, and sums their Q matrices."""
    runs = [results] if isinstance(results, Result) else list(results)
    if len({len(run.x) for run in runs}) != 1:
        raise ValueError("a report needs one result, or several with the same number of variables")
    best = min(runs, key=lambda run: (run.constr_violation, -_cost(run) if run.maximize else _cost(run)))
    facts = [(name, text[:2000]) for name, text in gist(best) if name not in _TOLD_BELOW]
    shown = [("shown", f"the best of {len(runs)} runs")] if len(runs) > 1 else []
    write_page(path, f"A run on {counted(len(best.x), 'variable')}", facts + shown, list(_sections(best, runs)))


def _cost(result: Result) -> float:
    return float(result.fun if result.mean_cost is None else result.mean_cost)


def _sections(result: Result, runs: list[Result]) -> Iterator[Section]:
    found = bool(np.isfinite(result.x).all())
    if found:
        yield answer.best_design(result)
        yield from fit.sections(result)
    yield answer.convergence(result)
    if found:
        yield from answer.sensitivities(result)
        yield from structure.sections(result, runs)
        yield answer.limits(result)
    yield from answer.failures(result)
    yield from search.sections(result)
