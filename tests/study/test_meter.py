"""The meter, against optimisers that behave as outside ones do. The objective keeps its own record to compare with."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from scaleda.study.meter import Task
from scaleda.study.rivals import run_function

BOX = np.array([[-1.0, 2.0]] * 3)
BUDGET = 50


@pytest.fixture
def seen():
    return []


@pytest.fixture
def run(seen):
    def sphere(x):
        seen.append(x.copy())
        return x @ x

    def run(optimiser, **changes):
        task = replace(Task(sphere, False, BOX, BOX, None, BUDGET, None), **changes)
        return run_function(optimiser, {}, task, seed=0)

    return run


def points(count):
    return np.random.default_rng(0).uniform(-1, 2, (count, 3))


def overshoots(fun, *_):
    for x in points(500):
        fun(x)


def passes_batches(fun, *_):
    for batch in points(600).reshape(-1, 30, 3):
        assert fun(batch).shape == (30,)


def catches_everything_for_ever(fun, *_):
    rng = np.random.default_rng(0)
    while True:
        with suppress(BaseException), suppress(BaseException):
            fun(rng.uniform(-1, 2, 3))


def wraps_the_stop_in_its_own_error(fun, *_):
    try:
        overshoots(fun)
    except BaseException as error:
        raise RuntimeError("the callback failed") from error


def uses_threads(fun, *_):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(fun, points(200)))


def copies_its_objective(fun, *_):
    for x in points(500):
        copy.deepcopy(fun)(x)


def reuses_its_arrays(fun, bounds, *_):
    bounds[:] = 0
    x = np.empty(3)
    for x[:] in points(500):
        fun(x)


def claims_more_than_it_found(fun, *_):
    fun(points(BUDGET))
    return optimize.OptimizeResult(x=np.zeros(3), fun=-1.0, nfev=1)


@pytest.mark.parametrize(
    "optimiser",
    [
        overshoots,
        passes_batches,
        catches_everything_for_ever,
        wraps_the_stop_in_its_own_error,
        uses_threads,
        copies_its_objective,
        reuses_its_arrays,
        claims_more_than_it_found,
        lambda fun, bounds, _, seed: optimize.differential_evolution(fun, bounds, seed=seed),
        lambda fun, bounds, _, seed: optimize.dual_annealing(fun, bounds, seed=seed),
    ],
)
def test_a_run_gets_its_budget_and_no_more(run, seen, optimiser):
    outcome = run(optimiser)
    assert len(seen) == outcome.nfev == BUDGET and outcome.status == "MAX_EVALS" and not outcome.summary
    best_so_far = np.minimum.accumulate([x @ x for x in seen])
    assert outcome.history_nfev[-1] == BUDGET and best_so_far[-1] > 0
    assert outcome.history_fun == best_so_far[np.array(outcome.history_nfev) - 1].tolist()


def test_an_optimiser_that_keeps_to_its_budget_is_not_interrupted(run):
    answers = []
    run(lambda fun, bounds, max_evals, seed: answers.extend([fun(x) for x in points(max_evals)]))
    assert answers == [x @ x for x in points(BUDGET)]


def test_a_run_may_end_early_by_itself_or_at_its_target(run, seen):
    outcome = run(lambda fun, *_: [fun([1, 1, 1]), fun([2, 2, 2])])
    assert (outcome.status, outcome.history_nfev, outcome.history_fun) == ("RETURNED", [1, 2], [3, 3])
    outcome = run(lambda fun, *_: [fun([value, 0, 0]) for value in (2, 1, 0)], target=1.0)
    assert (outcome.status, outcome.nfev, len(seen)) == ("TARGET", 2, 4)


def test_points_are_moved_into_the_bounds_and_onto_whole_numbers(run, seen):
    outcome = run(
        lambda fun, *_: fun([[9, -9, 0.5], [0.6, 0.6, 0.6], [np.nan, 0, 0]]), integrality=[False, True, False]
    )
    assert np.array(seen).tolist() == [[2, -1, 0.5], [0.6, 1, 0.6]]
    assert outcome.nfev == 3 and outcome.summary == "1 point lay outside the bounds"


def test_a_problem_without_bounds_may_be_left(run, seen):
    run(lambda fun, bounds, *_: fun(bounds[:, 1] + 5), bounds=np.array([[-np.inf, np.inf]] * 3))
    assert seen[0].tolist() == [7, 7, 7]


def test_a_cost_that_is_nan_is_counted_and_never_the_best(run):
    def cost(batch):
        return np.where(batch[:, 0] < 0, np.nan, batch[:, 0])

    outcome = run(lambda fun, *_: [fun([-1, 0, 0]), fun([[-1, 0, 0], [1, 0, 0]])], fun=cost, vectorized=True)
    assert (outcome.history_nfev, outcome.history_fun) == ([3], [1])


def hides_errors(fun, *_):
    for x in points(5):
        with suppress(BaseException):
            fun(x)


@pytest.mark.parametrize(
    ("optimiser", "changes", "words"),
    [
        (lambda fun, *_: [fun([0, 0, 0]), 1 / 0], {}, "division by zero"),
        (hides_errors, {"fun": lambda x: 1 / 0}, "division by zero"),
        (hides_errors, {"fun": lambda x: None}, "one real number"),
        (hides_errors, {"fun": lambda x: np.nan}, "no evaluation gave a finite cost"),
        (lambda fun, *_: None, {}, "without calling fun"),
        (lambda fun, *_: fun(points(7).T), {}, r"shape \(3, 7\).*a point in each row"),
        (lambda fun, *_: pickle.dumps(fun), {}, "another process"),
    ],
)
def test_a_run_fails_with_its_cause(run, optimiser, changes, words):
    with pytest.raises(Exception, match=words):
        run(optimiser, **changes)
