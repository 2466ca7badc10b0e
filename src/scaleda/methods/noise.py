"""A search for noisy costs: one run that never restarts, whose population doubles whenever progress drowns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.methods.adaptive import SPREAD, Evolution, grown
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Cooperative, Quorum

_GENERATIONS, _MOST_GENERATIONS = 30, 1000  # over which progress is judged, and more for more variables
_PROGRESS = 0.75  # the chance that a later median beats an earlier one, above which the run still gains
_WIDENING = 6  # under noise the step has drifted down, to where it changes the cost too little to tell
_LUCK = 4  # times the distance from the median to a generation's best, which the luckiest of a run may reach


@dataclass(frozen=True, kw_only=True)
class GrowingPopulation(Method, tag="method/growing"):
    """With a `spread`, as a share of each variable's scale, it starts at the point that it is shown first."""

    _endless = True

    shape: str
    population: int
    spread: float | None = None

    def _start(self, box: Box, rng: Generator) -> Search:
        run = Evolution(box, self.shape, self.population, spread=self.spread or SPREAD, noisy=True)
        return Growing(run, warm=self.spread is not None)


@dataclass
class Growing(Search, Cooperative, Quorum, tag="growing"):
    run: Evolution
    medians: list[float] = field(default_factory=list)
    level: float = np.inf  # the median cost of late
    average: Vector | None = None  # of the means since progress drowned
    averaged: int = 0  # evaluations behind it
    reach: float = 0.0  # how far below `level` luck may bring a cost, once progress has drowned
    warm: bool = True

    def ask(self, rng: Generator) -> Points:
        return self.run.ask(rng)

    def absorb(self, points: Points, costs: Vector) -> None:
        if self.warm:
            self.run.absorb(points, costs)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        run = self.run
        run.tell(points, costs, rng)
        self.medians.append(float(np.sort(costs)[len(costs) // 2]))
        self.level = self.medians[-1]
        if run.converged:
            run.model = None
        if self.average is not None and run.mean is not None:
            self.averaged += len(costs)
            self.average = self.average + (run.mean - self.average) * min(1, 2 * len(costs) / self.averaged)
        if len(self.medians) < _GENERATIONS + min(_MOST_GENERATIONS, 10 * run.box.size // run.population):
            return
        earlier, later = np.array_split(np.array(self.medians), 2)
        self.medians = []
        if run.model is None or (later[:, None] < earlier).mean() > _PROGRESS:
            self.average, self.averaged = None, 0
        else:
            self.average = self.mean
            self.reach = _LUCK * (self.level - float(costs.min())) if self.level < np.inf else 0.0
            run.population = grown(run.population, 2, run.box.batch_rows)
            run.model.step *= _WIDENING

    @property
    def mean(self) -> Vector | None:
        """A mean that only jitters is further from the optimum than its average is."""
        return self.run.mean if self.average is None else self.average

    @property
    def expected_cost(self) -> float:
        return self.level - self.reach if self.run.model else np.inf
