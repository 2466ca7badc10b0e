import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scaleda.study import factorial, statistics

# Demšar (2006), Table 6: the ranks of four variants of C4.5 on fourteen data sets.
DEMSAR = np.array(
    [
        [4, 1, 4, 4, 4, 4, 4, 2.5, 4, 4, 4, 3, 3, 3],
        [3, 2, 1, 3, 2, 1, 2, 2.5, 3, 1, 2, 1.5, 1, 2],
        [2, 3, 2, 1, 3, 2, 3, 2.5, 2, 3, 3, 4, 4, 4],
        [1, 4, 3, 2, 1, 3, 1, 2.5, 1, 2, 1, 1.5, 2, 1],
    ]
).T


def test_friedman_agrees_with_scipy_and_nemenyi_with_demsar():
    ranking = statistics.friedman(DEMSAR)
    assert ranking.p_value == pytest.approx(stats.friedmanchisquare(*DEMSAR.T).pvalue)
    assert ranking.ranks == pytest.approx(DEMSAR.mean(axis=0))
    assert ranking.critical_difference == pytest.approx(1.25, abs=0.005)


def test_friedman_on_two_methods_is_the_sign_test():
    errors = np.array([[0, 1]] * 8 + [[1, 0]] * 2)
    assert statistics.friedman(errors).p_value == pytest.approx(stats.chisquare([8, 2]).pvalue)


def test_identical_results_give_no_difference_and_no_nan():
    ranking = statistics.friedman(np.zeros((5, 3)))
    assert ranking.p_value == 1 and statistics.cliques(ranking) == [(2, 2)]
    assert statistics.against(np.zeros(5), [np.zeros(5), np.zeros(1)], "holm").tolist() == [1, 1]


def test_cliques_are_the_longest_stretches():
    assert statistics.cliques(statistics.Ranking(np.array([4.6, 1, 1.5, 2, 2.8]), 0.01, 1.1)) == [(1, 2), (2, 2.8)]


def test_mann_whitney_against_counting():
    first, second = np.array([1, 2, 4, 7]), np.array([3, 5, 6, 8, 9])
    sums = np.array([sum(ranks) for ranks in itertools.combinations(range(1, 10), 4)])
    assert statistics.against(first, [second], "holm") == pytest.approx([2 * (sums <= first.sum()).mean()])


def test_the_corrections_by_hand():
    p_values = [0.016, 0.019, 0.607]  # Demšar's example in section 3.2.2
    assert statistics.corrected(p_values, "holm") == pytest.approx([0.048, 0.048, 0.607])
    assert statistics.corrected(p_values, "hochberg") == pytest.approx([0.038, 0.038, 0.607])


def test_errors_over_time_and_targets():
    errors = statistics.errors_at({"history_nfev": [[5, 20]], "history_error": [[1.01, 0]]}, np.array([4, 5, 19, 99]))
    assert errors.tolist() == [[np.inf, 1.01, 1.01, 0]]
    assert statistics.share_of_targets(errors).tolist() == [[0, 10 / 51, 10 / 51, 1]]


def test_signal_to_noise_and_effects_by_hand():
    assert factorial.signal_to_noise(np.array([[1, 1], [2, 14]])) == pytest.approx([0, -20])
    levels, response = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]}), np.array([1.0, 3, 5, 11])
    assert factorial.effects(levels, response, "a").tolist() == [2, 8]
    assert factorial.effects(levels, response, "b", "a").tolist() == [1, 5, 3, 11]


def test_a_tree_explains_planted_clusters():
    levels = pd.DataFrame(itertools.product(["ring", "all"], [1, 2, 3, 4, 5]), columns=["topology", "period"])
    ranks = np.where(levels[["topology"]] == "ring", [8, 8], [3, 3])
    leaves = factorial.explain(levels, factorial.clusters(ranks))
    assert leaves == [(["topology = all"], 0, 5, 5), (["topology = ring"], 1, 5, 5)]
    assert factorial.clusters(np.ones((6, 3))).tolist() == [0] * 6


def test_signed_ranks_across_problems():
    reference, other = np.ones(7), np.array([2, 3, 4, 5, np.inf, 0.9, 1])
    # Of the 64 ways to sign six ranks, two give a sum of at most 1 on either side.
    assert statistics.signed_ranks(reference, other) == pytest.approx((20, 1, 4 / 64))
    assert statistics.signed_ranks(reference, reference) == (0, 0, 1)
