"""What a result says, in the forms that its plots and its page share."""

from collections.abc import Sequence

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.result import Result


def places_in_range(result: Result) -> tuple[Vector, Mask]:
    """Each variable's place from 0 to 1 (NaN without a finite range), and whether it ended on a bound."""
    lower, upper = result.bounds.T / 2  # halved, so that no range overflows
    with np.errstate(invalid="ignore"):
        places = np.where(np.isfinite(upper - lower), (result.x / 2 - lower) / (upper - lower), np.nan)
    at_lower, at_upper = (result.x / 2 == lower) | (places < 1e-9), (result.x / 2 == upper) | (places > 1 - 1e-9)
    bound = (at_lower | at_upper) & (lower < upper)
    return np.where(bound, at_upper, places), bound


def dependence_over_runs(results: Result | Sequence[Result]) -> tuple[Matrix, Vector, float] | None:
    """The mean Q matrix of the runs that have one, the evaluations at which its periods end, and the chance level."""
    runs = [results] if isinstance(results, Result) else results
    records = [run.structure for run in runs if run.structure and run.structure.q is not None]
    if not records:
        return None
    ends = max((record.q_nfev for record in records), key=lambda counts: counts[-1])
    total, runs_in = np.zeros((len(ends), records[0].q.shape[1])), np.zeros((len(ends), 1))
    for record in records:
        periods = np.searchsorted(record.q_nfev, ends)
        going = periods < len(record.q)
        total[going] += record.q[periods[going]]
        runs_in[going] += 1
    return total / runs_in, ends, float(np.mean([record.chance for record in records]))
