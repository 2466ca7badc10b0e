"""Problems in which only a few directions matter (Sanyang 2017, Table 6.1)."""

import re

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Points, Vector

_DIRECTIONS, _MOST_DIRECTIONS = 5, 1000
_FUNCTIONS: dict[str, tuple[str, Function, float]] = {
    "sphere": ("sphere", f.sphere, 100),
    "schwefel": ("Schwefel 1.2", f.schwefel_1_2, 100),
    "elliptic": ("elliptic", f.elliptic, 100),
    "rosenbrock": ("Rosenbrock", f.rosenbrock, 100),
    "ackley": ("Ackley", f.ackley, 32),
    "rastrigin": ("Rastrigin", f.rastrigin, 5),
}


def _hidden(name: str, directions: int = _DIRECTIONS) -> Recipe:
    """A function of so many random orthonormal directions."""
    title, function, radius = _FUNCTIONS[name]

    def build(instance: Instance) -> Landscape:
        frame = instance.frame(directions, instance.size)
        optimum = instance.rng.uniform(-0.8 * radius, 0.8 * radius, directions) @ frame
        optimum *= min(1, 0.8 * radius / np.abs(optimum).max())
        home = np.vecdot(optimum, frame)
        box = (-radius, radius)
        return Landscape(lambda x: function(np.vecdot(x[:, None], frame) - home), instance.size, box, optimum)

    return Recipe(f"{title} of {directions} directions", build, 1000, least=directions)


def _branin(instance: Instance) -> Landscape:
    """Two of the variables, each in ±1, stand for Branin's ranges of −5 to 10 and 0 to 15."""
    first, second = instance.rng.choice(instance.size, 2, replace=False)

    def function(x: Points) -> Vector:
        a, b = 7.5 * x[:, first] + 2.5, 7.5 * x[:, second] + 7.5
        valley = b - 1.275 * (a / np.pi) ** 2 + 5 * a / np.pi - 6
        return np.asarray(valley**2 + (10 - 1.25 / np.pi) * np.cos(a) + 10)

    optimum = np.zeros(instance.size)
    optimum[[first, second]] = (np.pi - 2.5) / 7.5, (2.275 - 7.5) / 7.5
    return Landscape(function, instance.size, (-1, 1), optimum, lowest=1.25 / np.pi)


RECIPES = {name: _hidden(name) for name in _FUNCTIONS} | {"branin": Recipe("Branin of 2 variables", _branin, 25)}


def with_directions(name: str) -> Recipe | None:
    """For a name such as `lowdim/sphere-20`, whose number is the intrinsic dimension."""
    if not (found := re.fullmatch(rf"lowdim/({'|'.join(_FUNCTIONS)})-([0-9]{{1,9}})", name)):
        return None
    if not 2 <= (directions := int(found[2])) <= _MOST_DIRECTIONS:
        raise ValueError(f"{name} has {directions} directions; it must have from 2 to {_MOST_DIRECTIONS}")
    return _hidden(found[1], directions)
