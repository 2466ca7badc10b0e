"""What is known of some points once they are evaluated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.common.box import FAR
from scaleda.common.stored import Stored

TABLES = ("terms", "excesses", "constraints")


@dataclass
class Values(Stored, tag="values"):
    """A row for each point. Lower is better, and infinity stands for NaN.

    `costs` is what a search is to minimise. That is the `objective`, unless a method that drives other
    searches has put a merit in its place. `terms` is what the objective adds up. `excesses` are the
    `constraints`' distances beyond their limits, feasible at or below 0; each can fall by its `room` before
    it meets the opposite limit. A table is None until some evaluation has given one.
    `unpaid` marks the rows that took no evaluation, because the point was known or forbidden. None stands for no row.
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
        return cls(costs, costs)

    @classmethod
    def unknown(cls, count: int) -> "Values":
        """NaN, until they are `put`."""
        costs = np.empty(count)
        costs.fill(np.nan)
        return cls(costs, costs)

    def __getitem__(self, rows: Any) -> "Values":
        unpaid = None if self.unpaid is None else self.unpaid[rows]
        if self.terms is None and self.excesses is None:
            return Values(self.costs[rows], self.objective[rows], unpaid=unpaid)
        terms, excesses, constraints = (None if (t := getattr(self, name)) is None else t[rows] for name in TABLES)
        return Values(self.costs[rows], self.objective[rows], terms, excesses, constraints, self.room, unpaid)

    def one(self, row: int) -> "Values":
        """Of that point alone. Tables are copied, since a view would keep those of the whole batch in memory."""
        return self[slice(row, row + 1) if self.terms is None and self.excesses is None else [row]]

    def put(self, rows: Any, other: "Values") -> None:
        self.costs[rows] = other.costs
        if self.objective is not self.costs:
            self.objective[rows] = other.objective
        if other.terms is None and other.excesses is None:
            return
        self.room = self.room if other.room is None else other.room
        for name in TABLES:
            if (table := getattr(other, name)) is not None:
                if getattr(self, name) is None:
                    setattr(self, name, np.full((len(self.costs), table.shape[1]), np.inf))
                getattr(self, name)[rows] = table

    def joined(self, other: "Values") -> "Values":
        """These rows, and then the other's. Their costs become the objective."""
        both, count = Values.unknown(len(self.costs) + len(other.costs)), len(self.costs)
        both.put(slice(count), self.ranked_by(self.objective))
        both.put(slice(count, None), other.ranked_by(other.objective))
        return both

    def ranked_by(self, merits: Vector) -> "Values":
        return Values(merits, self.objective, self.terms, self.excesses, self.constraints, self.room, self.unpaid)

    @property
    def evaluations(self) -> int:
        """How many evaluations these rows took."""
        return len(self.costs) - (0 if self.unpaid is None else int(np.count_nonzero(self.unpaid)))

    @property
    def violations(self) -> Vector:
        """Each point's largest excess, or 0."""
        return np.zeros(len(self.costs)) if self.excesses is None else self.excesses.max(axis=1, initial=0)

    @property
    def feasible_first(self) -> Vector:
        """Merits that rank feasible points by their objective, and all the others after them, by their violation."""
        violations = self.violations
        with np.errstate(over="ignore"):
            return np.where(violations > 0, FAR * (violations + 1e-30), self.objective)
