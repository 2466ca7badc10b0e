"""Structured: groups, overlaps, few directions and sums of terms. The official large suites are the long tier."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.classes.general import moved, shipped
from benchmarks.task import Function, Problem, Task, data_folder
from scaleda.benchmarks import functions as f

_FUNCTIONS = {"cec2010": 20, "cec2013": 15}


def _official(name: str, seed: int) -> Problem:
    return shipped(name, None, 3_000_000, seed, data_folder())


def _sum_of_terms(base: Function, size: int, seed: int) -> Problem:
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]
    problem = moved(lambda z: base(z.reshape(-1, size) @ turn).reshape(len(z), -1), 200, 500 * size, seed, turned=False)
    return replace(problem, terms="sum")


def _shuffled(base: Function, size: int, seed: int) -> Problem:
    """Return a chain whose neighbours cannot be guessed from the order of its variables."""
    order = np.random.default_rng(seed).permutation(size)
    return moved(lambda z: base(z[:, order]), size, 400 * size, seed, turned=False)


def _string(z: np.ndarray) -> np.ndarray:
    """Return the energy of a string that is held at one end, and stiffens as it is stretched."""
    stretches = np.diff(z, axis=1, prepend=0)
    return np.sum(stretches**2 + stretches**4, axis=1)


def tasks() -> Iterator[Task]:
    for suite, count in _FUNCTIONS.items():
        for name in (f"{suite}/f{number}" for number in range(1, 1 + count)):
            yield Task(f"{name} 200", partial(shipped, name, 200, 100_000))
            yield Task(f"{name} official", partial(_official, name), long=True)
    for name in ("lowdim/elliptic", "lowdim/rosenbrock", "lowdim/ackley", "lowdim/sphere"):
        yield Task(name, partial(shipped, name, 200, 20_000))
        yield Task(f"{name} 3000", partial(shipped, name, 3000, 10_000))
    for base in (f.elliptic, f.rastrigin, f.rosenbrock, f.schwefel_1_2):
        yield Task(f"terms/{base.__name__.strip('_')}", partial(_sum_of_terms, base, 20))
    for base in (f.rastrigin, f.schwefel_2_21, f.ackley):
        for size in (1, 2, 4, 5):
            yield Task(f"terms/{base.__name__.strip('_')}-by-{size}", partial(_sum_of_terms, base, size))
    for base in (_string, f.rosenbrock):
        for size in (100, 200, 400):
            yield Task(f"shuffled/{base.__name__.strip('_')}-{size}", partial(_shuffled, base, size), long=True)
