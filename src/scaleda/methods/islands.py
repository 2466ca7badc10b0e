"""The island model: several populations that evolve apart, and exchange something from time to time.

Each island runs a generational method. Every few generations there is a migration, in which each island sends to its
neighbours either some individuals or its model. Individuals join the population that receives them. Models are combined
with the receiver's own, for its next generation only. The choices are those of Muelas, Mendiburu, LaTorre and Peña
(2014).
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.trace import Trace
from scaleda.methods.base import Method, Search, name_of, register, split
from scaleda.methods.classic import UMDA
from scaleda.methods.generational import BASE, Generational, Generations, elites_option, inner_method
from scaleda.models import Model
from scaleda.models.combinations import Mixture, patchwork, weighted_sum
from scaleda.models.univariate import Univariate
from scaleda.rules import NONE, SHARE, one_of, option, whole

# These are the values of `migration`. The last two can combine only independent Gaussians.
_INDIVIDUALS = ("best", "random")
_UNIVARIATE_MODELS = ("umda", "uniform")
_MODELS = ("mixture", *_UNIVARIATE_MODELS)

# This share of an island emigrates by default. More would spread good points faster, and make the islands alike sooner.
_DEFAULT_RATE = 0.1

_SMALLEST_ISLAND = 4  # An island usually selects half of its points, and a model needs two.


@register("islands", "several populations that exchange individuals or models")
@dataclass(frozen=True, kw_only=True)
class Islands(Method, tag="method/islands"):
    """Several populations that evolve apart, and exchange individuals or models from time to time.

    The islands keep more variety than one population of the same size. On a cluster, each can evolve on a worker of its
    own between migrations, which suits cheap objectives. The defaults are the paper's best setting. Its name is
    "islands".

    Source: Muelas, Mendiburu, LaTorre and Peña (2014), Distributed estimation of distribution algorithms for continuous
    optimization: how does the exchanged information influence their behavior?

    Args:
        base: The generational method on each island, by name or as settings. The default is "umda".
        population: The number of points on all the islands together, at least 4 for each. The default is 512.
        selected: The share of an island that its model is fitted to. The default, None, keeps that of `base`.
        elites: The number of an island's best points that are carried into its next generation. With the default,
            "all", parents and children compete together.
        count: The number of islands. The default is 8.
        topology: Which islands send to which. In the default, "ring", each sends to its two neighbours. In
            "all-to-all" each sends to every other.
        period: The number of generations between migrations. The default is 20.
        migration: What is sent. The default, "best", sends the best individuals, and "random" sends random ones. The
            other values send models, and say how they are combined. "mixture" draws each point from one model. "umda"
            takes their weighted sum, and "uniform" takes each variable from one model. Those two need the base "umda"
            with Gaussian tails.
        rate: The share of an island that emigrates, above 0 and at most 1. The default, None, means 0.1. It cannot be
            given when models are sent.
        acceptance: What an island takes in. With the default, "better", individuals must beat residents, and a model
            must come from an island with a lower mean selected cost. With "always", everything is taken.
    """

    base: str | Generational = option("umda", BASE, "the method on each island")
    population: int = option(512, whole(2), "points on all islands together")
    selected: float | None = option(None, SHARE | NONE, "in place of the base's")
    elites: int | str = elites_option("all")
    count: int = option(8, whole(1), "islands")
    topology: str = option("ring", one_of("ring", "all-to-all"), "who sends to whom; a ring goes both ways")
    period: int = option(20, whole(1), "generations between migrations")
    migration: str = option("best", one_of(*_INDIVIDUALS, *_MODELS), "which individuals go, or how models combine")
    rate: float | None = option(None, SHARE | NONE, "share of an island that emigrates (None: 0.1)")
    acceptance: str = option("better", one_of("better", "always"), "whether what arrives must beat the residents")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population < _SMALLEST_ISLAND * self.count:
            raise ValueError(
                f"population is {self.population}; {self.count} islands need at least {_SMALLEST_ISLAND} points each"
            )
        if self.migration in _MODELS and self.rate is not None:
            raise ValueError(f"rate counts individuals, but migration {self.migration!r} sends whole models")
        base = inner_method(self.base)
        if self.migration in _UNIVARIATE_MODELS and not (isinstance(base, UMDA) and base.tails == "gaussian"):
            raise ValueError(
                f"migration {self.migration!r} combines independent Gaussians, which the base "
                f"{name_of(base)} does not have; 'mixture' works with any base"
            )

    def _start(self, box: Box, rng: Generator) -> Search:
        islands = []
        for share in np.array_split(np.arange(self.population), self.count):
            base = inner_method(self.base, population=len(share), selected=self.selected, elites=self.elites)
            search = base._start(box, rng)
            search.keeps_everyone = True
            islands.append(Island(search, np.random.default_rng(rng.integers(2**63)), self.migration))
        return Archipelago(self, islands)

    def _neighbours(self, place: int) -> list[int]:
        """Return the other islands with which the island at this place exchanges."""
        others = (place - 1, place + 1) if self.topology == "ring" else range(self.count)
        return sorted({other % self.count for other in others} - {place})


@dataclass
class Island(Stored, tag="islands/island"):
    """One population.

    Attributes:
        search: Its generational search.
        rng: Its own random numbers, so that it evolves alike in this process and on a worker.
        migration: The option of that name.
        pool: After a migration of models, the selected points of this island and of each accepted neighbour, with the
            best island first. The next generation is sampled from their combined models. Otherwise it is empty.
    """

    search: Generations
    rng: Generator
    migration: str
    pool: list[Points] = field(default_factory=list)

    def ask(self) -> Points:
        if not self.pool:
            return self.search.ask(self.rng)
        return self._combined().sample(self.search.offspring, self.rng)

    def tell(self, points: Points, costs: Vector) -> None:
        self.search.tell(points, costs, self.rng)
        self.pool = []

    def _combined(self) -> Model:
        """Return one model for all of the pool."""
        # The weights go by rank, as 3:2:1 for three models, so no offset or scale of the costs can change them.
        weights = np.arange(len(self.pool), 0, -1) / sum(range(len(self.pool) + 1))
        if self.migration == "mixture":
            return Mixture([self.search.settings._fit(selected, self.rng) for selected in self.pool], weights)
        models = [Univariate.fit(selected) for selected in self.pool]
        if self.migration == "umda":
            return weighted_sum(models, weights)
        return patchwork(models, weights, self.rng)

    def emigrants(self, rate: float) -> tuple[Points, Vector]:
        """Return copies of this share of the residents, with their costs."""
        residents = len(self.search.costs)
        count = max(1, round(rate * residents))
        rows = np.arange(count) if self.migration == "best" else self.rng.choice(residents, count, replace=False)
        return self.search.points[rows], self.search.costs[rows]

    @property
    def mean_selected_cost(self) -> float:
        """The measure by which islands are compared. Each cost is divided first, so that the sum cannot overflow."""
        selected = len(self.search.selected)
        return float((self.search.costs[:selected] / selected).sum())


@dataclass
class Archipelago(Search, tag="islands/all"):
    """All the islands. A batch holds one generation of each, in order.

    Attributes:
        settings: The method's settings.
        islands: The islands.
        generation: The number of generations that every island has completed.
        trace: The best cost of each island, just before each migration.
    """

    settings: Islands
    islands: list[Island]
    generation: int = 0
    trace: Trace = field(default_factory=Trace)

    def ask(self, rng: Generator) -> Points:
        return np.concatenate([island.ask() for island in self.islands])

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        counts = [island.search.offspring for island in self.islands]
        for island, own, own_costs in zip(self.islands, split(points, counts), split(costs, counts), strict=True):
            island.tell(own, own_costs)
        self.advance(1)

    def absorb(self, points: Points, costs: Vector) -> None:
        """Deal the points out to the islands in turn."""
        for place, island in enumerate(self.islands[: len(costs)]):
            share = slice(place, None, len(self.islands))
            island.search.absorb(np.ascontiguousarray(points[share]), costs[share])

    @property
    def generations_to_migration(self) -> int:
        return self.settings.period - self.generation % self.settings.period

    def advance(self, generations: int) -> None:
        """Note that every island has evolved for so many more generations, and migrate if it is time."""
        self.generation += generations
        if self.generation % self.settings.period:
            return
        evaluations = sum(island.search.evaluations for island in self.islands)
        self.trace.add(evaluations, [float(island.search.costs[0]) for island in self.islands])
        if self.settings.migration in _INDIVIDUALS:
            self._send_individuals()
        else:
            self._send_models()

    def _send_individuals(self) -> None:
        emigrants = [island.emigrants(self.settings.rate or _DEFAULT_RATE) for island in self.islands]
        for place, island in enumerate(self.islands):
            arrivals = [emigrants[other] for other in self.settings._neighbours(place)]
            if not arrivals:
                continue
            points, costs = (np.concatenate(part) for part in zip(*arrivals, strict=True))
            # If arrivals are always accepted, as many of the worst residents make room for them.
            displaced = len(costs) if self.settings.acceptance == "always" else 0
            island.search.merge(max(0, len(island.search.costs) - displaced), points, costs)

    def _send_models(self) -> None:
        for place, island in enumerate(self.islands):
            cost_to_beat = island.mean_selected_cost if self.settings.acceptance == "better" else np.inf
            neighbours = (self.islands[other] for other in self.settings._neighbours(place))
            accepted = [other for other in neighbours if other.mean_selected_cost < cost_to_beat]
            if accepted:
                ranked = sorted([island, *accepted], key=lambda source: source.mean_selected_cost)
                island.pool = [source.search.selected for source in ranked]

    @property
    def mean(self) -> Vector | None:
        """The mean of the island that has the best point."""
        searches = [island.search for island in self.islands if island.search.ready]
        return min(searches, key=lambda search: search.costs[0]).mean if searches else None

    @property
    def converged(self) -> str:
        # A migration may revive a collapsed island, so this is judged only after one that has left no model to try.
        if self.generation % self.settings.period or any(island.pool for island in self.islands):
            return ""
        return "every island has collapsed" if all(island.search.converged for island in self.islands) else ""

    def learned(self) -> dict[str, Any]:
        return {"traces": {"islands": self.trace.table()}}
