"""An adaptive Gaussian for many variables and few evaluations, which tests how far its mean should go.

In an ordinary run, one step size sets both how far the samples reach and how far the mean moves. With thousands of
variables the two should differ. Samples must reach far enough to see across kinks, plateaus and noise, while the best
length for the mean's move may be far shorter or longer. So each generation also evaluates the mean's last move at a
shorter and a longer length. The mean goes on from the better of the two, and its rate shifts that way. This is
two-point adaptation (Salomon 1998; Hansen 2008), applied to the mean alone.

The run follows the best point only from afar. Its mean minimises a smoothed cost, so it is often a little behind a
greedy search, and would lose by going to that one's point. It goes there only when it is too far behind to catch up.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import FAR
from scaleda.common.values import Values
from scaleda.methods.evolution import Evolution
from scaleda.methods.protocols import SMOOTH_LEAD, Cooperative, Prospects

# The last move is tested at these multiples of its length. Further apart, they would be easier to tell apart under
# noise, and would leave the mean further from the best length.
_TESTED_LENGTHS = np.array([0.67, 1.5])
_RATE_FACTOR = 1.1  # Each test changes the mean's rate by this factor. More would adapt sooner, and jitter more.

# The rate stays within these limits. A low rate makes the step size grow, which lifts the samples out of noise. Without
# noise it would only blur the optimum, so the lower limit is then the higher one.
_LOWEST_RATE_UNDER_NOISE, _LOWEST_RATE, _HIGHEST_RATE = 0.05, 0.35, 9

# The uniform generation is so many times the population. Its weighted mean is the start, which scatters less if it has
# more points.
FIRST_POPULATION = 4
_FIRST_SPREAD = 0.1  # The samples begin with this share of the ranges. More wastes generations on narrowing.

_PROGRESS_RATE = 0.1  # A generation has this weight in the running progress of the mean. More would follow luck.
_RECENCY = 6  # Later, it has so many times the weight of a plain mean. With more, jitter would pass for progress.

# The mean moves to another search's point only if its present progress would not reach that cost in this share of its
# generations again. With a smaller share, it would more often be drawn into a kink that it cannot leave.
_HORIZON = 0.5

# If the rate is at its lower limit and the tests ask for still shorter moves, the samples reach too far. The step size
# then shrinks by this factor. A smaller factor would converge sooner, and more often on a kink.
_NARROWING = 0.93


@dataclass
class Following(Evolution, Cooperative, tag="adaptive/following"):
    """The state of the run, beyond that of an `Evolution`.

    Attributes:
        rate: The factor on the mean's moves.
        last_move: The mean's last move, in the ordered variables. The generation that is out tests it.
        best_cost: The least cost that it has evaluated or moved to.
        record: The least cost that another search has shown it.
        level: The cost at its last tested mean.
        progress: By how much that has fallen in each of the later generations, on average.
        generations: How many generations that average has seen.
    """

    rate: float = 1.0
    last_move: Vector | None = None
    best_cost: float = np.inf
    record: float = np.inf
    level: float = np.inf
    progress: float = 0.0
    generations: int = 0

    _uniform_spread = _FIRST_SPREAD

    def ask(self, rng: Generator) -> Points:
        if self.model is None:
            return self.box.uniform(
                min(FIRST_POPULATION * self.population, max(self.population, self.box.batch_rows)), rng
            )
        samples = super().ask(rng)
        if self.last_move is None:
            return samples
        tests = self._tested_means(self.model.mean, self.last_move)
        return np.vstack([samples, tests if self.options is None else self._joined(tests, self.options.mode)])

    def _tested_means(self, mean: Vector, move: Vector) -> Points:
        return self._ordered_box.clip(mean + np.outer(_TESTED_LENGTHS - 1, move))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if self.last_move is not None:
            self._note_level(float(values.costs[-2:].min()))
        super().tell_values(points, values, rng)
        self.best_cost = min(self.best_cost, float(values.costs.min()))

    def _note_level(self, level: float) -> None:
        if abs(self.level - level) < FAR:
            self.generations += 1
            weight = min(_PROGRESS_RATE, _RECENCY / self.generations)
            self.progress += weight * (self.level - level - self.progress)
        self.level = level

    def learn(self, points: Points, merits: Vector) -> None:
        if self.model is None:
            super().learn(points, merits)
            # The first move is the one from the plain mean of the uniform points to that of the better ones.
            self.last_move = None if self.model is None else self.model.mean - self._ordered_part(points).mean(axis=0)
            return
        start = mean = self.model.mean
        if self.last_move is not None:
            (shorter, longer), points, merits = merits[-2:], points[:-2], merits[:-2]
            if shorter != longer and max(shorter, longer) < np.inf:
                start = self._tested_means(mean, self.last_move)[int(longer < shorter)]
                rate = self.rate * _RATE_FACTOR if longer < shorter else self.rate / _RATE_FACTOR
                self.rate = min(max(rate, _LOWEST_RATE_UNDER_NOISE if self.noisy else _LOWEST_RATE), _HIGHEST_RATE)
                if rate < self.rate and not self.noisy:
                    self.model.step *= _NARROWING
        super().learn(points, merits)
        self.last_move = self.rate * (self.model.mean - mean)
        self.model.mean = start + self.last_move

    def absorb_values(self, points: Points, values: Values) -> None:
        row = int(values.costs.argmin())
        point, cost = points[row], float(values.costs[row])
        if self.model is None:
            super().absorb_values(points, values)
            return
        self.record = min(self.record, cost)
        if cost < self.best_cost - self._expected_gain:
            self.model.mean, self.last_move = self._ordered_part(point).copy(), None
            self.best_cost, self.level = cost, np.inf

    @property
    def _expected_gain(self) -> float:
        """What its present progress would gain within its horizon."""
        return max(0.0, self.progress) * _HORIZON * self.generations

    def shift(self, change: float) -> None:
        self.best_cost += change
        self.record += change
        self.level += change

    @property
    def prospects(self) -> Prospects:
        """Its mean minimises a smoothed cost, so it may be making headway while it is behind the best point."""
        behind = self.best_cost - self.record if self.record < self.best_cost < np.inf else 0.0
        evaluations = _HORIZON * max(1, self.generations) * self.population
        net_progress = max(0.0, self._expected_gain - behind) / evaluations
        return Prospects(lead=SMOOTH_LEAD, own_progress=net_progress)
