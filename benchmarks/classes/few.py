"""Few evaluations: 100, for 2 to 20 variables. Tuning scikit-learn's models, CEC 2011, choices, and BBOB."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.classes.designs import choices
from benchmarks.classes.general import bbob
from benchmarks.classes.rugged import cec2011
from benchmarks.task import Problem, Task, by_rows

_BUDGET = 100
_RIVALS = ("random", "TPE", "GPSampler", "pycma")


def _models() -> dict[str, tuple[Callable[..., Any], list[tuple[float, float]]]]:
    """Each with its ranges. Whole ends make an integer, and the reals are mostly powers of ten."""
    from sklearn import kernel_ridge, linear_model, neighbors, svm, tree

    return {
        "svr": (lambda c, g, e: svm.SVR(C=10**c, gamma=10**g, epsilon=10**e), [(-2.0, 2.0), (-4.0, 1.0), (-3.0, 0.0)]),
        "kernel-ridge": (
            lambda d, a, g, c: kernel_ridge.KernelRidge(10**a, kernel="poly", degree=d, gamma=10**g, coef0=c),
            [(1, 5), (-4.0, 2.0), (-4.0, 0.0), (0.0, 3.0)],
        ),
        "elastic-net": (lambda a, mix: linear_model.ElasticNet(10**a, l1_ratio=mix), [(-4.0, 1.0), (0.01, 1.0)]),
        "neighbours": (
            lambda k, p: neighbors.KNeighborsRegressor(int(k), p=p, weights="distance"),
            [(1, 40), (1.0, 4.0)],
        ),
        "tree": (
            lambda depth, leaf, share, a: tree.DecisionTreeRegressor(
                max_depth=int(depth), min_samples_leaf=int(leaf), max_features=share, ccp_alpha=10**a, random_state=0
            ),
            [(1, 12), (1, 30), (0.1, 1.0), (-5.0, -1.0)],
        ),
    }


def _tuning(model: str, data: str, seed: int) -> Problem:
    """The mean squared error on held-out rows."""
    from sklearn import datasets, preprocessing

    rows = preprocessing.scale(np.column_stack(getattr(datasets, f"load_{data}")(return_X_y=True)))
    train, test = np.array_split(np.random.default_rng(0).permutation(rows)[:300], 2)
    make, ranges = _models()[model]

    def error(x: np.ndarray) -> float:
        return np.mean((make(*x).fit(train[:, :-1], train[:, -1]).predict(test[:, :-1]) - test[:, -1]) ** 2)

    integer = np.array([isinstance(low, int) for low, _ in ranges])
    return Problem(by_rows(error), _BUDGET, np.array(ranges, float), integer=integer if integer.any() else None)


def tasks() -> Iterator[Task]:
    for model in ("svr", "kernel-ridge", "elastic-net", "neighbours", "tree"):
        for data in ("diabetes", "wine", "breast_cancer"):
            yield Task(f"tuning/{model}-{data}", partial(_tuning, model, data), _RIVALS, seeds=5)
    for number in (1, 7, 8, 10, 13, 14, 15):
        yield Task(f"cec2011/{number} few", partial(cec2011, number, _BUDGET), _RIVALS, seeds=5)
    for count in range(1, 6):
        yield Task(f"choices/{count} few", partial(choices, count, _BUDGET), _RIVALS, seeds=5)
    for number in range(1, 25):
        yield Task(f"bbob/f{number} few", partial(bbob, number, (2, 5, 10)[number % 3], _BUDGET), _RIVALS, seeds=5)
