"""The two kinds of problem that most suites are made of: a base function as it is, or shifted and perhaps rotated."""

import numpy as np

from scaleda.benchmarks.functions import rotated
from scaleda.benchmarks.instance import MATRIX_LIMIT, MATRIX_MARK, Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe


def fixed(title: str, function: Function, radius: float, dimension: int, at: float = 0) -> Recipe:
    """Return the recipe of a function that is the same in every instance.

    Args:
        title: A few words that describe the problem.
        function: The base function.
        radius: Every variable lies between minus and plus this.
        dimension: The usual number of variables.
        at: The value that every variable has at the optimum.
    """

    def build(instance: Instance) -> Landscape:
        moved = (lambda x: function(x - at)) if at else function
        return Landscape(moved, instance.size, (-radius, radius), np.full(instance.size, float(at)))

    return Recipe(title, build, dimension)


def shifted(
    title: str,
    function: Function,
    box: tuple[float, float],
    dimension: int,
    file: str = "",
    matrix: tuple[str, float] | None = None,
    bias: float = 0,
) -> Recipe:
    """Return the recipe of `function((x − o) M) + bias`, where each instance has its own optimum o and matrix M.

    Args:
        title: A few words that describe the problem.
        function: The base function.
        box: The lower and the upper bound of every variable.
        dimension: The usual number of variables.
        file: The official file of o, or "" if there is none.
        matrix: The start of the name of M's official file, and the condition number of a seeded M. None omits M.
        bias: The least cost.
    """

    def build(instance: Instance) -> Landscape:
        size = instance.size
        optimum = instance.shift(file, box)
        if matrix is None:
            return Landscape(lambda x: function(x - optimum), size, box, optimum, bias=bias)
        stem, condition = matrix
        linear_map = instance.matrix(f"{stem}{MATRIX_MARK}{size}.txt", size, condition)
        return Landscape(lambda x: function(rotated(x - optimum, linear_map)), size, box, optimum, bias=bias)

    if matrix is None:
        return Recipe(title, build, dimension)
    return Recipe(title, build, dimension, most=MATRIX_LIMIT)
