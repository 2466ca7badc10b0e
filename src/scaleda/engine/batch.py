"""A method's batch, while its costs come in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points
from scaleda.common.stored import Stored
from scaleda.common.values import Values


@dataclass
class Whole(Stored, tag="batch/whole"):
    """A batch as the method asked for it, when only some of its points need evaluating.

    Attributes:
        points: All of its points.
        values: The values of those that need no evaluation.
        sources: For each point, its row among those that are evaluated, or -1 if `values` has it.
    """

    points: Points
    values: Values
    sources: Indices


@dataclass
class Batch(Stored, tag="batch"):
    """Points that are to be evaluated, on the common scale.

    Attributes:
        points: The points, one in each row.
        values: Their values. A cost is NaN until it is known.
        asked: Whether the method asked for them. It did not ask for starts, or for the user's own experiments.
        handed: How many have been handed out, counting from the first.
        told: How many have been answered.
        whole: The batch that the method asked for, if these are only a part of it.
        first_id: The id of the first point, which the others follow. It is 0 until some are handed out.
    """

    points: Points
    values: Values
    asked: bool
    handed: int = 0
    told: int = 0
    whole: Whole | None = None
    first_id: int = 0

    @classmethod
    def of(cls, points: Points, asked: bool) -> Self:
        return cls(points, Values.unknown(len(points)), asked)

    @property
    def answered(self) -> Mask:
        return ~np.isnan(self.values.costs)

    @property
    def outstanding(self) -> Indices:
        """The rows that have been handed out and not answered."""
        return np.flatnonzero(np.isnan(self.values.costs[: self.handed]))

    def hand_out(self, most: int) -> tuple[Indices, Points]:
        """Return up to `most` rows with their points: those that are still outstanding, or else new ones."""
        if self.told < self.handed:
            rows = self.outstanding[:most]
            return rows, self.points[rows]
        first = self.handed
        self.handed = min(len(self.points), first + most)
        return np.arange(first, self.handed), self.points[first : self.handed]

    def fill(self, rows: Indices, values: Values) -> None:
        self.values.put(rows, values)
        self.told += len(rows)

    def as_asked(self, evaluated: Indices | None = None) -> tuple[Points, Values]:
        """Return what the method is to be told. Points that are still without a cost count as failures.

        `evaluated` lists the rows that took an evaluation, if not all did.
        """
        points, values = self.points, self.values
        if self.whole is not None:
            sources = self.whole.sources
            answered = np.flatnonzero(sources >= 0)
            self.whole.values.put(answered, values[sources[answered]])
            points, values = self.whole.points, self.whole.values
            # Of several equal points, only the first took an evaluation.
            firsts = answered[np.unique(sources[answered], return_index=True)[1]]
            evaluated = firsts if evaluated is None else firsts[evaluated]
        if evaluated is not None:
            values.unpaid = np.ones(len(points), bool)
            values.unpaid[evaluated] = False
        if self.told < len(self.points):
            values.costs = values.objective = np.fmin(values.costs, np.inf)
        return points, values
