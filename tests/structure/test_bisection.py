import numpy as np
import pytest

from scaleda.structure.bisection import Spans, bisect, paired, with_jumps
from scaleda.structure.corners import Corners

SIZE = 64


def search(partners, **options):
    """Bisect for the partners of each owner, and return the pairs that were found and the cuts of each round.

    An owner's effect is the number of its partners in the prefix. The generator yields its cuts in place of a query.
    """
    corners = Corners(np.zeros(SIZE), np.ones(SIZE), np.arange(SIZE), 0.0, None)

    def measured(owners, lengths):
        effects = [np.searchsorted(partners[owner], length) for owner, length in zip(owners, lengths, strict=True)]
        readings = np.column_stack([effects, np.full(len(effects), 0.01)])
        return paired(readings, np.zeros_like(readings))

    def measure(owners, lengths):
        yield lengths.tolist()
        return measured(owners, lengths)

    def choose(lower, upper):
        return with_jumps(corners, lower.joined(upper)).in_order()

    owners = np.arange(len(partners))
    low, high = np.zeros_like(owners), np.full(len(owners), SIZE)
    spans = with_jumps(corners, Spans(owners, low, high, measured(owners, low), measured(owners, high)))
    script, rounds = bisect(spans, measure, choose, **options), []
    try:
        while True:
            rounds.append(next(script))
    except StopIteration as end:
        found = end.value
    return None if found is None else sorted(zip(found.owners.tolist(), found.low.tolist(), strict=True)), rounds


def test_all_the_partners_of_all_the_owners_are_found_in_log_n_rounds():
    found, rounds = search([[0, 1, 63], [], [40]])
    assert found == [(0, 0), (0, 1), (0, 63), (2, 40)]
    assert len(rounds) == 6


def test_one_partner_takes_one_measurement_in_each_round():
    assert search([[40]]) == ([(0, 40)], [[32], [48], [40], [44], [42], [41]])


def test_nothing_is_measured_where_nothing_jumps():
    assert search([[], []]) == ([], [])


def test_only_the_first_round_cuts_at_the_front():
    assert search([[0]], first_cut=1) == ([(0, 0)], [[1]])
    assert search([[63]], first_cut=2)[1][:2] == [[2], [33]]


@pytest.mark.parametrize(("most", "is_given_up"), [(2, True), (3, False)])
def test_finished_spans_count_towards_the_limit(most, is_given_up):
    found, _ = search([[0, 62, 63]], first_cut=1, most=most)
    assert (found is None) == is_given_up
