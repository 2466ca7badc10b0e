"""Islands that exchange individuals or models (Muelas, Mendiburu, LaTorre and Peña 2014)."""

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

_INDIVIDUALS, _MODELS = ("best", "random"), ("mixture", "umda", "uniform")


@register("islands", "several populations that exchange individuals or models")
@dataclass(frozen=True, kw_only=True)
class Islands(Method, tag="method/islands"):
    """The defaults are the paper's best setting."""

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
        if self.population < 4 * self.count:
            raise ValueError(f"population is {self.population}; {self.count} islands need at least 4 points each")
        if self.migration in _MODELS and self.rate is not None:
            raise ValueError(f"rate counts individuals, but migration {self.migration!r} sends whole models")
        base = inner_method(self.base)
        if self.migration in _MODELS[1:] and not (isinstance(base, UMDA) and base.tails == "gaussian"):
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
        others = (place - 1, place + 1) if self.topology == "ring" else range(self.count)
        return sorted({other % self.count for other in others} - {place})


@dataclass
class Island(Stored, tag="islands/island"):
    """It has its own random numbers, so it evolves alike here and on a worker."""

    search: Generations
    rng: Generator
    migration: str
    pool: list[Points] = field(default_factory=list)  # selections whose models are to be combined, best first

    def ask(self) -> Points:
        if not self.pool:
            return self.search.ask(self.rng)
        return self._combined().sample(self.search.offspring, self.rng)

    def tell(self, points: Points, costs: Vector) -> None:
        self.search.tell(points, costs, self.rng)
        self.pool = []

    def _combined(self) -> Model:
        # Weights by rank, which no offset or scale of the costs can change: 3:2:1 for three models.
        weights = np.arange(len(self.pool), 0, -1) / sum(range(len(self.pool) + 1))
        if self.migration == "mixture":
            return Mixture([self.search.settings._fit(selected, self.rng) for selected in self.pool], weights)
        models = [Univariate.fit(selected) for selected in self.pool]
        return weighted_sum(models, weights) if self.migration == "umda" else patchwork(models, weights, self.rng)

    def emigrants(self, rate: float) -> tuple[Points, Vector]:
        residents = len(self.search.costs)
        count = max(1, round(rate * residents))
        rows = np.arange(count) if self.migration == "best" else self.rng.choice(residents, count, replace=False)
        return self.search.points[rows], self.search.costs[rows]

    @property
    def quality(self) -> float:
        selected = len(self.search.selected)
        return float((self.search.costs[:selected] / selected).sum())


@dataclass
class Archipelago(Search, tag="islands/all"):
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
        for place, island in enumerate(self.islands[: len(costs)]):
            share = slice(place, None, len(self.islands))
            island.search.absorb(np.ascontiguousarray(points[share]), costs[share])

    @property
    def generations_to_migration(self) -> int:
        return self.settings.period - self.generation % self.settings.period

    def advance(self, generations: int) -> None:
        """Note that every island has evolved so far, and migrate if it is time."""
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
        emigrants = [island.emigrants(self.settings.rate or 0.1) for island in self.islands]
        for place, island in enumerate(self.islands):
            if arrivals := [emigrants[other] for other in self.settings._neighbours(place)]:
                points, costs = (np.concatenate(part) for part in zip(*arrivals, strict=True))
                displaced = len(costs) if self.settings.acceptance == "always" else 0
                island.search.merge(max(0, len(island.search.costs) - displaced), points, costs)

    def _send_models(self) -> None:
        for place, island in enumerate(self.islands):
            bar = island.quality if self.settings.acceptance == "better" else np.inf
            others = (self.islands[other] for other in self.settings._neighbours(place))
            if accepted := [other for other in others if other.quality < bar]:
                ranked = sorted([island, *accepted], key=lambda source: source.quality)
                island.pool = [source.search.selected for source in ranked]

    @property
    def mean(self) -> Vector | None:
        searches = [island.search for island in self.islands if island.search.ready]
        return min(searches, key=lambda search: search.costs[0]).mean if searches else None

    @property
    def converged(self) -> str:
        if self.generation % self.settings.period or any(island.pool for island in self.islands):
            return ""
        return "every island has collapsed" if all(island.search.converged for island in self.islands) else ""

    def learned(self) -> dict[str, Any]:
        return {"traces": {"islands": self.trace.table()}}
