import numpy as np

from scaleda.methods.stagnation import Stagnation


def generations_until_over(costs_at):
    watch = Stagnation(patience=100)
    return next((number for number in range(1000) if watch.over(costs_at(number), watch.best)), None)


def test_a_run_that_creeps_ends():
    assert generations_until_over(lambda number: 1000 + np.arange(8) - 1e-3 * number) == 151


def test_a_run_goes_on_while_it_narrows_or_makes_headway():
    assert generations_until_over(lambda number: 1000 + np.arange(1, 9) * 0.98**number) is None
    assert generations_until_over(lambda number: 1000 + np.arange(8) - 0.1 * number) is None


def test_a_run_polishes_once_it_has_settled_and_is_slow():
    def after(generations, spread, shrink):
        watch = Stagnation.of(10, 10)
        for generation in range(generations):
            watch.over(100 + spread * shrink**generation * np.arange(10), 100)
        return watch.is_polishing

    assert after(50, spread=1e-3, shrink=0.99)
    assert not after(20, spread=1e-3, shrink=0.99)  # It has had too little time.
    assert not after(50, spread=1e-3, shrink=0.9)  # It converges briskly.
    assert not after(50, spread=1, shrink=1)  # It still samples widely.
