"""A local search is a few fields of plain state, and one `step`: a script. `driver.py` turns that into ask and tell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.protocols import Finding, Prospects
from scaleda.structure.script import Query, Reader, Script
from scaleda.structure.slopes import Slopes

SURVEY = 8  # uniform points, the best of which is a start
RECENT = 5  # steps, over which a search's progress is judged
_PATIENCE = 60  # steps, and one more for each variable, by which a smooth problem is mostly solved
_LEAST_PRIORITY = 0.03
_WAVES = 32  # points for each worker in a batch, whose slowest is waited for
CACHED_ROWS = 256  # in a batch; more would leave the processor's cache, and delay other searches


def batch_limit(box: Box, workers: int = 1) -> int:
    return max(SURVEY, min(box.batch_rows, max(CACHED_ROWS, _WAVES * workers)))


def _costs(points: Points, values: Values) -> Vector:
    return values.costs


def evaluate(points: Points, read: Reader = _costs) -> Query:
    """The query for these points in one batch."""
    return Query(len(points), lambda rows: points.copy(), read, divisible=False)


def best_of(box: Box, points: Points) -> Script["Iterate"]:
    """Evaluates them in one batch."""
    found: Iterate = yield evaluate(points, partial(Iterate.best_of, box))
    return found


@dataclass
class Iterate(Stored, tag="local/iterate"):
    """A point with its cost, or NaN. It has `values` too, unless other variables have moved since they were taken."""

    point: Vector
    cost: float = np.nan
    values: Values | None = None

    @classmethod
    def best_of(cls, box: Box, points: Points, values: Values) -> Self:
        row = int(values.costs.argmin())
        return cls(box.clip(points[row]), float(values.costs[row]), values.one(row))

    @property
    def known(self) -> Values:
        assert self.values is not None
        return self.values

    @property
    def objective(self) -> float:
        """Its cost may be a merit, or an increasing map of this."""
        return float(self.known.objective[0])

    def row(self, table: str) -> Vector:
        """Its `terms`, or its constraints' `excesses`."""
        return np.asarray(getattr(self.known, table)[0])

    def costs_beside(
        self, count: int, points: Callable[[], Points], wanted: Callable[[Mask], Mask] = np.logical_not
    ) -> Script[Vector]:
        """The costs of one batch. Its own is brought up to date with them, so their differences are exact."""
        anchor = self.point, self.cost
        costs: Vector = yield Query(count, lambda rows: points(), _costs, divisible=False, anchor=anchor, wanted=wanted)
        self.cost = float(costs[0])
        return costs[1:]


@dataclass(frozen=True)
class Scene(Stored, tag="local/scene"):
    """All that a step may know of the run. It is fixed when the step begins."""

    best: Iterate
    is_news: bool  # whether another search has found that since the last step
    seed: int
    shift: float = 0.0  # in all costs since the last batch, as variables that are not the search's own have moved
    evaluations: int = 0  # by this search
    workers: int = 1
    racing: bool = False

    @cached_property
    def rng(self) -> Generator:
        return np.random.default_rng(self.seed)


@dataclass(kw_only=True)
class LocalSearch(Stored):
    """A step may be played again from its start. So before its last query, it replaces arrays and writes into none."""

    box: Box
    finding: Finding | None = None  # A step may leave this at its end.

    def step(self, scene: Scene) -> Script[None]:
        raise NotImplementedError

    @property
    def converged(self) -> str:
        """Why it has nothing to do until there is news, if so."""
        return ""

    @property
    def stalled(self) -> str:
        """Why more of it looks useless, if so."""
        return ""

    @property
    def prospects(self) -> Prospects:
        return Prospects()

    def learned(self) -> dict[str, Any]:
        return {}


@dataclass(kw_only=True)
class Descending(LocalSearch):
    """It measures slopes `here`, and moves downhill."""

    ATTEMPTS: ClassVar[int] = 1  # spacings of its differences that it tries in turn

    here: Iterate = field(default_factory=lambda: Iterate(np.empty(0)))
    outlook: float = np.inf  # the cost or merit that its gains have brought it to
    gains: list[float] = field(default_factory=list)  # of the last few steps
    iterations: int = 0
    attempt: int = 0  # spacings that have given no step
    slopes: Slopes | None = None
    widest: Vector | float = np.inf  # spacings, beyond which its differences are known to be less accurate

    def step(self, scene: Scene) -> Script[None]:
        if scene.is_news:
            self.move_to(scene.best)
        return self.descend(scene)

    def move_to(self, start: Iterate) -> None:
        raise NotImplementedError

    def descend(self, scene: Scene) -> Script[None]:
        raise NotImplementedError

    def inherit(self, other: Self) -> None:
        """Take over what a search nearby has learned of the curvature."""

    @property
    def converged(self) -> str:
        return "no step lowers the cost" if self.attempt == self.ATTEMPTS else ""

    @property
    def has_failed(self) -> bool:
        """To find a step, with some spacing. Mostly the last digits are then left to gain."""
        return self.attempt > 0

    def _gained(self, gain: float, outlook: float) -> None:
        self.gains, self.outlook = [*self.gains[1 - RECENT :], gain], outlook
        self.iterations += 1

    @property
    def priority(self) -> float:
        """It fades with use: a smooth problem is solved early, and steady gains earn turns anyway."""
        age = self.iterations / (_PATIENCE + self.box.size)
        return _LEAST_PRIORITY + (1 - _LEAST_PRIORITY) / (1 + age**2)

    @property
    def prospects(self) -> Prospects:
        return Prospects(self.priority)

    def learned(self) -> dict[str, Any]:
        return {"slopes": self.slopes}
