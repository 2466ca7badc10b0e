"""Constraints, reduced to residuals that are feasible at or below 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import matmul
from typing import Any, TypeAlias

import numpy as np

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.stored import Stored
from scaleda.problem.arguments import numbers
from scaleda.rules import POSITIVE, whole

Function: TypeAlias = Callable[[Vector], Any]


@dataclass(frozen=True)
class Limits(Stored):
    """Each constraint's lower and upper ends. An equality has become a band of the tolerance's half-width."""

    lowers: list[Vector]
    uppers: list[Vector]

    def residuals(self, values: Sequence[Matrix]) -> Matrix:
        """`values` has a table for each constraint, with a row for each point."""
        columns = []
        for place, (table, lower, upper) in enumerate(zip(values, self.lowers, self.uppers, strict=True)):
            if len(lower) not in (1, table.shape[1]):
                raise ValueError(f"constraint {place} has {len(lower)} limits, but gave {table.shape[1]} values")
            for sign, end in ((1, upper), (-1, lower)):
                ends = np.broadcast_to(end, table.shape[1])
                columns.append(sign * (table[:, np.isfinite(ends)] - ends[np.isfinite(ends)]))
        return np.hstack(columns)

    def measured(self, functions: Sequence[Function], points: Points) -> Matrix:
        """The residuals, from calling each constraint's function on each point."""
        return self.residuals(
            [numbers("a constraint's values", [np.ravel(fun(x.copy())) for x in points]) for fun in functions]
        )

    def told(self, values: Matrix) -> Matrix:
        """The residuals, from all constraints' values side by side."""
        sizes = [len(lower) for lower in self.lowers]
        if len(sizes) > 1 and sum(sizes) != values.shape[1]:
            raise ValueError(
                f"the constraints have {sum(sizes)} limits, but {values.shape[1]} values were told; "
                "give each constraint an array of limits, one for each of its values"
            )
        return self.residuals(np.split(values, np.cumsum(sizes[:-1], dtype=int), axis=1))


def read_constraints(constraints: Any, size: int, tolerance: float) -> tuple[Limits | None, list[Function]]:
    """The limits, and the functions that they apply to. A count stands for values that the user supplies."""
    tolerance = POSITIVE.check("constraint_tol", tolerance)
    if isinstance(constraints, int | np.integer):
        count = whole(0).check("constraints", constraints)
        return (Limits([np.full(count, -np.inf)], [np.zeros(count)]) if count else None), []
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    limits, functions = Limits([], []), []
    for place, constraint in enumerate(constraints):
        function, low, high = _parts(constraint, size, f"constraints[{place}]")
        lower, upper = np.broadcast_arrays(*(numbers("a constraint's limits", end).ravel() for end in (low, high)))
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError(f"constraints[{place}] has a lower limit above its upper limit, or one that is NaN")
        band = tolerance * (lower == upper)
        limits.lowers.append(lower - band)
        limits.uppers.append(upper + band)
        functions.append(function)
    return (limits if functions else None), functions


def _parts(constraint: Any, size: int, name: str) -> tuple[Function, Any, Any]:
    match constraint:
        case {"type": "eq" | "ineq" as kind, "fun": fun}:  # the form that scipy.optimize.minimize also takes
            return (lambda x: fun(x, *constraint.get("args", ()))), 0, 0 if kind == "eq" else np.inf
        case object(A=matrix, lb=low, ub=high):
            if matrix.shape[1] != size:
                raise ValueError(f"{name} has {matrix.shape[1]} columns, and there are {size} variables")
            return partial(matmul, matrix), low, high
        case object(fun=fun, lb=low, ub=high):
            return fun, low, high
        case object(lb=low, ub=high):
            return np.asarray, low, high
    raise TypeError(f"{name} is {constraint!r}; it must be a NonlinearConstraint or a LinearConstraint")
