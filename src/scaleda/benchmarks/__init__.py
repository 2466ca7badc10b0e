"""Test problems: seeded instances of any size, and the official ones from a folder of data.

Each suite is a module with a `Recipe` for each of its problems. A recipe takes its shifts and matrices from an
`Instance`, and builds a `Landscape`, which `get` wraps as a `Problem`.
"""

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
    """Return the name of every problem.

    Returns:
        The names that `get` takes, suite by suite. Each has the form `suite/problem`, as in `cec2010/f9`.
    """
    return list(_RECIPES)


def get(
    name: str, dimension: int | None = None, instance: int = 0, data: str | os.PathLike[str] | None = None
) -> Problem:
    """Return a test problem.

    Args:
        name: One of `names()`, in upper or lower case. A `lowdim` problem may end in the number of directions that
            matter, as in `lowdim/sphere-20`.
        dimension: The number of variables. By default it is the suite's usual one.
        instance: The seed of the problem's shifts and rotations, a whole number from 0. The default is 0.
        data: A folder of the suite's official files, or one that holds such folders. The shifts and rotations are then
            read from there. By default they are drawn from the seed.

    Returns:
        The problem, which can be passed to `minimize` with its own `bounds`.

    Raises:
        ValueError: If the name is unknown, the instance is negative, or the problem or its data lack that dimension.
        FileNotFoundError: If `data` is not a folder, or lacks a file that the problem needs.
    """
    recipe = None
    if isinstance(name, str):
        recipe = _RECIPES.get(name.lower()) or lowdim.with_directions(name.lower())
    if recipe is None:
        raise ValueError(unknown("problem", name, _RECIPES))
    name = name.lower()
    size = recipe.checked_dimension(name, dimension)
    landscape = recipe.build(Instance(name, size, instance, data))
    folder = data and Path(data).resolve()  # Another process may have another working folder.
    return Problem(name, recipe.title, landscape, again=partial(get, name, size, instance, folder))
