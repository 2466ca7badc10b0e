"""The multimodal problems of the MAPS paper, which are in Table II of Yang, Tang and Lu (2015).

The last three are from Lu and Yao (2005). They were published as peaks to be maximised, and are negated here.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from scaleda.benchmarks import cec2005
from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.benchmarks.recipes import fixed
from scaleda.common.arrays import Points, Vector

_USUAL_SIZE = 10
# Shekel's foxholes lie on a grid of five by five.
_HOLES = np.array([(a, b) for b, a in product(range(-32, 33, 16), repeat=2)], dtype=float)
# Shekel's function has five wells. The smaller a well's width, the deeper it is.
_WELLS = np.array([[2] * 4, [4] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]], dtype=float)
_WELL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4])


def _foxholes(x: Points) -> Vector:
    depths = np.arange(1, 26) + ((x[:, None] - _HOLES) ** 6).sum(axis=2)
    return np.asarray(1 / (1 / 500 + (1 / depths).sum(axis=1)))


def _peaks(*peaks: tuple[float, float]) -> Function:
    """Return the negated sum of normal densities in five variables.

    Each peak is given by its weight, and by the value that every variable has at its centre.
    """

    def function(x: Points) -> Vector:
        height = sum(weight * np.exp(-f.sphere(x - centre) / 2) for weight, centre in peaks)
        return np.asarray(-height / (2 * np.pi) ** 2.5)

    return function


def _shekel(x: Points) -> Vector:
    depths = ((x[:, None] - _WELLS) ** 2).sum(axis=2) + _WELL_WIDTHS
    return np.asarray(-(1 / depths).sum(axis=1))


def _small(title: str, function: Function, box: tuple[float, float], optimum: list[float]) -> Recipe:
    """Return the recipe of a function that has only one size and one instance."""
    size = len(optimum)
    x_opt = np.array(optimum, dtype=float)

    def build(instance: Instance) -> Landscape:
        return Landscape(function, size, box, x_opt, lowest=function(x_opt[None])[0])

    return Recipe(title, build, size, least=size, most=size)


def _boxed_griewank(instance: Instance) -> Landscape:
    """Return F7 of CEC 2005, in a box that holds its optimum."""
    return replace(cec2005.RECIPES["f7"].build(instance), box=(-600, 600), unbounded=False)


RECIPES = {
    "f1": fixed("Ackley", f.ackley, 32, _USUAL_SIZE),
    "f2": fixed("Bohachevsky", f.bohachevsky, 15, _USUAL_SIZE),
    "f3": fixed("Rosenbrock", f.rosenbrock, 30, _USUAL_SIZE, at=1),
    "f4": fixed("Schaffer F7", f.schaffer_7_chain, 100, _USUAL_SIZE),
    "f5": _small("Shekel's foxholes", _foxholes, (-65.536, 65.536), [-31.97833] * 2),
    "f6": replace(cec2005.RECIPES["f12"], dimension=_USUAL_SIZE),
    "f7": fixed("Rastrigin", f.rastrigin, 5.12, _USUAL_SIZE),
    "f8": replace(
        cec2005.RECIPES["f7"], title="shifted rotated Griewank", build=_boxed_griewank, dimension=_USUAL_SIZE
    ),
    "f9": replace(cec2005.RECIPES["f11"], dimension=_USUAL_SIZE),
    "f10": _small("TwoPeaks", _peaks((1000, -10), (900, 10)), (-100, 100), [-10] * 5),
    "f11": _small("ThreePeaks", _peaks((1000, -10), (900, 10), (500, 0)), (-100, 100), [-10] * 5),
    "f12": _small("Shekel", _shekel, (0, 10), [2.0000924, 2.000106959, 2.0000924, 2.000106959]),
}
