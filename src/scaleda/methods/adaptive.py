"""The adaptive Gaussian of `models/adaptive.py` (the family of CMA-ES), as a method.

One run is an `Evolution`, which takes every kind of variable, and constraints. `Restarts` starts a new run whenever one
stagnates, each time with twice the population, which sees more of the cost's global shape (IPOP-CMA-ES: Auger and
Hansen 2005). `auto` uses single runs, and decides on the restarts itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import SAME_RESULT
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search, register, require_matrix
from scaleda.methods.evolution import SPREAD, Evolution
from scaleda.methods.following import Following
from scaleda.methods.protocols import Quorum
from scaleda.methods.search import Known, ValueSearch
from scaleda.methods.stagnation import Stagnation
from scaleda.methods.warm import fitted_gaussian
from scaleda.models.adaptive import SHAPES
from scaleda.problem.description import Traits
from scaleda.rules import NONE, one_of, option, whole

# The default shape is full up to so many variables. Beyond, a full shape costs more to use than it can learn in a usual
# budget.
FULL_UP_TO = 200

# A single run from a known point multiplies `SPREAD` by a random power of ten, with an exponent in this range. The
# spreads then lie between the width of a ridge and that of a basin.
_SPREAD_EXPONENTS = (-2, -0.5)

# `Restarts` moves its run to any better point that it is shown, with this spread. A wider one would lose the point.
_SHOWN_SPREAD = SPREAD / 4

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

    It takes every kind of problem by itself. A discrete variable keeps a least deviation, a choice has a probability
    for each option, and constraints enter the ranking with multipliers that are learned as the run goes.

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

    _endless = _takes_choices = True

    shape: str | None = option(None, one_of(*SHAPES, None), f"None: full up to {FULL_UP_TO} variables, then limited")
    population: int | None = option(None, whole(4) | NONE, "points in the first run (None: about 4 + 3 ln n)")

    def _start(self, box: Box, rng: Generator) -> Search:
        default_shape = "full" if box.size <= FULL_UP_TO else "limited"
        shape = self.shape or default_shape
        if shape == "full":
            require_matrix(box.size, "adaptive with the full shape")
        return Restarts(Evolution(box, shape, self.population or usual_population(box.size)))

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return self._start(box, rng)


@dataclass(frozen=True, kw_only=True)
class AdaptiveRun(Method, tag="method/adaptive-run"):
    """The settings of a single run.

    Attributes:
        shape: The form of the covariance, which is a key of `SHAPES`.
        population: The number of points in a generation.
        is_near: Whether the run starts at the first point that it is shown, with a random spread.
        follows: Whether it tests its mean's moves and follows the best point, as `following.py` explains.
    """

    _takes_choices = True

    shape: str
    population: int
    is_near: bool = False
    follows: bool = False

    def _start(self, box: Box, rng: Generator) -> Search:
        spread = SPREAD * 10 ** rng.uniform(*_SPREAD_EXPONENTS) if self.is_near else None
        kind = Following if self.follows else Evolution
        return kind(box, self.shape, self.population, spread=spread)


@dataclass
class Restarts(ValueSearch, Quorum, tag="adaptive/restarts"):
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

    def absorb_values(self, points: Points, values: Values) -> None:
        """Move the run to the best of these points, if that is better than all that are known."""
        costs = _comparable(values)
        best_of_run = self.watch.best if self.watch else np.inf
        if costs.min() < min(self.best, best_of_run):
            self.run.start_at(points[costs.argmin()], _SHOWN_SPREAD)
            self.watch = Stagnation.of(self.run.box.size, self.run.population)
            self.watch.best = float(costs.min())

    def warm_start(self, known: Known) -> None:
        """Fit the first run's Gaussian to the best earlier points. With fewer than a generation, start at the best."""
        gaussian = fitted_gaussian(known, self.run.box, self.run.population)
        if gaussian is None:
            super().warm_start(known)
            return
        self.run.start_at(*gaussian)
        self.watch = Stagnation.of(self.run.box.size, self.run.population)
        self.watch.best = float(_comparable(known.values).min(where=known.is_fit, initial=np.inf))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        run = self.run
        self.watch = self.watch or Stagnation.of(run.box.size, run.population)
        run.tell_values(points, values, rng)
        if self.watch.over(_comparable(values), min(self.best, self.watch.best)) or run.converged:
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


def _comparable(values: Values) -> Vector:
    """Return costs that can be compared between generations, which the merits under constraints cannot."""
    return values.costs if values.excesses is None else values.feasible_first


def grown(population: int, factor: int, most: int) -> int:
    """Return the population times `factor`. It stops growing at `most` or the largest allowed, and never shrinks."""
    return max(population, min(factor * population, most, _LARGEST_POPULATION))
