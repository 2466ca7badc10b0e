"""Constraints, reduced to excesses that are feasible at or below 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
from scaleda.common.messages import warn
from scaleda.common.stored import Stored
from scaleda.problem.arguments import numbers

_BINDING, _BINDING_EXTENT = 1e-5, 1e-7  # a value this near its limit binds: as a share of it, and of the largest seen
_LOOSE = 1e-3  # of the range that its values have had, by which an equality that "holds" may be off
_LAST_BITS, _ROUNDED = 3, 1e-9  # a difference of so few bits, and below this, is one of numbers that differ by rounding


class Constraint(NamedTuple):
    """`fun(x, *args)` must lie between `lower` and `upper`. Where it is `kept`, that holds at every evaluation."""

    fun: Callable[..., Any]
    args: Sequence[Any]
    lower: Any
    upper: Any
    kept: Any = False
    matrix: Any = None  # of a linear one, which takes the flat vector
    on_steps: Any = False  # for each value, whether discrete variables may put it exactly on a limit

    def values(self, points: Points, given: Callable[[Vector], Any]) -> Matrix:
        """A row for each point. `given` turns a point into what the user's function takes."""
        if self.matrix is not None:
            return np.array([np.ravel(self.matrix @ x) for x in points], float)
        rows = [np.asanyarray(self.fun(given(x), *self.args)).ravel() for x in points]
        table = np.array([numbers("a constraint's values", row) for row in rows])
        return table.astype(bool) if rows[0].dtype == bool else table

    @property
    def screens(self) -> bool:
        """Whether it must be evaluated first, to keep the objective from points that break it."""
        return self.matrix is None and bool(np.any(self.kept))

    def holds(self, values: Matrix) -> Mask:
        """For each row, whether all of its kept values are within their limits."""
        return np.asarray((within(values, self.lower, self.upper, self.on_steps) | ~np.asarray(self.kept)).all(axis=1))


def forgiven(excesses: Matrix, on_steps: Any) -> Matrix:
    """Three steps of 0.7 fall short of 2.1 by rounding alone, and no smaller move can mend that."""
    if not (tiny := (excesses > 0) & (excesses < _ROUNDED) & on_steps).any():
        return excesses
    return np.where(tiny & (np.frexp(np.where(tiny, excesses, 0))[0] * 2**_LAST_BITS % 1 == 0), 0, excesses)


def within(values: Matrix, lower: Any, upper: Any, on_steps: Any) -> Mask:
    with np.errstate(invalid="ignore"):
        return np.asarray(forgiven(np.fmax(lower - values, values - upper), on_steps) <= 0)


@dataclass
class Linear(Stored, tag="linear"):
    """All rows of the linear constraints, in the user's units."""

    matrix: Matrix
    lower: Vector
    upper: Vector
    equal: Mask
    kept: Mask


@dataclass
class Limits(Stored, tag="limits"):
    """Each constraint's lower and upper ends. An equality has become a band of the tolerance's half-width.

    One pair of ends may stand for all of a constraint's values, so their `counts` are known only once it is evaluated.
    """

    lowers: list[Vector]
    uppers: list[Vector]
    counts: list[int] = field(default_factory=list)
    linear: Linear | None = None
    all_linear: bool = False
    equal: list[Mask] = field(default_factory=list)
    on_steps: list[Mask] = field(default_factory=list)
    are_linear: list[bool] = field(default_factory=list)  # for each constraint, whether its rows are in `linear`
    names: list[str] = field(default_factory=list)  # of the constraints, or of the values that follow the cost

    def __post_init__(self) -> None:
        self._warned = False

    def joined(self, tables: Sequence[Matrix]) -> Matrix:
        """The constraints' tables side by side, checked."""
        for place, (table, lower) in enumerate(zip(tables, self.lowers, strict=True)):
            if len(lower) not in (1, table.shape[1]):
                raise ValueError(f"constraint {place} has {len(lower)} limits, but gave {table.shape[1]} values")
            if self.counts and self.counts[place] != table.shape[1]:
                raise ValueError(f"constraint {place} gave {self.counts[place]} values, and now {table.shape[1]}")
            if table.dtype == bool and not self._warned:
                self._warned = True
                warn(
                    f"constraint {place} answers True or False, which are read as 1 and 0; "
                    "return the quantity that must stay within the limits, such as x[0] - 2 for x[0] >= 2"
                )
        self.counts = [table.shape[1] for table in tables]
        return np.concatenate(tables, axis=1, dtype=float)

    def split(self, values: Array) -> list[Array]:
        """Undo `joined`."""
        counts = self.counts or [len(lower) for lower in self.lowers]
        if len(counts) > 1 and sum(counts) != values.shape[-1]:
            raise ValueError(
                f"the constraints have {sum(counts)} limits, but {values.shape[-1]} values were told; "
                "give each constraint an array of limits, one for each of its values"
            )
        return np.split(values, np.cumsum(counts[:-1], dtype=int), axis=-1)

    def ends(self) -> list[tuple[Vector, Vector]]:
        return [
            (np.broadcast_to(lower, count), np.broadcast_to(upper, count))
            for lower, upper, count in zip(self.lowers, self.uppers, self.counts, strict=True)
        ]

    def _for_each_value(self, flags: Sequence[Any], otherwise: bool = False) -> Mask:
        flags = flags or [otherwise] * len(self.counts)
        return np.concatenate(list(map(np.broadcast_to, flags, self.counts)))

    @property
    def equalities(self) -> Mask:
        return self._for_each_value(self.equal)

    @property
    def in_linear(self) -> Mask:
        return self._for_each_value(self.are_linear, self.all_linear)

    @property
    def linear_on_steps(self) -> Mask:
        """For the rows of `linear`."""
        flags = zip(self.on_steps, self.are_linear, strict=True)
        return np.concatenate([each for each, is_linear in flags if is_linear] or [np.zeros(1, bool)])

    @cached_property
    def sources(self) -> Indices:
        """For each excess, the place of its value among the joined ones."""
        places = self.split(np.arange(sum(self.counts)))
        return np.concatenate(
            [at[np.isfinite(end)] for at, ends in zip(places, self.ends(), strict=True) for end in ends[::-1]]
        )

    def labels(self) -> list[list[str]]:
        """For each constraint, a name for each of its values."""
        if len(self.counts) == 1 and len(self.names) in (0, self.counts[0]):
            return [list(self.names) or [f"constraint {at}" for at in range(self.counts[0])]]
        names = self.names or [f"constraint {place}" for place in range(len(self.counts))]
        return [
            [name] if count == 1 else [f"value {at} of {name}" for at in range(count)]
            for name, count in zip(names, self.counts, strict=True)
        ]

    def slack(self, values: Vector) -> Vector:
        """How far each joined value is from its nearer limit, and below 0 beyond it."""
        lower, upper = map(np.concatenate, zip(*self.ends(), strict=True))
        with np.errstate(invalid="ignore"):
            return -forgiven(np.fmax(lower - values, values - upper), self._for_each_value(self.on_steps)) + 0.0

    def binding(self, values: Vector, extents: Vector) -> Mask:
        """Which joined values lie at a limit, or beyond. `extents` has the largest size that each has had."""
        reach = _BINDING * np.abs(values) + _BINDING_EXTENT * extents
        return np.asarray((self.slack(values) <= reach) | self.equalities)

    def loosely_met(self, values: Vector, least: Vector, most: Vector) -> Mask:
        """The equalities that are within the tolerance, yet far off beside the range of their values so far."""
        lower, upper = map(np.concatenate, zip(*self.ends(), strict=True))
        held = self.in_linear.copy()
        held[self.in_linear] = self.linear.kept if self.linear else False
        with np.errstate(invalid="ignore"):
            loose = np.abs(values - (lower + upper) / 2) > _LOOSE * (most - least)
        return np.asarray(self.equalities & ~held & (self.slack(values) >= 0) & loose & (most > least))

    @cached_property
    def _sides(self) -> tuple[Vector, Vector, Vector, Mask]:
        """For each excess: its sign, its limit, its room, and whether steps may put it on that limit."""
        sides = np.hstack(
            [
                np.array([np.full(len(end), sign), end, upper - lower])[:, np.isfinite(end)]
                for lower, upper in self.ends()
                for sign, end in ((1, upper), (-1, lower))
            ]
        )
        return sides[0], sides[1], sides[2], self._for_each_value(self.on_steps)[self.sources]

    def excesses(self, values: Matrix) -> tuple[Matrix, Vector]:
        """Of joined values, with the room that each has before the opposite limit."""
        signs, ends, rooms, on_steps = self._sides
        return forgiven(np.fmin(signs * (values.take(self.sources, axis=1) - ends), np.inf), on_steps), rooms
