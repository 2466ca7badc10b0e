"""A search for noisy costs: an adaptive Gaussian that measures the noise, and grows its population to overcome it.

Some generations evaluate their first point twice. The *rank change* is the share of the generation that lies between
the two costs (Hansen and others 2009). It is 0 without noise, and about a third if the costs are nothing but noise. The
search answers it in two ways:

- In every generation, a high rank change makes the samples spread further while the mean moves by less of them
  (rescaled mutations: Beyer 1998). It also turns off the model's shortcuts, which trust the ranks.
- After each window of some dozens of generations, the medians of its two halves are compared. If there is noise and no
  progress, the population doubles and the step widens. From then on the search recommends an average of its means.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.adaptive import grown
from scaleda.methods.base import Method, Search
from scaleda.methods.evolution import Evolution
from scaleda.methods.following import Following
from scaleda.methods.protocols import Cooperative, Quorum
from scaleda.methods.search import ValueSearch
from scaleda.models.adaptive import AdaptiveGaussian

# A window has a fixed number of generations, and more for some evaluations of each variable, up to a limit. A longer
# window sees slower progress, and delays the growth of a population that is too small.
_BASE_WINDOW = 30
_WINDOW_EVALUATIONS_PER_VARIABLE = 10
_MOST_ADDED_GENERATIONS = 1000

# A window shows progress if a median of its later half beats one of its earlier half with more than this chance. Pure
# noise gives one half. A higher value grows the population sooner, also where it was still gaining.
_PROGRESS = 0.75

# These are levels of the mean rank change. Lower levels guard against noise sooner, and slow a search that could have
# trusted its ranks.
_FAINT_NOISE = 0.04  # Below this level, the search runs as if there were no noise.
_RELIABLE_RANKS = 0.08  # Below this level, the model's shortcuts are on.
_LOUD_NOISE = 0.15  # Above this level, the noise hides the slopes, and the rescaling grows.
_PURE_NOISE = 0.3  # At this level, the costs show hardly anything but noise.

# Each measurement has this weight in the mean rank change. A higher weight follows changes sooner, and jitters more.
_SMOOTHING = 0.15

# At least this share of the generations repeat a point, and more under louder noise. Each repeat costs an evaluation.
_LEAST_REPEATED_SHARE = 0.3

# The logarithm of the rescaling changes at this rate times the rank change's distance from `_LOUD_NOISE`. A higher rate
# reacts sooner, and follows chance more.
_RESCALING_RATE = 0.5

# The rescaling is at most this times √n. Wider samples would reach further out of the noise, and blur the optimum.
_MOST_RESCALING = 0.4

# A run from a given point may start with steps that are too short to show a slope. While the noise is loud, they grow
# at this rate over √n. A higher rate finds the slope sooner, and overshoots it further.
_WARM_GROWTH_RATE = 2

# The mean rank change starts at 0, so a low value says little for so many generations. More would let the steps of a
# warm start grow for longer.
_SETTLING_GENERATIONS = 10

# A window without progress multiplies the population by the first factor. Under pure noise it multiplies the step by
# the second, since the step has then drifted down to where it hardly changes the cost. Larger factors overcome the
# noise in fewer windows, and overshoot by more.
_POPULATION_GROWTH = 2
_MOST_WIDENING = 6

# The average gives a generation this many times the weight that a plain mean would. More forgets the early means
# sooner, and cancels less of the jitter.
_RECENCY = 2

# The luckiest cost of a run is taken to lie this many times as far below the median as the best of one generation. With
# a larger factor, `auto` prefers this search's mean to the best single point more readily, rightly or not.
_LUCK = 4


@dataclass(frozen=True, kw_only=True)
class GrowingPopulation(Method, tag="method/growing"):
    """The settings of the search for noisy costs.

    Attributes:
        shape: The form of the Gaussian's covariance, as in `Adaptive`.
        population: The number of points in a generation at first.
        spread: The first standard deviation around the point that the search is shown first, as a share of each
            variable's scale. With None it ignores that point, and starts with a uniform generation.
        tests_mean: Whether the mean's moves are tested, as `following.py` explains, in place of the rescaling.
    """

    _endless = _takes_choices = True

    shape: str
    population: int
    spread: float | None = None
    tests_mean: bool = False

    def _start(self, box: Box, rng: Generator) -> Search:
        kind = Following if self.tests_mean else Evolution
        run = kind(box, self.shape, self.population, spread=self.spread, noisy=True)
        return Growing(run, warm=self.spread is not None)


@dataclass
class Growing(ValueSearch, Cooperative, Quorum, tag="growing"):
    """The state of the search for noisy costs.

    Attributes:
        run: The run of the adaptive Gaussian.
        medians: The median cost of each generation in the current window.
        level: The median cost of the last generation.
        average: The average of the means since the noise stopped the progress, or None while there is progress.
        averaged: The number of evaluations in that average.
        reach: How far below `level` luck may bring a cost. It is set by each window without progress.
        warm: Whether the search starts at a given point, and has yet to see a slope there.
        unrest: The mean rank change.
        has_repeat: Whether the batch that is out ends with its first point again.
    """

    run: Evolution
    medians: list[float] = field(default_factory=list)
    level: float = np.inf
    average: Vector | None = None
    averaged: int = 0
    reach: float = 0.0
    warm: bool = True
    unrest: float = 0.0
    has_repeat: bool = False

    def ask(self, rng: Generator) -> Points:
        points = self.run.ask(rng)
        chance_of_repeat = _LEAST_REPEATED_SHARE + self.unrest / _LOUD_NOISE
        self.has_repeat = self.run.mean is not None and rng.random() < chance_of_repeat
        return np.vstack([points, points[:1]]) if self.has_repeat else points

    def wanted(self, answered: Mask) -> Mask:
        """Return the rows to wait for. Those always include both evaluations of a repeated point."""
        wanted = super().wanted(answered)
        if self.has_repeat:
            wanted[[0, -1]] = ~answered[[0, -1]]
        return wanted

    def absorb_values(self, points: Points, values: Values) -> None:
        if self.warm:
            self.run.absorb_values(points, values)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        run = self.run
        costs = run.merits(values)
        if self.has_repeat:
            self._measure_rank_change(costs)
            points, costs = points[:-1], costs[:-1]
        run.learn(points, costs)
        self.level = float(np.sort(costs)[len(costs) // 2])
        self.medians.append(self.level)

        if run.converged:
            run.model = None  # The run starts again, with a uniform generation.
        if run.model is not None and isinstance(run, Following):
            run.model.accelerated = True
            run.model.rescaling = 1.0  # The mean follows the differences within mirrored pairs.
        elif run.model is not None:
            self._suit_noise(run.model)

        if self.average is not None and run.mean is not None:
            self.averaged += len(costs)
            weight = min(1, _RECENCY * len(costs) / self.averaged)
            self.average = self.average + (run.mean - self.average) * weight

        added_generations = _WINDOW_EVALUATIONS_PER_VARIABLE * run.box.size // run.population
        if len(self.medians) >= _BASE_WINDOW + min(_MOST_ADDED_GENERATIONS, added_generations):
            self._end_window(float(costs.min()))

    def _measure_rank_change(self, costs: Vector) -> None:
        """Compare the two costs of the repeated point, which are the first and the last, unless one has failed."""
        low, high = np.sort(costs[[0, -1]])
        if high < np.inf:
            self.unrest += _SMOOTHING * (_rank_change(low, high, costs[1:-1]) - self.unrest)

    def _suit_noise(self, model: AdaptiveGaussian) -> None:
        """Set the model's rescaling, its shortcuts and its step for the present rank change."""
        root_of_size = self.run.box.size**0.5
        above_loud = self.unrest - _LOUD_NOISE
        before = model.rescaling or 1.0
        rescaling = before * math.exp(_RESCALING_RATE * above_loud)
        rescaling = max(1.0, min(rescaling, _MOST_RESCALING * root_of_size))
        # A rescaling of 1 differs from None: the mean still follows the differences within mirrored pairs.
        model.rescaling = rescaling if rescaling > 1 or self.unrest > _FAINT_NOISE else None
        model.accelerated = self.unrest < _RELIABLE_RANKS
        model.step *= (rescaling / before) ** 0.5  # The control of the step size makes up the rest.

        self.warm = self.warm and (len(self.medians) <= _SETTLING_GENERATIONS or above_loud > 0)
        if self.warm:
            model.step *= math.exp(_WARM_GROWTH_RATE * max(0, above_loud) / root_of_size)

    def _end_window(self, least: float) -> None:
        """Grow the population if noise has stopped the progress. `least` is the best cost of the last generation."""
        run = self.run
        earlier, later = np.array_split(np.array(self.medians), 2)
        self.medians = []
        has_progressed = (later[:, None] < earlier).mean() > _PROGRESS
        if run.mean is None or self.unrest < _FAINT_NOISE or has_progressed:
            self.average, self.averaged = None, 0
            return
        self.average = self.mean
        self.warm = False
        self.reach = _LUCK * (self.level - least) if self.level < np.inf else 0.0
        run.population = grown(run.population, _POPULATION_GROWTH, run.box.batch_rows)
        if run.model is not None:
            run.model.step *= _MOST_WIDENING ** min(1, self.unrest / _PURE_NOISE)

    @property
    def mean(self) -> Vector | None:
        """The average of the means, if there is one. A mean that only jitters is further from the optimum than that."""
        latest = self.run.mean
        if self.average is None or latest is None:
            return latest
        return np.where(self.run.box.options > 0, latest, self.average)  # The options of a choice have no average.

    @property
    def expected_cost(self) -> float:
        return self.level - self.reach if self.run.mean is not None else np.inf


def _rank_change(low: float, high: float, others: Vector) -> float:
    """Return the share of the others that a cost passes on its way from `low` to `high`. A tie counts as half."""
    return float(np.mean(np.sign(high - others) - np.sign(low - others))) / 2
