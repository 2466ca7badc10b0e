"""The map between the user's variables and the scaled free ones that methods see.

`encode` takes three steps, and `decode` undoes them:

1. Each variable becomes its *coordinate*. That is its logarithm if it is logarithmic, the number of its step if it has
   steps, and otherwise its own value.
2. The fixed variables are left out.
3. Each coordinate is divided by the power of two that is nearest to half its starting range. So all ranges are about
   equally wide, and no digit is lost.

Decoding also keeps every point within its bounds, and puts discrete variables on their values.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Self

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.kernels.passes import clip_and_scale

_LARGEST = np.finfo(float).max
_LARGEST_EXPONENT = 1023  # The next power of two would overflow.
_LEAST_HALF_WIDTH = 1e-300  # No range counts as narrower than this, so that no scale is 0.

# A range says little of a variable's scale if it has one sign and its ends differ by about the first factor, or if it
# holds 0 and has the second width. Lower limits would distrust ranges that the user meant.
_WIDE_RATIO = 1e3
_HUGE_WIDTH = 1e6

# A variable with more steps than this is searched as if it were continuous, and is only rounded when it is decoded. A
# lower limit would hide coarser steps from the methods, whose small moves would then change nothing.
_MOST_STEPS = 1000
# A range that falls short of a whole number of steps by this share of a step still includes the last one.
_STEP_ROUNDING = 1e-9
# Steps with more decimal places than this cannot be made whole in double precision.
_MOST_PLACES = 15

# A number of up to this many significant digits may have been typed by the user. A value is tested for being one if it
# is within the following share of a unit in the last of those digits. A wider share makes more of the slow tests.
_TYPED_DIGITS = 10
_NEAR_TYPED = 0.01
# The exponential of a bound's logarithm misses the bound by less than this share of it.
_LOGARITHM_ROUNDING = 1e-14

# A value is on a bound if it is within this share of half its range, or of its own size if that is less.
_ON_BOUND = 1e-9
# A value that misses a bound or a step by less than this share of its size is a rounded copy, such as one in single
# precision. A larger share would accept more real mistakes in silence.
_ROUNDED_COPY = 1e-6


def _no_variables() -> Indices:
    return np.empty(0, np.int64)


def on_bounds(x: Vector, lower: Vector, upper: Vector) -> tuple[Mask, Mask]:
    """Return which free variables are on their lower bound, and which on their upper."""
    with np.errstate(invalid="ignore"):
        half_range = np.nan_to_num(upper / 2 - lower / 2, posinf=0)  # Halving first avoids an overflow.
    near = _ON_BOUND * np.minimum(half_range, np.maximum(np.abs(x), 1))
    is_free = lower < upper
    return is_free & (x / 2 <= lower / 2 + near), is_free & (x / 2 >= upper / 2 - near)


def _exp_as_typed(logarithms: Points) -> Points:
    """Return the exponentials, and prefer a number with few digits where several share a logarithm.

    A start such as 0.001 then reaches the objective exactly as the user typed it.
    """
    values = np.exp(logarithms)
    digits = 10 ** (logarithms / np.log(10) % 1 + _TYPED_DIGITS - 1)
    may_be_typed = np.abs(digits - np.rint(digits)) < _NEAR_TYPED
    for at in zip(*np.nonzero(may_be_typed), strict=True):
        typed = float(f"{values[at]:.{_TYPED_DIGITS}g}")
        if typed and np.log(typed) == logarithms[at]:
            values[at] = typed
    return values


def _decimal_places(number: float) -> int:
    """Return how many digits follow the point in the shortest text of a number."""
    return -int(Decimal(repr(number)).as_tuple().exponent)


def _scaled_limits(lower: Vector, upper: Vector, scale: Vector) -> tuple[Vector, Vector]:
    """Return the limits divided by `scale`. They are finite, and stay within the original ones when scaled back."""
    far = np.minimum(FAR, _LARGEST / np.maximum(scale, 1))
    with np.errstate(over="ignore"):
        floor = np.maximum(lower / scale, -far)
        ceiling = np.minimum(upper / scale, far)
    # A tiny bound on a huge range can be rounded outwards by the division.
    floor = np.where(floor * scale < lower, np.nextafter(floor, np.inf), floor)
    ceiling = np.where(ceiling * scale > upper, np.nextafter(ceiling, -np.inf), ceiling)
    return floor, ceiling


@dataclass(frozen=True)
class Space(Stored, tag="space"):
    """All variables of a problem, with their map to the box that methods search.

    Attributes:
        lower: The lowest value of each variable, in the user's units.
        upper: The highest value of each variable. That of a discrete variable is one of its values.
        integer: Whether each variable takes whole numbers, as integers and choices do.
        free: The indices of the variables that are not fixed.
        scale: The power of two by which each free variable's coordinate is divided.
        box: The free variables as methods see them.
        names: The name of each variable, or None if the user gave none.
        logarithmic: The indices of the variables that are searched by their logarithm.
        stepped: The indices of the variables that have a `step`.
        steps: The step of each of those.
    """

    lower: Vector
    upper: Vector
    integer: Mask
    free: Indices
    scale: Vector
    box: Box
    names: list[str] | None
    logarithmic: Indices = field(default_factory=_no_variables)
    stepped: Indices = field(default_factory=_no_variables)
    steps: Vector = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, lower: Vector, upper: Vector, integer: Mask, step: Vector, log: Mask, names: list[str] | None) -> Self:
        """Return a space of these variables that has no box yet. `starts_in` gives it one."""
        lower = np.where(integer, np.ceil(lower), lower)
        upper = np.where(integer, np.floor(upper), upper)
        stepped = np.flatnonzero(step)
        space = cls(
            lower=lower,
            upper=upper,
            integer=integer,
            free=_no_variables(),
            scale=np.empty(0),
            box=Box.cube(0, 0, 0),
            names=names,
            logarithmic=np.flatnonzero(log),
            stepped=stepped,
            steps=step[stepped],
        )
        # An upper bound comes down to the last step, which may leave the variable fixed.
        counts = np.floor((upper[stepped] - lower[stepped]) / space.steps + _STEP_ROUNDING)
        upper[stepped] = np.minimum(upper[stepped], space._on_steps(counts))
        return replace(space, free=np.flatnonzero(lower < upper))

    def starts_in(self, low: Vector, high: Vector, guessed: Mask, options: Indices, floors: Vector) -> Self:
        """Return this space with a box in which the search starts. Each argument has an entry for each variable.

        Args:
            low: The low ends of the starting ranges, in the user's units.
            high: Their high ends.
            guessed: Whether a range was guessed from the starts, and not given by the user.
            options: The number of options of each choice, and 0 for the other variables.
            floors: The least scale that each variable may be given.
        """
        # A discrete range reaches half a step further, so that its ends are as likely to be drawn as its middle. A
        # logarithmic one must still stay above 0.
        margin = self._spacing / 2
        margin[self.logarithmic] = np.minimum(margin, self.lower / 2)[self.logarithmic]
        ends = self._coordinates(np.array([low - margin, high + margin, self.lower - margin, self.upper + margin]))
        step = self._coordinate_steps(ends[0], ends[1])

        # From here on, the arrays hold the coordinates of the free variables.
        free = self.free
        low, high, lower, upper = ends[:, free]
        half_width = np.maximum(high / 2 - low / 2, _LEAST_HALF_WIDTH)  # Halving first avoids an overflow.
        scale = np.exp2(np.minimum(np.round(np.log2(half_width)), _LARGEST_EXPONENT))
        scaled_lower, scaled_upper = _scaled_limits(lower, upper, scale)

        # A variable is unscaled if its range was guessed, or is very wide beside its end that is nearest to 0.
        has_one_sign = (low > 0) | (high < 0)
        nearest = np.where(has_one_sign, np.minimum(abs(low), abs(high)), _HUGE_WIDTH / _WIDE_RATIO)
        is_wide = half_width >= _WIDE_RATIO / 2 * nearest
        is_unscaled = (guessed[free] | is_wide) & self._plain[free]
        unit = np.where(guessed[free] | ~has_one_sign, 1.0, nearest) * is_unscaled

        box = Box(
            low=low / scale,
            high=high / scale,
            lower=scaled_lower,
            upper=scaled_upper,
            step=step[free] / scale,
            options=options[free],
            unit=unit / scale,
            least=floors[free] / scale,
        )
        return replace(self, scale=scale, box=box)

    def _coordinate_steps(self, low: Vector, high: Vector) -> Vector:
        """Return the step that methods see in each coordinate, whose starting range is from `low` to `high`."""
        step = (self._spacing > 0).astype(float)

        # The steps of a logarithm are uneven, so the one in the middle of the range stands for all.
        at = self.logarithmic
        middle = np.sqrt(np.exp(low[at]) * np.exp(high[at]))
        step[at] = np.log1p(self._spacing[at] / middle)

        at = self._counted
        is_fine = high[at] - low[at] > _MOST_STEPS
        step[at[is_fine]] = 0
        return step

    @property
    def size(self) -> int:
        """The number of variables, including the fixed ones."""
        return len(self.lower)

    @property
    def labels(self) -> list[str]:
        """The variables' names, or x0, x1 and so on if they have none."""
        return self.names or [f"x{number}" for number in range(self.size)]

    @cached_property
    def _integers(self) -> Indices:
        return np.flatnonzero(self.integer)

    @cached_property
    def _spacing(self) -> Vector:
        """The distance between the values of each variable, which is 0 for a continuous one."""
        spacing = self.integer.astype(float)
        spacing[self.stepped] = self.steps
        return spacing

    @property
    def is_continuous(self) -> Mask:
        """Whether each variable is free and continuous."""
        return np.asarray((self._spacing == 0) & (self.lower < self.upper))

    @cached_property
    def value_counts(self) -> Vector:
        """The number of values that each free variable can take, which is infinite for a continuous one."""
        with np.errstate(all="ignore"):
            return np.asarray(np.rint((self.upper - self.lower) / self._spacing)[self.free] + 1)

    @cached_property
    def _plain(self) -> Mask:
        """Whether each variable is neither discrete nor logarithmic."""
        plain: Mask = self._spacing == 0
        plain[self.logarithmic] = False
        return plain

    def are_plain(self, variables: Mask) -> bool:
        """Return whether none of these variables is discrete or logarithmic."""
        return bool(self._plain[variables].all())

    @cached_property
    def _counted(self) -> Indices:
        """The indices of the variables whose coordinate is the number of their step."""
        return np.setdiff1d(self.stepped, self.logarithmic)

    @cached_property
    def _tens(self) -> Vector:
        """The power of ten that makes each stepped variable's values whole, or 0 if they have too many places."""
        pairs = zip(self.lower[self.stepped].tolist(), self.steps.tolist(), strict=True)
        places = np.array([max(_decimal_places(lower), _decimal_places(step)) for lower, step in pairs])
        return np.where(places <= _MOST_PLACES, 10.0 ** np.clip(places, 0, _MOST_PLACES), 0)

    def _on_steps(self, counts: Points) -> Points:
        """Return the values at these numbers of steps, as they would be typed: 0.3, and not 0.30000000000000004."""
        values = self.lower[self.stepped] + counts * self.steps
        with np.errstate(all="ignore"):
            typed = np.rint(values * self._tens) / self._tens
        return np.where(np.isfinite(typed), typed, values)

    def _coordinates(self, points: Points) -> Points:
        """Return the coordinates of all variables, before the fixed ones are left out and the others scaled."""
        if not len(self.logarithmic) and not len(self.stepped):
            return points
        points = points.copy()
        at = self._counted
        points[:, at] = (points[:, at] - self.lower[at]) / self._spacing[at]
        points[:, self.logarithmic] = np.log(points[:, self.logarithmic])
        return points

    def encode(self, points: Points) -> Points:
        """Return the user's points as methods see them."""
        return np.ascontiguousarray(self._coordinates(points)[:, self.free] / self.scale)

    def decode(self, scaled: Points) -> Points:
        """Return a method's points in the user's units, within their bounds, in a new array."""
        points = clip_and_scale(scaled, self.box.lower, self.box.upper, self.scale)
        if len(self.free) < self.size:
            free_coordinates = points
            points = np.tile(self._coordinates(self.lower[None]), (len(points), 1))
            points[:, self.free] = free_coordinates
        if len(self.logarithmic):
            at = self.logarithmic
            exact = _exp_as_typed(np.minimum(points[:, at], np.log(_LARGEST) - 1))
            for end in (self.lower[at], self.upper[at]):  # exp(log(end)) may miss a bound on either side.
                exact = np.where(np.isclose(exact, end, rtol=_LOGARITHM_ROUNDING, atol=0), end, exact)
            points[:, at] = np.clip(exact, self.lower[at], self.upper[at])
        if len(self.stepped):
            at = self._counted
            points[:, at] = self.lower[at] + points[:, at] * self._spacing[at]
        return self.rounded(points)

    def rounded(self, points: Points) -> Points:
        """Move discrete variables to their nearest values, in place."""
        if len(self.stepped):
            at = self.stepped
            values = self._on_steps(np.rint((points[:, at] - self.lower[at]) / self.steps))
            points[:, at] = np.clip(values, self.lower[at], self.upper[at])
        if len(self._integers):
            at = self._integers
            # Adding 0 turns -0 into 0.
            points[:, at] = np.rint(points[:, at]).clip(self.lower[at], self.upper[at]) + 0.0
        return points

    def checked(self, name: str, points: Points) -> Points:
        """Return points that the user gave, with each rounded copy of a bound or a step put back on it.

        Raises:
            ValueError: A value is outside its bounds or off its steps. The message calls the points `name`.
        """
        allowed = self.rounded(np.clip(points, self.lower, self.upper))
        # A value of 0 has no size, so a small share of its range stands in.
        sizes_at_zero = np.nan_to_num(self.upper - self.lower, posinf=1) * _ROUNDED_COPY
        sizes = np.where(allowed == 0, sizes_at_zero, np.abs(allowed))
        wrong = np.abs(points - allowed) > _ROUNDED_COPY * sizes
        if wrong.any():
            row, at = np.argwhere(wrong)[0]
            fault = f"outside its bounds ({self.lower[at]:g}, {self.upper[at]:g})"
            if self.lower[at] <= points[row, at] <= self.upper[at]:
                fault = "which is not on one of its steps" if at in self.stepped else "which must be a whole number"
            variable = self.names[at] if self.names else at
            raise ValueError(f"{name} has {float(points[row, at])!r} for variable {variable}, {fault}")
        return allowed

    def stretch(self, point: Vector) -> tuple[Vector, Vector]:
        """Return the first and the second derivative of each free variable by its scaled coordinate, at a point."""
        logarithmic = np.isin(self.free, self.logarithmic)
        first = self.scale * np.where(logarithmic, point[self.free], 1)
        return first, first * (self.scale * logarithmic)

    def middle(self) -> Vector:
        """Return the middle of each range, on its own scale. It is not finite if the range is not."""
        with np.errstate(invalid="ignore"):
            middle = self.lower / 2 + self.upper / 2
        at = self.logarithmic
        middle[at] = np.sqrt(self.lower[at]) * np.sqrt(self.upper[at])
        return middle
