import warnings

import numpy as np
import pytest

from scaleda import Optimizer, minimize

OVEN = [(20, 90), (1, 30), (0, 5)]


def taste(x):
    return (((x - [47.3, 18.4, 1.2]) / [10, 5, 1]) ** 2).sum(axis=-1)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_result_told_by_id_answers_that_request_at_the_point_that_was_run(asynchronous, tmp_path):
    optimizer = Optimizer(OVEN, asynchronous=asynchronous, seed=0)
    optimizer.ask(4)
    optimizer.save(tmp_path / "run.ckpt")
    optimizer, ids = Optimizer.load(tmp_path / "run.ckpt"), optimizer.pending.id
    run = np.array([[50, 20, 1], [90.4, 10, 2], [30, 3, 3]])
    optimizer.tell(run, taste(run), ids=[ids[2], ids[0], None])
    assert optimizer.pending.id.tolist() == [ids[1], ids[3]] and np.isnan(optimizer.pending.fun).all()
    table = optimizer.evaluations
    assert np.array_equal(table.x, run) and table.id[:2].tolist() == [ids[2], ids[0]] and table.id[2] not in ids
    assert optimizer.result.x.tolist() == [50, 20, 1] and optimizer.result.nfev == 3


@pytest.mark.parametrize(
    ("ids", "heat", "words"),
    [
        ([2, 2], 50, "id 2 is given 2 times"),
        ([2, 1], 50, "id 1 was already told"),
        ([2, 7], 50, "no point with the id 7"),
        ([2, 99], 50, "no point with the id 99"),
        ([2, 2.5], 50, "whole number"),
        ([2], 50, "1 ids"),
        ([2, 3], 500, "outside its bounds"),
    ],
)
def test_a_wrong_id_is_named_and_changes_nothing(ids, heat, words):
    optimizer = Optimizer(OVEN, seed=0)
    optimizer.tell(optimizer.ask(4)[0], 1.0, ids=1)
    with pytest.raises(ValueError, match=words):
        optimizer.tell([[50, 5, 1], [heat, 5, 2]], [1, 2], ids=ids)
    assert optimizer.pending.id.tolist() == [2, 3, 4] and len(optimizer.evaluations) == 1


def test_a_request_that_a_resumed_run_withdrew_can_still_be_told(tmp_path):
    optimizer = Optimizer(OVEN, asynchronous=True, seed=0)
    points = optimizer.ask(2)
    optimizer.save(tmp_path / "run.ckpt")
    minimize(taste, OVEN, max_evals=5, checkpoint=tmp_path / "run.ckpt")
    optimizer = Optimizer.load(tmp_path / "run.ckpt")
    optimizer.tell(points, taste(points), ids=[1, 2])
    assert optimizer.evaluations.id.tolist() == [3, 4, 5, 6, 7, 1, 2]


@pytest.mark.filterwarnings("ignore:.*step")
@pytest.mark.parametrize("asynchronous", [False, True])
def test_points_rounded_to_a_decimal_are_recognised_and_not_asked_for_again(asynchronous):
    optimizer = Optimizer(OVEN, asynchronous=asynchronous, max_evals=80, seed=0)
    while not optimizer.done:
        points = optimizer.ask(4).round(1)
        optimizer.tell(points, taste(points))
        assert not len(optimizer.pending)
    assert len(np.unique(optimizer.evaluations.x, axis=0)) >= 75 and optimizer.result.fun < 1e-2


def test_rounding_once_does_not_limit_the_digits_of_the_rest():
    optimizer = Optimizer(OVEN, max_evals=200, seed=0)
    optimizer.tell(points := optimizer.ask().round(1), taste(points))
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), taste(points))
    assert optimizer.result.fun < 1e-10


@pytest.mark.parametrize("dial", [2.5, 30])
def test_a_dial_too_coarse_to_recognise_earns_a_message_that_names_step(dial):
    optimizer = Optimizer([(0, 90)] * 3, seed=0)
    with warnings.catch_warnings(), pytest.raises((UserWarning, ValueError), match="step"):
        warnings.simplefilter("error")
        for _ in range(3):
            points = np.rint(optimizer.ask() / dial) * dial
            optimizer.tell(points, taste(points))


def test_an_extra_experiment_earns_no_warning():
    optimizer = Optimizer(OVEN, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for heat in (21, 22, 23):
            points = optimizer.ask()
            optimizer.tell([heat, 1, 0], 50)
            optimizer.tell(points, taste(points))
    assert optimizer.evaluations.fun.tolist().count(50) == 3


@pytest.mark.parametrize("x0", [None, [50] * 6])
def test_points_that_are_out_together_are_different_experiments(method, x0):
    optimizer = Optimizer([(20, 200)] * 6, method=method, x0=x0, asynchronous=True, seed=0)
    for _ in range(8):
        points = optimizer.ask(8)
        assert len(np.unique(points.round(1), axis=0)) == 8
        optimizer.tell(points, ((points - 77) ** 2).sum(axis=1))
