"""A test problem, and the recipe for one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scaleda.benchmarks.instance import Instance
from scaleda.common.arrays import Indices, Matrix, Points, Vector

Function = Callable[[Points], Vector]


@dataclass(frozen=True)
class Landscape:
    """`function` maps a batch to its costs, to which `bias` is added."""

    function: Function
    size: int
    box: tuple[float, float]
    x_opt: Vector | None
    lowest: float = 0.0
    bias: float = 0.0
    groups: Sequence[Indices] | None = None
    unbounded: bool = False  # the box is then only where the search starts


@dataclass(frozen=True)
class Recipe:
    title: str
    build: Callable[[Instance], Landscape]
    dimension: int
    least: int = 2
    most: int = 10**7
    multiple: int = 1

    def checked_dimension(self, name: str, dimension: Any) -> int:
        if dimension is None:
            return self.dimension
        allowed = range(self.least, self.most + 1, self.multiple)
        if not isinstance(dimension, int | np.integer) or int(dimension) not in allowed:
            sizes = f"{self.least} to {self.most:,}" if self.least < self.most else str(self.least)
            steps = f", in steps of {self.multiple}" if self.multiple > 1 else ""
            raise ValueError(f"dimension is {dimension!r}; {name} takes {sizes} variables{steps}")
        return int(dimension)


class Problem:
    """Call it on a point for its cost, or on a point in each row for their costs.

    `x_opt` is None, and `f_opt` NaN, where they are not known. `groups` lists the variables that
    interact, where the suite defines that.
    """

    def __init__(self, name: str, title: str, landscape: Landscape, again: Callable[[], "Problem"]) -> None:
        self.name, self.title, self.dimension = name, title, landscape.size
        self.init_bounds: Matrix = np.tile(np.array(landscape.box, dtype=float), (landscape.size, 1))
        self.bounds: Matrix = (
            np.tile([-np.inf, np.inf], (landscape.size, 1)) if landscape.unbounded else self.init_bounds
        )
        self.x_opt = None if landscape.x_opt is None else landscape.x_opt.copy()
        self.f_opt = landscape.lowest + landscape.bias
        self.groups = None if landscape.groups is None else sorted(sorted(g.tolist()) for g in landscape.groups)
        self._function, self._bias, self._again = landscape.function, landscape.bias, again

    def __call__(self, x: ArrayLike) -> Any:
        points = np.ascontiguousarray(x, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension:
            raise ValueError(f"{self.name} takes points of {self.dimension} variables, not the shape {points.shape}")
        with np.errstate(over="ignore"):
            costs = self._function(points.reshape(-1, self.dimension)) + self._bias
        return costs if points.ndim == 2 else float(costs[0])

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to other processes as its recipe, which any pickler can write."""
        return self._again, ()

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.title}, {self.dimension:,} variables>"
