"""The large-scale suite of CEC 2010 (Tang, Li, Suganthan, Yang and Weise)."""

from dataclasses import dataclass

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Points, Vector
from scaleda.kernels.landscapes import shift_and_take

_OFFICIAL, _GROUP = 1000, 50


@dataclass(frozen=True)
class _Base:
    title: str
    grouped: Function
    rest: Function
    radius: float
    turned: bool = True
    at: float = 0  # where the grouped function has its minimum


_ELLIPTIC = _Base("elliptic", f.elliptic, f.elliptic, 100)
_RASTRIGIN = _Base("Rastrigin", f.rastrigin, f.rastrigin, 5)
_ACKLEY = _Base("Ackley", f.ackley, f.ackley, 32)
_SCHWEFEL = _Base("Schwefel 1.2", f.schwefel_1_2, f.sphere, 100, turned=False)
_ROSENBROCK = _Base("Rosenbrock", f.rosenbrock, f.sphere, 100, turned=False, at=1)


def _shift(instance: Instance, number: int, base: _Base) -> Vector:
    optimum = instance.shift(f"cec2010/f{number:02}_o.txt", (-base.radius, base.radius))
    if instance.size != _OFFICIAL and instance.official(f"cec2010/f{number:02}_o.txt", 1) is not None:
        raise ValueError(f"the official {instance.name} has {_OFFICIAL} variables; omit data for a seeded instance")
    return optimum


def _whole(number: int, base: _Base) -> Recipe:
    def build(instance: Instance) -> Landscape:
        optimum = _shift(instance, number, base) + base.at
        groups = [] if base.turned else [np.arange(instance.size)]
        box = (-base.radius, base.radius)
        return Landscape(lambda x: base.grouped(x - optimum), instance.size, box, optimum, groups=groups)

    return Recipe(f"shifted {base.title}", build, _OFFICIAL)


def _grouped(number: int, base: _Base, share: float) -> Recipe:
    """`share` of the variables are in groups. With 0 there is one group, which weighs a million times more."""

    def build(instance: Instance) -> Landscape:
        size, optimum = instance.size, _shift(instance, number, base)
        width = min(_GROUP, size // 2)
        count, weight = (int(share * size) // width, 1.0) if share else (1, 1e6)
        table = instance.official(f"cec2010/f{number:02}_p.txt", size)
        order = instance.rng.permutation(size) if table is None else table[0].astype(np.int64) - 1
        inside, outside = order[: count * width], order[count * width :]
        turn = instance.matrix(f"cec2010/f{number:02}_m.txt", width) if base.turned else None
        optimum[inside] += base.at

        def function(x: Points) -> Vector:
            z = shift_and_take(x, optimum, inside).reshape(-1, width)
            of_groups = base.grouped(z if turn is None else f.rotated(z, turn))
            costs: Vector = weight * of_groups.reshape(-1, count).sum(axis=1)
            return costs + base.rest(shift_and_take(x, optimum, outside)) if len(outside) else costs

        return Landscape(function, size, (-base.radius, base.radius), optimum, groups=list(inside.reshape(count, -1)))

    part = {0: "one heavy group", 0.5: "half in groups", 1: "all in groups"}[share]
    return Recipe(f"{'rotated ' if base.turned else ''}{base.title}, {part}", build, _OFFICIAL, least=4)


_BASES = (_ELLIPTIC, _RASTRIGIN, _ACKLEY, _SCHWEFEL, _ROSENBROCK)
_LAYOUTS = [(base, share) for share in (0, 0.5, 1) for base in _BASES]

RECIPES = {
    **{f"f{number}": _whole(number, base) for number, base in enumerate(_BASES[:3], 1)},
    **{f"f{number}": _grouped(number, *layout) for number, layout in enumerate(_LAYOUTS, 4)},
    **{f"f{number}": _whole(number, base) for number, base in enumerate(_BASES[3:], 19)},
}
