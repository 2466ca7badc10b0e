"""Test problems: seeded instances of any size, and the official ones from a folder of data."""

import os
from functools import partial
from pathlib import Path

from scaleda.benchmarks import cec2005, cec2010, cec2013, clusters, isda2009, lowdim, maps, mcc
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Problem, Recipe
from scaleda.common.messages import unknown

__all__ = ["Problem", "get", "names"]

_SUITES = {
    "mcc": mcc,
    "cec2010": cec2010,
    "cec2013": cec2013,
    "cec2005": cec2005,
    "isda2009": isda2009,
    "maps": maps,
    "lowdim": lowdim,
    "cluster": clusters,
}
_RECIPES: dict[str, Recipe] = {
    f"{suite}/{name}": recipe for suite, module in _SUITES.items() for name, recipe in module.RECIPES.items()
}


def names() -> list[str]:
    """The name of every problem."""
    return list(_RECIPES)


def get(
    name: str, dimension: int | None = None, instance: int = 0, data: str | os.PathLike[str] | None = None
) -> Problem:
    """The problem called `name`, in its suite's usual dimension unless one is given.

    `instance` seeds its shifts and rotations. With `data`, a folder of the suite's official files or
    one that holds such folders, they are read from there instead. A `lowdim` problem takes its
    intrinsic dimension in its name, as in `lowdim/sphere-20`.
    """
    if not isinstance(name, str) or not (recipe := _RECIPES.get(name.lower()) or lowdim.with_directions(name.lower())):
        raise ValueError(unknown("problem", name, _RECIPES))
    name = name.lower()
    size = recipe.checked_dimension(name, dimension)
    landscape = recipe.build(Instance(name, size, instance, data))
    return Problem(
        name, recipe.title, landscape, again=partial(get, name, size, instance, data and Path(data).resolve())
    )
