import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from scaleda import Optimizer, Status, load_result, minimize
from scaleda.engine.asynchronous import Order

BOX = [(-5, 5)] * 4


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


def drive(optimizer, rng, workers=12, lost=0.0, fun=sphere):
    out = []
    while not optimizer.done:
        out += list(optimizer.ask(workers - len(out)))
        assert len({point.tobytes() for point in out}) == len(out)
        point = out.pop(rng.integers(len(out)))
        if rng.random() >= lost:
            optimizer.tell(point, fun(point))
    return optimizer.result


def test_every_method_has_points_on_demand_and_takes_answers_in_any_order_or_never(method, rng):
    optimizer = Optimizer(BOX, method=method, asynchronous=True, max_evals=2500, seed=0)
    first = optimizer.ask(700)
    assert len(np.unique(first, axis=0)) == 700
    optimizer.tell(first[::-1], sphere(first[::-1]))
    result = drive(optimizer, rng, lost=0.05)
    assert result.nfev == 2500 and result.fun < (1e-10 if method == "auto" else sphere(first).min())


def test_points_that_are_out_hold_their_part_of_the_budget():
    optimizer = Optimizer(BOX, asynchronous=True, max_evals=10, seed=0, x0=[0] * 4)
    points = optimizer.ask(7)
    assert not points[0].any() and [len(optimizer.ask(n)) for n in (0, 7, 7)] == [0, 3, 0]


def test_parts_and_constraints_work_without_waiting(rng):
    def pairs(x):
        return np.sum((x[::2] - x[1::2]) ** 2 + (x[::2] - 1) ** 4)

    result = drive(Optimizer([(-5, 5)] * 20, asynchronous=True, max_evals=5000, seed=0), rng, 40, fun=pairs)
    assert result.fun < 1e-8 and len(result.structure.groups) == 10
    wall = {"type": "ineq", "fun": lambda x: x[0] - 2}
    assert drive(Optimizer(BOX, asynchronous=True, constraints=wall, max_evals=1500, seed=0), rng).fun == pytest.approx(
        1
    )


def test_spare_workers_shorten_the_path(rng):
    matrix = rng.normal(size=(12, 12)) * np.logspace(0, 2, 12)

    def rounds(workers):
        optimizer = Optimizer([(-5, 5)] * 12, asynchronous=True, target=1e-8, seed=0)
        drive(optimizer, rng, workers, fun=lambda x: np.sum(((x - 1) @ matrix) ** 2))
        return optimizer.result.nfev / workers

    assert rounds(1) > 8 * rounds(32)


def test_a_checkpoint_keeps_the_points_that_are_out(tmp_path, rng):
    optimizer = Optimizer(BOX, asynchronous=True, max_evals=900, seed=0)
    out = optimizer.ask(30)
    optimizer.tell(out[:5], sphere(out[:5]))
    optimizer.save(tmp_path / "run.ckpt")
    for each in (optimizer, loaded := Optimizer.load(tmp_path / "run.ckpt")):
        each.tell(out[5:], sphere(out[5:]))
    np.testing.assert_array_equal(loaded.ask(9), optimizer.ask(9))


@pytest.mark.parametrize("method", ["auto", "umda"])
def test_a_run_is_resumed_with_or_without_waiting(method, tmp_path):
    calls = []
    with ThreadPoolExecutor(4) as threads:
        for budget, asynchronous in ((55, False), (301, True), (420, True), (1500, False)):
            settings = {"workers": threads, "asynchronous": asynchronous, "max_evals": budget, "method": method}
            minimize(lambda x: calls.append(0) or sphere(x), BOX, checkpoint=tmp_path / "run.ckpt", **settings)
            assert load_result(tmp_path / "run.ckpt").nfev == len(calls) == budget
    assert load_result(tmp_path / "run.ckpt").fun < 0.01


def test_a_hung_evaluation_holds_up_nothing_and_is_counted():
    calls, release = [], threading.Event()

    def cost(x):
        calls.append(x)
        if len(calls) == 20:
            release.wait(60)
        return sphere(x)

    with ThreadPoolExecutor(3) as threads:
        result = minimize(cost, BOX, workers=threads, asynchronous=True, max_evals=500, seed=0)
        release.set()
    assert (result.nfev, result.nfail, len(calls), result.status) == (
        500,
        1,
        500,
        Status.MAX_EVALS,
    ) and result.fun < 1e-8


def test_on_the_local_pool_with_a_target():
    assert minimize(sphere, BOX, workers=2, asynchronous=True, target=1e-8, seed=0).status is Status.TARGET


def test_idle_workers_are_pointed_out_once():
    with ThreadPoolExecutor(64) as threads, pytest.warns(UserWarning, match="asynchronous=True") as said:
        minimize(lambda x: time.sleep(0.02) or sphere(x), BOX, workers=threads, max_time=3, seed=0)
    assert len(said) == 1


@pytest.mark.parametrize("lost", [1, 150, 270])
@pytest.mark.parametrize("one_at_a_time", [False, True])
def test_a_lost_point_counts_as_failed_until_it_is_told(lost, one_at_a_time):
    optimizer, out, asked = Optimizer(BOX, asynchronous=True, max_evals=300, seed=0), [], []
    while not optimizer.done:
        for count in [1] * (8 - len(out)) if one_at_a_time else [8 - len(out)]:
            out += list(new := optimizer.ask(count))
            asked += list(new)
        if not np.array_equal(point := out.pop(0), asked[lost - 1] if len(asked) >= lost else []):
            optimizer.tell(point, sphere(point))
    result = optimizer.result
    assert (len(asked), result.nfev, result.failures) == (300, 300, {"the point was never told": 1})
    optimizer.tell(asked[lost - 1], 1.0)
    assert (optimizer.result.nfev, optimizer.result.nfail) == (300, 0)


def test_a_point_lost_at_the_very_end_is_handed_out_again_to_an_empty_queue():
    optimizer = Optimizer(BOX, asynchronous=True, max_evals=8, seed=0)
    points = optimizer.ask(8)
    optimizer.tell(points[1:], sphere(points[1:]))
    assert not len(optimizer.ask(7)) and optimizer.ask(8).tolist() == points[:1].tolist()


def test_a_long_silence_at_the_end_of_the_budget_ends_the_run(monkeypatch):
    optimizer = Optimizer(BOX, asynchronous=True, max_evals=8, seed=0)
    points = optimizer.ask(8)
    optimizer.tell(points[1:], sphere(points[1:]))
    assert not optimizer.done
    monkeypatch.setattr("scaleda.engine.losses.monotonic", lambda: time.monotonic() + 1e4)
    assert optimizer.done and optimizer.result.nfail == 1


def test_handing_out_a_point_does_not_search_the_orders_that_are_sent(monkeypatch):
    looks, unsent = [], Order.unsent.fget
    monkeypatch.setattr(Order, "unsent", property(lambda order: looks.append(0) or unsent(order)))
    assert len(Optimizer(BOX, asynchronous=True, max_evals=10**6, seed=0).ask(2000)) == 2000 and len(looks) < 10_000


# Small counts often agree by luck, so whole costs take more repeats before they pass for exact.
@pytest.mark.parametrize(("offset", "repeats"), [(0.5, 2), (0, 6)])
def test_the_tests_for_noise_are_paid_for(offset, repeats):
    optimizer = Optimizer([(0, 9)] * 2, integrality=True, asynchronous=True, max_evals=500, seed=0)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(1), (points**2).sum(axis=1) + offset)
    assert optimizer.result.nfev == 100 + repeats


def test_a_slow_point_that_came_back_makes_the_run_wait_longer_for_the_next():
    optimizer = Optimizer(BOX, method="umda", asynchronous=True, max_evals=1000, seed=0)

    def is_given_up_after(answers):
        slow = optimizer.ask(1)
        for _ in range(answers):
            optimizer.tell(point := optimizer.ask(1), sphere(point))
        is_overdue = optimizer._engine.jobs[0].overdue
        optimizer.tell(slow, sphere(slow))
        return is_overdue

    assert [is_given_up_after(30), is_given_up_after(30), is_given_up_after(200)] == [True, False, True]
