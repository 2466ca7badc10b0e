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

    `sources` has each point's row among those, or -1 if `values` knows it already.
    """

    points: Points
    values: Values
    sources: Indices


@dataclass
class Batch(Stored, tag="batch"):
    """The first `handed` points have been handed out. A cost is NaN until it is known."""

    points: Points
    values: Values
    asked: bool  # by the method, unlike x0 and earlier experiments
    handed: int = 0
    told: int = 0
    whole: Whole | None = None

    @classmethod
    def of(cls, points: Points, asked: bool) -> Self:
        return cls(points, Values.unknown(len(points)), asked)

    @property
    def answered(self) -> Mask:
        return ~np.isnan(self.values.costs)

    @property
    def outstanding(self) -> Indices:
        return np.flatnonzero(np.isnan(self.values.costs[: self.handed]))

    def hand_out(self, most: int) -> tuple[Indices, Points]:
        """Up to `most` rows: those that are still outstanding, or else new ones."""
        if self.told < self.handed:
            rows = self.outstanding[:most]
            return rows, self.points[rows]
        first, self.handed = self.handed, min(len(self.points), self.handed + most)
        return np.arange(first, self.handed), self.points[first : self.handed]

    def fill(self, rows: Indices, values: Values) -> None:
        self.values.put(rows, values)
        self.told += len(rows)

    def as_asked(self, evaluated: Indices | None = None) -> tuple[Points, Values]:
        """What to tell the method. Points still without a cost count as failures.

        `evaluated` lists the rows that took an evaluation, if not all did.
        """
        points, values = self.points, self.values
        if self.whole is not None:
            sources = self.whole.sources
            answered = np.flatnonzero(sources >= 0)
            self.whole.values.put(answered, values[sources[answered]])
            points, values = self.whole.points, self.whole.values
            firsts = answered[np.unique(sources[answered], return_index=True)[1]]
            evaluated = firsts if evaluated is None else firsts[evaluated]
        if evaluated is not None:
            values.unpaid = np.ones(len(points), bool)
            values.unpaid[evaluated] = False
        if self.told < len(self.points):
            values.costs = values.objective = np.fmin(values.costs, np.inf)
        return points, values
