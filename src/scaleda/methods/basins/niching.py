"""The search for many distinct optima, after HillVallEA (Maree, Alderliesten, Thierens and Bosman 2018).

It works in rounds. Each draws a uniform sample, twice as large as the last, and keeps its better part. Good basins
often lie side by side, so it does the same with a smaller sample around the best that are known. Like MAPS, it then
looks for promising areas: a point heads one if a hill lies between it and each of its nearest better points, the known
optima among them. A local run starts from each head, best first, and its end enters the archive.

A run is either a descent, which is cheap, or a Gaussian followed by a descent, which sees through ripples. The kind
that has lately found the better basins gets more of the evaluations.

On a funnel with fine ripples, descents fill the archive with minima that lie close together, far above the bottom. So
each round also starts Gaussians from *isolated* basins, which are not among the best, and lie far from any better one
(nearest-better clustering: Preuss 2010).

With many variables, the line between two random points hardly ever crosses a hill, though they lie in different basins.
So when the heads run out, other points of the sample are started from, until the runs have cost as much as the sample.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import CANCELLATION
from scaleda.methods.adaptive import usual_population
from scaleda.methods.basins.archive import Archive, distances, is_hill
from scaleda.methods.basins.base import BasinMethod, BasinSearch
from scaleda.methods.basins.finishers import LocalEvolution
from scaleda.methods.local.base import RECENT, Descending, Scene, best_of
from scaleda.structure.script import Query, Script

# The first sample has so many points. Later ones double, up to the second number of points or the third of coordinates.
_FIRST_SAMPLE = 64
_LARGEST_SAMPLE = 2**14
_MOST_COORDINATES = 2**20
_SELECTED = 0.35  # This share of a sample is kept. More finds basins that are high at their rims, and takes more tests.

# The sample around the best basins is this share of the uniform one, and has at least so many centres. A larger one
# finds the neighbours of an optimum sooner, and far basins later.
_NEARBY, _FEWEST_CENTRES = 0.3, 3

_NEIGHBOURS = 24  # A point's better neighbours are sought among so many of its nearest points.
_TESTED_NEIGHBOURS = 3  # It heads an area if a hill lies between it and so many of them. More gives fewer false heads.
_MOST_PLACES = 4  # A line is tried at up to so many places: one, and another for each usual spacing of the sample.

# A Gaussian begins with this share of the distance to the head's nearest better point. More sees more of a funnel, and
# leaves a small basin for a large one.
_SPREAD_OF_DISTANCE = 0.35
_POPULATION_GROWTH = 1.15  # Its population grows by this factor in each round, to see through deeper ripples.
_MOST_GROWTHS = 30  # After so many rounds, neither the sample nor the population grows.

# A round starts a Gaussian from so many isolated basins. Each has a random spread, which is a power of ten of the
# distance to the nearest better basin, with an exponent in this range. More such runs would leave fewer evaluations for
# samples.
_ISOLATED = 4
_ROUNDS_BEFORE_ISOLATED = 3  # The first rounds are cheaper than those runs, and find the easy optima.
_ISOLATED_EXPONENTS = (-1.7, -0.7)

_NEAR = 2e-3  # A run that comes within this share of each scale of a known optimum will only find that again.
_HOPELESS = 0.02  # A descent ends if its last gains add up to less than this share of its gap to the archive's worst.
_ITERATIONS, _ITERATIONS_PER_VARIABLE = 100, 20  # A descent that needs more is crawling along a kink, and is ended.
_SETTLED = 1e-9  # It is at the bottom once its last two gains are below this share of its gap to the best cost.

# A run counts as a success if it finds a new basin within this share of the way from the best cost to the sample's
# median.
_GOOD = 1e-3
_MEMORY = 0.7  # Successes and evaluations keep this share of their weight from one round to the next.
_GENERATIONS_OF_RUN = 80  # The first Gaussian waits until its share would pay for so many generations.
_LEAST_SHARE = 0.15  # Each kind of run has at least this share of the evaluations.
_PRIOR_SUCCESSES = 0.1  # Each kind counts so many successes more than it had. More would even out their shares.

_DESCENT, _GAUSSIAN = range(2)  # These are the kinds of run.


@dataclass(frozen=True, kw_only=True)
class Niches(BasinMethod, tag="method/niching"):
    """The settings of the search."""

    def _search(self, box: Box) -> "Niching":
        return Niching(box=box, settings=self, archive=Archive.of(box, self.capacity))


@dataclass(kw_only=True)
class Niching(BasinSearch, tag="basins/niching"):
    """The state of the search.

    Attributes:
        rounds: How many samples have been drawn.
        starts: The points of the last sample that have yet to be started from, with the heads first.
        spreads: The first deviation of a Gaussian at each, as a share of the scales.
        heads: How many of them are heads.
        isolated: How many of the first heads are isolated basins.
        usual_cost: The median cost of the last sample.
        round_ends_at: The search's evaluations before which other points than heads are started from.
        kind: Whether the present run began as a `_DESCENT` or as a `_GAUSSIAN`.
        began: The search's evaluations before that run.
        spent: The recent evaluations of each kind.
        successes: The recent successes of each kind.
    """

    rounds: int = 0
    starts: Points = field(default_factory=lambda: np.empty((0, 0)))
    spreads: Vector = field(default_factory=lambda: np.empty(0))
    heads: int = 0
    isolated: int = 0
    usual_cost: float = np.inf
    round_ends_at: int = 0
    kind: int = _DESCENT
    began: int = 0
    spent: Vector = field(default_factory=lambda: np.zeros(2))
    successes: Vector = field(default_factory=lambda: np.zeros(2))

    def step(self, scene: Scene) -> Script[None]:
        if self.run is not None:
            return self._end_run(self.run, scene) if self._is_over(self.run, scene) else self._advance(self.run, scene)
        if self.endings or self.heads > 0 or (len(self.starts) and scene.evaluations < self.round_ends_at):
            return self._begin_run(scene)
        return self._begin_round(scene)

    # A round.

    def _begin_round(self, scene: Scene) -> Script[None]:
        box = self.box
        count = min(
            _FIRST_SAMPLE << min(self.rounds, _MOST_GROWTHS), _LARGEST_SAMPLE, max(2, _MOST_COORDINATES // box.size)
        )
        points = np.vstack([box.uniform(count, scene.rng), self._around_best_basins(int(_NEARBY * count), scene)])
        points = box.on_steps(points if self.settings.region is None else self.settings.region.repair(points))
        costs = yield Query.of(points, lambda _, values: values.costs)
        selected = np.append(_better_part(costs[:count]), count + _better_part(costs[count:]))
        selected = selected[costs[selected].argsort(kind="stable")]
        is_head, gaps, tests = yield from self._find_heads(points[selected], costs[selected], count)

        order = np.argsort(~is_head, kind="stable")
        order[is_head.sum() :] = scene.rng.permutation(order[is_head.sum() :])
        self.starts, self.heads = points[selected[order]], int(is_head.sum())
        self.spreads = _SPREAD_OF_DISTANCE * gaps[order] / np.sqrt(box.size)
        self.usual_cost = float(np.median(costs[:count]))
        self._add_isolated_basins(scene)
        self.round_ends_at = scene.evaluations + 2 * (len(points) + tests)
        self.rounds, self.spent, self.successes = self.rounds + 1, _MEMORY * self.spent, _MEMORY * self.successes

    def _around_best_basins(self, count: int, scene: Scene) -> Points:
        """Return points that lie about as far from a good basin as its nearest known neighbour does."""
        box, rng, basins = self.box, scene.rng, self.archive.points
        if len(basins) < 2:
            return basins[:0]
        gaps = KDTree(basins / box.width).query(basins / box.width, 2)[0][:, 1]
        good_count = max(_FEWEST_CENTRES, int(np.sum(self.archive.costs <= self._good_cost(scene))))
        centres = rng.integers(min(good_count, len(basins)), size=count)
        moves = rng.standard_normal((count, box.size))
        if box.size > 1:  # Half of them move a single variable, as neighbouring designs often differ in just one.
            moves[::2] *= np.sqrt(box.size) * (np.arange(box.size) == rng.integers(box.size, size=(len(moves[::2]), 1)))
        return box.clip(basins[centres] + moves * box.width * gaps[centres, None] / np.sqrt(box.size))

    def _add_isolated_basins(self, scene: Scene) -> None:
        """Put the most isolated basins before the other starts. The archive lists better basins first."""
        archive, box = self.archive, self.box
        units = archive.points / box.width
        places = np.flatnonzero(archive.costs > self._good_cost(scene))
        places = places[places > 0] if self.rounds >= _ROUNDS_BEFORE_ISOLATED else places[:0]
        gaps = np.array([np.linalg.norm(units[:place] - units[place], axis=1).min() for place in places])
        chosen = np.argsort(-gaps)[:_ISOLATED]
        spreads = gaps[chosen] / np.sqrt(box.size) * 10 ** scene.rng.uniform(*_ISOLATED_EXPONENTS, len(chosen))
        self.starts = np.vstack([archive.points[places[chosen]], self.starts])
        self.spreads = np.append(spreads, self.spreads)
        self.heads, self.isolated = self.heads + len(chosen), len(chosen)

    def _good_cost(self, scene: Scene) -> float:
        """Return the cost below which a basin is among the best."""
        return scene.best.cost + _GOOD * (self.usual_cost - scene.best.cost)

    def _find_heads(self, points: Points, costs: Vector, sample_size: int) -> Script[tuple[Mask, Vector, int]]:
        """Return which points head an area, each one's distance to the nearest better point, and the tests' number."""
        box, known = self.box, len(self.archive.basins)
        if not len(points):
            return np.empty(0, bool), np.empty(0), 0
        nodes, node_costs = np.vstack([self.archive.points, points]), np.append(self.archive.costs, costs)
        apart, nearest = KDTree(nodes / box.width).query(
            points / box.width, [*range(1, 1 + min(_NEIGHBOURS, len(nodes)))]
        )
        is_better = (node_costs[nearest] <= costs[:, None]) & (nearest < known + np.arange(len(points))[:, None])
        gaps = np.where(is_better, apart, apart[:, -1:]).min(axis=1)
        spacing = sample_size ** (-1 / box.size)

        is_head, tests = np.ones(len(points), bool), 0
        for rank in range(1, 1 + _TESTED_NEIGHBOURS):
            rows, columns = np.nonzero(is_head[:, None] & is_better & (is_better.cumsum(axis=1) == rank))
            if not len(rows):
                break
            counts = np.minimum(1 + (apart[rows, columns] / spacing).astype(int), _MOST_PLACES)
            lines, places = np.repeat(np.arange(len(rows)), counts), _places_on_lines(counts)
            ends, others = points[rows[lines]], nodes[nearest[rows, columns][lines]]
            tried = yield Query.of(ends + places[:, None] * (others - ends), lambda _, values: values.costs)
            is_head[rows] = np.bincount(lines, is_hill(tried, costs[rows[lines]])) > 0
            tests += len(lines)
        return is_head, np.where(gaps > 0, gaps, spacing), tests

    # A run.

    def _begin_run(self, scene: Scene) -> Script[None]:
        self.began = scene.evaluations
        if self.endings:
            ending, *self.endings = self.endings
            self.kind = _DESCENT
            if self.archive.coinciding(ending.point) is None:
                self._descend_from(ending)
            return
        point, spread = self.starts[0], float(self.spreads[0])
        self.starts, self.spreads, self.heads = self.starts[1:], self.spreads[1:], self.heads - 1
        self.kind = _GAUSSIAN if self.isolated else self._next_kind()
        self.isolated = max(0, self.isolated - 1)
        start = yield from best_of(self.box, point[None])
        if not start.cost < np.inf:
            return
        if self.kind == _DESCENT:
            self._descend_from(start)
            return
        population = int(usual_population(self.box.size) * _POPULATION_GROWTH ** min(self.rounds, _MOST_GROWTHS))
        self._evolve_from(start, spread, min(population, self.box.batch_rows))

    def _next_kind(self) -> int:
        """Return the kind that is behind its share, which follows its successes for each evaluation."""
        rates = (self.successes + _PRIOR_SUCCESSES) / (self.spent + 1)
        share = min(max(rates[_GAUSSIAN] / rates.sum(), _LEAST_SHARE), 1 - _LEAST_SHARE)
        price = _GENERATIONS_OF_RUN * usual_population(self.box.size) if not self.spent[_GAUSSIAN] else 0
        is_behind = self.spent[_GAUSSIAN] + price < share * (self.spent.sum() + price)
        return _GAUSSIAN if is_behind else _DESCENT

    def _is_over(self, run: Descending, scene: Scene) -> bool:
        if isinstance(run, LocalEvolution):  # It may pass a poor basin on its way down a funnel.
            is_among_best = run.outlook <= self._good_cost(scene)
            return bool(run.converged) or (is_among_best and self._is_at_known_optimum(run))
        if run.converged or self._is_at_known_optimum(run):
            return True
        gains = run.gains
        is_hopeless = len(gains) == RECENT and sum(gains) < _HOPELESS * (run.outlook - self.archive.admission)
        enough = max(_SETTLED * (run.outlook - scene.best.cost), CANCELLATION * abs(run.outlook))
        is_slow = run.iterations > _ITERATIONS + _ITERATIONS_PER_VARIABLE * self.box.size
        return is_hopeless or is_slow or (len(gains) > 1 and sum(gains[-2:]) <= enough) or run.has_failed

    def _is_at_known_optimum(self, run: Descending) -> bool:
        archive = self.archive
        is_near = distances(self.box, archive.points, run.here.point) < _NEAR
        return bool((is_near & (archive.costs <= run.outlook)).any())

    def _end_run(self, run: Descending, scene: Scene) -> Script[None]:
        """A descent takes over from a Gaussian. Its own end enters the archive."""
        before, self.run = self.archive, None
        if not self._is_at_known_optimum(run) and run.outlook < before.admission:
            end = yield from self._end_of(run)
            if isinstance(run, LocalEvolution):
                self._descend_from(end)
                return
            yield from self._enter_in_archive(end)

        good = self._good_cost(scene)
        is_success = np.count_nonzero(self.archive.costs <= good) > np.count_nonzero(before.costs <= good)
        is_own_kind = np.arange(2) == self.kind
        self.successes = self.successes + is_success * is_own_kind
        self.spent = self.spent + (scene.evaluations - self.began) * is_own_kind


def _better_part(costs: Vector) -> Indices:
    """Return the places of the costs that are selected from a sample."""
    return costs.argsort(kind="stable")[: min(int(_SELECTED * len(costs)) + 1, np.count_nonzero(costs < np.inf))]


def _places_on_lines(counts: Indices) -> Vector:
    """Return evenly spread places between 0 and 1, so many for each line, one line after another."""
    firsts = np.repeat(counts.cumsum() - counts, counts)
    return np.asarray((1 + np.arange(counts.sum()) - firsts) / np.repeat(counts + 1, counts))
