"""An adaptive Gaussian as a method, restarted with ever larger populations."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.kernels.adaptation import overshoots
from scaleda.methods.base import Method, Search, register, require_matrix
from scaleda.methods.protocols import Quorum
from scaleda.methods.stagnation import Stagnation
from scaleda.models.adaptive import SHAPES, AdaptiveGaussian, rates
from scaleda.rules import NONE, one_of, option, whole

FULL_UP_TO = 200  # variables; beyond, a full shape costs more to use than it can learn in a usual budget
SPREAD = 0.25  # the widest deviation of a run from a known point, as a share of the range
_UNIFORM_SPREAD = 0.15  # after a uniform generation; with more, a large run's samples stay on the bounds for long
_NEAR_DECADES = (-2, -0.5)  # below that, for a run from a known point: between a ridge's width and a basin's
_LARGEST_POPULATION = 4096


def usual_population(size: int) -> int:
    """Hansen's rule. From 13 on it is rounded to a multiple of 8, which keeps as many workers busy."""
    count = 4 + int(3 * math.log(size))
    return max(6, count) if count < 13 else 8 * round(count / 8)


@register("adaptive", "one Gaussian that adapts its shape and step size, with restarts")
@dataclass(frozen=True, kw_only=True)
class Adaptive(Method, tag="method/adaptive"):
    """The family of CMA-ES, in three sizes of model."""

    _endless = True

    shape: str | None = option(None, one_of(*SHAPES, None), f"None: full up to {FULL_UP_TO} variables, then limited")
    population: int | None = option(None, whole(4) | NONE, "points in the first run (None: about 4 + 3 ln n)")

    def _start(self, box: Box, rng: Generator) -> Search:
        shape = self.shape or ("full" if box.size <= FULL_UP_TO else "limited")
        if shape == "full":
            require_matrix(box.size, "adaptive with the full shape")
        return Restarts(Evolution(box, shape, self.population or usual_population(box.size)))


@dataclass(frozen=True, kw_only=True)
class AdaptiveRun(Method, tag="method/adaptive-run"):
    """One run of `Adaptive`. If it is shown a point first, it starts there, with a spread drawn at random."""

    shape: str
    population: int

    def _start(self, box: Box, rng: Generator) -> Search:
        spread = SPREAD * 10 ** rng.uniform(*_NEAR_DECADES)
        return Evolution(box, self.shape, self.population, spread=spread)


@dataclass
class Evolution(Search, Quorum, tag="adaptive/run"):
    """One run. Without a model to start from, it opens with a uniform generation."""

    box: Box
    shape: str
    population: int
    model: AdaptiveGaussian | None = None
    spread: float = SPREAD
    noisy: bool = False

    def start_at(self, point: Vector, deviations: Vector) -> None:
        self.model = AdaptiveGaussian.around(point, deviations, self.shape, accelerated=not self.noisy)

    def absorb(self, points: Points, costs: Vector) -> None:
        if self.model is None:
            best = points[costs.argmin()]
            self.start_at(best, np.maximum(self.spread * self.box.scales_at(best), self.box.step / 2))

    def ask(self, rng: Generator) -> Points:
        if self.model is None:
            return self.box.uniform(self.population, rng)
        return self.model.sample(self.population, rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.model is not None:
            self.model.update(self._penalised(self.model, points, costs))
        elif (telling := int((costs < costs.max()).sum())) > 0:
            weights = rates(self.box.size, len(costs), 1).weights[0, :telling]
            self.start_at(weights @ points[costs.argsort()[:telling]] / weights.sum(), _UNIFORM_SPREAD * self.box.width)

    def _penalised(self, model: AdaptiveGaussian, points: Points, costs: Vector) -> Vector:
        """Costs are flat outside the box, so a slope leads back to it, as steep as the costs vary."""
        distances, outside = overshoots(points, model.step, model.y, self.box.lower, self.box.upper)
        if not outside or len(finite := np.sort(costs[costs < np.inf])) < 2:
            return costs
        spread = min(FAR, float(finite[3 * len(finite) // 4]) - float(finite[len(finite) // 4]))
        return np.asarray(costs + (spread or abs(finite[0]) * 1e-9 or 1.0) / self.box.size * distances)

    @property
    def mean(self) -> Vector | None:
        return None if self.model is None else self.model.mean

    @property
    def converged(self) -> str:
        return "" if self.model is None or 1 / FAR < self.model.step < FAR else "the step size is out of range"


@dataclass
class Restarts(Search, Quorum, tag="adaptive/restarts"):
    """Each run has twice the population of the last (Auger and Hansen 2005)."""

    run: Evolution
    watch: Stagnation | None = None
    best: float = np.inf
    best_mean: Vector | None = None
    fruitless: int = 0  # runs in a row

    def ask(self, rng: Generator) -> Points:
        return self.run.ask(rng)

    def absorb(self, points: Points, costs: Vector) -> None:
        if costs.min() < min(self.best, self.watch.best if self.watch else np.inf):
            best = points[costs.argmin()]
            self.run.start_at(best, SPREAD / 4 * self.run.box.scales_at(best))
            self.watch = Stagnation.of(self.run.box.size, self.run.population)
            self.watch.best = float(costs.min())

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        run = self.run
        self.watch = self.watch or Stagnation.of(run.box.size, run.population)
        run.tell(points, costs, rng)
        if self.watch.over(costs, min(self.best, self.watch.best)) or run.converged:
            self.fruitless = 0 if self.watch.best < self.best - 1e-9 * abs(self.watch.best) else self.fruitless + 1
            if self.watch.best < self.best:
                self.best, self.best_mean = self.watch.best, run.mean
            self.run, self.watch = Evolution(run.box, run.shape, grown(run.population, 2, run.box.batch_rows)), None

    @property
    def mean(self) -> Vector | None:
        is_leading = self.best_mean is None or (self.watch and self.watch.best < self.best)
        return self.run.mean if is_leading else self.best_mean

    @property
    def stalled(self) -> str:
        return "four restarts in a row found nothing better" if self.fruitless >= 4 else ""


def grown(population: int, factor: int, most: int) -> int:
    return max(population, min(factor * population, most, _LARGEST_POPULATION))
