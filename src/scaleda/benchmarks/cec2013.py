"""The large-scale suite of CEC 2013 (Li, Tang, Omidvar, Yang and Qin).

Its groups differ in size, and by many orders of magnitude in weight. In F13 and F14, neighbouring groups share some
variables. A seeded instance draws the groups as the suite did: their sizes are 25, 50 or 100, scaled to the number of
variables, and their weights are 10 to a normally distributed power.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import CENTRAL_SHARE, Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.landscapes import distort, shift_and_take

_OFFICIAL_SIZE = 1000
_OFFICIAL_OVERLAPPING_SIZE = 905
# Neighbouring groups share one variable for every so many of the problem, but no more than the official five.
_VARIABLES_PER_SHARED = 180
_MOST_SHARED = 5
# These are the sizes of the groups in the two official layouts. Seven leave a separable rest, and twenty do not.
_SEVEN = (50, 25, 25, 100, 50, 25, 25)
_TWENTY = (50, 50, 25, 25, 100, 100, 25, 25, 50, 25, 100, 25, 100, 50, 25, 25, 25, 100, 50, 25)
_WEIGHT_DECADES = 3  # This is the standard deviation of the weights' logarithms.
_ASYMMETRY = 0.2  # This is β of the suite's transformation T_asy.


@cache
def _stretch(size: int) -> Vector:
    """Return the diagonal of the suite's matrix Λ¹⁰, which makes a function ill-conditioned."""
    return np.asarray(10 ** np.linspace(0, 0.5, size))


@dataclass(frozen=True)
class _Base:
    """One of the suite's five families.

    Attributes:
        title: Its name.
        function: The base function, with the suite's transformations.
        radius: Every variable lies between minus and plus this.
    """

    title: str
    function: Function
    radius: float

    @property
    def box(self) -> tuple[float, float]:
        return -self.radius, self.radius


_ELLIPTIC = _Base("elliptic", lambda z: f.elliptic(distort(z, 0.0)), 100)
_RASTRIGIN = _Base("Rastrigin", lambda z: f.rastrigin(distort(z, _ASYMMETRY) * _stretch(z.shape[1])), 5)
_ACKLEY = _Base("Ackley", lambda z: f.ackley(distort(z, _ASYMMETRY) * _stretch(z.shape[1])), 32)
_SCHWEFEL = _Base("Schwefel 1.2", lambda z: f.schwefel_1_2(distort(z, _ASYMMETRY)), 100)
_ROSENBROCK = _Base("Rosenbrock", lambda z: f.rosenbrock(z - 1), 100)


@dataclass
class _Term:
    """A weighted function of some variables.

    These functions are slow, and many searches move only a few variables at a time. So a point is computed only if it
    differs in this term's variables from the point before it.

    Attributes:
        function: The base function.
        variables: The indices of the term's variables.
        shift: The shift of all the problem's variables.
        rotation: The rotation of the term's variables, or None.
        weight: The factor on the function.
        last: The shifted variables of the last point, and the value there. They are one field so that threads which
            share the problem never see one without the other.
    """

    function: Function
    variables: Indices
    shift: Vector
    rotation: Matrix | None
    weight: float
    last: tuple[Vector | float, float] = np.nan, np.nan

    def __call__(self, x: Points) -> Vector:
        z = shift_and_take(x, self.shift, self.variables)
        last_z, last_value = self.last
        is_new = np.append((z[0] != last_z).any(), (z[1:] != z[:-1]).any(axis=1))
        if not is_new.any():
            return np.full(len(z), last_value)
        new_z = z[is_new] if self.rotation is None else f.rotated(z[is_new], self.rotation)
        new_values = self.weight * self.function(new_z)
        self.last = z[-1], new_values[-1]
        # Each point takes the value of the latest new point, or the remembered value if none has come yet.
        return np.asarray(np.append(last_value, new_values)[is_new.cumsum()])


def _column(instance: Instance, number: int, name: str) -> Vector | None:
    """Return the numbers in one of a problem's official files, or None if seeded ones are to be used."""
    table = instance.official(f"cec2013/F{number}-{name}.txt", 1)
    return None if table is None else table[:, 0].copy()


def _shift(instance: Instance, number: int, base: _Base, count: int, official_size: int) -> Vector:
    """Return the official shift, or else a seeded one of `count` numbers."""
    shift = _column(instance, number, "xopt")
    if shift is None:
        reach = CENTRAL_SHARE * base.radius
        return instance.rng.uniform(-reach, reach, count)
    if instance.size != official_size:
        raise ValueError(f"the official {instance.name} has {official_size} variables; omit data for a seeded instance")
    return shift


def _sizes(instance: Instance, number: int, usual: tuple[int, ...], official_size: int, shared: int) -> Indices:
    """Return the official sizes of the groups, or else the usual ones, shuffled and scaled to the instance."""
    official = _column(instance, number, "s")
    if official is not None:
        return official.astype(np.int64)
    if usual is _TWENTY:
        total = instance.size + shared * (len(usual) - 1)
    else:
        total = sum(usual) * instance.size // official_size
    ends = np.rint(np.cumsum(instance.rng.permutation(usual)) * total / sum(usual))
    return np.asarray(np.diff(ends, prepend=0), np.int64)


def _weights(instance: Instance, number: int, count: int) -> Vector:
    """Return the official weights of the groups, or else seeded ones."""
    official = _column(instance, number, "w")
    if official is not None:
        return official
    return np.asarray(10 ** (_WEIGHT_DECADES * instance.rng.standard_normal(count)))


def _whole(number: int, base: _Base) -> Recipe:
    """Return the recipe that applies the base function to all the variables, with no rotation."""

    def build(instance: Instance) -> Landscape:
        shift = _shift(instance, number, base, instance.size, _OFFICIAL_SIZE)
        groups = [np.arange(instance.size)] if base in (_SCHWEFEL, _ROSENBROCK) else []
        optimum = shift + 1 if base is _ROSENBROCK else shift
        return Landscape(lambda x: base.function(x - shift), instance.size, base.box, optimum, groups=groups)

    return Recipe(f"shifted {base.title}", build, _OFFICIAL_SIZE)


def _grouped(
    number: int, base: _Base, usual: tuple[int, ...], rest: Function | None = None, overlap: str = ""
) -> Recipe:
    """Return the recipe that applies the base function to rotated groups.

    Args:
        number: The problem's number in the suite.
        base: Its family.
        usual: The sizes of its groups at the official size.
        rest: The function of the variables that are in no group, or None if there are none.
        overlap: "" if groups share no variables. "conforming" if they do, and agree on the best values of those.
            "conflicting" if each group has a shift of its own, so that the optimum is not known.
    """
    official_size = _OFFICIAL_OVERLAPPING_SIZE if overlap else _OFFICIAL_SIZE
    is_conflicting = overlap == "conflicting"

    def build(instance: Instance) -> Landscape:
        size = instance.size
        shared = min(_MOST_SHARED, max(1, size // _VARIABLES_PER_SHARED)) if overlap else 0
        sizes = _sizes(instance, number, usual, official_size, shared)
        shift = _shift(instance, number, base, sizes.sum() if is_conflicting else size, official_size)
        order = instance.permutation(f"cec2013/F{number}-p.txt")
        weights = _weights(instance, number, len(sizes))
        rotations = {}
        for count in np.unique(sizes).tolist():
            rotations[count] = instance.matrix(f"cec2013/F{number}-R{count}.txt", count).T.copy()

        terms = []
        for place, (end, count) in enumerate(zip(sizes.cumsum(), sizes, strict=True)):
            start = end - count - place * shared
            variables = order[start : start + count]
            own_shift = shift
            if is_conflicting:
                own_shift = np.zeros(size)
                own_shift[variables] = shift[end - count : end]
            terms.append(_Term(base.function, variables, own_shift, rotations[count], weights[place]))
        groups = [np.arange(size)] if overlap else [term.variables for term in terms]
        if rest is not None:
            terms.append(_Term(rest, order[sizes.sum() :], shift, None, 1.0))

        def function(x: Points) -> Vector:
            return np.asarray(sum(term(x) for term in terms))

        return Landscape(function, size, base.box, None if is_conflicting else shift, groups=groups)

    if overlap:
        layout = f"{overlap} overlaps"
    elif rest is not None:
        layout = "7 groups and a rest"
    else:
        layout = "20 groups"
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
