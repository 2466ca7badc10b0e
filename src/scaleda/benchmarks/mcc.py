"""Table III of Dong, Chen, Tiňo and Yao (2013). Costs are errors: every minimum is 0."""

from dataclasses import replace

from scaleda.benchmarks import cec2005
from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Landscape, Recipe
from scaleda.benchmarks.recipes import fixed, shifted

_USUAL = 100


def _from_cec2005(name: str) -> Recipe:
    """The paper goes past the sizes that the official data covers, so seeded tables fill in."""
    recipe = cec2005.RECIPES[name]

    def build(instance: Instance) -> Landscape:
        instance.lenient = True
        return replace(recipe.build(instance), bias=0)

    return replace(recipe, build=build, dimension=_USUAL)


RECIPES = {
    "f1": fixed("sphere", f.sphere, 100, _USUAL),
    "f2": _from_cec2005("f1"),
    "f3": fixed("Schwefel 2.21", f.schwefel_2_21, 100, _USUAL),
    "f4": shifted("shifted Schwefel 2.21", f.schwefel_2_21, (-100, 100), _USUAL),
    "f5": fixed("Schwefel's star", f.schwefel_star, 10, _USUAL, at=1),
    "f6": shifted("shifted Schwefel's star", f.schwefel_star, (-10, 10), _USUAL),
    "f7": fixed("Rosenbrock", f.rosenbrock, 100, _USUAL, at=1),
    "f8": _from_cec2005("f6"),
    "f9": _from_cec2005("f3"),
    "f10": _from_cec2005("f5"),
    "f11": fixed("Rastrigin", f.rastrigin, 5, _USUAL),
    "f12": _from_cec2005("f10"),
    "f13": _from_cec2005("f13"),
}
