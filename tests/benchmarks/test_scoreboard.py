import importlib

import numpy as np
import pytest


@pytest.fixture
def board(monkeypatch, tmp_path):
    importlib.import_module("benchmarks.running")
    importlib.import_module("benchmarks.comparison")
    board = importlib.import_module("benchmarks")
    monkeypatch.setattr(board.store, "KEPT", tmp_path)
    return board


def test_the_meter_reads_the_best_feasible_cost_and_nothing_beyond_the_budget(board):
    problem = board.task.Problem(lambda x: np.hstack([-x, x % 2]), 200, board.task.box(0, 999, 1), constraints=1)
    meter = board.meter.Meter(problem)
    meter.values(np.arange(300.0)[:, None])
    assert meter.readings() == [0, -4, -8, -18, -48, -98, -198] and meter.spent == 200
    with pytest.raises(board.meter.Spent):
        meter.values(np.zeros((1, 1)))


def test_under_noise_the_meter_reads_the_true_cost_of_the_advice(board):
    meter = board.meter.Meter(board.task.Problem(lambda x: -x[:, 0], 100, start=np.ones(1), truth=lambda x: x[:, 0]))
    meter.advice = lambda: np.array([7.0])
    meter.values(np.ones((100, 1)))
    assert set(meter.readings()) == {7}


def test_a_run_survives_the_store(board):
    run = board.running.perform("random", "awkward/stepped-ellipsoid", 1)
    board.store.add("random", run)
    assert board.store.read("random")[run.task, 1].readings == pytest.approx(run.readings, rel=1e-8)
    assert run.spent == 1 and run.readings == sorted(run.readings, reverse=True)


def test_a_solver_that_is_twice_as_quick_leads_beyond_chance(board):
    shares = np.array(board.meter.SHARES)
    quick, slow = (np.array([[*(-np.log(speed * shares)), 1]]) for speed in (2, 1))
    verdict = board.comparison.verdict([board.comparison.duel(quick, slow)] * 8)
    assert verdict[:5] == pytest.approx((8, 0, 0, 0.5, 1)) and verdict.p_value < 0.01
    assert board.comparison.verdict([board.comparison.duel(slow, slow)] * 8) == (0, 8, 0, 1, 0, 1)


def test_every_class_has_two_halves_that_share_no_problem(board):
    for tasks in board.classes.CLASSES.values():
        halves = [{task.name.split()[0] for task in tasks if task.half == half} for half in ("tuning", "reporting")]
        assert all(halves) and not halves[0] & halves[1]
