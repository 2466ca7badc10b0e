"""The increasing map under which a cost is a sum again: the square of a root, the logarithm of a product.

If F = φ(u + v), small steps in u and in v interact by κ ΔF ΔF′, with the same κ = φ″/φ′² for every
such pair. So many pairs of variables with one κ betray a map, and they also serve to fit it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Indices, Vector
from scaleda.common.stored import Stored
from scaleda.structure.script import Query, Script

_SAMPLE = 8  # variables, all of whose pairs are tried
_FITTED = 6  # pairs that a map must make additive
_SMALL_CHANGE = 1e-4  # of the costs' range: κ is constant over it, and double precision still shows it
_POWERS = (2, 0, 0.5, -1, 3, 4, 1 / 3, -2)  # that people write the inverse of; 0 is the logarithm
_LOGARITHMS = (1, 1 / np.log(10), 10 / np.log(10), 20 / np.log(10), 1 / np.log(2), 0.5, 2)  # factors on ln
_LOCAL_TOLERANCE = 0.02
_ONE_BLEND = 0.1  # by which the κ along single variables may differ from that of pairs
_FLOOR = -600  # below which exp goes on as a line, so that costs stay apart


@dataclass(frozen=True)
class Straightening(Stored, tag="straightening"):
    """A power of t = (cost − origin) / unit. The power 0 stands for log t, and infinity for exp t.

    Its curvature may be wrong by the share `tolerance`. Unless it is `exact`, it holds only near where it was fitted.
    """

    power: float
    origin: float
    unit: float
    tolerance: float = 0.0
    exact: bool = True

    def __call__(self, costs: Array) -> Array:
        with np.errstate(all="ignore"):
            t = (costs - self.origin) / self.unit
            if self.power == np.inf:
                mapped = np.exp(np.maximum(t, _FLOOR)) * (1 + np.minimum(t - _FLOOR, 0))
            elif self.power > 0:
                mapped = np.copysign(np.abs(t) ** self.power, t)
            else:
                t = np.maximum(t, 1e-300)
                mapped = -np.minimum(t**self.power, 1e300) if self.power else np.log(t)
        return np.where(costs < np.inf, mapped if self.unit > 0 else -mapped, np.inf)

    def undone(self, cost: float, first: Vector, second: Vector) -> tuple[Vector, Vector]:
        """The derivatives of this cost, from those of its image: the chain rule, backwards."""
        step = 1e-4 * (abs(cost - self.origin) if self.power < np.inf else abs(self.unit))
        low, middle, high = self(cost + step * np.array([-1, 0, 1]))
        with np.errstate(all="ignore"):
            rise, bend = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
            return first / rise, (second - bend * (first / rise) ** 2) / rise


def find_straightening(
    point: Vector, steps: Vector, variables: Indices, error: float, rng: Generator
) -> Script[Straightening | None]:
    """From about 50 evaluations near `point`, which must be no optimum. `error` is a cost's, as a share of it."""
    chosen = rng.choice(variables, min(_SAMPLE, len(variables)), replace=False)
    pairs = np.array(list(combinations(range(len(chosen)), 2)))

    def costs_at(lengths: Vector, sets: Array) -> Query:
        points = np.tile(point, (len(sets), 1))
        for moved, members in zip(points, sets, strict=True):
            moved[chosen[members]] += lengths[members]
        return Query.of(points)

    singly = np.arange(len(chosen))[:, None]
    base = float((yield Query.of(point[None]))[0])
    alone = yield costs_at(steps[chosen], singly)
    if len(pairs) < 3 or not np.abs(effects := alone - base).max() < 1e300 or not effects.any():
        return None
    change = max(_SMALL_CHANGE, 100 * error**0.5)
    spread = np.abs(effects).mean() * len(variables)
    short = steps[chosen] * change * spread / np.maximum(np.abs(effects), change * spread)
    nearby, together = (yield costs_at(short, singly)), (yield costs_at(short, pairs))
    if not (found := _common_curvature(_corners(base, nearby, together, pairs), error, min(0.3, 20 * change))):
        return None
    kappa, agreeing = found[0], pairs[found[1][:_FITTED]]
    # A cost that rises with one blend of the variables, as across a narrow valley, has that κ along each variable too.
    # It is straight on one side of the valley only, and its variables are anything but independent.
    twice = yield costs_at(2 * short, tested := np.unique(agreeing)[:, None])
    own = _corners(base, nearby, twice, np.repeat(tested, 2, axis=1))
    with np.errstate(all="ignore"):
        if np.median(np.abs(_mixed(own) / (own[1] - own[0]) ** 2 / kappa - 1)) < _ONE_BLEND:
            return None
    corners = _corners(base, alone, (yield costs_at(steps[chosen], agreeing)), agreeing)
    for candidate in _candidates(corners, kappa, error):
        if _misfits(candidate, corners, error).max() <= 1:
            return candidate
    return Straightening(np.inf, base, -1 / kappa, _LOCAL_TOLERANCE, exact=False) if change == _SMALL_CHANGE else None


def _corners(base: float, alone: Vector, together: Vector, pairs: Indices) -> Array:
    """For each pair a column: the cost with neither step, with each, and with both."""
    return np.array([np.full(len(pairs), base), *alone[pairs.T], together])


def _mixed(corners: Array) -> Vector:
    return np.asarray((corners[3] - corners[2]) - (corners[1] - corners[0]))


def _common_curvature(corners: Array, error: float, tolerance: float) -> tuple[float, Indices] | None:
    """The κ that most pairs share, and those pairs, best measured first."""
    with np.errstate(all="ignore"):
        product = (corners[1] - corners[0]) * (corners[2] - corners[0])
        kappas, doubts = _mixed(corners) / product, error * np.abs(corners).sum(axis=0) / np.abs(product)
        clear = np.flatnonzero(doubts < np.abs(kappas) / 2)
    if len(clear) < 3:
        return None
    clear = clear[np.argsort(doubts[clear])]
    margins = doubts[clear] + tolerance * np.abs(kappas[clear])
    agree = np.abs(kappas[clear, None] - kappas[clear]) < margins[:, None] + margins
    cluster = clear[agree[agree.sum(axis=1).argmax()]]
    middle = float(np.median(kappas[cluster]))
    closest = cluster[np.argsort(np.abs(kappas[cluster] - middle) + doubts[cluster])]
    return (middle, closest) if len(cluster) >= max(3, corners.shape[1] / 5) else None


def _misfits(straighten: Straightening, corners: Array, error: float) -> Vector:
    """What is left of each interaction, in units of what rounding and the tolerance allow."""
    with np.errstate(all="ignore"):
        mapped = straighten(corners)
        rounding = (np.abs(straighten(corners + error * np.abs(corners)) - mapped) + 1e-14 * np.abs(mapped)).sum(axis=0)
        slack = straighten.tolerance * np.abs((mapped[1] - mapped[0]) * (mapped[2] - mapped[0]))
        return np.asarray(np.fmin(np.abs(_mixed(mapped)) / (rounding + slack), np.inf))


def _candidates(corners: Array, kappa: float, error: float) -> Iterator[Straightening]:
    """Maps with the curvature −κ, the simplest first: as people write them, and then with one number fitted."""
    base = float(corners[0, 0])

    def power_through(power: float, unit: float) -> Straightening:
        return Straightening(power, base - unit, unit)

    def exponential(unit: float) -> Straightening:
        return Straightening(np.inf, base, unit)

    yield from (Straightening(power, 0.0, base) for power in _POWERS if base and (1 - power) * kappa * base > 0)
    yield from (exponential(np.copysign(factor, -kappa)) for factor in _LOGARITHMS)
    with np.errstate(all="ignore"):
        tolerance = 4 * float((error * np.abs(corners).sum(axis=0) / np.abs(_mixed(corners))).min())
    families: list[tuple[Callable[[float], Straightening], float]] = [
        (exponential, -1 / kappa),
        *((partial(power_through, power), (1 - power) / kappa) for power in _POWERS),
        (lambda power: Straightening(power, 0.0, base), 1 - kappa * base),
    ]
    for family, guess in families:
        with suppress(ZeroDivisionError), np.errstate(all="ignore"):
            yield replace(family(_fitted(family, guess, corners)), tolerance=min(tolerance, _LOCAL_TOLERANCE))


def _fitted(family: Callable[[float], Straightening], number: float, corners: Array) -> float:
    """The member whose interactions are least, by Gauss–Newton steps."""

    def residuals(number: float) -> Vector:
        mapped = family(number)(corners)
        return np.asarray(_mixed(mapped) / np.abs(mapped - mapped[0]).max() ** 2)

    for _ in range(8):
        here = residuals(number)
        slopes = (residuals(number * (1 + 1e-4)) - here) / 1e-4
        number *= 1 - float(np.clip(np.nan_to_num(slopes @ here / (slopes @ slopes)), -0.5, 0.5))
    return number
