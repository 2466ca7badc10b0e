"""Catalogues: 20 to 400 discrete or mixed variables, and 100 evaluations for each, up to 20,000.

The problems are the designs of `engineering.py`, COCO's `bbob-mixint`, and the pseudo-Boolean suite of IOHprofiler.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.classes.designs import mixint
from benchmarks.classes.engineering import Design, designs
from benchmarks.task import Problem, Task, box, by_rows

_EACH, _MOST = 100, 20_000
_RIVALS = ("pycma", "annealing", "sweep")
_STIFF_RIVALS = ("pycma-stiff", "annealing-stiff")  # These have a heavier penalty.
_UNCONSTRAINED = ("colouring", "machines", "warehouses", "filter-taps", "spin-glass")


def _design(build: Callable[[], Design], seed: int) -> Problem:
    design = build()
    size = len(design.bounds)
    return Problem(
        by_rows(design.row),
        min(_EACH * size, _MOST),
        design.bounds,
        constraints=np.size(design.row(design.bounds[:, 1])) - 1,
        equalities=design.equalities,
        integer=np.arange(size) < size - design.reals,
        choices=design.choices,
    )


def _mixint(number: int, size: int, seed: int) -> Problem:
    return replace(mixint(number, seed, size), budget=_EACH * size)


def _pseudo_boolean(number: int, size: int, seed: int) -> Problem:
    """The suite is maximised. Its instances from 2 to 50 flip some bits, so that the optimum is not all ones."""
    import ioh

    function = ioh.get_problem(number, 1 + seed, size, ioh.ProblemClass.PBO)

    def costs(points: np.ndarray) -> np.ndarray:
        return -np.array(function(points.astype(int).tolist()))

    return Problem(costs, _EACH * size, box(0, 1, size), integer=np.ones(size, bool))


def tasks() -> Iterator[Task]:
    for name, build in designs().items():
        rivals = _RIVALS if name.startswith(_UNCONSTRAINED) else _RIVALS + _STIFF_RIVALS
        yield Task(name, partial(_design, build), rivals)
    for number in range(1, 25):
        size = (40, 80)[number % 3 == 0]
        yield Task(f"bbob-mixint/f{number} {size}", partial(_mixint, number, size), _RIVALS)
    for number in (2, 7, 10, 14, *range(18, 26)):
        yield Task(f"pbo/f{number}", partial(_pseudo_boolean, number, 100), _RIVALS)
