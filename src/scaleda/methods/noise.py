"""A search for noisy costs: an adaptive Gaussian whose population doubles whenever progress drowns.

It measures the noise by how far a point's rank moves when it is tried again (Hansen and others 2009).
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.methods.adaptive import SPREAD, Evolution, grown
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Cooperative, Quorum
from scaleda.models.adaptive import AdaptiveGaussian

_GENERATIONS, _MOST_GENERATIONS = 30, 1000  # over which progress is judged, and more for more variables
_PROGRESS = 0.75  # the chance that a later median beats an earlier one, above which the run still gains
# Mean moves in rank, as shares of a generation: below which noise does not matter, below which ranks are sound, above
# which slopes are drowned, and that of costs which are all noise.
_FAINT, _SOUND, _DROWNED, _PURE_NOISE = 0.04, 0.08, 0.15, 0.3
_RESCALING_RATE, _MOST_RESCALING = 0.5, 0.4  # the latter times √n: wider samples blur the optimum
_FORGETTING = 0.15  # of that mean, at each measurement
_LEAST_MEASURED = 0.3  # of the generations
_PUSH = 2  # how fast the first steps grow while they are drowned
_SETTLING = 10  # generations, before which the mean move says little
_WIDENING = 6  # under pure noise the step has drifted down, to where it changes the cost too little to tell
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
    warm: bool = True  # whether it is to start at a given point, and has yet to see a slope there
    unrest: float = 0.0  # the mean move in rank
    has_repeat: bool = False  # whether the batch that is out ends with its first point again

    def ask(self, rng: Generator) -> Points:
        points = self.run.ask(rng)
        self.has_repeat = self.run.model is not None and rng.random() < _LEAST_MEASURED + self.unrest / _DROWNED
        return np.vstack([points, points[:1]]) if self.has_repeat else points

    def wanted(self, answered: Mask) -> Mask:
        wanted = super().wanted(answered)
        if self.has_repeat:
            wanted[[0, -1]] = ~answered[[0, -1]]
        return wanted

    def absorb(self, points: Points, costs: Vector) -> None:
        if self.warm:
            self.run.absorb(points, costs)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        run = self.run
        if self.has_repeat:
            self._measure_unrest(costs)
            points, costs = points[:-1], costs[:-1]
        run.tell(points, costs, rng)
        self.medians.append(float(np.sort(costs)[len(costs) // 2]))
        self.level = self.medians[-1]
        if run.converged:
            run.model = None
        if run.model is not None:
            self._suit_noise(run.model)
        if self.average is not None and run.mean is not None:
            self.averaged += len(costs)
            self.average = self.average + (run.mean - self.average) * min(1, 2 * len(costs) / self.averaged)
        if len(self.medians) >= _GENERATIONS + min(_MOST_GENERATIONS, 10 * run.box.size // run.population):
            self._judge_progress(float(costs.min()))

    def _measure_unrest(self, costs: Vector) -> None:
        (low, high), others = np.sort(costs[[0, -1]]), costs[1:-1]
        if high < np.inf:
            self.unrest += _FORGETTING * (_rank_move(low, high, others) - self.unrest)

    def _suit_noise(self, model: AdaptiveGaussian) -> None:
        """While slopes are drowned, the samples spread out and the mean moves by less of them."""
        root, excess, before = self.run.box.size**0.5, self.unrest - _DROWNED, model.rescaling or 1.0
        rescaling = max(1.0, min(before * math.exp(_RESCALING_RATE * excess), _MOST_RESCALING * root))
        model.rescaling = rescaling if rescaling > 1 or self.unrest > _FAINT else None
        model.accelerated = self.unrest < _SOUND
        model.step *= (rescaling / before) ** 0.5  # the control of the step size makes up the rest
        self.warm = self.warm and (len(self.medians) <= _SETTLING or excess > 0)
        if self.warm:
            model.step *= math.exp(_PUSH * max(0, excess) / root)

    def _judge_progress(self, least: float) -> None:
        run, (earlier, later), self.medians = self.run, np.array_split(np.array(self.medians), 2), []
        if run.model is None or self.unrest < _FAINT or (later[:, None] < earlier).mean() > _PROGRESS:
            self.average, self.averaged = None, 0
            return
        self.average, self.warm = self.mean, False
        self.reach = _LUCK * (self.level - least) if self.level < np.inf else 0.0
        run.population = grown(run.population, 2, run.box.batch_rows)
        run.model.step *= _WIDENING ** min(1, self.unrest / _PURE_NOISE)

    @property
    def mean(self) -> Vector | None:
        """A mean that only jitters is further from the optimum than its average is."""
        return self.run.mean if self.average is None else self.average

    @property
    def expected_cost(self) -> float:
        return self.level - self.reach if self.run.model else np.inf


def _rank_move(low: float, high: float, others: Vector) -> float:
    """Return the share of the others that a cost passes on its way from `low` to `high`. A tie counts as half."""
    return float(np.mean(np.sign(high - others) - np.sign(low - others))) / 2
