"""Constraints, and their reduction to the excesses that methods see.

A constraint is a function with one or more *values*, each of which must lie between a lower and an upper *limit*. The
values of all constraints, side by side, are the *joined* values. Each finite limit gives one *excess*, which is how far
the value lies beyond that limit, and is feasible at or below 0. A constraint is *kept* if the user has asked, with
`keep_feasible`, that the objective never be called where it is broken.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
from scaleda.common.messages import warn
from scaleda.common.stored import Stored
from scaleda.problem.arguments import numbers

# A value binds if its distance from a limit is within the first share of its own size, plus the second share of the
# largest size that it has had. Larger shares recognise a limit earlier in a run, and may name one that is merely near.
_BINDING_SHARE = 1e-5
_BINDING_SHARE_OF_EXTENT = 1e-7

# An equality is met only loosely if it misses by more than this share of the range that its values have had. A smaller
# share would warn of more tolerances that do no harm.
_LOOSE_SHARE = 1e-3

# An excess is put down to rounding if it is below this size, and has at most this many significant bits, as the
# difference of two almost equal numbers has. Wider limits would forgive real violations.
_LARGEST_ROUNDING = 1e-9
_ROUNDING_BITS = 3


class Constraint(NamedTuple):
    """A function whose values must lie between two limits.

    Each limit and each flag is one for all the values, or an array with one for each.

    Attributes:
        fun: The function, which is called as `fun(x, *args)`.
        args: Its further arguments.
        lower: The lower limits.
        upper: The upper limits.
        kept: Whether a value must be within its limits at every evaluation of the objective.
        matrix: The matrix of a linear constraint, which multiplies the flat vector in place of `fun`. Otherwise None.
        on_steps: Whether discrete variables may put a value exactly on a limit, so that rounding must be forgiven.
    """

    fun: Callable[..., Any]
    args: Sequence[Any]
    lower: Any
    upper: Any
    kept: Any = False
    matrix: Any = None
    on_steps: Any = False

    def values(self, points: Points, given: Callable[[Vector], Any]) -> Matrix:
        """Return a row of values for each point. `given` turns a point into what the user's function takes."""
        if self.matrix is not None:
            return np.array([np.ravel(self.matrix @ x) for x in points], float)
        rows = [np.asanyarray(self.fun(given(x), *self.args)).ravel() for x in points]
        table = np.array([numbers("a constraint's values", row) for row in rows])
        # Booleans stay booleans, so that `Limits.joined` can warn of them.
        return table.astype(bool) if rows[0].dtype == bool else table

    @property
    def screens(self) -> bool:
        """Whether it must be evaluated first, to keep the objective from points that break it."""
        return self.matrix is None and bool(np.any(self.kept))

    def holds(self, values: Matrix) -> Mask:
        """Return for each row whether all of its kept values are within their limits."""
        is_within = within(values, self.lower, self.upper, self.on_steps)
        return np.asarray((is_within | ~np.asarray(self.kept)).all(axis=1))


def forgiven(excesses: Matrix, on_steps: Any) -> Matrix:
    """Return the excesses, with 0 for each that comes only from the rounding of discrete variables.

    For example, three steps of 0.7 fall short of 2.1 by rounding alone, and no smaller move can mend that.
    """
    is_tiny = (excesses > 0) & (excesses < _LARGEST_ROUNDING) & on_steps
    if not is_tiny.any():
        return excesses
    mantissas, _ = np.frexp(np.where(is_tiny, excesses, 0))
    has_few_bits = mantissas * 2**_ROUNDING_BITS % 1 == 0
    return np.where(is_tiny & has_few_bits, 0, excesses)


def within(values: Matrix, lower: Any, upper: Any, on_steps: Any) -> Mask:
    """Return whether each value is within its limits, once rounding is forgiven."""
    with np.errstate(invalid="ignore"):
        return np.asarray(forgiven(np.fmax(lower - values, values - upper), on_steps) <= 0)


@dataclass
class Linear(Stored, tag="linear"):
    """All rows of the linear constraints, in the user's units.

    Attributes:
        matrix: The dense coefficients, with a column for each variable.
        lower: The lower limit of each row.
        upper: The upper limit of each row.
        equal: Whether each row is an equality.
        kept: Whether each row is kept.
    """

    matrix: Matrix
    lower: Vector
    upper: Vector
    equal: Mask
    kept: Mask


@dataclass
class Limits(Stored, tag="limits"):
    """The limits of all constraints, without their functions. An equality has become a band around its value.

    The lists have an entry for each constraint. An array of length 1 stands for all of that constraint's values.

    Attributes:
        lowers: The lower limits.
        uppers: The upper limits.
        counts: The number of values of each constraint. It may be empty until the constraints have been evaluated.
        linear: The rows of the linear constraints, or None if there are none.
        all_linear: Whether every constraint is in `linear`.
        equal: Whether each value is an equality.
        on_steps: Whether discrete variables may put each value exactly on a limit.
        are_linear: Whether each constraint's rows are in `linear`.
        names: The names of the constraints, or of the values that follow the cost. It is empty if they have none.
    """

    lowers: list[Vector]
    uppers: list[Vector]
    counts: list[int] = field(default_factory=list)
    linear: Linear | None = None
    all_linear: bool = False
    equal: list[Mask] = field(default_factory=list)
    on_steps: list[Mask] = field(default_factory=list)
    are_linear: list[bool] = field(default_factory=list)
    names: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._warned = False

    def joined(self, tables: Sequence[Matrix]) -> Matrix:
        """Return the constraints' tables side by side, after checking their widths, which are kept as `counts`."""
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
        """Return joined values as an array for each constraint."""
        counts = self.counts or [len(lower) for lower in self.lowers]
        if len(counts) > 1 and sum(counts) != values.shape[-1]:
            raise ValueError(
                f"the constraints have {sum(counts)} limits, but {values.shape[-1]} values were told; "
                "give each constraint an array of limits, one for each of its values"
            )
        return np.split(values, np.cumsum(counts[:-1], dtype=int), axis=-1)

    def ends(self) -> list[tuple[Vector, Vector]]:
        """Return the lower and the upper limits of each constraint, with one entry for each of its values."""
        return [
            (np.broadcast_to(lower, count), np.broadcast_to(upper, count))
            for lower, upper, count in zip(self.lowers, self.uppers, self.counts, strict=True)
        ]

    def _joined_ends(self) -> tuple[Vector, Vector]:
        """Return the lower and the upper limit of each joined value."""
        lowers, uppers = zip(*self.ends(), strict=True)
        return np.concatenate(lowers), np.concatenate(uppers)

    def _for_each_value(self, flags: Sequence[Any], otherwise: bool = False) -> Mask:
        """Return a flag for each joined value, from those of each constraint. If there are none, use `otherwise`."""
        flags = flags or [otherwise] * len(self.counts)
        return np.concatenate(list(map(np.broadcast_to, flags, self.counts)))

    @property
    def equalities(self) -> Mask:
        """Whether each joined value is an equality."""
        return self._for_each_value(self.equal)

    @property
    def in_linear(self) -> Mask:
        """Whether each joined value is a row of `linear`."""
        return self._for_each_value(self.are_linear, self.all_linear)

    @property
    def linear_on_steps(self) -> Mask:
        """The flags of `on_steps` for the rows of `linear`."""
        flags = zip(self.on_steps, self.are_linear, strict=True)
        return np.concatenate([each for each, is_linear in flags if is_linear] or [np.zeros(1, bool)])

    @cached_property
    def sources(self) -> Indices:
        """The index of each excess's value among the joined ones. A constraint's upper limits come first."""
        places = self.split(np.arange(sum(self.counts)))
        sources = []
        for at, (lower, upper) in zip(places, self.ends(), strict=True):
            sources += [at[np.isfinite(upper)], at[np.isfinite(lower)]]
        return np.concatenate(sources)

    def labels(self) -> list[list[str]]:
        """Return for each constraint a name for each of its values."""
        if len(self.counts) == 1 and len(self.names) in (0, self.counts[0]):
            return [list(self.names) or [f"constraint {at}" for at in range(self.counts[0])]]
        names = self.names or [f"constraint {place}" for place in range(len(self.counts))]
        return [
            [name] if count == 1 else [f"value {at} of {name}" for at in range(count)]
            for name, count in zip(names, self.counts, strict=True)
        ]

    def slack(self, values: Vector) -> Vector:
        """Return how far each joined value is from its nearer limit. The slack is negative beyond the limit."""
        lower, upper = self._joined_ends()
        with np.errstate(invalid="ignore"):
            excesses = forgiven(np.fmax(lower - values, values - upper), self._for_each_value(self.on_steps))
        return -excesses + 0.0  # Adding 0 turns -0 into 0.

    def binding(self, values: Vector, extents: Vector) -> Mask:
        """Return which joined values lie at a limit or beyond it. `extents` holds each one's largest size so far."""
        reach = _BINDING_SHARE * np.abs(values) + _BINDING_SHARE_OF_EXTENT * extents
        return np.asarray((self.slack(values) <= reach) | self.equalities)

    def loosely_met(self, values: Vector, least: Vector, most: Vector) -> Mask:
        """Return which equalities are within the tolerance, and yet far off on the scale of their own values.

        `least` and `most` are the extremes of each value so far. A kept linear equality is exact, so it is left out.
        """
        lower, upper = self._joined_ends()
        is_exact = self.in_linear.copy()
        is_exact[self.in_linear] = self.linear.kept if self.linear else False
        with np.errstate(invalid="ignore"):
            is_far_off = np.abs(values - (lower + upper) / 2) > _LOOSE_SHARE * (most - least)
        is_met = self.slack(values) >= 0
        return np.asarray(self.equalities & ~is_exact & is_met & is_far_off & (most > least))

    @cached_property
    def _sides(self) -> tuple[Vector, Vector, Vector, Mask]:
        """The sign, the limit, the room and the flag `on_steps` of each excess. The sign is 1 for an upper limit."""
        blocks = []
        for lower, upper in self.ends():
            for sign, limit in ((1, upper), (-1, lower)):
                block = np.array([np.full(len(limit), sign), limit, upper - lower])
                blocks.append(block[:, np.isfinite(limit)])
        signs, limits, rooms = np.hstack(blocks)
        return signs, limits, rooms, self._for_each_value(self.on_steps)[self.sources]

    def excesses(self, values: Matrix) -> tuple[Matrix, Vector]:
        """Return the excesses of rows of joined values, and each column's room, which is the width of its limits."""
        signs, limits, rooms, on_steps = self._sides
        excesses = signs * (values.take(self.sources, axis=1) - limits)
        excesses = np.fmin(excesses, np.inf)  # This turns NaN into infinity.
        return forgiven(excesses, on_steps), rooms
