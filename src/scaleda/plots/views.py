"""Quantities that are derived from a result, and that both its plots and its report use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.readout import on_bounds
from scaleda.result import Result

# A variable's influence is the loss when it moves by this share of its range. A larger move weighs curvature more
# against slope, and strays further from where both were measured.
NUDGE = 0.01
# A range that is this many times its variable's size says nothing of the scale, so the size is used in its place.
_BOUNDLESS_RANGE = 1e6
_WIDE_RATIO = 1000  # A positive variable whose bounds are so far apart is shown by its logarithm.


def cost_word(result: Result) -> str:
    """Return what to call the objective's value, which is no cost if it was maximised."""
    return "value" if result.maximize else "cost"


def option_text(result: Result, variable: int, index: float) -> str:
    """Return the option of a choice that has this index. A JSON result has lost the options, and gives the index."""
    if result.evaluations is None:
        return f"option {index:.0f}"
    return str(result.evaluations._options[variable][int(index)])


def places_in_range(result: Result) -> tuple[Vector, Mask]:
    """Return each variable's place in its range from 0 to 1, and whether it ended on a bound.

    The place is NaN for a choice, and for a variable that has no finite range and is not on a bound.
    """
    # All are halved, so that no range overflows.
    lower, upper = result.bounds.T / 2
    x = result.x / 2
    with np.errstate(all="ignore"):
        linear = np.where(np.isfinite(upper - lower), (x - lower) / (upper - lower), np.nan)
        logarithmic = np.log(x / lower) / np.log(upper / lower)
    places = np.where(over_decades(result), logarithmic, linear)
    places[result.choices] = np.nan
    at_lower, at_upper = on_bounds(result)
    places[at_lower] = 0
    places[at_upper] = 1
    return places, at_lower | at_upper


def over_decades(result: Result) -> Mask:
    """Return whether each variable is shown by its logarithm, because it was declared so or its range is wide."""
    lower, upper = result.bounds.T
    is_declared = np.isin(np.arange(len(lower)), result.logarithmic) & (lower < upper)
    is_wide = upper / _WIDE_RATIO >= lower
    return np.asarray((lower > 0) & (upper < np.inf) & (is_declared | is_wide))


def influences(result: Result) -> Vector:
    """Return how much worse the result gets if each variable alone is nudged, or NaN where that is not known.

    The loss comes from the slope and the curvature at the best point. A variable moves in the worse direction, unless
    it is on a bound and can only move inwards.
    """
    if result.slopes is None:
        return np.full(len(result.x), np.nan)
    sign = -1 if result.maximize else 1
    at_lower, at_upper = on_bounds(result)
    upwards = sign * result.slopes
    slopes = np.select([at_lower, at_upper], [upwards, -upwards], np.abs(upwards))
    curvatures = sign * np.nan_to_num(result.curvatures)
    with np.errstate(all="ignore"):
        steps = NUDGE * _scales(result)
        return np.asarray(np.maximum(0, slopes * steps + curvatures * steps**2 / 2))


def _scales(result: Result) -> Vector:
    """Return the width of each variable's range as it seems from the best point, or else the variable's own size."""
    lower, upper = result.bounds.T
    sizes = np.abs(result.x)
    widths = np.where(over_decades(result), sizes * np.log(upper / lower), upper - lower)
    has_range = widths < _BOUNDLESS_RANGE * np.maximum(1, sizes)
    return np.where(has_range, widths, np.where(sizes, sizes, 1))


class Dependence(NamedTuple):
    """How often EDA-MCC found each variable strongly dependent, in each period of a run.

    Attributes:
        q: The Q matrix, which has a row for each period and a column for each variable. An entry is a share of the
            period's generations.
        ends: The count of evaluations at which each period ends.
        chance: The share that an independent variable would have by chance.
    """

    q: Matrix
    ends: Vector
    chance: float


def dependence_over_runs(results: Result | Sequence[Result]) -> Dependence | None:
    """Return the mean record of the runs that have one, over the periods of the longest. None if no run has one."""
    runs = [results] if isinstance(results, Result) else results
    records = [run.structure for run in runs if run.structure and run.structure.q is not None]
    if not records:
        return None
    ends = max((record.q_nfev for record in records), key=lambda counts: counts[-1])
    total = np.zeros((len(ends), records[0].q.shape[1]))
    runs_in_period = np.zeros((len(ends), 1))
    for record in records:
        own_periods = np.searchsorted(record.q_nfev, ends)
        is_running = own_periods < len(record.q)
        total[is_running] += record.q[own_periods[is_running]]
        runs_in_period[is_running] += 1
    chance = float(np.mean([record.chance for record in records]))
    return Dependence(total / runs_in_period, ends, chance)
