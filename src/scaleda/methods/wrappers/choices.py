"""A wrapper that lets any method search choices, which are variables whose options have no order.

A Gaussian cannot model such a variable. So the inner search sees only the ordered variables, and each of its points is
completed with options drawn from a probability for each (PBIL: Baluja 1994; see `models/categorical.py`). Both learn
from the same costs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.methods.adaptive import usual_population
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Cooperative, Elastic, cooperative, elastic
from scaleda.models.adaptive import rates
from scaleda.models.categorical import Categorical

# The probabilities move this share of the way to a point that the search is shown after its first generation. A larger
# share searches closer to that point, and tries other options less.
_PULL_OF_LATER_POINT = 0.15

# If every variable is a choice, a generation is this many times the usual population. A larger one estimates the
# frequencies better, and leaves fewer generations in a budget.
_POPULATION_FACTOR = 2


def start_with_choices(method: Method, box: Box, rng: Generator) -> Search:
    """Return the method's search, wrapped in `Choices` if the box has any and the method cannot take them."""
    if method._takes_choices or not box.options.any():
        return method._start(box, rng)
    ordered = np.flatnonzero(box.options == 0)
    inner = method._start(box.part(ordered), rng) if len(ordered) else None
    return Choices(inner, box, Categorical.uniform(box.options[box.options > 0]))


@dataclass
class Choices(Search, Cooperative, Elastic, tag="choices"):
    """A search of the ordered variables, with a model of the choices beside it.

    Attributes:
        inner: The search of the ordered variables, or None if there are none.
        box: The box of all the variables.
        model: The probability of each option.
        generations: The number of batches that have been told.
    """

    inner: Search | None
    box: Box
    model: Categorical
    generations: int = 0

    @cached_property
    def _ordered(self) -> Indices:
        return np.flatnonzero(self.box.options == 0)

    @cached_property
    def _choices(self) -> Indices:
        return np.flatnonzero(self.box.options)

    def _joined(self, ordered: Points, options: Indices) -> Points:
        """Return whole points, from the values of the ordered variables and the numbers of the options."""
        points = np.empty((len(ordered), self.box.size))
        points[:, self._ordered] = ordered
        points[:, self._choices] = options * self.box.step[self._choices]
        return points

    def _options(self, points: Points) -> Indices:
        """Return the number of the option that each point takes in each choice."""
        options = np.rint(points[:, self._choices] / self.box.step[self._choices])
        return np.asarray(np.clip(options, 0, self.model.counts - 1), np.int64)

    def ask(self, rng: Generator) -> Points:
        if self.inner:
            ordered = self.inner.ask(rng)
        else:
            ordered = np.empty((_POPULATION_FACTOR * usual_population(self.box.size), 0))
        return self._joined(ordered, self.model.sample(len(ordered), rng))

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.inner:
            self.inner.tell(points.take(self._ordered, axis=1), costs, rng)
        if len(costs) > 2 and costs.min() < costs.max():
            # The points are weighted by rank, as they are for the mean of an adaptive Gaussian.
            by_rank = rates(self.box.size, len(costs), 1)
            self.model.learn_from_ranks(self._options(points[costs.argsort()]), by_rank.weights[0], by_rank.mass)
        self.generations += 1

    def absorb(self, points: Points, costs: Vector) -> None:
        if self.inner:
            self.inner.absorb(points.take(self._ordered, axis=1), costs)
        best = self._options(points[[costs.argmin()]])
        if self.generations:
            self.model.learn(best, np.ones(1), _PULL_OF_LATER_POINT)
        else:
            self.model.start_at(best[0])

    def shift(self, change: float) -> None:
        cooperative(self.inner).shift(change)

    @property
    def expected_cost(self) -> float:
        return cooperative(self.inner).expected_cost

    def wanted(self, answered: Mask) -> Mask:
        return elastic(self.inner).wanted(answered)

    @property
    def mean(self) -> Vector | None:
        centre = self.inner.mean if self.inner else np.empty(0)
        return None if centre is None else self._joined(centre[None], self.model.mode)[0]

    @property
    def converged(self) -> str:
        return self.inner.converged if self.inner else ""

    def learned(self) -> dict[str, Any]:
        """Return what the inner search has learned, in terms of all the variables."""
        learned = self.inner.learned() if self.inner else {}
        structure = learned.get("structure")
        if structure:
            whole = structure._renumbered(self._ordered, self.box.size)
            choices = self._choices.tolist()
            learned["structure"] = replace(
                whole,
                independent=sorted(set(whole.independent) - set(choices)),
                unknown=sorted(whole.unknown + choices),
                note=whole.note or "the method does not relate choices to other variables",
            )
        optima = learned.get("optima")
        if optima:
            points, costs = optima
            learned["optima"] = self._joined(points, self.model.mode), costs
        return learned
