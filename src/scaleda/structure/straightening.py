"""Finding the increasing map under which a cost is a sum again, such as the square of a root or the log of a product.

Suppose that the cost is F = φ(u + v), where u and v depend on different variables and φ is increasing. Then u and v can
be minimised apart, and yet every pair of variables interacts. A *straightening* is a map that undoes φ.

By Taylor's theorem, small steps in u and in v with the effects ΔF and ΔF′ have the interaction κ ΔF ΔF′. The
*curvature* κ = φ″/φ′² is the same for every such pair. So the search has three stages.

1. It measures κ with short steps, for all the pairs of a few variables. If many pairs agree, there may be a map.
2. It tries maps that would cancel this curvature, and accepts the first under which long steps do not interact either.
3. If there is none, it settles for an exponential that cancels the curvature near the point alone.

A *table* here has a column for each pair of variables, and four rows: the costs with neither step taken, with the first
step, with the second step, and with both.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Indices, Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.common.tolerances import SUM_ROUNDING
from scaleda.structure.script import HUGE, Query, Script, are_usable

_NEITHER, _FIRST, _SECOND, _BOTH = range(4)  # These are the rows of a table.

# All the pairs of so many variables are measured. More variables would give more pairs from different groups, at a
# price that grows with the square of their number.
_SAMPLED_VARIABLES = 8

# A curvature counts as common if at least so many pairs share it, and at least one pair in so many. Lower demands would
# take chance for a map. Higher ones would miss the map where many pairs lie within one group.
_FEWEST_AGREEING = 3
_PAIRS_PER_AGREEING = 5
FEWEST_VARIABLES = 3  # Fewer variables do not have enough pairs to agree.

# A map must remove the interactions of so many pairs. Each is a further safeguard, and takes one evaluation.
_FITTED_PAIRS = 6

# A short step changes the cost by this share of its range. Over a larger change κ would not be constant, and a smaller
# one would lose the interaction in rounding. The interaction is of the order of the share's square, so for inexact
# costs the share is raised to this multiple of the root of their error.
_SMALL_CHANGE = 1e-4
_CHANGE_PER_ROOT_ERROR = 100

# Since κ varies over a step, a pair's value may be off by this multiple of the change, up to this share. A wider
# tolerance would let unrelated pairs agree, and a narrower one would split those that belong together.
_DRIFT_PER_CHANGE = 20
_MOST_DRIFT = 0.3

_MOST_DOUBT = 0.5  # A pair is left out if the errors of its costs could make up this share of its κ.

# If single variables show the κ of the pairs to within this share, the cost depends on just one combination of them. A
# wider tolerance would also reject true sums whose terms are nearly linear.
_SAME_CURVATURE = 0.1

# These powers undo the functions that people usually apply to a sum, the likeliest first. The power 0 is the logarithm.
_POWERS = (2, 0, 0.5, -1, 3, 4, 1 / 3, -2)

# The usual logarithms are these multiples of the natural one. They include the bases 10 and 2, and decibels.
_LOGARITHM_FACTORS = (1, 1 / np.log(10), 10 / np.log(10), 20 / np.log(10), 1 / np.log(2), 0.5, 2)

# The curvature of a fitted map is taken to be uncertain by this multiple of the error of the best measured pair, and at
# most by the tolerance of a local map. Higher tolerances hide weak interactions, and lower ones produce false ones.
_TOLERANCE_PER_ERROR = 4
_LOCAL_TOLERANCE = 0.02

# A fit takes so many Gauss–Newton steps, which need no evaluations. Each changes the parameter by at most this share,
# which slows a fit from a poor guess, but keeps the parameter's sign.
_FIT_STEPS = 8
_LARGEST_FIT_STEP = 0.5

# Derivatives of a map are taken over this relative step. A longer one has more truncation error, a shorter one more
# rounding error.
_DIFFERENCE_STEP = 1e-4

_LEAST_EXPONENT = -600  # Below this the exponential goes on as a line, so that low costs do not all underflow to 0.
_LEAST_POSITIVE = 1e-300  # Logarithms and negative powers are applied to nothing smaller, so that they stay finite.


@dataclass(frozen=True)
class Straightening(Stored, tag="straightening"):
    """An increasing map of the cost. It is a power of t = (cost − origin) / unit, with the sign that makes it increase.

    Attributes:
        power: The exponent. The power 0 stands for log t, and infinity stands for exp t.
        origin: The cost at which t is 0.
        unit: The change in the cost that raises t by 1. It may be negative.
        tolerance: The uncertainty of the map's curvature. The interaction of two mapped effects may be wrong by this
            multiple of their product.
        exact: Whether the map holds everywhere. Otherwise it holds only near the point where it was fitted.
    """

    power: float
    origin: float
    unit: float
    tolerance: float = 0.0
    exact: bool = True

    def __call__(self, costs: Array) -> Array:
        """Return the mapped costs. That of a failed evaluation is infinite."""
        with np.errstate(all="ignore"):
            mapped = self._increasing_power((costs - self.origin) / self.unit)
        increasing = mapped if self.unit > 0 else -mapped
        return np.where(costs < np.inf, increasing, np.inf)

    def _increasing_power(self, t: Array) -> Array:
        mapped: Array
        if self.power == np.inf:
            linear_tail = 1 + np.minimum(t - _LEAST_EXPONENT, 0)
            mapped = np.exp(np.maximum(t, _LEAST_EXPONENT)) * linear_tail
        elif self.power > 0:
            mapped = np.copysign(np.abs(t) ** self.power, t)
        elif self.power == 0:
            mapped = np.log(np.maximum(t, _LEAST_POSITIVE))
        else:
            mapped = -np.minimum(np.maximum(t, _LEAST_POSITIVE) ** self.power, HUGE)
        return mapped

    def undone(self, cost: float, first: Vector, second: Vector) -> tuple[Vector, Vector]:
        """Return the first and second derivatives of this cost, given those of the mapped cost.

        For the map g, this solves the chain rules (g∘F)′ = g′ F′ and (g∘F)″ = g′ F″ + g″ F′² for F′ and F″.
        """
        scale = abs(cost - self.origin) if self.power < np.inf else abs(self.unit)
        step = _DIFFERENCE_STEP * scale
        low, middle, high = self(cost + step * np.array([-1, 0, 1]))
        with np.errstate(all="ignore"):
            map_first = (high - low) / (2 * step)
            map_second = (high - 2 * middle + low) / step**2
            cost_first = first / map_first
            return cost_first, (second - map_second * cost_first**2) / map_first


def find_straightening(
    point: Vector, steps: Vector, variables: Indices, error: float, rng: Generator
) -> Script[Straightening | None]:
    """Return a map under which the cost is a sum, or None if there is none. This takes about 50 evaluations.

    Args:
        point: The point from which the steps are taken. It must not be an optimum, since κ is measured from slopes.
        steps: A long step for each variable of the problem.
        variables: The variables that may be moved. They must be continuous.
        error: The relative error of a cost, including that of double precision.
        rng: The source of random numbers.
    """
    sample = rng.choice(variables, min(_SAMPLED_VARIABLES, len(variables)), replace=False)
    singles = np.arange(len(sample))[:, None]
    pairs = np.array(list(combinations(range(len(sample)), 2)))

    def query(sample_steps: Vector, sets: Indices) -> Query:
        """Return the query for one point for each row of `sets`, which lists the places in the sample that move."""
        points = np.tile(point, (len(sets), 1))
        for moved, members in zip(points, sets, strict=True):
            moved[sample[members]] += sample_steps[members]
        return Query.of(points)

    # The effects of the long steps show the range of the cost, and so how short the short steps must be.
    base = float((yield Query.of(point[None]))[0])
    long_steps = steps[sample]
    long_alone = yield query(long_steps, singles)
    effects = np.abs(long_alone - base)
    if len(pairs) < _FEWEST_AGREEING or not are_usable(effects) or not effects.any():
        return None
    change = max(_SMALL_CHANGE, _CHANGE_PER_ROOT_ERROR * error**0.5)
    cost_range = effects.mean() * len(variables)
    short_steps = long_steps * change * cost_range / np.maximum(effects, change * cost_range)

    short_alone = yield query(short_steps, singles)
    short_together = yield query(short_steps, pairs)
    drift = min(_MOST_DRIFT, _DRIFT_PER_CHANGE * change)
    common = _common_curvature(_table(base, short_alone, short_together, pairs), error, drift)
    if common is None:
        return None
    curvature, agreeing = common
    fitted_pairs = pairs[agreeing[:_FITTED_PAIRS]]

    # A cost that depends on one combination of the variables, as across a narrow valley, has a common κ too. But a map
    # would straighten only one side of the valley, and the variables are anything but independent. Such a cost has the
    # same κ along each single variable, which is measured by pairing the variable with itself.
    tested = np.unique(fitted_pairs)[:, None]
    short_twice = yield query(2 * short_steps, tested)
    if _has_curvature(_table(base, short_alone, short_twice, np.repeat(tested, 2, axis=1)), curvature):
        return None

    long_together = yield query(long_steps, fitted_pairs)
    table = _table(base, long_alone, long_together, fitted_pairs)
    for candidate in _candidates(table, curvature, error):
        if _removes_interactions(candidate, table, error):
            return candidate
    if change > _SMALL_CHANGE:
        return None  # A local map is tested with short steps, for which these costs are too inexact.
    return Straightening(np.inf, base, -1 / curvature, _LOCAL_TOLERANCE, exact=False)


def _table(base: float, alone: Vector, together: Vector, pairs: Indices) -> Matrix:
    """Return the table of these pairs. `alone` has a cost for each variable, and `together` has one for each pair."""
    return np.array([np.full(len(pairs), base), *alone[pairs.T], together])


def _interactions(table: Matrix) -> Vector:
    """Return by how much the second step of each pair changes the effect of the first."""
    return np.asarray((table[_BOTH] - table[_SECOND]) - (table[_FIRST] - table[_NEITHER]))


def _effect_products(table: Matrix) -> Vector:
    """Return the product of the two effects of each pair."""
    return np.asarray((table[_FIRST] - table[_NEITHER]) * (table[_SECOND] - table[_NEITHER]))


def _interaction_errors(table: Matrix, error: float) -> Vector:
    """Return the most that the errors of the costs could add to each interaction."""
    return np.asarray(error * np.abs(table).sum(axis=0))


def _common_curvature(table: Matrix, error: float, drift: float) -> tuple[float, Indices] | None:
    """Return the κ that the most pairs share, and the columns of those pairs, the most reliable first.

    Each pair's κ may be off by its errors, and by the share `drift` besides. Return None if too few pairs agree.
    """
    with np.errstate(all="ignore"):
        products = _effect_products(table)
        curvatures = _interactions(table) / products
        doubts = _interaction_errors(table, error) / np.abs(products)
        clear = np.flatnonzero(doubts < _MOST_DOUBT * np.abs(curvatures))
    if len(clear) < _FEWEST_AGREEING:
        return None

    clear = clear[np.argsort(doubts[clear])]
    margins = doubts[clear] + drift * np.abs(curvatures[clear])
    agree = np.abs(curvatures[clear, None] - curvatures[clear]) < margins[:, None] + margins
    cluster = clear[agree[agree.sum(axis=1).argmax()]]
    if len(cluster) < max(_FEWEST_AGREEING, table.shape[1] / _PAIRS_PER_AGREEING):
        return None
    median = float(np.median(curvatures[cluster]))
    distances = np.abs(curvatures[cluster] - median) + doubts[cluster]
    return median, cluster[np.argsort(distances)]


def _has_curvature(table: Matrix, curvature: float) -> bool:
    """Return whether a usual pair of the table has about this κ."""
    with np.errstate(all="ignore"):
        ratios = _interactions(table) / _effect_products(table) / curvature
        return bool(np.median(np.abs(ratios - 1)) < _SAME_CURVATURE)


def _removes_interactions(straighten: Straightening, table: Matrix, error: float) -> bool:
    """Return whether the errors of the costs and the map's tolerance explain all that is left of each interaction."""
    with np.errstate(all="ignore"):
        mapped = straighten(table)
        highest = straighten(table + error * np.abs(table))
        errors = np.abs(highest - mapped) + SUM_ROUNDING * np.abs(mapped)
        allowed = errors.sum(axis=0) + straighten.tolerance * np.abs(_effect_products(mapped))
        return bool((np.abs(_interactions(mapped)) / allowed <= 1).all())


def _candidates(table: Matrix, curvature: float, error: float) -> Iterator[Straightening]:
    """Yield maps that might cancel this κ: first those with the usual constants, then those with a fitted parameter.

    A map g cancels κ where g″/g′ = −κ. That ratio is (power − 1) / (cost − origin) for a power, and 1 / unit for an
    exponential. These equations rule out maps that bend the wrong way, and give each fit its first guess.
    """
    base = float(table[_NEITHER, 0])

    def plain_power(power: float) -> Straightening:
        return Straightening(power, 0.0, base)

    def shifted_power(power: float, unit: float) -> Straightening:
        return Straightening(power, base - unit, unit)

    def exponential(unit: float) -> Straightening:
        return Straightening(np.inf, base, unit)

    for power in _POWERS:
        if base and (1 - power) * curvature * base > 0:
            yield plain_power(power)
    for factor in _LOGARITHM_FACTORS:
        yield exponential(np.copysign(factor, -curvature))

    with np.errstate(all="ignore"):
        least_error = float((_interaction_errors(table, error) / np.abs(_interactions(table))).min())
    tolerance = min(_TOLERANCE_PER_ERROR * least_error, _LOCAL_TOLERANCE)
    families: list[tuple[Callable[[float], Straightening], float]] = [
        (exponential, -1 / curvature),
        *((partial(shifted_power, power), (1 - power) / curvature) for power in _POWERS),
        (plain_power, 1 - curvature * base),
    ]
    for family, guess in families:
        try:
            with np.errstate(all="ignore"):
                parameter = _fitted(family, guess, table)
        except ZeroDivisionError:
            continue
        yield replace(family(parameter), tolerance=tolerance)


def _fitted(family: Callable[[float], Straightening], parameter: float, table: Matrix) -> float:
    """Return the parameter whose map leaves the least interactions, by Gauss–Newton steps from the given one."""

    def residuals(parameter: float) -> Vector:
        mapped = family(parameter)(table)
        # Without this division, a map that merely flattens all the costs would seem to fit.
        largest_effect = np.abs(mapped - mapped[_NEITHER]).max()
        return np.asarray(_interactions(mapped) / largest_effect**2)

    for _ in range(_FIT_STEPS):
        here = residuals(parameter)
        slopes = (residuals(parameter * (1 + _DIFFERENCE_STEP)) - here) / _DIFFERENCE_STEP
        relative_step = np.nan_to_num(slopes @ here / (slopes @ slopes))
        parameter *= 1 - float(np.clip(relative_step, -_LARGEST_FIT_STEP, _LARGEST_FIT_STEP))
    return parameter
