"""Differential evolution: the distribution of differences within a population, mixed in variable by variable.

Its steps and crossover rates adapt to what has succeeded, and its population shrinks in the course of a
run, as in L-SHADE (Tanabe and Fukunaga 2014). That method plans for the budget. This one does not know
it, so each run plans for a length of its own, and the next is longer.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.kernels.buffers import empty
from scaleda.kernels.differential import cross, draw_settings, select
from scaleda.methods.base import Method, Search, register
from scaleda.methods.protocols import Cooperative, Quorum
from scaleda.rules import NONE, option, whole

_POPULATION, _GENERATIONS = 40, 100  # of the first run; the generations times the root of the variables
_GROWTH = 1.5  # of both, from one run to the next
_FEWEST = 6  # points at the end of a run
_MEMORY = 6  # generations whose successful settings are remembered
_LEADERS = 0.2  # share of the population that others are drawn towards
# Powers of the uniform draws that pick the two ends of a difference, so that better points are picked more often
# (Stanovov, Akhmedova and Semenkin 2018).
_PRESSURE = np.array([[2], [1.5]])
_OVERTIME = 1.1  # times its plan, by which a run ends
_FLAT = 1e-13  # of the cost: a population that differs by less has converged


@register("de", "differential evolution that adapts its settings, with restarts")
@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Method, tag="method/de"):
    """For rugged costs with penalties, and optima on the bounds."""

    _endless = True
    _blas_in_ask = _blas_in_tell = False

    population: int | None = option(None, whole(_FEWEST) | NONE, "points at the start of the first run (None: 40)")
    generations: int | None = option(None, whole(1) | NONE, "in the first run (None: 100 √n)")

    def _start(self, box: Box, rng: Generator) -> Search:
        population = self.population or min(_POPULATION, max(_FEWEST, box.batch_rows))
        return DifferentialRun(box, population, self.generations or int(_GENERATIONS * box.size**0.5))


@dataclass
class DifferentialRun(Search, Cooperative, Quorum, tag="de/run"):
    box: Box
    population: int  # at the start of this run
    generations: int
    generation: int = 0
    # The population, best first; then as many beaten parents.
    pool: Points = field(default_factory=lambda: np.empty((0, 0)))
    costs: Vector = field(default_factory=lambda: np.empty(0))
    memory: Matrix = field(default_factory=lambda: np.full((_MEMORY, 2), 0.5))  # steps and crossover rates
    settings: Matrix = field(default_factory=lambda: np.empty((0, 2)))  # of the batch that is out
    successes: int = 0

    def ask(self, rng: Generator) -> Points:
        if not self.generation:
            return self.box.uniform(self.population, rng)
        count, box = len(self.costs), self.box
        uniform, children = rng.random((6, count)), empty((count, box.size))
        draws = rng.bit_generator.random_raw(children.size // 8 + 1).view(np.uint8)[: children.size].reshape(count, -1)
        self.settings = draw_settings(self.memory, uniform[:2], rng.standard_normal(count))
        uniform[3:5] **= _PRESSURE
        leaders = max(2, round(_LEADERS * count))
        cross(self.pool, leaders, uniform[2:], self.settings, draws, box.lower, box.upper, children)
        return children

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if not self.generation:
            self.absorb(points, costs)
        elif (won := select(self.pool, self.costs, points, costs, self.settings, rng.random(len(costs))))[0] >= 0:
            self.memory[self.successes % _MEMORY] = won
            self.successes += 1
        self.generation += 1
        left = max(0.0, 1 - self.generation / self.generations)
        self._keep(round(_FEWEST + (self.population - _FEWEST) * left))
        best, worst = float(self.costs[0]), float(self.costs[-1])
        flat = self.generation > 1 and not worst > best + _FLAT * abs(best)
        if flat or self.generation > _OVERTIME * self.generations:
            population = max(self.population, min(round(_GROWTH * self.population), self.box.batch_rows))
            vars(self).update(vars(DifferentialRun(self.box, population, round(_GROWTH * self.generations))))

    def _keep(self, count: int) -> None:
        best, before = self.costs.argsort(kind="stable")[:count], len(self.costs)
        self.pool[: len(best)], self.costs = self.pool[best], self.costs[best]
        if len(best) < before:
            self.pool = np.concatenate([self.pool[: len(best)], self.pool[before:][: len(best)]])

    def absorb(self, points: Points, costs: Vector) -> None:
        count, points = len(self.costs), self.box.clip(points)
        self.pool = np.concatenate([points, self.pool, points] if count else [points, points])
        self.costs = np.concatenate([costs, self.costs])
        self._keep(count if self.generation else self.population)

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        self.absorb(points[[costs.argmin()]], costs.min(keepdims=True))

    def shift(self, change: float) -> None:
        self.costs = self.costs + change
