"""What is known of some points once they are evaluated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.common.box import FAR
from scaleda.common.stored import Stored

# These are the fields of `Values` that have a row for each point, and may be None.
TABLES = ("terms", "excesses", "constraints")

# This is added to a violation before it is multiplied by `FAR`, so that even the least one ranks after feasible points.
_LEAST_VIOLATION = 1e-30


@dataclass
class Values(Stored, tag="values"):
    """The values of some points, with a row for each. Lower is always better, and infinity stands for NaN.

    Each of the three tables, `terms`, `excesses` and `constraints`, is None until some evaluation has given one.

    Attributes:
        costs: What a search is to minimise. That is the objective, unless a method that drives other searches has put
            a merit in its place.
        objective: The objective itself. It may be the same array as `costs`.
        terms: The residuals or the parts from which the objective is added up.
        excesses: How far each constraint value lies beyond each of its finite limits. At or below 0 it is feasible.
        constraints: The constraint values, as the user's functions returned them.
        room: For each column of `excesses`, how far below 0 it can fall before the value meets its opposite limit.
        unpaid: Whether each row took no evaluation, because its point was known or forbidden. None means that all did.
    """

    costs: Vector
    objective: Vector
    terms: Matrix | None = None
    excesses: Matrix | None = None
    constraints: Matrix | None = None
    room: Vector | None = None
    unpaid: Mask | None = None

    @classmethod
    def of(cls, costs: Vector) -> "Values":
        """Return the values of points of which only the costs are known."""
        return cls(costs, costs)

    @classmethod
    def unknown(cls, count: int) -> "Values":
        """Return `count` rows whose costs are NaN until they are `put`."""
        costs = np.empty(count)
        costs.fill(np.nan)
        return cls(costs, costs)

    def __getitem__(self, rows: Any) -> "Values":
        unpaid = None if self.unpaid is None else self.unpaid[rows]
        if self.terms is None and self.excesses is None:
            return Values(self.costs[rows], self.objective[rows], unpaid=unpaid)
        terms = None if self.terms is None else self.terms[rows]
        excesses = None if self.excesses is None else self.excesses[rows]
        constraints = None if self.constraints is None else self.constraints[rows]
        return Values(self.costs[rows], self.objective[rows], terms, excesses, constraints, self.room, unpaid)

    def one(self, row: int) -> "Values":
        """Return one row. Its tables are copied, since a view would keep those of the whole batch in memory."""
        if self.terms is None and self.excesses is None:
            return self[row : row + 1]
        return self[[row]]

    def put(self, rows: Any, other: "Values") -> None:
        """Write the values of `other` into these rows. In a table that is new, the remaining rows are infinite."""
        self.costs[rows] = other.costs
        if self.objective is not self.costs:
            self.objective[rows] = other.objective
        if other.terms is None and other.excesses is None:
            return
        if other.room is not None:
            self.room = other.room
        for name in TABLES:
            table = getattr(other, name)
            if table is None:
                continue
            if getattr(self, name) is None:
                setattr(self, name, np.full((len(self.costs), table.shape[1]), np.inf))
            getattr(self, name)[rows] = table

    def joined(self, other: "Values") -> "Values":
        """Return these rows followed by those of `other`, with the objective as their costs."""
        count = len(self.costs)
        both = Values.unknown(count + len(other.costs))
        both.put(slice(count), self.ranked_by(self.objective))
        both.put(slice(count, None), other.ranked_by(other.objective))
        return both

    def ranked_by(self, merits: Vector) -> "Values":
        """Return the same values with `merits` as their costs."""
        return Values(merits, self.objective, self.terms, self.excesses, self.constraints, self.room, self.unpaid)

    @property
    def evaluations(self) -> int:
        """The number of evaluations that these rows took."""
        return len(self.costs) - (0 if self.unpaid is None else int(np.count_nonzero(self.unpaid)))

    @property
    def violations(self) -> Vector:
        """Each point's largest excess, or 0 if it is feasible."""
        return np.zeros(len(self.costs)) if self.excesses is None else self.excesses.max(axis=1, initial=0)

    @property
    def feasible_first(self) -> Vector:
        """Merits that rank feasible points by their objective, and all the others after them, by their violation."""
        violations = self.violations
        with np.errstate(over="ignore"):
            return np.where(violations > 0, FAR * (violations + _LEAST_VIOLATION), self.objective)
