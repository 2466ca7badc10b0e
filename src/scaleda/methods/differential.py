"""Differential evolution that adapts its own settings, as L-SHADE does (Tanabe and Fukunaga 2014).

Each member of the population has one child in a generation, which replaces it unless it is worse. The child steps from
its parent towards one of the best members, and along the difference of two other points (current-to-pbest/1). It takes
that step only in some variables, and keeps its parent's values in the rest (binomial crossover). Each child draws its
scale factor and its crossover rate near a pair that has succeeded lately. Beaten parents go to an archive, which adds
variety to the differences. `kernels/differential.py` has those loops.

The population shrinks linearly in the course of a run. L-SHADE plans that for the budget. This method does not know the
budget, so each run plans for a length of its own, and the next run is larger and longer.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import CANCELLATION
from scaleda.kernels.buffers import empty
from scaleda.kernels.differential import cross, draw_settings, select
from scaleda.methods.base import Method, Search, register
from scaleda.methods.protocols import Cooperative, Quorum
from scaleda.methods.search import Known
from scaleda.methods.warm import best_apart
from scaleda.rules import NONE, option, whole

# The first run starts with so many points, and plans for so many generations times √n. A larger and longer run sees
# more basins, and gives its answer later.
_FIRST_POPULATION = 40
_FIRST_GENERATIONS = 100

# Both grow by this factor from run to run. Faster growth reaches the size that a hard cost needs in fewer runs, and
# overshoots it by more.
_GROWTH = 1.5

# The population shrinks to this size. A smaller one refines the best point faster, and has fewer differences to use.
_LAST_POPULATION = 6

# A run may go on for this multiple of its planned generations. More would refine its result, and delay the next run.
_OVERTIME = 1.1

# The successful settings of so many generations are remembered. A longer memory is steadier, and adapts more slowly.
_MEMORY = 6
_FIRST_SETTING = 0.5  # The scale factor and the crossover rate both start in the middle of their range.

# Children step towards a member of this best share, or of the best two. A smaller share converges faster, and more
# often to a local optimum.
_BEST_SHARE = 0.2
_FEWEST_BEST = 2

# The uniform draws that pick the two ends of a difference are raised to these powers, so that better points are picked
# more often (Stanovov, Akhmedova and Semenkin 2018). Higher powers converge faster, and lose variety sooner.
_PRESSURE = np.array([[2], [1.5]])


@register("de", "differential evolution that adapts its settings, with restarts")
@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Method, tag="method/de"):
    """Differential evolution, which steps along the differences between the points of a population.

    Its scale factor and crossover rate adapt to what has succeeded, and its population shrinks to 6 in the course of a
    run. Each run is followed by one that is 1.5 times as large and as long, so the method can use any budget.
    Choose it for rugged costs with penalties, and for optima on the bounds. Its name is "de".

    Source: L-SHADE (Tanabe and Fukunaga 2014), with the selective pressure of Stanovov, Akhmedova and Semenkin (2018).

    Args:
        population: The number of points at the start of the first run, at least 6. The default, None, means 40, or
            fewer if so many points would not fit in one batch.
        generations: The number of generations that the first run plans for, at least 1. The default, None, means
            100 √n, for n variables.
    """

    _endless = True
    _blas_in_ask = _blas_in_tell = False

    population: int | None = option(
        None, whole(_LAST_POPULATION) | NONE, "points at the start of the first run (None: 40)"
    )
    generations: int | None = option(None, whole(1) | NONE, "in the first run (None: 100 √n)")

    def _start(self, box: Box, rng: Generator) -> Search:
        population = self.population or min(_FIRST_POPULATION, max(_LAST_POPULATION, box.batch_rows))
        generations = self.generations or int(_FIRST_GENERATIONS * box.size**0.5)
        return DifferentialRun(box, population, generations)


@dataclass
class DifferentialRun(Search, Cooperative, Quorum, tag="de/run"):
    """The state of the current run. When that ends, the object resets itself for the next.

    Attributes:
        box: The box that is searched.
        population: The size of the population at the start of this run.
        generations: The number of generations over which it shrinks.
        generation: The number of generations that have been told. The first is uniform in the box.
        pool: The population, best first, and then the archive, which has as many rows.
        costs: The costs of the population.
        memory: A successful scale factor and crossover rate in each row.
        settings: The scale factor and the crossover rate of each child in the batch that is out.
        successes: The number of generations in which some child beat its parent. It picks the row of `memory` that is
            overwritten next.
    """

    box: Box
    population: int
    generations: int
    generation: int = 0
    pool: Points = field(default_factory=lambda: np.empty((0, 0)))
    costs: Vector = field(default_factory=lambda: np.empty(0))
    memory: Matrix = field(default_factory=lambda: np.full((_MEMORY, 2), _FIRST_SETTING))
    settings: Matrix = field(default_factory=lambda: np.empty((0, 2)))
    successes: int = 0

    def ask(self, rng: Generator) -> Points:
        if not self.generation:
            return self.box.uniform(self.population, rng)
        count, box = len(self.costs), self.box
        children = empty((count, box.size))

        # Each child has six uniform draws. Two choose its settings. The others pick the member that it steps towards,
        # the two ends of its difference, and the variable that changes in any case.
        uniform = rng.random((6, count))
        for_settings, picks = uniform[:2], uniform[2:]
        picks[1:3] **= _PRESSURE

        # One random byte decides the crossover of each variable, which is cheaper than a random float.
        random_bytes = rng.bit_generator.random_raw(children.size // 8 + 1).view(np.uint8)
        crossover_draws = random_bytes[: children.size].reshape(count, -1)

        self.settings = draw_settings(self.memory, for_settings, rng.standard_normal(count))
        best_count = max(_FEWEST_BEST, round(_BEST_SHARE * count))
        cross(self.pool, best_count, picks, self.settings, crossover_draws, box.lower, box.upper, children)
        return children

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.generation:
            self._replace_parents(points, costs, rng)
        else:
            self.absorb(points, costs)
        self.generation += 1
        share_left = max(0.0, 1 - self.generation / self.generations)
        self._keep(round(_LAST_POPULATION + (self.population - _LAST_POPULATION) * share_left))

        best, worst = float(self.costs[0]), float(self.costs[-1])
        has_converged = self.generation > 1 and not worst > best + CANCELLATION * abs(best)
        if has_converged or self.generation > _OVERTIME * self.generations:
            self._restart()

    def _replace_parents(self, children: Points, costs: Vector, rng: Generator) -> None:
        """Let each child compete with its parent, and remember the mean settings of those that won."""
        archive_places = rng.random(len(costs))
        scale_factor, crossover_rate = select(self.pool, self.costs, children, costs, self.settings, archive_places)
        if scale_factor >= 0:  # It is -1 if no child won.
            self.memory[self.successes % _MEMORY] = scale_factor, crossover_rate
            self.successes += 1

    def _restart(self) -> None:
        population = max(self.population, min(round(_GROWTH * self.population), self.box.batch_rows))
        next_run = DifferentialRun(self.box, population, round(_GROWTH * self.generations))
        vars(self).update(vars(next_run))

    def _keep(self, count: int) -> None:
        """Sort the population and keep its best `count` members. The archive is cut to the same size."""
        best = self.costs.argsort(kind="stable")[:count]
        old_size, new_size = len(self.costs), len(best)
        self.pool[:new_size] = self.pool[best]
        self.costs = self.costs[best]
        if new_size < old_size:
            archive = self.pool[old_size:]
            self.pool = np.concatenate([self.pool[:new_size], archive[:new_size]])

    def absorb(self, points: Points, costs: Vector) -> None:
        count, points = len(self.costs), self.box.clip(points)
        # The points join both the population and the archive, so that the two stay equal in size.
        self.pool = np.concatenate([points, self.pool, points] if count else [points, points])
        self.costs = np.concatenate([costs, self.costs])
        self._keep(count if self.generation else self.population)

    def warm_start(self, known: Known) -> None:
        """Let the earlier points compete with the first generation, or take its place if they are as many."""
        points, costs = known.points[known.is_fit], known.values.costs[known.is_fit]
        rows = best_apart(points, costs, self.box)[: self.population]
        if len(rows):
            self.absorb(points[rows], costs[rows])
        if len(rows) == self.population:
            self.generation = 1

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        """Take in only the best of these points."""
        self.absorb(points[[costs.argmin()]], costs.min(keepdims=True))

    def shift(self, change: float) -> None:
        self.costs = self.costs + change
