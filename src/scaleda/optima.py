"""What a result's optima say together: which variables tell them apart, and which of them fit the data equally well."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import fdtri

from scaleda.common.arrays import Vector

# A variable tells optima apart if they differ in it by at least this share of what they do in the clearest one. A lower
# share would also name variables that differ only because some optimum has not been refined to the end.
_CLEAR_SHARE = 0.1

_CONFIDENCE = 0.95  # Another optimum fits as well if it lies in the joint confidence region of this level.
# Data without noise give that region no size. It then reaches as far as moving each variable by this share of its value
# would raise the cost. A larger share would forgive a less refined optimum, and call more near misses equal.
_EXACT_DIGITS = 1e-5


def distinguishing_variables(result: OptimizeResult, optima: Sequence[tuple[Vector, float]]) -> list[int]:
    """Return the variables in which some optima of a result differ, by how much of their ranges the optima span."""
    if len(optima) < 2:
        return []
    points, ends = np.array([x for x, _ in optima]), result.bounds.T.copy()
    logarithmic = result.logarithmic
    with np.errstate(all="ignore"):
        points[:, logarithmic], ends[:, logarithmic] = np.log(points[:, logarithmic]), np.log(ends[:, logarithmic])
        spans, ranges = np.ptp(points, axis=0), ends[1] - ends[0]
        # Where the range is infinite, the size of the values stands in for it.
        ranges = np.where(np.isfinite(ranges), ranges, np.maximum(spans, np.abs(points).max(axis=0, initial=1)))
        shares = np.where(spans > 0, spans / ranges, 0)
    shares[result.choices] = spans[result.choices] > 0  # Any two options are wholly different.
    count = np.count_nonzero((shares > 0) & (shares >= _CLEAR_SHARE * shares.max()))
    return list(np.argsort(-shares, kind="stable")[:count].tolist())


def equal_fits(result: OptimizeResult) -> list[tuple[Vector, float]]:
    """Return the other optima of a fit that the data cannot tell from the best one.

    With p parameters and d degrees of freedom, their sum of squares is at most 1 + (p / d) F(p, d) times the least one
    (Draper and Smith, Applied Regression Analysis, chapter 24).
    """
    if result.dof is None or len(result.optima or ()) < 2:
        return []
    allowance = 0.0
    if result.dof > 0:
        parameters = max(1, np.count_nonzero(result.bounds[:, 0] < result.bounds[:, 1]))
        allowance = result.fun * parameters / result.dof * fdtri(parameters, result.dof, _CONFIDENCE)
    if result.curvatures is not None:
        allowance = max(allowance, np.nansum(result.curvatures * (_EXACT_DIGITS * result.x) ** 2) / 2)
    return [optimum for optimum in result.optima[1:] if optimum[1] <= result.fun + allowance]
