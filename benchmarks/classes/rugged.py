"""Rugged: CEC 2011 and 2017; and 50 variables and more at 200 evaluations each, some from a fair start."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.classes.general import bbob, shipped
from benchmarks.classes.simulations import SIMULATIONS
from benchmarks.task import Problem, Task, box

_EACH = 200
_CEC2017 = (5, 7, 10, 11, 12, 13, 15, 16, 17, 18, 20, 21, 23, 26, 29, 30)
_LARGE_CEC2011 = {9: 126, 11: 120, 12: 240, 17: 140, 18: 96, 19: 96, 20: 96}  # and their variables


def cec2011(number: int, budget: int, seed: int) -> Problem:
    import minionpy

    source = minionpy.CEC2011Functions(number)
    return Problem(lambda x: np.array(source(x.tolist())), budget, np.column_stack([source.lb, source.ub]))


def _cec2017(number: int, size: int, budget: int, seed: int) -> Problem:
    import minionpy

    source = minionpy.CEC2017Functions(number, size)
    return Problem(lambda x: np.array(source(x.tolist())), budget, box(-100, 100, size), lowest=100 * number)


def _simulation(name: str, seed: int) -> Problem:
    fun, bounds = SIMULATIONS[name](np.random.default_rng(0))
    return Problem(fun, _EACH * len(bounds), bounds)


def tasks() -> Iterator[Task]:
    for number in (1, 2, *range(5, 23)):  # 3 and 4 have one variable
        yield Task(f"cec2011/{number}", partial(cec2011, number, 50_000), ("ARRDE",))
    for number in _CEC2017:
        yield Task(f"cec2017/{number}", partial(_cec2017, number, 30, 150_000), ("ARRDE",))
    large = {
        **{f"cec2011/{k}": partial(cec2011, k, _EACH * size) for k, size in _LARGE_CEC2011.items()},
        **{f"cec2017/{k}": partial(_cec2017, k, 50, _EACH * 50) for k in _CEC2017},
        **{f"cluster/{k}": partial(shipped, f"cluster/{k}", 96, _EACH * 96) for k in ("thomson", "lennard-jones")},
        **{f"simulation/{name}": partial(_simulation, name) for name in SIMULATIONS},
    }
    for number in (7, *range(15, 21), 23, 24):
        yield Task(f"bbob/f{number} warm", partial(bbob, number, 50, _EACH * 50, off=0.3), ("pycma",))
    for name, build in large.items():
        yield Task(f"{name} large", build, ("pycma",))
