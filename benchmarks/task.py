"""The one kind of task that every class of problems yields."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Problem:
    """`fun` takes a point in each row. For each it gives a cost, or `terms`, or a cost and its `constraints`."""

    fun: Function
    budget: int
    bounds: np.ndarray | None = None
    start: np.ndarray | None = None
    lowest: float | None = None  # where it is known, the store holds errors in place of costs
    tolerance: float = 1e-8  # the error that counts as 0, and ends the run
    terms: str | None = None
    constraints: int = 0  # feasible at or below 0
    equalities: int = 0  # the first so many of those
    integer: np.ndarray | None = None
    choices: int = 0  # the first so many integers, which have no order
    truth: Function | None = None  # the cost without its noise
    penalty_floor: float = 0.0  # Where the best cost is near 0, a penalty is in proportion to the cost and this.

    @property
    def size(self) -> int:
        return len(self.bounds if self.start is None else self.start)


@dataclass(frozen=True)
class Task:
    """Its name is `suite/problem`, and perhaps a setting after a space. `build` takes the seed."""

    name: str
    build: Callable[[int], Problem]
    rivals: tuple[str, ...] = ()
    seeds: int = 3
    long: bool = False  # whether it is left out of the classes' totals, and run only when it is asked for

    @property
    def suite(self) -> str:
        return f"{self.name.partition('/')[0]} {self.name.partition(' ')[2]}".strip()

    @property
    def half(self) -> str:
        """All settings of a problem are in the same half, or tuning on one would show in the other."""
        return ("tuning", "reporting")[hashlib.sha256(self.name.partition(" ")[0].encode()).digest()[0] % 2]


def box(low: float, high: float, size: int) -> np.ndarray:
    return np.tile([float(low), float(high)], (size, 1))


def by_rows(function: Callable[[np.ndarray], Any]) -> Function:
    return lambda points: np.array([function(point) for point in points], float)


def data_folder() -> str:
    if "SCALEDA_DATA" not in os.environ:
        raise LookupError("set SCALEDA_DATA to the folder of official data; docs/scoreboard.md says what it holds")
    return os.environ["SCALEDA_DATA"]
