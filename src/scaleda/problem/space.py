"""The user's variables, and the scaled free ones that methods see."""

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
_DECADES = 1e3  # a range of one sign whose ends differ by this factor says little of the variable's scale
_HUGE = 1e6  # nor does one about 0 that is this wide
_FINE = 1000  # steps, from which a variable is searched as if it were continuous
_TYPED_DIGITS = 10
_ON_BOUND = 1e-9  # of the range
_ROUNDED_COPY = 1e-6  # relative: a value so near a bound or a step is a rounded copy, as in single precision


def _no_variables() -> Indices:
    return np.empty(0, np.int64)


def on_bounds(x: Vector, lower: Vector, upper: Vector) -> tuple[Mask, Mask]:
    """Which free variables are on their lower bound, and which on their upper."""
    with np.errstate(invalid="ignore"):
        half_range = np.nan_to_num(upper / 2 - lower / 2, posinf=0)  # halved, so that no range overflows
    near = _ON_BOUND * np.minimum(half_range, np.maximum(np.abs(x), 1))
    return (lower < upper) & (x / 2 <= lower / 2 + near), (lower < upper) & (x / 2 >= upper / 2 - near)


def _exp_as_typed(logarithms: Points) -> Points:
    """Many numbers share a logarithm. If one of them has few digits, it is the one that the user gave."""
    values = np.exp(logarithms)
    digits = 10 ** (logarithms / np.log(10) % 1 + _TYPED_DIGITS - 1)
    for at in zip(*np.nonzero(np.abs(digits - np.rint(digits)) < 0.01), strict=True):
        if (typed := float(f"{values[at]:.{_TYPED_DIGITS}g}")) and np.log(typed) == logarithms[at]:
            values[at] = typed
    return values


@dataclass(frozen=True)
class Space(Stored, tag="space"):
    """A variable's coordinate is its logarithm, the number of its step, or itself.

    That is divided by the power of two nearest to its starting range, which loses no digit.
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
        """The variables alone. It has a box once it is told where the search `starts_in`."""
        lower, upper = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
        stepped, nothing = np.flatnonzero(step), Box.cube(0, 0, 0)
        space = cls(
            lower, upper, integer, stepped[:0], lower[:0], nothing, names, np.flatnonzero(log), stepped, step[stepped]
        )
        counts = np.floor((upper[stepped] - lower[stepped]) / space.steps + 1e-9)
        upper[stepped] = np.minimum(upper[stepped], space._on_steps(counts))
        return replace(space, free=np.flatnonzero(lower < upper))

    def starts_in(self, low: Vector, high: Vector, guessed: Mask, options: Indices, floors: Vector) -> Self:
        """With a box from `low` to `high`, which is `guessed` where the user gave none. No scale is below its floor."""
        free, spacing = self.free, self._spacing
        # The ends of a discrete range are to be as likely as its middle.
        margin = spacing / 2
        margin[self.logarithmic] = np.minimum(margin, self.lower / 2)[self.logarithmic]
        ends = self._coordinates(np.array([low - margin, high + margin, self.lower - margin, self.upper + margin]))
        low, high, least, most = ends[:, free]
        half_width = np.maximum(high / 2 - low / 2, 1e-300)  # halved first, so as not to overflow
        scale = np.exp2(np.minimum(np.round(np.log2(half_width)), 1023))
        far = np.minimum(FAR, _LARGEST / np.maximum(scale, 1))
        with np.errstate(over="ignore"):
            floor, ceiling = np.maximum(least / scale, -far), np.minimum(most / scale, far)
        # A tiny bound on a huge range can be rounded outwards by the division.
        floor = np.where(floor * scale < least, np.nextafter(floor, np.inf), floor)
        ceiling = np.where(ceiling * scale > most, np.nextafter(ceiling, -np.inf), ceiling)

        step = (spacing > 0).astype(float)
        at = self.logarithmic
        step[at] = np.log1p(spacing[at] / np.sqrt(np.exp(ends[0, at]) * np.exp(ends[1, at])))  # as in mid-range
        step[self._counted[ends[1, self._counted] - ends[0, self._counted] > _FINE]] = 0
        nearest = np.where((low > 0) | (high < 0), np.minimum(abs(low), abs(high)), _HUGE / _DECADES)
        unscaled = (guessed[free] | (half_width >= _DECADES / 2 * nearest)) & self._plain[free]
        unit = np.where(guessed[free] | (low <= 0) & (high >= 0), 1.0, nearest) * unscaled
        box = Box(low / scale, high / scale, floor, ceiling, step[free] / scale, options[free], unit / scale)
        return replace(self, scale=scale, box=replace(box, least=floors[free] / scale))

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def labels(self) -> list[str]:
        return self.names or [f"x{number}" for number in range(self.size)]

    @cached_property
    def _integers(self) -> Indices:
        return np.flatnonzero(self.integer)

    @cached_property
    def _spacing(self) -> Vector:
        spacing = self.integer.astype(float)
        spacing[self.stepped] = self.steps
        return spacing

    @property
    def is_continuous(self) -> Mask:
        """A fixed variable is not."""
        return np.asarray((self._spacing == 0) & (self.lower < self.upper))

    @cached_property
    def value_counts(self) -> Vector:
        """How many values each free variable can take."""
        with np.errstate(all="ignore"):
            return np.asarray(np.rint((self.upper - self.lower) / self._spacing)[self.free] + 1)

    @cached_property
    def _plain(self) -> Mask:
        plain: Mask = self._spacing == 0
        plain[self.logarithmic] = False
        return plain

    def are_plain(self, variables: Mask) -> bool:
        """Whether these are continuous, and their own coordinates."""
        return bool(self._plain[variables].all())

    @cached_property
    def _counted(self) -> Indices:
        """The variables whose coordinate is the number of their step."""
        return np.setdiff1d(self.stepped, self.logarithmic)

    @cached_property
    def _tens(self) -> Vector:
        """For each stepped variable, a power of ten that makes its values whole, if floats can hold them so."""
        pairs = zip(self.lower[self.stepped].tolist(), self.steps.tolist(), strict=True)
        places = np.array([max(-int(Decimal(repr(end)).as_tuple().exponent) for end in pair) for pair in pairs])
        return np.where(places <= 15, 10.0 ** np.clip(places, 0, 15), 0)

    def _on_steps(self, counts: Points) -> Points:
        """The values at these steps, as they would be typed: 0.3, and not 0.30000000000000004."""
        values = self.lower[self.stepped] + counts * self.steps
        with np.errstate(all="ignore"):
            typed = np.rint(values * self._tens) / self._tens
        return np.where(np.isfinite(typed), typed, values)

    def _coordinates(self, points: Points) -> Points:
        if not len(self.logarithmic) and not len(self.stepped):
            return points
        points, at = points.copy(), self._counted
        points[:, at] = (points[:, at] - self.lower[at]) / self._spacing[at]
        points[:, self.logarithmic] = np.log(points[:, self.logarithmic])
        return points

    def encode(self, points: Points) -> Points:
        return np.ascontiguousarray(self._coordinates(points)[:, self.free] / self.scale)

    def decode(self, scaled: Points) -> Points:
        """The user's points, within their bounds, in a new array."""
        points = clip_and_scale(scaled, self.box.lower, self.box.upper, self.scale)
        if len(self.free) < self.size:
            points, moving = np.tile(self._coordinates(self.lower[None]), (len(points), 1)), points
            points[:, self.free] = moving
        if len(at := self.logarithmic):
            exact = _exp_as_typed(np.minimum(points[:, at], np.log(_LARGEST) - 1))
            for end in (self.lower[at], self.upper[at]):  # exp(log(end)) may miss it on either side
                exact = np.where(np.isclose(exact, end, rtol=1e-14, atol=0), end, exact)
            points[:, at] = np.clip(exact, self.lower[at], self.upper[at])
        if len(self.stepped):
            at = self._counted
            points[:, at] = self.lower[at] + points[:, at] * self._spacing[at]
        return self.rounded(points)

    def rounded(self, points: Points) -> Points:
        """Move discrete variables to their nearest values, in place."""
        if len(at := self.stepped):
            values = self._on_steps(np.rint((points[:, at] - self.lower[at]) / self.steps))
            points[:, at] = np.clip(values, self.lower[at], self.upper[at])
        if len(at := self._integers):
            points[:, at] = np.rint(points[:, at]).clip(self.lower[at], self.upper[at]) + 0.0  # not -0
        return points

    def checked(self, name: str, points: Points) -> Points:
        """The points, freed of rounding errors. Those that the objective must never see are refused."""
        allowed = self.rounded(inside := np.clip(points, self.lower, self.upper))
        sizes = np.where(inside == 0, np.nan_to_num(self.upper - self.lower, posinf=1) * _ROUNDED_COPY, np.abs(inside))
        if (wrong := np.abs(points - allowed) > _ROUNDED_COPY * sizes).any():
            row, at = np.argwhere(wrong)[0]
            fault = f"outside its bounds ({self.lower[at]:g}, {self.upper[at]:g})"
            if self.lower[at] <= points[row, at] <= self.upper[at]:
                fault = "which is not on one of its steps" if at in self.stepped else "which must be a whole number"
            variable = self.names[at] if self.names else at
            raise ValueError(f"{name} has {float(points[row, at])!r} for variable {variable}, {fault}")
        return allowed

    def stretch(self, point: Vector) -> tuple[Vector, Vector]:
        """The first and second derivative of each free variable by its scaled coordinate."""
        logarithmic = np.isin(self.free, self.logarithmic)
        first = self.scale * np.where(logarithmic, point[self.free], 1)
        return first, first * (self.scale * logarithmic)

    def middle(self) -> Vector:
        """The middle of each range, on its own scale. Not finite where the range is not."""
        with np.errstate(invalid="ignore"):
            middle, at = self.lower / 2 + self.upper / 2, self.logarithmic
        middle[at] = np.sqrt(self.lower[at]) * np.sqrt(self.upper[at])
        return middle
