"""The loop of every classic EDA: select, fit, sample."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.kernels.passes import gather_near_box, moments
from scaleda.methods.base import Method, Search, name_of, resolve
from scaleda.methods.protocols import Cooperative, Quorum
from scaleda.models import Model
from scaleda.models.tails import Cauchy, Gaussian
from scaleda.rules import NONE, SHARE, Rule, one_of, option, whole

ELITES = whole(0) | one_of("all")
_POPULATION_LIMIT = 2**30  # numbers, which take 8 GB


def population_option(default: int | None, rule: str = "") -> Any:
    return option(default, whole(2) | NONE, "points in a generation" + (rule and f" (None: {rule})"))


def selected_option(default: float) -> Any:
    return option(default, SHARE, "share of the population that the model is fitted to")


def elites_option(default: int | str) -> Any:
    return option(default, ELITES, "best points carried over; 'all' keeps the best of old and new")


def tails_option() -> Any:
    return option("gaussian", one_of("gaussian", "cauchy"), "distribution of the samples")


def with_tails(model: Gaussian, tails: str) -> Model:
    return Cauchy(model) if tails == "cauchy" else model


@dataclass(frozen=True, kw_only=True)
class Generational(Method):
    """A method that differs from the others only by its model."""

    _blas_in_tell = False

    population: int | None = population_option(None, "10 per variable, from 100 to 500")
    selected: float = selected_option(0.5)
    elites: int | str = elites_option(1)

    def _fit(self, selected: Points, rng: Generator) -> Model:
        raise NotImplementedError

    def _default_population(self, size: int) -> int:
        return min(500, max(100, 10 * size))

    def _check_size(self, size: int) -> None:
        """Refuse a number of variables that the model cannot hold."""

    def _sized(self, size: int) -> Self:
        """These settings with a definite population, checked against the number of variables."""
        self._check_size(size)
        population = self.population or self._default_population(size)
        if isinstance(self.elites, int) and self.elites >= population:
            raise ValueError(f"elites is {self.elites}; it must be below the population of {population}")
        if population * size > _POPULATION_LIMIT:
            raise ValueError(
                f"a population of {population:,} points of {size:,} variables would take "
                f"{8e-9 * population * size:,.0f} GB; choose a smaller one, or the method 'auto'"
            )
        return replace(self, population=population)

    def _start(self, box: Box, rng: Generator) -> "Generations":
        return Generations(self._sized(box.size), box)


def _read_base(value: Any) -> Generational:
    settings = resolve(value) if isinstance(value, str | Method) else None
    if not isinstance(settings, Generational):
        raise ValueError
    return settings


BASE = Rule("a generational method such as 'umda', 'emna' or 'eda-mcc', by name or as settings", _read_base)


def inner_method(base: str | Generational, **overrides: object) -> Generational:
    """A wrapper's base, with those of the wrapper's own options that are set."""
    return _read_base(resolve(base, {key: value for key, value in overrides.items() if value is not None}))


@dataclass
class Generations(Search, Cooperative, Quorum, tag="generations"):
    """The survivors of the last generation, best first. A model is fitted to them when it is needed."""

    settings: Generational
    box: Box
    points: Points = field(default_factory=lambda: np.empty((0, 0)))
    costs: Vector = field(default_factory=lambda: np.empty(0))
    evaluations: int = 0
    keeps_everyone: bool = False  # as an island must, whose emigrants may be drawn at random

    @property
    def population(self) -> int:
        assert self.settings.population is not None
        return self.settings.population

    @property
    def selected(self) -> Points:
        return self.points[: self._selected_count]

    @property
    def _selected_count(self) -> int:
        return max(2, round(self.settings.selected * self.population))

    @property
    def _elite_count(self) -> int:
        return self.settings.elites if isinstance(self.settings.elites, int) else self._selected_count

    @property
    def ready(self) -> bool:
        """Whether there is something to fit a model to."""
        return self.evaluations > 0 and self.costs[0] < np.inf

    @property
    def offspring(self) -> int:
        """The size of the next batch: elites are not evaluated again."""
        carried = self.settings.elites if self.evaluations and isinstance(self.settings.elites, int) else 0
        return self.population - carried

    def model(self, rng: Generator) -> Model:
        return self.settings._fit(self.selected, rng)

    def ask(self, rng: Generator) -> Points:
        if not self.ready:
            return self.box.uniform(self.offspring, rng)
        return self.model(rng).sample(self.offspring, rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        residents = self._elite_count
        if not self.evaluations:
            residents = len(self.costs)
        elif self.settings.elites == "all":  # parents that no child can beat would keep the model as it is for ever
            residents = 1 if self._clipped_alike(points, costs) else len(self.costs)
        self.merge(residents, points, costs)
        self.evaluations += len(costs)

    def _clipped_alike(self, points: Points, costs: Vector) -> bool:
        """Whether most of these points lie beyond the box, on a plateau that is worse than the selected."""
        level = costs.max(initial=-np.inf)
        alike = costs == level
        if not (2 * alike.sum() > len(costs) and self.costs[: self._selected_count][-1] < level < np.inf):
            return False
        return bool(self.box.strays(points[alike]).all())

    def absorb(self, points: Points, costs: Vector) -> None:
        self.merge(len(self.costs), points, costs)

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        self.absorb(points, costs)

    def shift(self, change: float) -> None:
        self.costs = self.costs + change

    def merge(self, residents: int, points: Points, costs: Vector) -> None:
        """Keep the best of the first `residents` survivors and the newcomers."""
        residents = min(residents, len(self.costs))
        merged = np.concatenate([self.costs[:residents], costs])
        order, cut = np.argsort(merged, kind="stable"), self._selected_count
        if cut < len(order) and merged[order[cut - 1]] == merged[order[cut]]:
            # Clipping can make all costs equal, as when one variable on a bound decides the cost.
            # Then only a preference for points that stray less draws the model back into the box.
            strays = [self.box.strays(some) for some in (self.points[:residents], points) if len(some)]
            order = np.lexsort((np.concatenate(strays), merged))
        order = order[: self.population if self.keeps_everyone else max(cut, self._elite_count)]
        # Fitted to clipped points, a model loses its spread near a bound and stalls. Fitted to
        # unclipped ones, it never loses its spread beyond one. Halfway does neither.
        self.points = gather_near_box(self.points[:residents], points, order, self.box.lower, self.box.upper)
        self.costs = merged[order]

    @property
    def mean(self) -> Vector | None:
        return moments(self.selected)[0] if self.ready else None

    @property
    def converged(self) -> str:
        points = self.selected
        collapsed = self.ready and points[0, 0] == points[-1, 0] and (points[0] == points[-1]).all()
        if collapsed and (points == points[0]).all():
            return f"the model of {name_of(self.settings)} has collapsed to one point"
        return ""
