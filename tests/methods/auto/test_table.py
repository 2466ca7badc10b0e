"""The table, the adapter and the scheduler."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from scaleda import Optimizer, minimize
from scaleda.common.stored import CLASSES
from scaleda.methods.auto import table
from scaleda.methods.auto.rows import Row
from scaleda.methods.auto.scheduler import Scheduler, Share
from scaleda.methods.base import METHODS, Method, Search


@dataclass(frozen=True, kw_only=True)
class Darts(Method, Search):
    box: object = None

    def _start(self, box, rng):
        return Darts(box=box)

    def ask(self, rng):
        return self.box.uniform(10, rng)

    def tell(self, points, costs, rng):
        pass


def pairs(x):
    return ((x[:, ::2] - x[:, 1::2]) ** 2 + np.sin(3 * x[:, ::2])).sum(axis=1)


def test_a_new_search_is_a_class_and_a_row(monkeypatch):
    monkeypatch.setattr(table, "TABLE", [*table.TABLE, Row("darts", "darts", lambda s: Darts(), lambda s: 5)])
    assert minimize(pairs, [(-5, 5)] * 6, vectorized=True, max_evals=3000, seed=0).arms["darts"] > 500


def test_any_registered_method_goes_on_a_part(method, monkeypatch):
    row = Row("guest", "guest", lambda s: METHODS[method], lambda s: 20 * (not s.is_whole))
    monkeypatch.setattr(table, "TABLE", [*table.TABLE, row])
    result = minimize(pairs, [(-5, 5)] * 6, vectorized=True, max_evals=6000, seed=0)
    assert result.arms["guest"] > 1000 and result.fun == pytest.approx(-3)


@pytest.mark.parametrize("x0", [None, [1, 1, 1]])
def test_only_the_users_start_keeps_the_logarithmic_search_near_the_best_point(x0, monkeypatch):
    starts = []

    def noting(row):
        def method(situation):
            settings = row.method(situation)
            if row.name == "population" and situation.findings.nested:
                starts.append(settings.is_near)
            return settings

        return replace(row, method=method)

    monkeypatch.setattr(table, "TABLE", list(map(noting, table.TABLE)))
    minimize(lambda x: np.sum(np.log(x / 0.01) ** 2), [(1e-9, 1e3)] * 3, x0=x0, max_evals=2000, seed=0)
    assert starts and any(starts) == (x0 is not None)


def test_every_row_has_a_name_of_its_own():
    assert len({row.name for row in table.TABLE}) == len(table.TABLE)


def test_no_class_of_ours_is_stored_under_its_own_name(tmp_path):
    optimizer = Optimizer([(-5, 5)] * 6, max_evals=3000, seed=0)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), pairs(points))
    optimizer.save(tmp_path / "run.ckpt")
    untagged = [tag for tag, kind in CLASSES.items() if tag == kind.__name__ and kind.__module__.startswith("scaleda")]
    assert not [tag for tag in untagged if f'"class": "{tag}"'.encode() in (tmp_path / "run.ckpt").read_bytes()]
    assert all(CLASSES[tag].__subclasses__() for tag in untagged)  # only bases, of which there is no instance


def shares(gainer, lead, warm_up=0):
    scheduler, spent = Scheduler(warm_up), [0, 0, 0]
    for _ in spent:
        scheduler.add()
    for _ in range(2000):
        search, _ = choice = scheduler.choose()
        scheduler.charge(choice, 10, Share([1, 3, 6][search], lead))
        scheduler.note(search, float(search == gainer), 10, window=4)
        spent[search] += 1
    return np.array(spent) / 2000


def test_the_scheduler_shares_by_weight_and_gives_half_to_gains():
    assert shares(None, 1) == pytest.approx([0.1, 0.3, 0.6], abs=0.01)
    assert shares(0, 1) == pytest.approx([0.55, 0.15, 0.3], abs=0.01)
    assert shares(0, 1, warm_up=1e6)[0] > 0.98


@pytest.mark.parametrize(("lead", "won"), [(3, 0.75), (0.25, 0.2)])
def test_a_leader_wins_what_its_lead_allows(lead, won):
    assert shares(0, lead)[0] == pytest.approx(won + (1 - won) * 0.1, abs=0.01)


def test_searches_with_points_out_are_passed_over_and_answered_in_any_order():
    scheduler, chosen = Scheduler(), []
    for _ in range(3):
        scheduler.add()
    while choice := scheduler.choose():
        scheduler.charge(choice, 10, Share(1, 1))
        chosen.append(choice[0])
    scheduler.note(1, 0.0, 10, window=4)
    assert chosen == [0, 1, 2] and scheduler.choose() == (1, False)


def test_a_search_that_is_far_ahead_of_its_share_does_not_fill_a_batch():
    scheduler = Scheduler()
    for _ in range(2):
        scheduler.add()
    scheduler.charge(scheduler.choose(), 4000, Share(1, 1))
    scheduler.note(0, 0.0, 4000, window=4)
    scheduler.charge(scheduler.choose(), 10, Share(1, 1))
    assert scheduler.choose(workers=16) is None and scheduler.choose(workers=1000) == (0, False)


def test_a_spare_search_has_turns_only_while_the_others_wait():
    scheduler, chosen = Scheduler(), []
    scheduler.add()
    scheduler.spare.append(scheduler.add())
    for _ in range(3):
        scheduler.charge(choice := scheduler.choose(), 1000, Share(1, 1))
        scheduler.note(choice.search, 0.0, 1000, window=4)
        chosen.append(choice.search)
    scheduler.charge(scheduler.choose(), 10, Share(1, 1))
    assert chosen == [0, 0, 0] and scheduler.choose() == (1, False)


def test_nobody_is_owed_turns_for_those_of_a_search_that_goes_before_all():
    scheduler = Scheduler()
    scheduler.first = [scheduler.add()]
    scheduler.add(delay=5)
    for _ in range(10):
        scheduler.charge(scheduler.choose(), 100, Share(1, 1))
        scheduler.note(0, 0.0, 100, window=4)
    scheduler.sleep(0)
    newcomer = scheduler.add(delay=1)
    assert scheduler.choose().search == newcomer


def test_a_lower_weight_does_not_multiply_what_an_overdue_search_is_owed():
    scheduler = Scheduler()
    overdue = scheduler.add()
    scheduler.now = 100.0  # Others have run ahead while it waited for its answers.
    scheduler.reweigh(overdue, 0.25)
    assert scheduler.clocks[overdue] == 0


def test_a_search_that_sleeps_and_is_woken_after_each_turn_keeps_to_its_share():
    scheduler, turns = Scheduler(), [0, 0]
    for _ in turns:
        scheduler.add()
    for _ in range(100):
        search, _ = choice = scheduler.choose()
        scheduler.charge(choice, 10, Share(1, 1))
        scheduler.note(search, 0.0, 10, window=4)
        turns[search] += 1
        scheduler.sleep(0)
        scheduler.wake(0)
    assert turns == [50, 50]
