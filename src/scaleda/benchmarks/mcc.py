"""The problems of the EDA-MCC paper, which are in Table III of Dong, Chen, Tiňo and Yao (2013).

Biases are left out, so every least cost is 0.
"""

from dataclasses import replace

from scaleda.benchmarks import cec2005
from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Landscape, Recipe
from scaleda.benchmarks.recipes import fixed, shifted

_USUAL_SIZE = 100


def _from_cec2005(name: str) -> Recipe:
    """Return a problem of CEC 2005 without its bias. Seeded tables serve for sizes that the official data lack."""
    recipe = cec2005.RECIPES[name]

    def build(instance: Instance) -> Landscape:
        instance.lenient = True
        return replace(recipe.build(instance), bias=0)

    return replace(recipe, build=build, dimension=_USUAL_SIZE)


RECIPES = {
    "f1": fixed("sphere", f.sphere, 100, _USUAL_SIZE),
    "f2": _from_cec2005("f1"),
    "f3": fixed("Schwefel 2.21", f.schwefel_2_21, 100, _USUAL_SIZE),
    "f4": shifted("shifted Schwefel 2.21", f.schwefel_2_21, (-100, 100), _USUAL_SIZE),
    "f5": fixed("Schwefel's star", f.schwefel_star, 10, _USUAL_SIZE, at=1),
    "f6": shifted("shifted Schwefel's star", f.schwefel_star, (-10, 10), _USUAL_SIZE),
    "f7": fixed("Rosenbrock", f.rosenbrock, 100, _USUAL_SIZE, at=1),
    "f8": _from_cec2005("f6"),
    "f9": _from_cec2005("f3"),
    "f10": _from_cec2005("f5"),
    "f11": fixed("Rastrigin", f.rastrigin, 5, _USUAL_SIZE),
    "f12": _from_cec2005("f10"),
    "f13": _from_cec2005("f13"),
}
