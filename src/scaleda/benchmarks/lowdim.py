"""Problems in which only a few directions matter (Sanyang 2017, Table 6.1)."""

import re

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import CENTRAL_SHARE, Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Points, Vector

_USUAL_SIZE = 1000
_USUAL_DIRECTIONS = 5
_MOST_DIRECTIONS = 1000
# Each name has a title, a base function, and the radius of its box.
_FUNCTIONS: dict[str, tuple[str, Function, float]] = {
    "sphere": ("sphere", f.sphere, 100),
    "schwefel": ("Schwefel 1.2", f.schwefel_1_2, 100),
    "elliptic": ("elliptic", f.elliptic, 100),
    "rosenbrock": ("Rosenbrock", f.rosenbrock, 100),
    "ackley": ("Ackley", f.ackley, 32),
    "rastrigin": ("Rastrigin", f.rastrigin, 5),
}


def _hidden(name: str, directions: int = _USUAL_DIRECTIONS) -> Recipe:
    """Return the recipe of a function that depends only on so many random orthonormal directions."""
    title, function, radius = _FUNCTIONS[name]
    reach = CENTRAL_SHARE * radius

    def build(instance: Instance) -> Landscape:
        frame = instance.frame(directions, instance.size)
        optimum = instance.rng.uniform(-reach, reach, directions) @ frame
        optimum *= min(1, reach / np.abs(optimum).max())
        projected_optimum = np.vecdot(optimum, frame)

        def of_projection(x: Points) -> Vector:
            return function(np.vecdot(x[:, None], frame) - projected_optimum)

        return Landscape(of_projection, instance.size, (-radius, radius), optimum)

    return Recipe(f"{title} of {directions} directions", build, _USUAL_SIZE, least=directions)


def _branin(instance: Instance) -> Landscape:
    """Return Branin's function of two of the variables. Their ranges of ±1 stand for −5 to 10, and 0 to 15."""
    first, second = instance.rng.choice(instance.size, 2, replace=False)

    def function(x: Points) -> Vector:
        a = 7.5 * x[:, first] + 2.5
        b = 7.5 * x[:, second] + 7.5
        valley = b - 1.275 * (a / np.pi) ** 2 + 5 * a / np.pi - 6
        return np.asarray(valley**2 + (10 - 1.25 / np.pi) * np.cos(a) + 10)

    # One of the three global minima is at a = π and b = 2.275.
    optimum = np.zeros(instance.size)
    optimum[first] = (np.pi - 2.5) / 7.5
    optimum[second] = (2.275 - 7.5) / 7.5
    return Landscape(function, instance.size, (-1, 1), optimum, lowest=1.25 / np.pi)


RECIPES = {name: _hidden(name) for name in _FUNCTIONS} | {"branin": Recipe("Branin of 2 variables", _branin, 25)}


def with_directions(name: str) -> Recipe | None:
    """Return the recipe for a name with a number of directions, such as `lowdim/sphere-20`. Other names give None."""
    found = re.fullmatch(rf"lowdim/({'|'.join(_FUNCTIONS)})-([0-9]{{1,9}})", name)
    if found is None:
        return None
    directions = int(found[2])
    if not 2 <= directions <= _MOST_DIRECTIONS:
        raise ValueError(f"{name} has {directions} directions; it must have from 2 to {_MOST_DIRECTIONS}")
    return _hidden(found[1], directions)
