"""A test problem, and the recipe for one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scaleda.benchmarks.instance import Instance
from scaleda.common.arrays import Indices, Matrix, Points, Vector

Function: TypeAlias = Callable[[Points], Vector]  # It takes a point in each row, and returns a cost for each.


@dataclass(frozen=True)
class Landscape:
    """The mathematics of one instance of a problem.

    Attributes:
        function: The cost, without the bias.
        size: The number of variables.
        box: The lower and the upper bound of every variable.
        x_opt: The best point, or None if it is not known.
        lowest: The least value of `function`, or NaN if it is not known.
        bias: A constant that the suite adds to every cost.
        groups: The sets of variables that interact, or None if the suite does not define them.
        unbounded: Whether the box is only where the search starts.
    """

    function: Function
    size: int
    box: tuple[float, float]
    x_opt: Vector | None
    lowest: float = 0.0
    bias: float = 0.0
    groups: Sequence[Indices] | None = None
    unbounded: bool = False


@dataclass(frozen=True)
class Recipe:
    """The way to build a problem, and the sizes that it may have.

    Attributes:
        title: A few words that describe the problem.
        build: The function that makes the landscape of an instance.
        dimension: The usual number of variables.
        least: The smallest number of variables.
        most: The largest number of variables.
        multiple: The step between allowed numbers of variables.
    """

    title: str
    build: Callable[[Instance], Landscape]
    dimension: int
    least: int = 2
    most: int = 10**7
    multiple: int = 1

    def checked_dimension(self, name: str, dimension: object) -> int:
        """Return the dimension that was asked for, or the usual one for None. An error calls the problem `name`."""
        if dimension is None:
            return self.dimension
        allowed = range(self.least, self.most + 1, self.multiple)
        if not isinstance(dimension, int | np.integer) or int(dimension) not in allowed:
            sizes = f"{self.least} to {self.most:,}" if self.least < self.most else str(self.least)
            steps = f", in steps of {self.multiple}" if self.multiple > 1 else ""
            raise ValueError(f"dimension is {dimension!r}; {name} takes {sizes} variables{steps}")
        return int(dimension)


class Problem:
    """A test problem, as `get` returns it. It is called as an objective is, with one point or with a batch.

    Attributes:
        name: Its name, as in `cec2010/f9`.
        title: A few words that describe it.
        dimension: The number of variables.
        bounds: A (low, high) row for each variable, of shape (dimension, 2). They are infinite if it has no bounds.
        init_bounds: The finite box in which a search starts, of the same shape. It equals `bounds` if those are finite.
        x_opt: The best point, of shape (dimension,), or None if it is not known.
        f_opt: The least cost, or NaN if it is not known. For a cluster of particles it is the best on record.
        groups: The sets of variables that interact, as lists of indices, or None if the suite does not define them.
    """

    def __init__(self, name: str, title: str, landscape: Landscape, again: Callable[[], "Problem"]) -> None:
        self.name = name
        self.title = title
        self.dimension = landscape.size
        self.init_bounds: Matrix = np.tile(np.array(landscape.box, dtype=float), (landscape.size, 1))
        self.bounds: Matrix = self.init_bounds
        if landscape.unbounded:
            self.bounds = np.tile([-np.inf, np.inf], (landscape.size, 1))
        self.x_opt = None if landscape.x_opt is None else landscape.x_opt.copy()
        self.f_opt = landscape.lowest + landscape.bias
        self.groups: list[list[int]] | None = None
        if landscape.groups is not None:
            self.groups = sorted(sorted(group.tolist()) for group in landscape.groups)
        self._function = landscape.function
        self._bias = landscape.bias
        self._again = again

    def __call__(self, x: ArrayLike) -> float | Vector:
        """Return the cost of a point, or of each point in a batch.

        Args:
            x: One point of shape (dimension,), or a batch of shape (count, dimension).

        Returns:
            A float for one point, and an array of shape (count,) for a batch.

        Raises:
            ValueError: If `x` has any other shape.
        """
        points = np.ascontiguousarray(x, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension:
            raise ValueError(f"{self.name} takes points of {self.dimension} variables, not the shape {points.shape}")
        with np.errstate(over="ignore"):
            costs = self._function(points.reshape(-1, self.dimension)) + self._bias
        return costs if points.ndim == 2 else float(costs[0])

    def __reduce__(self) -> tuple[Callable[[], "Problem"], tuple[()]]:
        """Pickle the problem as the call that builds it, since not every pickler can write its closures."""
        return self._again, ()

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.title}, {self.dimension:,} variables>"
