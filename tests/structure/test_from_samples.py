import numpy as np
import pytest

from scaleda.structure.areas import peaks, promising_areas
from scaleda.structure.dependence import MEASURES
from scaleda.structure.partition import greedy_blocks, random_blocks
from scaleda.structure.record import DependenceRecord


def test_the_chance_level_of_correlation(rng):
    measure = MEASURES["correlation"]
    passed = (measure.table(rng.normal(size=(1500, 100)), rng) > 0.3).mean()
    assert measure.chance(100, 0.3) == pytest.approx(passed, rel=0.1)


def test_random_blocks_hold_each_strong_variable_once(rng):
    blocks = random_blocks(np.arange(10, 17), 3, rng)
    assert blocks.shape == (3, 3) and sorted(blocks.ravel()) == [-1, -1, *range(10, 17)]


def test_greedy_blocks_follow_the_strongest_links():
    table = np.zeros((6, 6))
    for i, j, strength in [(1, 4, 0.9), (4, 2, 0.5), (2, 5, 0.45), (0, 3, 0.4)]:
        table[i, j] = table[j, i] = strength
    assert greedy_blocks(np.arange(10, 16), 3, table, 0.3).tolist() == [[11, 14, 12], [10, 13, -1]]


def test_the_record_keeps_exact_shares_in_bounded_memory():
    record = DependenceRecord.empty(4)
    for generation in range(1000):
        record.add(np.array([1, 0, -1, -1]) if generation < 512 else np.full(4, -1), 10 * generation)
    structure = record.structure(0.001)
    assert structure.groups == [[0, 1]] and structure.strong_share.tolist() == [0.512, 0.512, 0, 0]
    assert structure.strong_count.tolist() == [2] * 32 + [0] * 31 and structure.q_nfev[-1] == 9990


def test_each_peak_is_recorded_once_and_the_last_bin_counts():
    assert peaks([1, 9, 8, 2, 1, 6, 1, 0, 2, 7]) == [1, 5, 9]


def test_no_area_spans_two_clusters(rng):
    points = np.vstack([rng.normal(-10, 1, (100, 2)), rng.normal(10, 1, (100, 2))])
    assert {tuple(np.unique(area // 100)) for area in promising_areas(points)} == {(0,), (1,)}
