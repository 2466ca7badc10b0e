"""The books on gains that searches make on parts. The cost is the sum of two variables, each a part of its own."""

import numpy as np
import pytest

from scaleda.common.values import Values
from scaleda.methods.auto.context import Account, Context

FIRST, SECOND = np.array([0]), np.array([1])


def at(*point, cost=None):
    return np.array(point, float), Values.of(np.array([sum(point) if cost is None else cost], float))


@pytest.fixture
def context():
    context = Context(np.zeros(2), np.zeros(2))
    context.improve(*at(10, 20))
    return context


def opened(context, count):
    accounts = [Account() for _ in range(count)]
    assert [context.open(account, whole=False) for account in accounts] == [None] * count
    return accounts


def report(context, found, variables, account, *others_on_its_part):
    accounts = [account, *others_on_its_part]
    context.merge(*found, variables, account, same_part=accounts, overlapping=accounts)


def with_two_gains(context):
    one, other = opened(context, 2)
    report(context, at(7, 20), FIRST, one)
    report(context, at(10, 19), SECOND, other)
    return one, other


def test_gains_that_come_in_apart_are_expected_to_add_up(context):
    with_two_gains(context)
    assert (context.best.tolist(), context.cost) == ([7, 20], 27)
    assert (context.point.tolist(), context.estimate, context.untried) == ([7, 19], 26, True)


def test_each_search_is_shifted_by_what_the_other_variables_gained(context):
    one, other = with_two_gains(context)
    assert (context.open(one, whole=False), context.open(other, whole=False)) == (-1, -3)
    assert context.open(one, whole=False) is None


@pytest.mark.parametrize(("cost", "best"), [(26, [7, 19]), (28, [7, 20]), (np.inf, [7, 20])])
def test_the_sum_is_kept_only_if_it_proves_better(context, cost, best):
    one, _ = with_two_gains(context)
    context.tried(*at(7, 19, cost=cost), best_then=27, account=one)
    assert context.best.tolist() == context.point.tolist() == best and not context.untried
    assert one.record == cost


def test_two_searches_on_one_part_are_not_both_credited_with_the_same_gain(context):
    one, rival, other = opened(context, 3)
    report(context, at(10, 10), SECOND, other)
    report(context, at(7, 20), FIRST, one, rival)
    report(context, at(6, 20), FIRST, rival, one)
    assert (context.point.tolist(), context.estimate) == ([6, 10], 16)


def test_a_gain_on_its_own_part_shifts_nothing(context):
    one, rival = opened(context, 2)
    report(context, at(7, 20), FIRST, one, rival)
    assert context.open(rival, whole=False) is None and rival.record == 27


def test_a_gain_on_the_whole_makes_a_smaller_one_on_a_part_stale(context):
    (one,) = opened(context, 1)
    context.adopt(*at(5, 20), gain=5, overlapping=[one])
    report(context, at(7, 20), FIRST, one)
    assert (context.point.tolist(), context.cost, context.untried) == ([5, 20], 25, False)
