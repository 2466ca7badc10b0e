"""What local searches share: the best point that they know, and a start if they are given none."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search

SURVEY = 8  # uniform points, the best of which is a start
RECENT_STEPS = 5  # over which a search's progress is judged
_PATIENCE = 60  # steps, and one more for each variable, by which a smooth problem is mostly solved
_LEAST_PRIORITY = 0.03
_CACHED_ROWS = 256  # in a batch; more would leave the processor's cache, and delay other searches


def batch_limit(box: Box, workers: int = 1) -> int:
    return max(SURVEY, min(box.batch_rows, max(_CACHED_ROWS, 2 * workers)))


@dataclass(kw_only=True)
class LocalSearch(Search):
    """`best` is the best point that it was shown or has tried. It is `behind` if another search found that."""

    box: Box
    best: Vector | None = None
    cost: float = np.inf
    values: Values | None = None  # of the best point, unless other variables have moved since
    behind: bool = False
    surveying: bool = False

    def _ask(self, best: Vector, rng: Generator) -> Points:
        raise NotImplementedError

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        raise NotImplementedError

    def ask(self, rng: Generator) -> Points:
        self.surveying = self.best is None
        return self.box.uniform(SURVEY, rng) if self.best is None else self._ask(self.best, rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.tell_values(points, Values.of(costs), rng)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if self.surveying:
            self.absorb_values(points, values)
            return
        self._tell(points, values, rng)
        if values.costs[row := values.costs.argmin()] < self.cost:
            self._keep(points, values, int(row))
            self.behind = False

    def absorb(self, points: Points, costs: Vector) -> None:
        self.absorb_values(points, Values.of(costs))

    def absorb_values(self, points: Points, values: Values) -> None:
        if (cost := values.costs[row := values.costs.argmin()]) < np.inf and (cost <= self.cost or self.converged):
            self._keep(points, values, int(row))
            self.behind = True

    def _keep(self, points: Points, values: Values, row: int) -> None:
        self.best, self.cost, self.values = self.box.clip(points[row]), float(values.costs[row]), values[[row]]

    def shift(self, change: float) -> None:
        self.cost, self.values = self.cost + change, None

    @property
    def mean(self) -> Vector | None:
        return self.best


@dataclass(kw_only=True)
class Stepping(LocalSearch):
    """A local search that measures slopes, takes a step, and measures again."""

    gains: list[float] = field(default_factory=list)  # of the last few steps
    iterations: int = 0

    @staticmethod
    def started(
        method: Method, box: Box, points: Points, values: Values, rng: Generator, after: "Stepping | None" = None
    ) -> "Stepping":
        """At the best of these points; `after` another search nearby, whose curvature it may take over."""
        search = method._start(box, rng)
        assert isinstance(search, Stepping)
        search.absorb_values(points, values)
        if after is not None:
            search._inherit(after)
        return search

    def _inherit(self, other: Any) -> None:
        pass

    def _stepped(self, gain: float) -> None:
        self.gains, self.iterations = [*self.gains[1 - RECENT_STEPS :], gain], self.iterations + 1

    @property
    def between_steps(self) -> bool:
        raise NotImplementedError

    @property
    def outlook(self) -> float:
        """The cost that its gains are to be counted from."""
        return self.cost

    @property
    def stumbled(self) -> bool:
        """Whether only the last digits are left to gain."""
        return bool(self.converged)

    @property
    def priority(self) -> float:
        """It fades with use: a smooth problem is solved early, and steady gains earn turns anyway."""
        return _LEAST_PRIORITY + (1 - _LEAST_PRIORITY) / (1 + (self.iterations / (_PATIENCE + self.box.size)) ** 2)
