"""MAPS, which finds several optima by maintaining and processing sub-models (Yang, Tang and Lu 2015, section III).

Two phases alternate. *Maintaining* surveys the box with uniform points, finds the promising areas among the best of
them (see `structure/areas.py`), and starts a sub-model in each area that is new. *Processing* runs those sub-models
side by side, each as a small generational search. One that stops gaining ends, and its best point is recorded as an
optimum. One that comes close to a better sub-model, or to a recorded optimum that is no worse, is dropped. When none is
left, the next survey begins.
"""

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

# A new sub-model has this standard deviation, as a share of each range. It is the paper's value. A wider one is surer
# to cover its area's optimum, and likelier to drift into another area.
_FIRST_DEVIATION = 1 / 10

# Two points are in the same area if they are closer than this, with each variable measured in its range. A larger
# distance drops duplicates sooner, and merges optima that are distinct.
_SAME_AREA = 1 / 100

# A sub-model with dependences draws this share of its points from independent Gaussians, which are wider by the factor.
# More of either restores lost directions sooner, and slows convergence.
_INDEPENDENT_SHARE = 0.5
_WIDENING = 1.2

_MOST_OPTIMA = 200  # Only so many of the best optima are kept, since every generation compares with all of them.


@register("maps", "several sub-models, one in each promising area; returns the optima found")
@dataclass(frozen=True, kw_only=True)
class MAPS(Method, tag="method/maps"):
    """A search for several optima, which runs one small EDA, called a sub-model, in each promising area.

    A uniform survey of the box shows the areas, as peaks in histograms of its best points. The sub-models run until
    they stop gaining or meet a better one, and then there is another survey. `result.optima` lists where they ended,
    best first. Choose it for up to a few dozen variables. Its name is "maps".

    Source: Yang, Tang and Lu (2015), Improving estimation of distribution algorithm on multimodal problems by detecting
    promising areas.

    Args:
        base: The generational method of each sub-model, by name or as settings. The default is "umda".
        population: The number of uniform points in a survey, at least 2. It is the paper's N. The default is 1000.
        selected: The best share of a survey, in which the areas are sought. The default is 0.5.
        models: The most sub-models that run at a time. The default is 10.
        sub_population: The number of points in a generation of one sub-model, at least 2. It is the paper's N_sub. The
            default is 100.
        sub_selected: The share of those points that the sub-model is fitted to. The default is 0.25.
        elites: The number of a sub-model's best points that are carried into its next generation. With "all", parents
            and children compete together. The default is 10.
        resolution: The gain that a sub-model must exceed to make progress. It is in units of cost, so set it if your
            costs are far from 1. The default is 1e-4.
        patience: The number of generations without progress after which a sub-model ends. The default is 10.
    """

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
        """Return the settings of a sub-model's search."""
        return inner_method(self.base, population=self.sub_population, selected=self.sub_selected, elites=self.elites)

    def _start(self, box: Box, rng: Generator) -> Search:
        self._inner()._sized(box.size)  # Bad settings are refused now, and not after the first survey.
        return SubModels(
            self,
            box,
            optima=np.empty((0, box.size)),
            optimum_costs=np.empty(0),
            hints=np.empty((0, box.size)),
            hint_costs=np.empty(0),
        )


@dataclass
class SubModel(Stored, tag="maps/model"):
    """The search of one area.

    Attributes:
        search: Its generational search.
        centre: The centre of its area at first, and later the mean of its selected points.
        mark: Its best cost when it last made progress.
        idle: The generations since then.
    """

    search: Generations
    centre: Vector
    mark: float = np.inf
    idle: int = 0

    def ask(self, rng: Generator) -> Points:
        count = self.search.offspring
        if not self.search.ready:
            return Univariate(self.centre, _FIRST_DEVIATION * self.search.box.width).sample(count, rng)
        model = self.search.model(rng)
        if isinstance(model, Univariate):
            return model.sample(count, rng)
        # A covariance from so few points loses directions. Samples of independent variables bring them back.
        margins = Univariate.fit(self.search.selected)
        wider = Univariate(margins.mean, _WIDENING * margins.std)
        shares = np.array([1 - _INDEPENDENT_SHARE, _INDEPENDENT_SHARE])
        return Mixture([model, wider], shares).sample(count, rng)

    def tell(self, points: Points, costs: Vector, resolution: float, rng: Generator) -> None:
        self.search.tell(points, costs, rng)
        self.idle += 1
        if self.best < self.mark - resolution:
            self.mark, self.idle = self.best, 0
        mean = self.search.mean
        if mean is not None:
            self.centre = self.search.box.clip(mean)

    @property
    def best(self) -> float:
        return float(self.search.costs[0])


@dataclass
class SubModels(Search, tag="maps/all"):
    """The state of MAPS. A batch is a survey, or else one generation of every active sub-model.

    Attributes:
        settings: The method's settings.
        box: The box that is searched.
        optima: The best points of the sub-models that have ended, best first, with one for each area.
        optimum_costs: Their costs.
        hints: Points that were not asked for. They join the next survey.
        hint_costs: Their costs.
        active: The sub-models that are running, best first.
    """

    settings: MAPS
    box: Box
    optima: Points
    optimum_costs: Vector
    hints: Points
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
        """Start a sub-model in each of a survey's best areas, unless one is there already or has ended there."""
        count = max(2, round(self.settings.selected * self.settings.population))
        selected = points[np.argsort(costs, kind="stable")[:count]]
        for area in promising_areas(selected / self.box.width):
            centre = selected[area].mean(axis=0)
            if not self._is_taken(centre):
                self.active.append(SubModel(self.settings._inner()._start(self.box, rng), centre))
            if len(self.active) == self.settings.models:
                break

    def _process(self, points: Points, costs: Vector, rng: Generator) -> None:
        """Tell each sub-model its costs. Then end those that are idle, and drop those whose area is taken."""
        counts = [model.search.offspring for model in self.active]
        for model, own, own_costs in zip(self.active, split(points, counts), split(costs, counts), strict=True):
            model.tell(own, own_costs, self.settings.resolution, rng)
        ranked = sorted(self.active, key=lambda model: model.best)
        self.active = []
        for model in ranked:
            if model.idle >= self.settings.patience:
                self.optima, self.optimum_costs = self._optima_with([model])
            elif not self._is_taken(model.centre, model.best):
                self.active.append(model)

    def _distances(self, point: Vector, others: Points) -> Vector:
        """Return the distance to each of the others, with each variable measured in its range."""
        return np.asarray(np.linalg.norm((others - point) / self.box.width, axis=1))

    def _is_near(self, point: Vector, others: Points) -> bool:
        return bool((self._distances(point, others) < _SAME_AREA).any())

    def _is_taken(self, centre: Vector, cost: float = np.inf) -> bool:
        """Whether this area has an active sub-model, or a recorded optimum that is no worse than `cost`.

        A worse optimum does not count, because the better cost shows that it was not the bottom of its basin.
        """
        no_worse = self.optima[self.optimum_costs <= cost]
        return self._is_near(centre, np.vstack([no_worse, *(model.centre for model in self.active)]))

    def _optima_with(self, models: list[SubModel]) -> tuple[Points, Vector]:
        """Return the recorded optima and these models' best points, without any that lies beside a better one."""
        points, costs = self.optima, self.optimum_costs
        for model in models:
            best = self.box.clip(model.search.points[0])
            if model.search.ready and not self._is_near(best, points[costs <= model.best]):
                elsewhere = self._distances(best, points) >= _SAME_AREA
                points = np.vstack([points[elsewhere], best])
                costs = np.append(costs[elsewhere], model.best)
        order = np.argsort(costs, kind="stable")[:_MOST_OPTIMA]
        return points[order], costs[order]

    def _found(self) -> tuple[Points, Vector]:
        """Return the optima, with the best sub-model's best point if that is better than all of them."""
        record = self.optimum_costs.min(initial=np.inf)
        return self._optima_with([model for model in self.active[:1] if model.search.ready and model.best < record])

    @property
    def mean(self) -> Vector | None:
        points, _ = self._found()
        return points[0] if len(points) else None

    def learned(self) -> dict[str, Any]:
        return {"optima": self._found()}
