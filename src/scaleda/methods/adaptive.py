"""The adaptive Gaussian of `models/adaptive.py` (the family of CMA-ES), as a method.

`Evolution` is one run. It places the Gaussian, either at a point that it is shown or by a uniform first generation, and
keeps it near the box with a penalty. `Restarts` starts a new run whenever one stagnates, each time with twice the
population, which sees more of the cost's global shape (IPOP-CMA-ES: Auger and Hansen 2005). `auto` uses single runs,
and decides on the restarts itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.tolerances import SAME_RESULT
from scaleda.kernels.adaptation import overshoots
from scaleda.methods.base import Method, Search, register, require_matrix
from scaleda.methods.protocols import Quorum
from scaleda.methods.stagnation import Stagnation
from scaleda.models.adaptive import SHAPES, AdaptiveGaussian, rates
from scaleda.rules import NONE, one_of, option, whole

# The default shape is full up to so many variables. Beyond, a full shape costs more to use than it can learn in a usual
# budget.
FULL_UP_TO = 200

# A *spread* is a run's first standard deviation, as a share of each variable's scale. A wider one sees more basins, and
# takes longer to settle. This is the widest for a run that starts at a known point.
SPREAD = 0.25

# A single run from a known point multiplies that by a random power of ten, with an exponent in this range. The spreads
# then lie between the width of a ridge and that of a basin.
_SPREAD_EXPONENTS = (-2, -0.5)

# `Restarts` moves its run to any better point that it is shown, with this spread. A wider one would lose the point.
_SHOWN_SPREAD = SPREAD / 4

# This is the spread after a uniform generation. With more, the samples of a large run stay on the bounds for long.
_UNIFORM_SPREAD = 0.15

# Hansen's rule gives a small population, which converges fast but sees few basins. It is held at or above this.
_LEAST_POPULATION = 6

# From the first size on, a population is rounded to a multiple of the second, which keeps as many workers busy.
_ROUNDED_FROM = 13
_ROUNDED_TO = 8

# Each restart multiplies the population by this factor, up to the limit. Faster growth reaches the population that a
# rugged cost needs in fewer runs, and overshoots it by more.
_POPULATION_GROWTH = 2
_LARGEST_POPULATION = 4096

# After so many runs in a row without a gain, a search with no budget ends. More would find more, and take far longer.
_MOST_FRUITLESS_RUNS = 4


def usual_population(size: int) -> int:
    """Return the population for `size` variables, by Hansen's rule of 4 + 3 ln n."""
    count = 4 + int(3 * math.log(size))
    if count < _ROUNDED_FROM:
        return max(_LEAST_POPULATION, count)
    return _ROUNDED_TO * round(count / _ROUNDED_TO)


@register("adaptive", "one Gaussian that adapts its shape and step size, with restarts")
@dataclass(frozen=True, kw_only=True)
class Adaptive(Method, tag="method/adaptive"):
    """One Gaussian that adapts its mean, shape and step size from the ranks of its samples: the family of CMA-ES.

    Samples come in mirrored pairs, and the diagonal of the shape learns faster than the rest. A run that stagnates is
    followed by one with twice the population, so the method can use any budget. Its name is "adaptive".

    Sources: Hansen (2016), The CMA evolution strategy: a tutorial. The full shape is that of MA-ES (Beyer and Sendhoff
    2017), the limited one that of LM-MA-ES (Loshchilov, Glasmachers and Beyer 2019), and the restarts those of Auger
    and Hansen (2005).

    Args:
        shape: The form of the covariance. "diagonal" learns a scale for each variable. "full" learns all correlations,
            and takes at most 10,000 variables. "limited" learns the scales and a few directions, in linear memory. The
            default, None, means "full" up to 200 variables, and "limited" beyond.
        population: The number of points in a generation of the first run, at least 4. The default, None, means about
            4 + 3 ln n, for n variables.
    """

    _endless = True

    shape: str | None = option(None, one_of(*SHAPES, None), f"None: full up to {FULL_UP_TO} variables, then limited")
    population: int | None = option(None, whole(4) | NONE, "points in the first run (None: about 4 + 3 ln n)")

    def _start(self, box: Box, rng: Generator) -> Search:
        default_shape = "full" if box.size <= FULL_UP_TO else "limited"
        shape = self.shape or default_shape
        if shape == "full":
            require_matrix(box.size, "adaptive with the full shape")
        return Restarts(Evolution(box, shape, self.population or usual_population(box.size)))


@dataclass(frozen=True, kw_only=True)
class AdaptiveRun(Method, tag="method/adaptive-run"):
    """The settings of a single run. If the run is shown a point first, it starts there, with a random spread.

    Attributes:
        shape: The form of the covariance, which is a key of `SHAPES`.
        population: The number of points in a generation.
    """

    shape: str
    population: int

    def _start(self, box: Box, rng: Generator) -> Search:
        spread = SPREAD * 10 ** rng.uniform(*_SPREAD_EXPONENTS)
        return Evolution(box, self.shape, self.population, spread=spread)


@dataclass
class Evolution(Search, Quorum, tag="adaptive/run"):
    """One run of an adaptive Gaussian.

    Attributes:
        box: The box that is searched.
        shape: The form of the covariance, which is a key of `SHAPES`.
        population: The number of points in a generation.
        model: The Gaussian. While there is none, generations are uniform in the box.
        spread: The first standard deviation if the run is shown a point, as a share of each variable's scale.
        noisy: Whether the costs are noisy, so that the model starts without the shortcuts that trust the ranks.
    """

    box: Box
    shape: str
    population: int
    model: AdaptiveGaussian | None = None
    spread: float = SPREAD
    noisy: bool = False

    def start_at(self, point: Vector, deviations: Vector) -> None:
        """Replace the model by a new Gaussian around this point."""
        self.model = AdaptiveGaussian.around(point, deviations, self.shape, accelerated=not self.noisy)

    def absorb(self, points: Points, costs: Vector) -> None:
        if self.model is None:
            best = points[costs.argmin()]
            deviations = self.spread * self.box.scales_at(best)
            self.start_at(best, np.maximum(deviations, self.box.step / 2))  # An integer must be able to change.

    def ask(self, rng: Generator) -> Points:
        if self.model is None:
            return self.box.uniform(self.population, rng)
        return self.model.sample(self.population, rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.model is not None:
            self.model.update(self._penalised(self.model, points, costs))
        else:
            self._start_among_best(points, costs)

    def _start_among_best(self, points: Points, costs: Vector) -> None:
        """Start at the weighted mean of the better points of a uniform generation, unless all its costs are equal."""
        count = int((costs < costs.max()).sum())  # Points that tie for the worst cost show no direction.
        if count > 0:
            weights = rates(self.box.size, len(costs), 1).weights[0, :count]
            centre = weights @ points[costs.argsort()[:count]] / weights.sum()
            self.start_at(centre, _UNIFORM_SPREAD * self.box.width)

    def _penalised(self, model: AdaptiveGaussian, points: Points, costs: Vector) -> Vector:
        """Return the costs plus a penalty on each point's squared distance from the box.

        A point outside has the cost of the nearest point inside, so nothing else would lead the mean back. The penalty
        is scaled to the interquartile range of the costs, so that it neither drowns them nor vanishes beside them.
        """
        distances, is_any_outside = overshoots(points, model.step, model.y, self.box.lower, self.box.upper)
        if not is_any_outside:
            return costs
        finite = np.sort(costs[costs < np.inf])
        if len(finite) < 2:
            return costs
        quartile_range = min(FAR, float(finite[3 * len(finite) // 4]) - float(finite[len(finite) // 4]))
        # Where the costs tie, any penalty will do that is not lost in their rounding.
        scale = quartile_range or abs(finite[0]) * SAME_RESULT or 1.0
        return np.asarray(costs + scale / self.box.size * distances)

    @property
    def mean(self) -> Vector | None:
        return None if self.model is None else self.model.mean

    @property
    def converged(self) -> str:
        return "" if self.model is None or 1 / FAR < self.model.step < FAR else "the step size is out of range"


@dataclass
class Restarts(Search, Quorum, tag="adaptive/restarts"):
    """One run after another, each with twice the population of the last.

    Attributes:
        run: The current run.
        watch: The test for its stagnation, which also knows its best cost. It is None until the run has a cost.
        best: The best cost of the runs that have ended.
        best_mean: The last mean of the run that had that cost.
        fruitless: The number of runs in a row that ended without a better cost.
    """

    run: Evolution
    watch: Stagnation | None = None
    best: float = np.inf
    best_mean: Vector | None = None
    fruitless: int = 0

    def ask(self, rng: Generator) -> Points:
        return self.run.ask(rng)

    def absorb(self, points: Points, costs: Vector) -> None:
        """Move the run to the best of these points, if that is better than all that are known."""
        best_of_run = self.watch.best if self.watch else np.inf
        if costs.min() < min(self.best, best_of_run):
            best = points[costs.argmin()]
            self.run.start_at(best, _SHOWN_SPREAD * self.run.box.scales_at(best))
            self.watch = Stagnation.of(self.run.box.size, self.run.population)
            self.watch.best = float(costs.min())

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        run = self.run
        self.watch = self.watch or Stagnation.of(run.box.size, run.population)
        run.tell(points, costs, rng)
        if self.watch.over(costs, min(self.best, self.watch.best)) or run.converged:
            self._restart(self.watch.best)

    def _restart(self, best_of_run: float) -> None:
        run = self.run
        has_gained = best_of_run < self.best - SAME_RESULT * abs(best_of_run)
        self.fruitless = 0 if has_gained else self.fruitless + 1
        if best_of_run < self.best:
            self.best, self.best_mean = best_of_run, run.mean
        population = grown(run.population, _POPULATION_GROWTH, run.box.batch_rows)
        self.run = Evolution(run.box, run.shape, population)
        self.watch = None

    @property
    def mean(self) -> Vector | None:
        """The mean of the best run, which may be the current one."""
        is_current_best = self.best_mean is None or (self.watch and self.watch.best < self.best)
        return self.run.mean if is_current_best else self.best_mean

    @property
    def stalled(self) -> str:
        return "four restarts in a row found nothing better" if self.fruitless >= _MOST_FRUITLESS_RUNS else ""


def grown(population: int, factor: int, most: int) -> int:
    """Return the population times `factor`. It stops growing at `most` or the largest allowed, and never shrinks."""
    return max(population, min(factor * population, most, _LARGEST_POPULATION))
