"""Comparing methods by rank: Mann–Whitney on each problem; Friedman and Wilcoxon over all (Demšar 2006)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from scaleda.common.arrays import Matrix, Vector

LEVEL = 0.05
CORRECTIONS = {"holm": "holm", "hochberg": "simes-hochberg"}
TARGETS = np.logspace(2, -8, 51)


def against(reference: Vector, others: Sequence[Vector], correction: str) -> Vector:
    """The corrected two-sided p-value of each sample against the reference. Samples of one value give 1."""
    raw = [stats.mannwhitneyu(reference, other).pvalue if len({*reference, *other}) > 1 else 1.0 for other in others]
    return corrected(raw, correction)


class SignedRanks(NamedTuple):
    better: float  # R+: the sum of the ranks of the problems on which the reference has the smaller error
    worse: float
    p_value: float


def signed_ranks(reference: Vector, other: Vector) -> SignedRanks:
    """Wilcoxon's two-sided test across problems. Ties are left out.

    Each difference is a share of the two errors' sum, so that no problem counts for more by its units.
    """
    differ = reference != other
    with np.errstate(invalid="ignore", over="ignore"):
        shares = (other - reference)[differ] / (np.abs(other) + np.abs(reference))[differ]
    shares = np.where(np.isnan(shares), np.where(other > reference, 1, -1)[differ], shares)
    ranks, p_value = stats.rankdata(np.abs(shares)), stats.wilcoxon(shares).pvalue if len(shares) > 1 else 1.0
    return SignedRanks(float(ranks[shares > 0].sum()), float(ranks[shares < 0].sum()), float(p_value))


def corrected(p_values: Sequence[float], correction: str) -> Vector:
    return np.asarray(multipletests(p_values, method=CORRECTIONS[correction])[1] if len(p_values) else [])


class Ranking(NamedTuple):
    ranks: Vector  # each method's mean rank; 1 is best
    p_value: float
    critical_difference: float


def ranks_of(errors: Matrix) -> Matrix:
    """The methods' (columns') ranks on each problem (row). Ties share a rank."""
    return np.asarray(stats.rankdata(errors, axis=1))


def friedman(errors: Matrix) -> Ranking:
    """SciPy's test refuses two methods, and gives NaN when all tie; this form of the statistic does neither."""
    problems, methods = errors.shape
    centred = ranks_of(errors) - (methods + 1) / 2
    spread = (centred**2).sum()
    statistic = (methods - 1) * (centred.sum(axis=0) ** 2).sum() / spread if spread else 0.0
    quantile = stats.studentized_range.ppf(1 - LEVEL, methods, np.inf)
    difference = quantile * np.sqrt(methods * (methods + 1) / (12 * problems))
    return Ranking(ranks_of(errors).mean(axis=0), float(stats.chi2.sf(statistic, methods - 1)), float(difference))


def cliques(ranking: Ranking) -> list[tuple[float, float]]:
    """The longest stretches of mean ranks within which no two differ significantly."""
    ranks = np.sort(ranking.ranks)
    reach = ranking.critical_difference if ranking.p_value < LEVEL else np.inf
    last = np.searchsorted(ranks, ranks + reach, side="right") - 1
    longest = (last > np.arange(len(ranks))) & (np.diff(last, prepend=-1) > 0)
    return list(zip(ranks[longest].tolist(), ranks[last[longest]].tolist(), strict=True))


def errors_at(runs: Any, evaluations: Vector) -> Matrix:
    """Each run's (row's) best error by each count of evaluations; infinite before its first."""
    histories = zip(runs["history_nfev"], runs["history_error"], strict=True)
    return np.array(
        [np.append(np.inf, errors)[np.searchsorted(counts, evaluations, "right")] for counts, errors in histories]
    )


def share_of_targets(errors: Matrix) -> Matrix:
    return np.asarray((errors[..., None] <= TARGETS).mean(axis=-1))
