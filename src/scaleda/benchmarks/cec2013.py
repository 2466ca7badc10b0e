"""The large-scale suite of CEC 2013 (Li, Tang, Omidvar, Yang and Qin).

Its groups differ in size and by many orders in weight, and some overlap. A seeded instance draws them as the
suite did: sizes of 25, 50 or 100 (less, under 1000 variables), and weights of 10 to a normal power of deviation 3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.landscapes import distort, shift_and_take

_OFFICIAL, _OVERLAPPING, _SHARED = 1000, 905, 5
_SEVEN = (50, 25, 25, 100, 50, 25, 25)
_TWENTY = (50, 50, 25, 25, 100, 100, 25, 25, 50, 25, 100, 25, 100, 50, 25, 25, 25, 100, 50, 25)
_ASYMMETRY = 0.2


@cache
def _stretch(size: int) -> Vector:
    return np.asarray(10 ** np.linspace(0, 0.5, size))


@dataclass(frozen=True)
class _Base:
    title: str
    function: Function
    radius: float


_ELLIPTIC = _Base("elliptic", lambda z: f.elliptic(distort(z, 0.0)), 100)
_RASTRIGIN = _Base("Rastrigin", lambda z: f.rastrigin(distort(z, _ASYMMETRY) * _stretch(z.shape[1])), 5)
_ACKLEY = _Base("Ackley", lambda z: f.ackley(distort(z, _ASYMMETRY) * _stretch(z.shape[1])), 32)
_SCHWEFEL = _Base("Schwefel 1.2", lambda z: f.schwefel_1_2(distort(z, _ASYMMETRY)), 100)
_ROSENBROCK = _Base("Rosenbrock", lambda z: f.rosenbrock(z - 1), 100)


@dataclass
class _Term:
    """A weighted function of some variables. These functions are slow, so it recalls its last value."""

    function: Function
    variables: Indices
    shift: Vector
    turn: Matrix | None
    weight: float
    last: tuple[Vector | float, float] = np.nan, np.nan  # the shifted variables, and the value there

    def __call__(self, x: Points) -> Vector:
        z, (known, value) = shift_and_take(x, self.shift, self.variables), self.last
        new = np.append((z[0] != known).any(), (z[1:] != z[:-1]).any(axis=1))
        if not new.any():
            return np.full(len(z), value)
        fresh = self.weight * self.function(z[new] if self.turn is None else f.rotated(z[new], self.turn))
        self.last = z[-1], fresh[-1]
        return np.asarray(np.append(value, fresh)[new.cumsum()])


def _column(instance: Instance, number: int, name: str) -> Vector | None:
    table = instance.official(f"cec2013/F{number}-{name}.txt", 1)
    return None if table is None else table[:, 0].copy()


def _shift(instance: Instance, number: int, base: _Base, count: int, official_size: int) -> Vector:
    if (shift := _column(instance, number, "xopt")) is None:
        return instance.rng.uniform(-0.8 * base.radius, 0.8 * base.radius, count)
    if instance.size != official_size:
        raise ValueError(f"the official {instance.name} has {official_size} variables; omit data for a seeded instance")
    return shift


def _whole(number: int, base: _Base) -> Recipe:
    def build(instance: Instance) -> Landscape:
        shift = _shift(instance, number, base, instance.size, _OFFICIAL)
        groups = [np.arange(instance.size)] if base in (_SCHWEFEL, _ROSENBROCK) else []
        box, optimum = (-base.radius, base.radius), shift + (base is _ROSENBROCK)
        return Landscape(lambda x: base.function(x - shift), instance.size, box, optimum, groups=groups)

    return Recipe(f"shifted {base.title}", build, _OFFICIAL)


def _sizes(instance: Instance, number: int, usual: tuple[int, ...], official_size: int, shared: int) -> Indices:
    if (sizes := _column(instance, number, "s")) is not None:
        return sizes.astype(np.int64)
    covers_all = usual is _TWENTY
    total = instance.size + shared * (len(usual) - 1) if covers_all else sum(usual) * instance.size // official_size
    ends = np.rint(np.cumsum(instance.rng.permutation(usual)) * total / sum(usual))
    return np.asarray(np.diff(ends, prepend=0), np.int64)


def _grouped(
    number: int, base: _Base, usual: tuple[int, ...], rest: Function | None = None, overlap: str = ""
) -> Recipe:
    official_size = _OVERLAPPING if overlap else _OFFICIAL

    def build(instance: Instance) -> Landscape:
        size, shared = instance.size, min(_SHARED, max(1, instance.size // 180)) * bool(overlap)
        sizes = _sizes(instance, number, usual, official_size, shared)
        shift = _shift(instance, number, base, sizes.sum() if overlap == "conflicting" else size, official_size)
        table, weights = instance.official(f"cec2013/F{number}-p.txt", size), _column(instance, number, "w")
        order = instance.rng.permutation(size) if table is None else table[0].astype(np.int64) - 1
        weights = 10 ** (3 * instance.rng.standard_normal(len(sizes))) if weights is None else weights
        turns = {n: instance.matrix(f"cec2013/F{number}-R{n}.txt", n).T.copy() for n in np.unique(sizes).tolist()}
        terms: list[Callable[[Points], Vector]] = []
        groups = []
        for place, (end, count) in enumerate(zip(sizes.cumsum(), sizes, strict=True)):
            groups.append(variables := order[end - count - place * shared : end - place * shared])
            own = shift
            if overlap == "conflicting":  # each group has its own idea of where a shared variable belongs
                own = np.zeros(size)
                own[variables] = shift[end - count : end]
            terms.append(_Term(base.function, variables, own, turns[count], weights[place]))
        terms += [_Term(rest, order[sizes.sum() :], shift, None, 1.0)] if rest else []
        box, optimum = (-base.radius, base.radius), None if overlap == "conflicting" else shift
        groups = [np.arange(size)] if overlap else groups
        return Landscape(lambda x: np.asarray(sum(term(x) for term in terms)), size, box, optimum, groups=groups)

    layout = f"{overlap} overlaps" if overlap else "7 groups and a rest" if rest else "20 groups"
    return Recipe(f"rotated {base.title}, {layout}", build, official_size, least=100, most=20_000)


RECIPES = {
    "f1": _whole(1, _ELLIPTIC),
    "f2": _whole(2, _RASTRIGIN),
    "f3": _whole(3, _ACKLEY),
    "f4": _grouped(4, _ELLIPTIC, _SEVEN, _ELLIPTIC.function),
    "f5": _grouped(5, _RASTRIGIN, _SEVEN, _RASTRIGIN.function),
    "f6": _grouped(6, _ACKLEY, _SEVEN, _ACKLEY.function),
    "f7": _grouped(7, _SCHWEFEL, _SEVEN, f.sphere),
    "f8": _grouped(8, _ELLIPTIC, _TWENTY),
    "f9": _grouped(9, _RASTRIGIN, _TWENTY),
    "f10": _grouped(10, _ACKLEY, _TWENTY),
    "f11": _grouped(11, _SCHWEFEL, _TWENTY),
    "f12": _whole(12, _ROSENBROCK),
    "f13": _grouped(13, _SCHWEFEL, _TWENTY, overlap="conforming"),
    "f14": _grouped(14, _SCHWEFEL, _TWENTY, overlap="conflicting"),
    "f15": _whole(15, _SCHWEFEL),
}
