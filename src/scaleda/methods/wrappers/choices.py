"""Choices for every method. They have no order, so they get a model of their own beside the method's."""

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

_RATE, _FASTEST = 0.15, 0.5  # per effective sample, over the root of the options: faster settles on luck
_SHOWN = 0.8  # the pull towards a point that it is shown before it starts


def start_with_choices(method: Method, box: Box, rng: Generator) -> Search:
    if not box.options.any():
        return method._start(box, rng)
    ordered = np.flatnonzero(box.options == 0)
    inner = method._start(box.part(ordered), rng) if len(ordered) else None
    return Choices(inner, box, Categorical.uniform(box.options[box.options > 0]))


@dataclass
class Choices(Search, Cooperative, Elastic, tag="choices"):
    """`inner` searches the other variables. Each of its points gets options drawn from `model`."""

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
        points = np.empty((len(ordered), self.box.size))
        points[:, self._ordered], points[:, self._choices] = ordered, options * self.box.step[self._choices]
        return points

    def _options(self, points: Points) -> Indices:
        options = np.rint(points[:, self._choices] / self.box.step[self._choices])
        return np.asarray(np.clip(options, 0, self.model.counts - 1), np.int64)

    def ask(self, rng: Generator) -> Points:
        ordered = self.inner.ask(rng) if self.inner else np.empty((2 * usual_population(self.box.size), 0))
        return self._joined(ordered, self.model.sample(len(ordered), rng))

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.inner:
            self.inner.tell(points.take(self._ordered, axis=1), costs, rng)
        if len(costs) > 2 and costs.min() < costs.max():
            by_rank = rates(self.box.size, len(costs), 1)
            rate = min(_FASTEST, _RATE * by_rank.mass / np.sqrt(self.model.counts.sum()))
            self.model.learn(self._options(points[costs.argsort()]), by_rank.weights[0], rate)
        self.generations += 1

    def absorb(self, points: Points, costs: Vector) -> None:
        if self.inner:
            self.inner.absorb(points.take(self._ordered, axis=1), costs)
        self.model.learn(self._options(points[[costs.argmin()]]), np.ones(1), _SHOWN if not self.generations else _RATE)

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
        learned = self.inner.learned() if self.inner else {}
        if structure := learned.get("structure"):
            wide, choices = structure._renumbered(self._ordered, self.box.size), self._choices.tolist()
            learned["structure"] = replace(
                wide,
                independent=sorted({*wide.independent} - {*choices}),
                unknown=sorted(wide.unknown + choices),
                note=wide.note or "the method does not relate choices to other variables",
            )
        if optima := learned.get("optima"):
            learned["optima"] = self._joined(optima[0], self.model.mode), optima[1]
        return learned
