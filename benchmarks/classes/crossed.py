"""Crossed: made-up problems that combine size, kinds of variable, constraints, noise, shape and start.

The tasks are chosen so that every pair of those features occurs, for 150 evaluations a variable. The optimum lies on
the grid, with a cost of 0. Constraints bind there, since a slope along their normals is added to the cost.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product

import numpy as np

from benchmarks.task import Problem, Task, box

_EACH = 150
_TASKS = 48
FEATURES = {
    "size": (6, 24, 96),
    "kinds": ("reals", "integers", "switches", "mixed"),
    "limits": ("free", "one-limit", "many-limits"),
    "noise": ("exact", "noisy"),
    "shape": ("smooth", "kinked", "rugged"),
    "start": ("cold", "warm"),
}
_SHAPES = {
    "smooth": lambda z: z**2,
    "kinked": abs,
    "rugged": lambda z: z**2 + 2 * (1 - np.cos(4 * z)),
}


def _problem(size: int, kinds: str, limits: str, noise: str, shape: str, start: str, seed: int) -> Problem:
    rng, places = np.random.default_rng(seed), np.arange(size)
    choices = size // 6 if kinds == "mixed" else 0
    integer = places < {"reals": 0, "mixed": size // 2}.get(kinds, size)
    bounds = box(0, 1, size) if kinds == "switches" else box(-8, 8, size)
    bounds[:choices] = 0, 4
    best = rng.uniform(*bounds.T) * (1 if kinds == "switches" else 0.8)
    best = np.where(integer, np.rint(best), best)
    meanings = rng.permuted(np.tile(np.arange(5.0), (choices, 1)), axis=1)  # An option's number says nothing of it.
    mix = (np.eye(size) + rng.normal(0, 0.6 / size**0.5, (size, size))) * rng.permutation(np.logspace(0, 0.7, size))
    count = {"free": 0, "one-limit": 1, "many-limits": max(2, size // 4)}[limits]
    normals = rng.normal(size=(size, count)) * (rng.random((size, count)) < (1 if count == 1 else 4 / size))

    def meant(points: np.ndarray) -> np.ndarray:
        values = points.copy()
        values[:, :choices] = meanings[places[:choices], points[:, :choices].astype(int)]
        return values

    def exact(points: np.ndarray) -> np.ndarray:
        z = meant(points) - meant(best[None])
        excesses = z @ normals
        return np.column_stack([_SHAPES[shape](z @ mix).sum(axis=1) - excesses.sum(axis=1), excesses / 10])

    def fun(points: np.ndarray) -> np.ndarray:
        values = exact(points)
        if noise == "noisy":
            values[:, 0] += rng.normal(0, 0.5 + 0.03 * abs(values[:, 0]))
        return values if count else values[:, 0]

    def truth(points: np.ndarray) -> np.ndarray:
        values = exact(np.where(integer, np.rint(points), points).clip(*bounds.T))
        return np.where((values[:, 1:] <= 0).all(axis=1), values[:, 0], np.inf)

    near = best + rng.normal(0, 0.12 * np.ptp(bounds, axis=1) + 0.3 * (kinds == "switches"))
    return Problem(
        fun,
        _EACH * size,
        bounds,
        np.where(integer, np.rint(near), near).clip(*bounds.T) if start == "warm" else None,
        lowest=0,
        tolerance=1e-6,
        constraints=count,
        integer=integer if integer.any() else None,
        choices=choices,
        penalty_floor=30,
        truth=truth if noise == "noisy" else None,
    )


def combinations_of_features() -> list[tuple]:
    """Choose each next combination as the one whose pairs of features have occurred least."""
    candidates = list(product(*FEATURES.values()))
    candidates = [candidates[place] for place in np.random.default_rng(0).permutation(len(candidates))]
    seen: dict[tuple, int] = {}
    chosen = []
    for _ in range(_TASKS):
        best = max(candidates, key=lambda each: sum(2.0 ** -seen.get(pair, 0) for pair in combinations(each, 2)))
        candidates.remove(best)
        chosen.append(best)
        seen |= {pair: seen.get(pair, 0) + 1 for pair in combinations(best, 2)}
    return chosen


def tasks() -> Iterator[Task]:
    for features in combinations_of_features():
        name = f"crossed/{'-'.join(map(str, features))}"
        yield Task(name, partial(_problem, *features), ("pycma", "annealing", "sweep"))
