"""Maintaining and processing sub-models (Yang, Tang and Lu 2015, section III)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.methods.base import Method, Search, register, split
from scaleda.methods.generational import BASE, Generational, Generations, elites_option, inner_method
from scaleda.models.combinations import Mixture
from scaleda.models.univariate import Univariate
from scaleda.rules import SHARE, at_least, option, whole
from scaleda.structure.areas import promising_areas

_OPENING = 1 / 10  # a new sub-model's deviation, as a share of the range
_SIMILAR = 1 / 100  # the distance within which two means are in one area, likewise
_WIDENING = 1.2  # of the margins that a sub-model with dependences also samples from
_MOST_OPTIMA = 200


@register("maps", "several sub-models, one in each promising area; returns the optima found")
@dataclass(frozen=True, kw_only=True)
class MAPS(Method, tag="method/maps"):
    """In the paper, `population` is N, and `sub_population` is N_sub."""

    base: str | Generational = option("umda", BASE, "the method of each sub-model")
    population: int = option(1000, whole(2), "uniform points in a survey of the box")
    selected: float = option(0.5, SHARE, "share of a survey in which areas are sought")
    models: int = option(10, whole(1), "the most sub-models at a time")
    sub_population: int = option(100, whole(2), "points in a sub-model's generation")
    sub_selected: float = option(0.25, SHARE, "share of them that the sub-model is fitted to")
    elites: int | str = elites_option(10)
    resolution: float = option(1e-4, at_least(0), "the least gain in cost that counts as progress")
    patience: int = option(10, whole(1), "generations without progress after which a sub-model ends")

    def _inner(self) -> Generational:
        return inner_method(self.base, population=self.sub_population, selected=self.sub_selected, elites=self.elites)

    def _start(self, box: Box, rng: Generator) -> Search:
        self._inner()._sized(box.size)
        return SubModels(self, box, np.empty((0, box.size)), np.empty(0), np.empty((0, box.size)), np.empty(0))


@dataclass
class SubModel(Stored, tag="maps/model"):
    search: Generations
    centre: Vector
    mark: float = np.inf  # the cost at the last progress
    idle: int = 0

    def ask(self, rng: Generator) -> Points:
        count = self.search.offspring
        if not self.search.ready:
            return Univariate(self.centre, _OPENING * self.search.box.width).sample(count, rng)
        if isinstance(model := self.search.model(rng), Univariate):
            return model.sample(count, rng)
        # A covariance from so few points loses directions. Samples from its margins bring them back.
        margins = Univariate.fit(self.search.selected)
        wider = Univariate(margins.mean, _WIDENING * margins.std)
        return Mixture([model, wider], np.full(2, 0.5)).sample(count, rng)

    def tell(self, points: Points, costs: Vector, resolution: float, rng: Generator) -> None:
        self.search.tell(points, costs, rng)
        self.idle += 1
        if self.best < self.mark - resolution:
            self.mark, self.idle = self.best, 0
        if (mean := self.search.mean) is not None:
            self.centre = self.search.box.clip(mean)

    @property
    def best(self) -> float:
        return float(self.search.costs[0])


@dataclass
class SubModels(Search, tag="maps/all"):
    settings: MAPS
    box: Box
    optima: Points  # where sub-models ended, best first
    optimum_costs: Vector
    hints: Points  # points that were not asked for, which join the next survey
    hint_costs: Vector
    active: list[SubModel] = field(default_factory=list)

    def ask(self, rng: Generator) -> Points:
        if not self.active:
            return self.box.uniform(self.settings.population, rng)
        return np.concatenate([model.ask(rng) for model in self.active])

    def absorb(self, points: Points, costs: Vector) -> None:
        self.hints, self.hint_costs = np.vstack([self.hints, points]), np.append(self.hint_costs, costs)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.active:
            self._process(points, costs, rng)
        else:
            self._maintain(np.vstack([self.hints, points]), np.append(self.hint_costs, costs), rng)
            self.hints, self.hint_costs = self.hints[:0], self.hint_costs[:0]

    def _maintain(self, points: Points, costs: Vector, rng: Generator) -> None:
        """Open a sub-model in each of the best areas that is not taken or done with."""
        count = max(2, round(self.settings.selected * self.settings.population))
        selected = points[np.argsort(costs, kind="stable")[:count]]
        for area in promising_areas(selected / self.box.width):
            centre = selected[area].mean(axis=0)
            if not self._known(centre, self.active):
                self.active.append(SubModel(self.settings._inner()._start(self.box, rng), centre))
            if len(self.active) == self.settings.models:
                break

    def _process(self, points: Points, costs: Vector, rng: Generator) -> None:
        counts = [model.search.offspring for model in self.active]
        for model, own, own_costs in zip(self.active, split(points, counts), split(costs, counts), strict=True):
            model.tell(own, own_costs, self.settings.resolution, rng)
        ranked, self.active = sorted(self.active, key=lambda model: model.best), []
        for model in ranked:
            # One that comes to a known optimum with a better cost goes on: the record was not the bottom.
            if model.idle >= self.settings.patience:
                self.optima, self.optimum_costs = self._distinct([model])
            elif not self._known(model.centre, self.active, model.best):
                self.active.append(model)

    def _near(self, point: Vector, others: Points) -> bool:
        return bool((np.linalg.norm((others - point) / self.box.width, axis=1) < _SIMILAR).any())

    def _known(self, centre: Vector, models: list[SubModel], cost: float = np.inf) -> bool:
        done = self.optima[self.optimum_costs <= cost]
        return self._near(centre, np.vstack([done, *(model.centre for model in models)]))

    def _distinct(self, models: list[SubModel]) -> tuple[Points, Vector]:
        """The recorded optima and these models' best points, without any that lies beside a better one."""
        points, costs = self.optima, self.optimum_costs
        for model in models:
            best = self.box.clip(model.search.points[0])
            if model.search.ready and not self._near(best, points[costs <= model.best]):
                apart = np.linalg.norm((points - best) / self.box.width, axis=1) >= _SIMILAR
                points, costs = np.vstack([points[apart], best]), np.append(costs[apart], model.best)
        order = np.argsort(costs, kind="stable")[:_MOST_OPTIMA]
        return points[order], costs[order]

    def _found(self) -> tuple[Points, Vector]:
        """The optima, with the leading sub-model's best point if that is better than all of them."""
        record = self.optimum_costs.min(initial=np.inf)
        return self._distinct([model for model in self.active[:1] if model.search.ready and model.best < record])

    @property
    def mean(self) -> Vector | None:
        points, _ = self._found()
        return points[0] if len(points) else None

    def learned(self) -> dict[str, Any]:
        return {"optima": self._found()}
