"""The large-scale suite of CEC 2010 (Tang, Li, Suganthan, Yang and Weise).

F1 to F3 are separable, and in F19 and F20 all variables interact. F4 to F18 shuffle the variables, and put some or all
of them into groups of 50. A base function is applied to each group, and a separable function to the rest.
"""

from dataclasses import dataclass

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Points, Vector
from scaleda.kernels.landscapes import shift_and_take

_OFFICIAL_SIZE = 1000
_GROUP_SIZE = 50
_LONE_GROUP_WEIGHT = 1e6
# The keys are the shares of the variables that are in groups, where 0 stands for a single group.
_LAYOUT_TITLES = {0: "one heavy group", 0.5: "half in groups", 1: "all in groups"}


@dataclass(frozen=True)
class _Base:
    """One of the suite's five families.

    Attributes:
        title: Its name.
        grouped: The function of a group.
        rest: The function of the variables that are in no group.
        radius: Every variable lies between minus and plus this.
        is_rotated: Whether a group is rotated. That is needed if `grouped` is separable by itself.
        at: The suite puts the minimum of `grouped` this far from the shift, in every variable.
    """

    title: str
    grouped: Function
    rest: Function
    radius: float
    is_rotated: bool = True
    at: float = 0

    @property
    def box(self) -> tuple[float, float]:
        return -self.radius, self.radius


_ELLIPTIC = _Base("elliptic", f.elliptic, f.elliptic, 100)
_RASTRIGIN = _Base("Rastrigin", f.rastrigin, f.rastrigin, 5)
_ACKLEY = _Base("Ackley", f.ackley, f.ackley, 32)
_SCHWEFEL = _Base("Schwefel 1.2", f.schwefel_1_2, f.sphere, 100, is_rotated=False)
_ROSENBROCK = _Base("Rosenbrock", f.rosenbrock, f.sphere, 100, is_rotated=False, at=1)


def _shift(instance: Instance, number: int, base: _Base) -> Vector:
    file = f"cec2010/f{number:02}_o.txt"
    shift = instance.shift(file, base.box)
    if instance.size != _OFFICIAL_SIZE and instance.official(file, 1) is not None:
        raise ValueError(
            f"the official {instance.name} has {_OFFICIAL_SIZE} variables; omit data for a seeded instance"
        )
    return shift


def _whole(number: int, base: _Base) -> Recipe:
    """Return the recipe that applies the base function to all the variables, with no rotation."""

    def build(instance: Instance) -> Landscape:
        optimum = _shift(instance, number, base) + base.at
        groups = [] if base.is_rotated else [np.arange(instance.size)]
        return Landscape(lambda x: base.grouped(x - optimum), instance.size, base.box, optimum, groups=groups)

    return Recipe(f"shifted {base.title}", build, _OFFICIAL_SIZE)


def _grouped(number: int, base: _Base, share: float) -> Recipe:
    """Return the recipe that has this share of the variables in groups. With 0 it has one group, of great weight."""

    def build(instance: Instance) -> Landscape:
        size = instance.size
        optimum = _shift(instance, number, base)
        group_size = min(_GROUP_SIZE, size // 2)
        count = int(share * size) // group_size if share else 1
        weight = 1.0 if share else _LONE_GROUP_WEIGHT
        order = instance.permutation(f"cec2010/f{number:02}_p.txt")
        inside, outside = np.split(order, [count * group_size])
        rotation = instance.matrix(f"cec2010/f{number:02}_m.txt", group_size) if base.is_rotated else None
        optimum[inside] += base.at

        def function(x: Points) -> Vector:
            z = shift_and_take(x, optimum, inside).reshape(-1, group_size)  # Each group of each point is a row.
            if rotation is not None:
                z = f.rotated(z, rotation)
            costs: Vector = weight * base.grouped(z).reshape(-1, count).sum(axis=1)
            if len(outside):
                costs += base.rest(shift_and_take(x, optimum, outside))
            return costs

        return Landscape(function, size, base.box, optimum, groups=list(inside.reshape(count, -1)))

    family = f"rotated {base.title}" if base.is_rotated else base.title
    return Recipe(f"{family}, {_LAYOUT_TITLES[share]}", build, _OFFICIAL_SIZE, least=4)


_BASES = (_ELLIPTIC, _RASTRIGIN, _ACKLEY, _SCHWEFEL, _ROSENBROCK)
_LAYOUTS = [(base, share) for share in _LAYOUT_TITLES for base in _BASES]

RECIPES = {
    "f1": _whole(1, _ELLIPTIC),
    "f2": _whole(2, _RASTRIGIN),
    "f3": _whole(3, _ACKLEY),
    **{f"f{number}": _grouped(number, base, share) for number, (base, share) in enumerate(_LAYOUTS, 4)},
    "f19": _whole(19, _SCHWEFEL),
    "f20": _whole(20, _ROSENBROCK),
}
