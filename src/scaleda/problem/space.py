"""The user's variables, and the scaled free ones that methods see."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.kernels.passes import clip_and_scale
from scaleda.problem.arguments import Variables, read_ends, read_integrality, read_names, read_points

_LARGEST = np.finfo(float).max


@dataclass(frozen=True)
class Space(Stored):
    """A variable is divided by the power of two nearest to its starting range, which loses no digit."""

    lower: Vector
    upper: Vector
    integer: Mask
    free: Indices
    scale: Vector
    box: Box
    names: list[str] | None

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def labels(self) -> list[str]:
        return self.names or [f"x{number}" for number in range(self.size)]

    @cached_property
    def _integers(self) -> Indices:
        return np.flatnonzero(self.integer)

    def decode(self, scaled: Points) -> Points:
        """The user's points, within their bounds, in a new array."""
        points = clip_and_scale(scaled, self.box.lower, self.box.upper, self.scale)
        if len(self.free) < self.size:
            points, moving = np.tile(self.lower, (len(points), 1)), points
            points[:, self.free] = moving
        if len(at := self._integers):
            points[:, at] = np.clip(np.rint(points[:, at]), self.lower[at], self.upper[at]) + 0.0  # not -0
        return points

    def encode(self, points: Points) -> Points:
        return np.ascontiguousarray(points[:, self.free] / self.scale)

    def check(self, name: str, points: Points) -> None:
        """Refuse points that the objective must never see."""
        fractional = self.integer & (points != np.rint(points))
        if (wrong := (points < self.lower) | (points > self.upper) | fractional).any():
            row, at = np.argwhere(wrong)[0]
            bounds = f"outside its bounds ({self.lower[at]:g}, {self.upper[at]:g})"
            raise ValueError(
                f"{name} has {float(points[row, at])!r} for variable {self.names[at] if self.names else at}, "
                + ("which must be a whole number" if fractional[row, at] else bounds)
            )


def build_space(
    bounds: Any, init_bounds: Any, x0: Any, integrality: Any, names: Sequence[str] | None
) -> tuple[Space, Points | None]:
    """The space that the arguments describe, and the points to evaluate first."""
    starts = None if x0 is None else read_points("x0", x0)
    init = None if init_bounds is None else read_ends("init_bounds", init_bounds)
    size = starts.shape[1] if starts is not None else len(init[0]) if init else None
    if bounds is None and size is None:
        raise ValueError("bounds is None, so give init_bounds or x0 to say where the search starts")
    lower, upper = read_ends("bounds", [(None, None)] * (size or 0) if bounds is None else bounds, size)
    size = len(lower)
    if isinstance(bounds, Variables):
        names = bounds.names if names is None else names
        integrality = bounds.integrality if integrality is None else integrality
        if starts is None and bounds.x0 is not None:
            starts = _completed(bounds.x0, lower, upper)
    if starts is not None:
        starts = read_points("x0", starts if x0 is None else x0, size)

    integer = read_integrality(integrality, size)
    lower, upper = _whole_ends(lower, upper, integer)
    if init is not None:
        init = read_ends("init_bounds", init_bounds, size)
    low, high = _starting_box(lower, upper, init, starts)
    space = _scaled(lower, upper, low, high, integer, read_names(names, size))
    if starts is not None:
        starts = np.where(integer, np.clip(np.rint(starts), lower, upper), starts)
        space.check("x0", starts)
    return space, starts


def _completed(start: Vector, lower: Vector, upper: Vector) -> Points:
    """A start in which each gap holds the middle of its range."""
    with np.errstate(invalid="ignore"):
        start = np.where(np.isnan(start), lower / 2 + upper / 2, start)
    if not np.isfinite(start).all():
        raise ValueError(f"variable {np.isfinite(start).argmin()} has an infinite bound, so it needs a start")
    return start[None]


def _whole_ends(lower: Vector, upper: Vector, integer: Mask) -> tuple[Vector, Vector]:
    least, most = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
    if (empty := least > most).any():
        at = empty.argmax()
        raise ValueError(f"bounds[{at}] is ({lower[at]:g}, {upper[at]:g}): it holds no whole number")
    return least, most


def _starting_box(
    lower: Vector, upper: Vector, init: tuple[Vector, Vector] | None, starts: Points | None
) -> tuple[Vector, Vector]:
    low, high = lower, upper
    if init is not None:
        if len(init[0]) != len(lower):
            raise ValueError(f"init_bounds has {len(init[0])} variables, and bounds has {len(lower)}")
        low, high = np.maximum(lower, init[0]), np.minimum(upper, init[1])
        if (empty := (low >= high) & (lower < upper)).any():
            at = empty.argmax()
            raise ValueError(
                f"init_bounds[{at}] is ({init[0][at]:g}, {init[1][at]:g}): it must cover a range "
                f"within the bounds ({lower[at]:g}, {upper[at]:g})"
            )
    endless = np.isinf(low) | np.isinf(high)
    if not endless.any():
        return low, high
    if starts is None:
        raise ValueError(
            f"bounds[{endless.argmax()}] is infinite, so give finite init_bounds, or x0, to say where the search starts"
        )
    radius = np.maximum(1, np.abs(starts).max(axis=0) / 2)
    inside = np.clip(starts, low, high)
    return (
        np.where(np.isinf(low), inside.min(axis=0) - radius, low),
        np.where(np.isinf(high), inside.max(axis=0) + radius, high),
    )


def _scaled(lower: Vector, upper: Vector, low: Vector, high: Vector, integer: Mask, names: list[str] | None) -> Space:
    free = np.flatnonzero(lower < upper)
    margin = integer[free] / 2  # so that the ends of an integer range are as likely as its middle
    low, high, least, most = low[free] - margin, high[free] + margin, lower[free] - margin, upper[free] + margin
    half_width = np.maximum(high / 2 - low / 2, 1e-300)  # halved first, so as not to overflow
    scale = np.exp2(np.minimum(np.round(np.log2(half_width)), 1023))
    far = np.minimum(FAR, _LARGEST / np.maximum(scale, 1))
    with np.errstate(over="ignore"):
        floor, ceiling = np.maximum(least / scale, -far), np.minimum(most / scale, far)
    # A tiny bound on a huge range can be rounded outwards by the division.
    floor = np.where(floor * scale < least, np.nextafter(floor, np.inf), floor)
    ceiling = np.where(ceiling * scale > most, np.nextafter(ceiling, -np.inf), ceiling)
    box = Box(low / scale, high / scale, floor, ceiling, integer[free] / scale)
    return Space(lower, upper, integer, free, scale, box, names)
