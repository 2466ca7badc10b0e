"""One run of one distribution that takes every kind of problem. It is the heart of `adaptive` and of the backbone.

Reals, integers and steps share an adaptive Gaussian (`models/adaptive.py`), whose samples the engine rounds. Each
choice has a probability for each of its options (`models/categorical.py`). Both learn from the same ranking, which
under constraints is that of `models/multipliers.py`.

Rounding makes the cost flat within each whole value, which a Gaussian meets in two wrong ways. It can narrow until it
never tries a neighbouring value again, so each discrete variable keeps a least deviation (as in CMA-ES with margin:
Hamano and others 2022). And it can stay wide long after it has found the best value, so a variable narrows whenever the
better half of a generation agrees on it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.tolerances import SAME_RESULT
from scaleda.common.values import Values
from scaleda.kernels.adaptation import overshoots
from scaleda.methods.protocols import Quorum
from scaleda.methods.search import ValueSearch
from scaleda.models.adaptive import AdaptiveGaussian, rates
from scaleda.models.categorical import Categorical
from scaleda.models.multipliers import Multipliers

# A *spread* is a run's first standard deviation, as a share of each variable's scale. A wider one sees more basins, and
# takes longer to settle. This is the widest for a run that starts at a known point.
SPREAD = 0.25

# This is the spread after a uniform generation. With more, the samples of a large run stay on the bounds for long.
_UNIFORM_SPREAD = 0.15

# Once the run has settled, a sample has on average so many discrete variables at a neighbouring value. More would leave
# a local optimum sooner, and spoil more of the samples from which the reals learn.
_STRAYS = 0.5
_LIKELIEST_STRAY = 0.2  # With few discrete variables, each strays in at most this share of the samples.

# A discrete variable on which the better half agrees keeps this share of its deviation. A smaller share converges
# sooner, and more often on a wrong value.
_NARROWING = 0.95


@dataclass
class Evolution(ValueSearch, Quorum, tag="adaptive/run"):
    """The state of the run.

    Attributes:
        box: The box that is searched.
        shape: The form of the Gaussian's covariance, which is a key of `SHAPES`.
        population: The number of points in a generation.
        model: The Gaussian of the ordered variables. While there is none, they are drawn uniformly.
        spread: The first standard deviation around a point that the run is shown, as a share of each variable's
            scale. With None, the run ignores such a point.
        noisy: Whether the costs are noisy, so that the model starts without the shortcuts that trust the ranks.
        options: The probabilities of the choices, if there are any.
        multipliers: The ranking under constraints, once their values have been seen.
    """

    box: Box
    shape: str
    population: int
    model: AdaptiveGaussian | None = None
    spread: float | None = SPREAD
    noisy: bool = False
    options: Categorical | None = None
    multipliers: Multipliers | None = None

    _uniform_spread = _UNIFORM_SPREAD

    def __post_init__(self) -> None:
        self._choices = np.flatnonzero(self.box.options)
        self._ordered = np.flatnonzero(self.box.options == 0)
        self._ordered_box = self.box.part(self._ordered) if len(self._choices) else self.box
        if self.options is None and len(self._choices):
            self.options = Categorical.uniform(self.box.options[self._choices])

    @cached_property
    def _integers(self) -> Indices:
        """The places of the discrete variables among the ordered ones."""
        return np.flatnonzero(self._ordered_box.step)

    def _ordered_part(self, points: Points) -> Points:
        return points if self.options is None else points.take(self._ordered, axis=-1)

    def _options_of(self, points: Points) -> Indices:
        options = np.rint(points[:, self._choices] / self.box.step[self._choices])
        return np.asarray(np.clip(options, 0, self.box.options[self._choices] - 1), np.int64)

    def _joined(self, ordered: Points, options: Indices) -> Points:
        points = np.empty((len(ordered), self.box.size))
        points[:, self._ordered] = ordered
        points[:, self._choices] = options * self.box.step[self._choices]
        return points

    def start_at(self, point: Vector, spread: float | Vector) -> None:
        """Centre the distribution on this point, and forget its shape."""
        # An integer must be able to change.
        deviations = np.maximum(spread * self.box.scales_at(point), self.box.step / 2)
        self._start_gaussian(self._ordered_part(point), self._ordered_part(deviations))
        if self.options is not None:
            self.options.start_at(self._options_of(point[None])[0])

    def _start_gaussian(self, mean: Vector, deviations: Vector) -> None:
        if len(mean):
            self.model = AdaptiveGaussian.around(mean, deviations, self.shape, accelerated=not self.noisy)

    def absorb_values(self, points: Points, values: Values) -> None:
        if self.model is None and self.spread is not None:
            self.start_at(points[values.feasible_first.argmin()], self.spread)
            self.spread = None

    def ask(self, rng: Generator) -> Points:
        if self.model is None:
            ordered = self._ordered_box.uniform(self.population, rng)
        else:
            ordered = self.model.sample(self.population, rng)
        if self.options is None:
            return ordered
        return self._joined(ordered, self.options.sample(self.population, rng))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.learn(points, self.merits(values))

    def merits(self, values: Values) -> Vector:
        """Return the numbers by which a generation is ranked. Under constraints, the ranking learns from it too."""
        if values.excesses is None or values.room is None:
            return values.costs
        self.multipliers = self.multipliers or Multipliers.of(values.room)
        count = len(values.costs)
        # Under noise the better points meet their limits partly by luck, so the multipliers go by all the points.
        weights = np.full(count, 1 / count) if self.noisy else rates(self.box.size, count, 1).weights[0]
        return self.multipliers.rank(values.objective, values.excesses, weights)

    def learn(self, points: Points, merits: Vector) -> None:
        """Move the distribution towards the better points of its last generation."""
        if self.options is not None and merits.min() < merits.max():
            by_rank = rates(self.box.size, len(merits), 1)
            self.options.learn_from_ranks(self._options_of(points[merits.argsort()]), by_rank.weights[0], by_rank.mass)
        ordered = self._ordered_part(points)
        if self.model is None:
            self._start_among_best(ordered, merits)
            return
        merits = self._penalised(self.model, ordered, merits)
        self.model.update(merits)
        if len(self._integers):
            self._suit_integers(self.model, ordered[merits.argsort()[: len(merits) // 2]])

    def _start_among_best(self, points: Points, merits: Vector) -> None:
        """Start at the weighted mean of the better points of a uniform generation, unless all its merits are equal."""
        count = int((merits < merits.max()).sum())  # Points that tie for the worst show no direction.
        if count > 0:
            weights = rates(self.box.size, len(merits), 1).weights[0, :count]
            centre = weights @ points[merits.argsort()[:count]] / weights.sum()
            self._start_gaussian(centre, self._uniform_spread * self._ordered_box.width)

    def _penalised(self, model: AdaptiveGaussian, points: Points, merits: Vector) -> Vector:
        """Return the merits plus a penalty on each point's squared distance from the box.

        A point outside has the cost of the nearest point inside, so nothing else would lead the mean back. The penalty
        is scaled to the interquartile range of the merits, so that it neither drowns them nor vanishes beside them.
        """
        box = self._ordered_box
        distances, is_any_outside = overshoots(points, model.step, model.y, box.lower, box.upper)
        if not is_any_outside:
            return merits
        finite = np.sort(merits[merits < np.inf])
        if len(finite) < 2:
            return merits
        quartile_range = min(FAR, float(finite[3 * len(finite) // 4]) - float(finite[len(finite) // 4]))
        # Where the merits tie, any penalty will do that is not lost in their rounding.
        scale = quartile_range or abs(finite[0]) * SAME_RESULT or 1.0
        return np.asarray(merits + scale / box.size * distances)

    def _suit_integers(self, model: AdaptiveGaussian, better_half: Points) -> None:
        """Narrow each discrete variable on which the better half agrees, but none below the least deviation."""
        box, at = self._ordered_box, self._integers
        steps = box.step[at]
        lowest, highest = box.lower[at] + steps / 2, box.upper[at] - steps / 2
        # From beyond the first or the last value, the least deviation would not reach the next one.
        model.mean[at] = np.clip(model.mean[at], lowest, highest)

        whole = np.rint(np.clip(better_half[:, at], lowest, highest) / steps)
        narrowing = np.where((whole == whole[0]).all(axis=0), _NARROWING, 1)
        factors = np.ones(box.size)
        factors[at] = np.maximum(narrowing, self._least_deviation * steps / model.deviations[at])
        model.shape.rescale(factors)

    @cached_property
    def _least_deviation(self) -> float:
        """The deviation, in steps, at which a variable leaves the middle of its value with the wanted chance."""
        chance = min(_LIKELIEST_STRAY, _STRAYS / len(self._integers))
        return float(-0.5 / ndtri(chance / 2))

    @property
    def mean(self) -> Vector | None:
        if self.options is None:
            return None if self.model is None else self.model.mean
        centre = self._ordered_box.centre if self.model is None else self.model.mean
        return np.asarray(self._joined(centre[None], self.options.mode)[0])

    @property
    def converged(self) -> str:
        return "" if self.model is None or 1 / FAR < self.model.step < FAR else "the step size is out of range"
