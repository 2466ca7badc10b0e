"""Problems in which only a few directions matter (Sanyang 2017, Table 6.1)."""

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Points, Vector

_DIRECTIONS = 5


def _hidden(title: str, function: Function, radius: float) -> Recipe:
    """`function` of five random orthonormal directions."""

    def build(instance: Instance) -> Landscape:
        frame = instance.frame(_DIRECTIONS, instance.size)
        optimum = instance.rng.uniform(-0.8 * radius, 0.8 * radius, _DIRECTIONS) @ frame
        optimum *= min(1, 0.8 * radius / np.abs(optimum).max())
        home = np.vecdot(optimum, frame)
        box = (-radius, radius)
        return Landscape(lambda x: function(np.vecdot(x[:, None], frame) - home), instance.size, box, optimum)

    return Recipe(f"{title} of {_DIRECTIONS} directions", build, 1000, least=_DIRECTIONS)


def _branin(instance: Instance) -> Landscape:
    """Two of the variables, each in ±1, stand for Branin's ranges of −5 to 10 and 0 to 15."""
    first, second = instance.rng.choice(instance.size, 2, replace=False)

    def function(x: Points) -> Vector:
        a, b = 7.5 * x[:, first] + 2.5, 7.5 * x[:, second] + 7.5
        return np.asarray(
            (b - 1.275 * (a / np.pi) ** 2 + 5 * a / np.pi - 6) ** 2 + (10 - 1.25 / np.pi) * np.cos(a) + 10
        )

    optimum = np.zeros(instance.size)
    optimum[[first, second]] = (np.pi - 2.5) / 7.5, (2.275 - 7.5) / 7.5
    return Landscape(function, instance.size, (-1, 1), optimum, lowest=1.25 / np.pi)


RECIPES = {
    "sphere": _hidden("sphere", f.sphere, 100),
    "schwefel": _hidden("Schwefel 1.2", f.schwefel_1_2, 100),
    "elliptic": _hidden("elliptic", f.elliptic, 100),
    "rosenbrock": _hidden("Rosenbrock", f.rosenbrock, 100),
    "ackley": _hidden("Ackley", f.ackley, 32),
    "branin": Recipe("Branin of 2 variables", _branin, 25),
}
