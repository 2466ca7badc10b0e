import pickle

import numpy as np
import pytest

from scaleda import UMDA, Optimizer, benchmarks, minimize

BOX = [(-5, 5)] * 3


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


def small(**more):
    return Optimizer(BOX, **{"method": UMDA(population=20), "seed": 0, "max_evals": 400} | more)


@pytest.mark.parametrize("method", ["auto", "eda-mcc"])
def test_order_and_pieces_do_not_change_the_run(method, rng, tmp_path, assert_same_run):
    optimizer = small(method=method)
    while not optimizer.done:
        points = rng.permutation(optimizer.ask())
        points = points[: rng.integers(1, len(points) + 1)]
        if rng.random() < 0.2:
            optimizer.save(tmp_path / "run.ckpt")
            optimizer = Optimizer.load(tmp_path / "run.ckpt")
        optimizer.tell(points, sphere(points))
    assert_same_run(optimizer.result, minimize(sphere, BOX, method=method, seed=0, max_evals=400))


def test_asking_again_gives_what_is_outstanding():
    optimizer = small()
    points = optimizer.ask()
    optimizer.tell(points[3], sphere(points[3]))
    np.testing.assert_array_equal(optimizer.ask(), np.delete(points, 3, axis=0))
    assert optimizer.result.nfev == 1


def test_earlier_experiments_count_and_guide_the_search():
    optimizer = small(method="auto", max_evals=1000)

    def needle(x):
        return np.minimum(1, 1e6 * sphere(x))

    optimizer.tell([[1.0004, 1, 1], [4, 4, 4]], [0.16, 1])
    assert (optimizer.result.nfev, optimizer.result.fun) == (2, 0.16)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), needle(points))
    assert optimizer.result.fun < 1e-8 and optimizer.result.nfev == 1000


def test_rounded_copies_stand_for_the_points_asked():
    optimizer = small()
    points = optimizer.ask().round(5)
    optimizer.tell(points, sphere(points))
    assert optimizer.result.nit == 1 and optimizer.result.fun == sphere(optimizer.result.x)


def test_a_wrong_tell_is_refused_and_loses_nothing():
    optimizer = small()
    points = optimizer.ask()
    for wrong, words in [
        ((points, np.zeros(3)), "give one for each"),
        ((points.T, np.zeros(3)), "3 variables"),
        (([9, 0, 0], 1), "outside its bounds"),
        ((points, sphere(points), points), "without constraints"),
    ]:
        with pytest.raises(ValueError, match=words):
            optimizer.tell(*wrong)
    optimizer.tell(points, sphere(points))
    with pytest.raises(ValueError, match="out of order"):
        optimizer.tell(points, sphere(points))
    assert optimizer.result.nfev == 20


def test_an_ended_run_refuses_to_ask_until_it_has_more_budget(tmp_path):
    optimizer = small(max_evals=5)
    optimizer.tell(points := optimizer.ask(), sphere(points))
    with pytest.raises(RuntimeError, match="max_evals"):
        optimizer.ask()
    optimizer.save(tmp_path / "run.ckpt")
    assert Optimizer.load(tmp_path / "run.ckpt").done
    assert len(Optimizer.load(tmp_path / "run.ckpt", max_evals=100).ask()) == 15


def test_an_optimizer_and_a_problem_can_be_pickled():
    problem = pickle.loads(pickle.dumps(benchmarks.get("cec2010/f15", 100)))
    optimizer = Optimizer(problem.bounds, seed=0)
    optimizer.tell(points := optimizer.ask(), problem(points))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(optimizer)).ask(), optimizer.ask())
