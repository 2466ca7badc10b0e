"""The two kinds of problem that most suites are made of."""

import numpy as np

from scaleda.benchmarks.functions import rotated
from scaleda.benchmarks.instance import MATRIX_LIMIT, Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe


def fixed(title: str, function: Function, radius: float, dimension: int, at: float = 0) -> Recipe:
    """A function as it was published, with its optimum where every variable equals `at`."""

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
    """`function((x − o) M)`. `matrix` gives the start of M's file name, and a seeded M's condition number."""

    def build(instance: Instance) -> Landscape:
        size, optimum = instance.size, instance.shift(file, box)
        if matrix is None:
            return Landscape(lambda x: function(x - optimum), size, box, optimum, bias=bias)
        turn = instance.matrix(f"{matrix[0]}_M_D{size}.txt", size, matrix[1])
        return Landscape(lambda x: function(rotated(x - optimum, turn)), size, box, optimum, bias=bias)

    return Recipe(title, build, dimension) if matrix is None else Recipe(title, build, dimension, most=MATRIX_LIMIT)
