"""Finding how a cost behaves over short steps: whether it has noise, few digits, or ripples that hide the trend.

Along a short line a smooth cost is nearly a parabola, whose third differences are 0. So the third differences of the
costs show what else is there (Moré and Wild 2011, "Estimating computational noise"). The probe samples one random line
at up to three spacings.

- At a *tiny* spacing, any scatter is an error of the costs. It counts as noise if a point gives another cost when it is
  evaluated again.
- A *small* spacing is tried if the tiny one left the cost unchanged. It shows the steps of a cost that has few digits.
- At a *useful* spacing, over which a search could make progress, scatter that the errors do not explain is ripples.

Errors and deviations are given as shares of the size of the costs.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.tolerances import LEAST_NOISE
from scaleda.structure.script import Query, Script, are_usable, random_inward_steps

_POINTS = 7  # Each spacing gets so many points. More would estimate the scatter better, and take more evaluations.

# The spacings are these shares of a variable's scale. A wider spacing is likelier to cross a last digit or a ripple,
# but the cost's own third derivative is then likelier to pass for an error.
_TINY_SPACING = 1e-9
_SMALL_SPACING = 3e-5
_USEFUL_SPACING = 1e-3

_LINE_FACTORS = (1, 1e-2, 1e-4)  # While the objective fails on the line, it is shortened by each of these in turn.

# The bound on an error is so many times a deviation that was estimated from few points. A higher bound hides more real
# differences, and a lower one lets more errors pass for real.
_DEVIATIONS_PER_BOUND = 5

# No error is reported as larger than this, which also stands for a cost that shows nothing over short steps.
_LARGEST_ERROR = 0.1

# Noise is loud if its bound exceeds the first of these, since it then drowns even wide finite differences. Noise that
# is measured later in a run must exceed the second, because descents that are at work are given up more reluctantly.
_LOUD_AT_FIRST = 3e-3
_LOUD_LATER = 0.03

# A cost that was told from elsewhere may differ from a new evaluation for other reasons than noise. So the difference
# is taken for noise at once only if it is less than so many times the scatter. Otherwise more evaluations decide.
_MOST_CHANGE_PER_SCATTER = 1000

# Noise may be rare, so this many of the oddest points are evaluated again. More would catch it more often, at an
# evaluation each.
_REPEATED_POINTS = 2

# Differences of a smooth cost shrink with their order, while those of ripples grow. There are ripples if the third
# differences exceed each of these: the first differences divided by this number, this share of the second differences,
# and this multiple of the error. Lower demands would take a strongly curved cost for a rippled one.
_FIRST_PER_THIRD = 3
_THIRD_PER_SECOND = 0.8
_THIRD_PER_ERROR = 4

# Kinks leave the slope steady, but not the curvature. Their third differences are about as large as the second, and a
# smooth cost's are smaller by the spacing. This share lies between the two.
_KINKED_THIRD_PER_SECOND = 0.3
_MANY_KINKS = 200  # From so many variables, a second and shorter line is examined for kinks.

_THIRD_DIFFERENCE_VARIANCE = 20  # A third difference of independent errors has 1 + 9 + 9 + 1 times their variance.
_THIRD_DIFFERENCE_GROWTH = 8  # A third difference is at most 1 + 3 + 3 + 1 times the largest cost.

# Costs have few digits if they all use fewer bits or decimal digits than these. The limits lie below what a double
# holds, because the last few digits of some costs may be 0 by chance.
_FULL_BITS = 45
_FULL_DECIMALS = 15
_MANTISSA_BITS = 53

# Under loud noise, the surroundings of the user's start are sampled at these shares of a variable's scale, so many
# times each. More radii or samples would measure the start's basin better, and take more evaluations.
_RADII = 0.25 * 10.0 ** np.arange(-4, 0.1, 0.5)
_SAMPLES_PER_RADIUS = 4
_NEAR_RADII = 2  # So many of the smallest radii give the cost near the start.

# The basin ends where the cost has risen by this share of the way to its highest level. With a higher share a search
# would begin more widely, and be likelier to lose the start.
_BASIN_RISE = 0.5


@dataclass(frozen=True)
class Texture(Stored, tag="texture"):
    """How a cost behaves over short steps. The defaults describe a smooth cost in double precision.

    Attributes:
        error: A bound on the relative error of a cost beyond that of double precision, from noise or few digits.
        noisy: Whether one point gives different costs.
        loud: Whether the noise is too large for finite differences.
        ripples: The deviation of the cost from its trend at the useful spacing, as a share of the cost, or 0.
        reach: The radius of the basin around the user's start, as a share of each variable's scale. It is measured only
            under loud noise, and is otherwise None.
        kinked: Whether the line crossed kinks, as a sum of many absolute values has them everywhere.
    """

    error: float = 0.0
    noisy: bool = False
    loud: bool = False
    ripples: float = 0.0
    reach: float | None = None
    kinked: bool = False

    @property
    def roughness(self) -> float:
        """The share of the cost that a finite difference must exceed to show the trend. It is 0 for a smooth cost."""
        notable_error = self.error if self.error > LEAST_NOISE else 0.0
        return max(notable_error, self.ripples)

    def under(self, noise: float) -> "Texture":
        """Return the texture after noise of this relative deviation has been measured.

        Additive noise becomes a larger share of the cost as the cost falls, so it may turn loud during a run.
        """
        error = min(_LARGEST_ERROR, _DEVIATIONS_PER_BOUND * noise)
        if error > _LOUD_LATER and not self.loud:
            return replace(self, error=error, noisy=True, loud=True)
        return self


def examine(box: Box, point: Vector, cost: float, is_start: bool, rng: Generator) -> Script[Texture]:
    """Return the texture near a point. This takes 14 evaluations, or a few dozen if the costs are coarse or noisy.

    Args:
        box: The box of the variables.
        point: The point to examine.
        cost: The cost that an earlier evaluation gave there.
        is_start: Whether the user gave a start. If so, the reach of its basin is measured under loud noise.
        rng: The source of random numbers.
    """
    if not len(box.continuous):
        return (yield from _examine_discrete(point, cost))

    # The first place is the point itself. The tiny spacing begins off the point, which may lie on a kink.
    tiny_places = _USEFUL_SPACING + _TINY_SPACING * np.arange(_POINTS)
    places = np.concatenate([[0], tiny_places, _USEFUL_SPACING * np.arange(2, _POINTS + 1)])
    length = _POINTS * _USEFUL_SPACING
    for factor in _LINE_FACTORS:
        direction = random_inward_steps(box, point, length * factor, rng) * (box.step == 0) / length
        costs = np.array((yield _on_line(point, direction, places)))
        failed = np.flatnonzero(costs == np.inf)
        if len(failed) == 1:  # A lone failure is more likely an accident than the edge of a region.
            costs[failed] = yield _on_line(point, direction, places[failed])._replace(afresh=True)
        if are_usable(costs):
            break
    else:
        return Texture()
    tiny = costs[1 : 1 + _POINTS]
    useful = np.append(tiny[0], costs[1 + _POINTS :])
    cost_size = float(np.abs(useful).max() + np.ptp(useful)) or 1.0

    scatter = _deviation(tiny) / cost_size
    change = abs(costs[0] - cost) / cost_size
    is_noisy = bool(LEAST_NOISE < change < _MOST_CHANGE_PER_SCATTER * scatter)
    if not is_noisy and max(change, scatter) > LEAST_NOISE:
        oddest = np.argsort(np.abs(tiny - np.median(tiny)))[-_REPEATED_POINTS:]
        rows = np.append(0, 1 + oddest)
        again = yield _on_line(point, direction, places[rows])._replace(afresh=True)
        change = float(np.abs(again - costs[rows]).max()) / cost_size
        is_noisy = LEAST_NOISE < change < np.inf
        if is_noisy:
            scatter = max(scatter, change / _DEVIATIONS_PER_BOUND)

    error = max(digits_error(costs[1:]), _error_bound(scatter))
    is_kinked = _is_kinked(useful / cost_size, error)
    if len(np.unique(tiny)) < _POINTS - 1:
        small = yield _on_line(point, direction, _USEFUL_SPACING + _SMALL_SPACING * np.arange(_POINTS))
        if np.isfinite(small).all():
            error = max(error, _error_bound(_deviation(small) / cost_size))

    is_loud = is_noisy and _DEVIATIONS_PER_BOUND * scatter > _LOUD_AT_FIRST
    texture = Texture(min(error, _LARGEST_ERROR), is_noisy, is_loud, _ripples(useful / cost_size, error))
    if box.size >= _MANY_KINKS and not (is_kinked or texture.roughness):
        # So many variables may cross so many kinks that those add up to a steady curvature. A shorter line shows them.
        small = yield _on_line(point, direction, _USEFUL_SPACING + _SMALL_SPACING * np.arange(_POINTS))
        is_kinked = are_usable(small) and _is_kinked(small / cost_size, error)
    texture = replace(texture, kinked=is_kinked)
    if is_loud and is_start:
        reach = yield from _reach(box, point, texture.error, rng)
        return replace(texture, reach=reach)
    return texture


def _examine_discrete(point: Vector, cost: float) -> Script[Texture]:
    """Evaluate the point again. Discrete variables have no short steps, so any noise is taken to be loud."""
    (again,) = yield Query.of(point[None])
    if abs(again - cost) > LEAST_NOISE * abs(cost):
        return Texture(_LARGEST_ERROR, noisy=True, loud=True)
    return Texture()


def _on_line(point: Vector, direction: Vector, places: Vector) -> Query:
    return Query.of(point + places[:, None] * direction)


def _error_bound(deviation: float) -> float:
    """Return a bound on errors that have this relative deviation, or 0 if double precision explains them."""
    return _DEVIATIONS_PER_BOUND * deviation if deviation > LEAST_NOISE else 0.0


def _deviation(line: Vector) -> float:
    """Return the standard deviation of independent errors in these equally spaced costs."""
    # The costs are scaled down and the result is scaled up again, so that no difference or square overflows.
    size = np.abs(line).max()
    thirds = np.diff(line / _THIRD_DIFFERENCE_GROWTH, 3) / (size or 1)
    deviation = np.linalg.norm(thirds) * size / np.sqrt(_THIRD_DIFFERENCE_VARIANCE * len(thirds))
    return float(deviation * _THIRD_DIFFERENCE_GROWTH)


def _ripples(line: Vector, error: float) -> float:
    """Return the deviation of the ripples in these equally spaced relative costs, or 0 if they have none."""
    first, second, third = (float(np.abs(np.diff(line, order)).mean()) for order in (1, 2, 3))
    if third > max(first / _FIRST_PER_THIRD, _THIRD_PER_SECOND * second, _THIRD_PER_ERROR * error, LEAST_NOISE):
        return min(_LARGEST_ERROR, _deviation(line))
    return 0.0


def _is_kinked(line: Vector, error: float) -> bool:
    """Whether the curvature of these equally spaced relative costs jumps about, where a smooth cost's is steady."""
    second, third = (float(np.abs(np.diff(line, order)).mean()) for order in (2, 3))
    return third > max(_KINKED_THIRD_PER_SECOND * second, _THIRD_PER_ERROR * error, LEAST_NOISE)


def digits_error(costs: Vector) -> float:
    """Return the relative error of costs that were rounded to few binary or decimal digits, or 0 if they were not.

    The error is half of the last digit that any of the costs uses. Costs that are all alike get the largest error.
    """
    distinct = np.unique(costs[costs != 0])
    if len(distinct) < 2:
        return _LARGEST_ERROR
    return min(_LARGEST_ERROR, max(_binary_error(distinct), _decimal_error(distinct)))


def _binary_error(costs: Vector) -> float:
    fractions, _ = np.frexp(costs)
    mantissas = np.abs(fractions * 2.0**_MANTISSA_BITS).astype(np.int64)
    lowest_bits = mantissas & -mantissas
    error = float(lowest_bits.min()) * 2.0**-_MANTISSA_BITS
    return error if error > 2.0**-_FULL_BITS else 0.0


def _decimal_error(costs: Vector) -> float:
    mantissas = [np.format_float_scientific(abs(cost)).partition("e")[0] for cost in costs]
    digits = max(map(len, mantissas)) - len(".")
    return 5 * 10.0**-digits if digits < _FULL_DECIMALS else 0.0


def _reach(box: Box, point: Vector, error: float, rng: Generator) -> Script[float]:
    """Return the smallest radius at which the usual cost is clearly above that near the point, or else the largest."""
    radii = np.repeat(_RADII, _SAMPLES_PER_RADIUS)[:, None]
    steps = radii * box.scales_at(point) * rng.standard_normal((len(radii), box.size))
    costs = yield Query.of(point + steps)
    medians = np.sort(costs.reshape(-1, _SAMPLES_PER_RADIUS), axis=1)[:, _SAMPLES_PER_RADIUS // 2]

    near = medians[:_NEAR_RADII].max()
    highest = medians[np.isfinite(medians)].max(initial=-np.inf)
    if near < highest:
        is_inside = medians <= near + max(_BASIN_RISE * (highest - near), error * abs(near))
    else:
        is_inside = np.isfinite(medians)
    if is_inside[:-1].all():
        return float(_RADII[-1])
    return float(_RADII[is_inside.argmin()])
