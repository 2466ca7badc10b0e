"""Constraints, reduced to residuals that are feasible at or below 0."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Array, Mask, Matrix, Points, Vector
from scaleda.common.messages import unknown, warn
from scaleda.common.stored import Stored
from scaleda.problem.arguments import numbers
from scaleda.rules import POSITIVE, whole

_DENSE_LIMIT = 10**7  # entries of a linear constraint's matrix, beyond which it is treated as any other function
_BINDING, _BINDING_EXTENT = 1e-5, 1e-7  # a value this near its limit binds: as a share of it, and of the largest seen


class Constraint(NamedTuple):
    """`fun(x, *args)` must lie between `lower` and `upper`. Where it is `kept`, that holds at every evaluation."""

    fun: Callable[..., Any]
    args: Sequence[Any]
    lower: Any
    upper: Any
    kept: Any = False
    matrix: Any = None  # of a linear one, which takes the flat vector

    def values(self, points: Points, given: Callable[[Vector], Any]) -> Matrix:
        """A row for each point. `given` turns a point into what the user's function takes."""
        if self.matrix is not None:
            return np.array([np.ravel(self.matrix @ x) for x in points], float)
        rows = [np.ma.ravel(self.fun(given(x), *self.args)) for x in points]
        table = numbers("a constraint's values", np.ma.stack(rows))
        return table.astype(bool) if rows[0].dtype == bool else table

    @property
    def screens(self) -> bool:
        """Whether it must be evaluated first, to keep the objective from points that break it."""
        return self.matrix is None and bool(np.any(self.kept))

    def holds(self, values: Matrix) -> Mask:
        """For each row, whether all of its kept values are within their limits."""
        return np.asarray((((self.lower <= values) & (values <= self.upper)) | ~np.asarray(self.kept)).all(axis=1))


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
        return np.hstack(tables, dtype=float)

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

    def binding(self, values: Vector, extents: Vector) -> Mask:
        """Which joined values lie at a limit, or beyond. `extents` has the largest size that each has had."""
        lower, upper = map(np.concatenate, zip(*self.ends(), strict=True))
        equal = np.concatenate(list(map(np.broadcast_to, self.equal, self.counts))) if self.equal else False
        reach = _BINDING * np.abs(values) + _BINDING_EXTENT * extents
        return np.asarray((values >= upper - reach) | (values <= lower + reach) | equal)

    def residuals(self, values: Matrix) -> tuple[Matrix, Vector]:
        """Of joined values, with the room that each has before the opposite limit."""
        columns, rooms = [], []
        for table, (lower, upper) in zip(self.split(values), self.ends(), strict=True):
            for sign, end in ((1, upper), (-1, lower)):
                finite = np.isfinite(end)
                columns.append(sign * (table[:, finite] - end[finite]))
                rooms.append((upper - lower)[finite])
        return np.fmin(np.hstack(columns), np.inf), np.concatenate(rooms)


def read_constraints(given: Any, size: int, tolerance: float) -> tuple[Limits | None, list[Constraint]]:
    """The limits, and the functions that they apply to. A count stands for values that the user supplies."""
    tolerance = POSITIVE.check("constraint_tol", tolerance)
    if isinstance(given, int | np.integer):
        count = whole(0).check("constraints", given)
        return (Limits([np.full(count, -np.inf)], [np.zeros(count)]) if count else None), []
    if not isinstance(given, list | tuple | np.ndarray):
        given = [] if given is None else [given]
    constraints, rows, equal = [], [], []
    for place, item in enumerate(given):
        constraint = _read(item, size, f"constraints[{place}]")
        ends = (numbers("a constraint's limits", end).ravel() for end in (constraint.lower, constraint.upper))
        lower, upper = np.broadcast_arrays(*ends)
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError(f"constraints[{place}] has a lower limit above its upper limit, or one that is NaN")
        band = tolerance * (lower == upper)
        equal.append(band > 0)
        constraints.append(constraint := constraint._replace(lower=lower - band, upper=upper + band))
        if (matrix := constraint.matrix) is not None and matrix.shape[0] * size <= _DENSE_LIMIT:
            columns = (constraint.lower, constraint.upper, band > 0, np.asarray(constraint.kept, bool))
            dense = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
            rows.append([dense.astype(float), *(np.broadcast_to(column, len(dense)) for column in columns)])
    if not constraints:
        return None, []
    linear = Linear(*map(np.concatenate, zip(*rows, strict=True))) if rows else None
    lowers, uppers = [each.lower for each in constraints], [each.upper for each in constraints]
    all_linear = len(rows) == len(constraints)
    return Limits(lowers, uppers, [len(row[0]) for row in rows] * all_linear, linear, all_linear, equal), constraints


def _read(item: Any, size: int, name: str) -> Constraint:
    kept = getattr(item, "keep_feasible", False)
    match item:
        case Mapping() if "fun" in item:  # the form that scipy.optimize.minimize also takes
            if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
                raise ValueError(unknown("type", item.get("type"), ("eq", "ineq"), f" in {name}"))
            if extra := item.keys() - {"type", "fun", "args", "jac"}:
                warn(f"{name} has {', '.join(map(repr, extra))}, which scaleda does not use")
            args = item.get("args", ())
            return Constraint(
                item["fun"], args if isinstance(args, tuple | list) else (args,), 0, 0 if kind == "eq" else np.inf
            )
        case object(A=matrix, lb=low, ub=high):
            if matrix.shape[1] != size:
                raise ValueError(f"{name} has {matrix.shape[1]} columns, and there are {size} variables")
            return Constraint(np.asarray, (), low, high, kept, matrix)
        case object(fun=fun, lb=low, ub=high):
            return Constraint(fun, (), low, high, kept)
        case object(lb=low, ub=high):
            return Constraint(np.asarray, (), low, high, kept, sparse.eye_array(size, format="csr"))
    raise TypeError(f"{name} is {item!r}; it must be a NonlinearConstraint or a LinearConstraint")
