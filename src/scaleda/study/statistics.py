"""The tests that compare methods. All use ranks, since errors span many decades and are far from normal.

On one problem, Mann and Whitney's test compares the errors of two methods over their seeds. Over all problems,
Friedman's test asks whether any methods differ, Nemenyi's critical difference says which do, and Wilcoxon's signed-rank
test compares one pair. Demšar (2006) describes the tests over problems, and the corrections for making many tests.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from scaleda.common.arrays import Matrix, Vector

LEVEL = 0.05  # A difference is significant if its corrected p-value is below this.
CORRECTIONS = {"holm": "holm", "hochberg": "simes-hochberg"}  # These map our names to those of statsmodels.
TARGETS = np.logspace(2, -8, 51)  # A run's progress is the share of these errors that it has reached.


def corrected(p_values: Sequence[float], correction: str) -> Vector:
    """Return the p-values of a family of tests, corrected for their number."""
    if not len(p_values):
        return np.empty(0)
    return np.asarray(multipletests(p_values, method=CORRECTIONS[correction])[1])


def against(reference: Vector, others: Sequence[Vector], correction: str) -> Vector:
    """Return the corrected two-sided p-value of Mann and Whitney's test, for each sample against the reference."""
    p_values = []
    for other in others:
        all_are_equal = len({*reference, *other}) == 1
        p_values.append(1.0 if all_are_equal else stats.mannwhitneyu(reference, other).pvalue)
    return corrected(p_values, correction)


class SignedRanks(NamedTuple):
    """The outcome of Wilcoxon's test.

    Attributes:
        better: The sum of the ranks of the problems on which the reference has the smaller error, called R+.
        worse: The same sum for the problems on which it has the larger error, called R−.
        p_value: The two-sided p-value, not corrected.
    """

    better: float
    worse: float
    p_value: float


def signed_ranks(reference: Vector, other: Vector) -> SignedRanks:
    """Return Wilcoxon's test of two methods, from their errors on each problem. Ties are left out.

    Each difference is a share of the two errors' sum, so that no problem counts for more because of its units.
    """
    differ = reference != other
    reference, other = reference[differ], other[differ]
    with np.errstate(invalid="ignore", over="ignore"):
        shares = (other - reference) / (np.abs(other) + np.abs(reference))
    # An infinite error gives NaN above. It stands for the largest difference that there can be.
    signs = np.where(other > reference, 1, -1)
    shares = np.where(np.isnan(shares), signs, shares)
    ranks = stats.rankdata(np.abs(shares))
    p_value = stats.wilcoxon(shares).pvalue if len(shares) > 1 else 1.0
    return SignedRanks(float(ranks[shares > 0].sum()), float(ranks[shares < 0].sum()), float(p_value))


class Ranking(NamedTuple):
    """The outcome of Friedman's test.

    Attributes:
        ranks: The mean rank of each method, where 1 is best.
        p_value: The p-value of the hypothesis that all methods are alike.
        critical_difference: The gap in mean rank beyond which Nemenyi's test tells two methods apart.
    """

    ranks: Vector
    p_value: float
    critical_difference: float


def ranks_of(errors: Matrix) -> Matrix:
    """Return the rank of each method (column) on each problem (row). Ties share a rank."""
    return np.asarray(stats.rankdata(errors, axis=1))


def friedman(errors: Matrix) -> Ranking:
    """Return Friedman's test of errors that have a row for each problem and a column for each method.

    SciPy's test refuses two methods, and gives NaN when all tie. This form of the statistic does neither.
    """
    problems, methods = errors.shape
    ranks = ranks_of(errors)
    centred = ranks - (methods + 1) / 2
    spread = (centred**2).sum()
    statistic = (methods - 1) * (centred.sum(axis=0) ** 2).sum() / spread if spread else 0.0
    p_value = stats.chi2.sf(statistic, methods - 1)
    quantile = stats.studentized_range.ppf(1 - LEVEL, methods, np.inf)
    critical_difference = quantile * np.sqrt(methods * (methods + 1) / (12 * problems))
    return Ranking(ranks.mean(axis=0), float(p_value), float(critical_difference))


def cliques(ranking: Ranking) -> list[tuple[float, float]]:
    """Return the longest stretches of mean ranks within which no two methods differ significantly."""
    ranks = np.sort(ranking.ranks)
    reach = ranking.critical_difference if ranking.p_value < LEVEL else np.inf
    last_within_reach = np.searchsorted(ranks, ranks + reach, side="right") - 1
    joins_another = last_within_reach > np.arange(len(ranks))
    reaches_further = np.diff(last_within_reach, prepend=-1) > 0
    starts = joins_another & reaches_further
    return list(zip(ranks[starts].tolist(), ranks[last_within_reach[starts]].tolist(), strict=True))


def errors_at(runs: pd.DataFrame, evaluations: Vector) -> Matrix:
    """Return the best error of each run (row) after each count of evaluations. It is infinite before the first."""
    rows = []
    for counts, errors in zip(runs["history_nfev"], runs["history_error"], strict=True):
        entries_passed = np.searchsorted(counts, evaluations, "right")
        rows.append(np.append(np.inf, errors)[entries_passed])
    return np.array(rows)


def share_of_targets(errors: Matrix) -> Matrix:
    """Return, for each error, the share of `TARGETS` that it has reached."""
    return np.asarray((errors[..., None] <= TARGETS).mean(axis=-1))
