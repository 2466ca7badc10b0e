"""The loop that all the classic estimation-of-distribution algorithms (EDAs) share.

The first generation is uniform in the box. After that, the best share of the population is selected (truncation
selection), a model is fitted to those points, and the next generation is sampled from the model. A few of the best
points, the elites, are carried over without being evaluated again. Larrañaga and Lozano (2002) describe the family.

A method of this kind derives from `Generational`, and supplies only its model.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.kernels.passes import gather_near_box, moments
from scaleda.methods.base import Method, Search, name_of, resolve
from scaleda.methods.protocols import Cooperative, Quorum
from scaleda.methods.search import Known
from scaleda.methods.warm import best_apart
from scaleda.models import Model
from scaleda.models.tails import Cauchy, Gaussian
from scaleda.rules import NONE, SHARE, Rule, one_of, option, whole

ELITES = whole(0) | one_of("all")

_POPULATION_LIMIT = 2**30  # A generation may hold so many numbers, which take 8 GB.
_FEWEST_SELECTED = 2  # One point would have no spread.

# The default population grows with the number of variables, between two limits. A larger one estimates the model
# better, and leaves fewer generations in a budget.
_POINTS_PER_VARIABLE = 10
_LEAST_DEFAULT_POPULATION = 100
_MOST_DEFAULT_POPULATION = 500


def population_option(default: int | None, rule: str = "") -> Any:
    """Return the field of a population. `rule` tells the user how None becomes a number."""
    return option(default, whole(2) | NONE, "points in a generation" + (rule and f" (None: {rule})"))


def selected_option(default: float) -> Any:
    return option(default, SHARE, "share of the population that the model is fitted to")


def elites_option(default: int | str) -> Any:
    return option(default, ELITES, "best points carried over; 'all' keeps the best of old and new")


def tails_option() -> Any:
    return option("gaussian", one_of("gaussian", "cauchy"), "distribution of the samples")


def with_tails(model: Gaussian, tails: str) -> Model:
    """Return the model with the tails that the option of that name asks for."""
    return Cauchy(model) if tails == "cauchy" else model


@dataclass(frozen=True, kw_only=True)
class Generational(Method):
    """The settings of a method that selects, fits and samples. Such methods differ only by their model.

    Args:
        population: The number of points in a generation, at least 2. The default, None, means 10 for each variable,
            but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
    """

    _blas_in_tell = False

    population: int | None = population_option(None, "10 per variable, from 100 to 500")
    selected: float = selected_option(0.5)
    elites: int | str = elites_option(1)

    def _fit(self, selected: Points, rng: Generator) -> Model:
        """Return the model of the selected points, which come best first."""
        raise NotImplementedError

    def _default_population(self, size: int) -> int:
        return min(_MOST_DEFAULT_POPULATION, max(_LEAST_DEFAULT_POPULATION, _POINTS_PER_VARIABLE * size))

    def _check_size(self, size: int) -> None:
        """Refuse a number of variables that the model cannot hold."""

    def _sized(self, size: int) -> Self:
        """Return these settings with a definite population, checked against the number of variables."""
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
    """Return the generational method that a `base` option names. The rule supplies the message of the error."""
    settings = resolve(value) if isinstance(value, str | Method) else None
    if not isinstance(settings, Generational):
        raise ValueError
    return settings


BASE = Rule("a generational method such as 'umda', 'emna' or 'eda-mcc', by name or as settings", _read_base)


def inner_method(base: str | Generational, **overrides: object) -> Generational:
    """Return the settings of a wrapper's base, with the wrapper's own options in place of its own unless None."""
    return _read_base(resolve(base, {key: value for key, value in overrides.items() if value is not None}))


@dataclass
class Generations(Search, Cooperative, Quorum, tag="generations"):
    """The state of a generational method. It keeps only points, and fits a model to them whenever it is asked.

    Attributes:
        settings: The method's settings, with a definite population.
        box: The box that is searched.
        points: The survivors of the last generation, best first.
        costs: Their costs.
        evaluations: The number of points that it has asked for and been told.
        keeps_everyone: Whether the whole population survives, and not only the selected points and the elites. An
            island needs that, because its emigrants may be drawn at random.
    """

    settings: Generational
    box: Box
    points: Points = field(default_factory=lambda: np.empty((0, 0)))
    costs: Vector = field(default_factory=lambda: np.empty(0))
    evaluations: int = 0
    keeps_everyone: bool = False

    @property
    def population(self) -> int:
        assert self.settings.population is not None
        return self.settings.population

    @property
    def selected(self) -> Points:
        return self.points[: self._selected_count]

    @property
    def _selected_count(self) -> int:
        return max(_FEWEST_SELECTED, round(self.settings.selected * self.population))

    @property
    def _elite_count(self) -> int:
        return self.settings.elites if isinstance(self.settings.elites, int) else self._selected_count

    @property
    def ready(self) -> bool:
        """Whether there is something to fit a model to."""
        return self.evaluations > 0 and self.costs[0] < np.inf

    @property
    def offspring(self) -> int:
        """The size of the next batch. Elites are not evaluated again, so it may be smaller than the population."""
        carried = self.settings.elites if self.evaluations and isinstance(self.settings.elites, int) else 0
        return self.population - carried

    def model(self, rng: Generator) -> Model:
        """Return the model of the selected points."""
        return self.settings._fit(self.selected, rng)

    def ask(self, rng: Generator) -> Points:
        if not self.ready:
            return self.box.uniform(self.offspring, rng)
        return self.model(rng).sample(self.offspring, rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if not self.evaluations:
            residents = len(self.costs)  # These are points that were absorbed before the first generation.
        elif self.settings.elites != "all":
            residents = self._elite_count
        elif self._are_on_outer_plateau(points, costs):
            residents = 1  # Parents that no child can beat would keep the model as it is for ever.
        else:
            residents = len(self.costs)
        self.merge(residents, points, costs)
        self.evaluations += len(costs)

    def _are_on_outer_plateau(self, points: Points, costs: Vector) -> bool:
        """Whether most of these points lie beyond the box and share one cost, which is worse than any selected one."""
        worst = costs.max(initial=-np.inf)
        alike = costs == worst
        if 2 * alike.sum() <= len(costs):
            return False
        worst_selected = self.costs[: self._selected_count][-1]
        if not worst_selected < worst < np.inf:
            return False
        return bool(self.box.strays(points[alike]).all())

    def absorb(self, points: Points, costs: Vector) -> None:
        self.merge(len(self.costs), points, costs)

    def warm_start(self, known: Known) -> None:
        """Let the earlier points compete with the first generation, or take its place if they are as many."""
        points, costs = known.points[known.is_fit], known.values.costs[known.is_fit]
        rows = best_apart(points, costs, self.box)
        if len(rows):
            self.absorb(points[rows], costs[rows])
        if len(rows) >= self.population:
            self.evaluations = self.population

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        self.absorb(points, costs)

    def shift(self, change: float) -> None:
        self.costs = self.costs + change

    def merge(self, residents: int, points: Points, costs: Vector) -> None:
        """Let the best `residents` survivors compete with these new points, and keep the winners as the survivors."""
        residents = min(residents, len(self.costs))
        merged = np.concatenate([self.costs[:residents], costs])
        order = np.argsort(merged, kind="stable")
        cut = self._selected_count
        if cut < len(order) and merged[order[cut - 1]] == merged[order[cut]]:
            # Selection must choose among equal costs. Clipping causes that, as when one variable on a bound decides the
            # cost. Only a preference for points with fewer variables outside then draws the model back into the box.
            strays = [self.box.strays(some) for some in (self.points[:residents], points) if len(some)]
            order = np.lexsort((np.concatenate(strays), merged))
        survivors = self.population if self.keeps_everyone else max(cut, self._elite_count)
        order = order[:survivors]
        # A model that is fitted to clipped points loses its spread near a bound, and stalls. One that is fitted to
        # unclipped points never loses its spread beyond a bound. So a point outside is kept halfway between the two.
        self.points = gather_near_box(self.points[:residents], points, order, self.box.lower, self.box.upper)
        self.costs = merged[order]

    @property
    def mean(self) -> Vector | None:
        return moments(self.selected)[0] if self.ready else None

    @property
    def converged(self) -> str:
        points = self.selected
        # The cheap comparisons come first, since they nearly always settle it.
        ends_agree = self.ready and points[0, 0] == points[-1, 0] and (points[0] == points[-1]).all()
        if ends_agree and (points == points[0]).all():
            return f"the model of {name_of(self.settings)} has collapsed to one point"
        return ""
