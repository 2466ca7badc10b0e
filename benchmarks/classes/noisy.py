"""Noisy: COCO's `bbob-noisy`, and large smooth problems with noise in proportion to the cost."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.classes.smooth import cutest
from benchmarks.task import Problem, Task, box, by_rows

_RIVALS = ("pycma", "pycma-noise")
_SMOOTH = ("ARWHEAD", "BDQRTIC", "DIXMAANF", "EIGENALS", "FMINSRF2", "FREUROTH", "GENROSE", "NONCVXU2", "TOINTGOR")
CAUCHY = [f"bbob-noisy/f{number}" for number in range(103, 131, 3)]  # which have rare outliers
_NOISELESS = (1, 8, 1, 8, 7, 10, 14, 17, 19, 21)  # the BBOB function that has the optimum of each three


def _bbob_noisy(number: int, seed: int, size: int = 10) -> Problem:
    """Every third function has rare outliers and a known offset, so a median of its values is the true cost."""
    import cocoex

    suite, three = cocoex.Suite("bbob-noisy", f"instances:{seed}", f"dimensions:{size}"), (number - 101) // 3
    seldom, noisy = (suite.get_problem_by_function_dimension_instance(k, size, seed) for k in (103 + 3 * three, number))
    offset, lowest = 10 if three < 2 else 1000, cocoex.BareProblem("bbob", _NOISELESS[three], size, seed).best_value()
    truth = by_rows(lambda x: np.median([seldom(x) for _ in range(21)]) - offset)
    return Problem(by_rows(noisy), 1000 * size, box(-5, 5, size), lowest=lowest, tolerance=2e-8, truth=truth)


def _smooth(name: str, level: float, seed: int) -> Problem:
    clean, rng = cutest(name), np.random.default_rng(seed)
    return replace(clean, fun=lambda x: clean.fun(x) * rng.normal(1, level, len(x)), truth=clean.fun)


def tasks() -> Iterator[Task]:
    for number in range(101, 131):
        yield Task(f"bbob-noisy/f{number}", partial(_bbob_noisy, number), _RIVALS, seeds=5)
    for name in _SMOOTH:
        for level in (0.001, 0.03):
            yield Task(f"cutest/{name} {level:.1%}", partial(_smooth, name, level), _RIVALS, seeds=5)
