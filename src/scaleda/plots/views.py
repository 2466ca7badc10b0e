"""What a result says, in the forms that its plots and its page share."""

from collections.abc import Sequence

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.readout import on_bounds
from scaleda.result import Result

NAMED = 30  # variables, up to which an axis shows their names
NUDGE = 0.01  # of a variable's range, or of its value if it has no range


def places_in_range(result: Result) -> tuple[Vector, Mask]:
    """Each variable's place from 0 to 1 (NaN without a finite range), and whether it ended on a bound."""
    lower, upper = result.bounds.T / 2  # halved, so that no range overflows
    at_lower, at_upper = on_bounds(result)
    with np.errstate(all="ignore"):
        places = np.where(np.isfinite(upper - lower), (result.x / 2 - lower) / (upper - lower), np.nan)
        places = np.where(_over_decades(result), np.log(result.x / 2 / lower) / np.log(upper / lower), places)
    places[result.choices] = np.nan
    return np.where(at_lower | at_upper, at_upper, places), at_lower | at_upper


def _over_decades(result: Result) -> Mask:
    """The variables that are shown by their logarithms."""
    lower, upper = result.bounds.T
    declared = np.isin(np.arange(len(lower)), result.logarithmic) & (lower < upper)
    return np.asarray((lower > 0) & (declared | (upper / 1000 >= lower)) & (upper < np.inf))


def influences(result: Result) -> Vector:
    """How much worse the result gets if each variable alone is nudged the worse way that it can go. NaN if unknown."""
    if result.slopes is None:
        return np.full(len(result.x), np.nan)
    sign, (at_lower, at_upper) = -1 if result.maximize else 1, on_bounds(result)
    (lower, upper), sizes = result.bounds.T, np.abs(result.x)
    with np.errstate(all="ignore"):
        width = np.where(_over_decades(result), sizes * np.log(upper / lower), upper - lower)
        step = NUDGE * np.where(width < 1e6 * np.maximum(1, sizes), width, np.where(sizes, sizes, 1))
        upwards = sign * result.slopes
        slopes = np.select([at_lower, at_upper], [upwards, -upwards], np.abs(upwards))
        return np.asarray(np.maximum(0, slopes * step + sign * np.nan_to_num(result.curvatures) * step**2 / 2))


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
