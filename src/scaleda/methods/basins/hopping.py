"""The search for a better basin than the best: basin hopping (Wales and Doye 1997), with new starts and an archive.

It makes one local run after another, and ends each as soon as it is hopeless or has arrived in a known basin. A run
begins in one of four ways:

- A *hop from the best point* disturbs all variables a little, or draws a few of them anew.
- A *hop of the chain* does the same from a second basin. The chain moves whenever a hop gains on it, though that is
  still behind the best point. After many failures it is given up.
- A *new start* is the best of a *survey* of uniform points. It begins the next chain.
- A *seeded population* is a Gaussian that is fitted to the best basins of the archive. It finds the bottom of a funnel
  of which those are ripples.

New starts that all end in the best basin are the evidence on which a run without a budget may stop.

A run's `outlook` is the cost that it has reached, and it `has_failed` when it can go no lower. If this search has only
some of the variables, and other searches move the rest, all its costs change by `scene.shift`.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.adaptive import FULL_UP_TO, usual_population
from scaleda.methods.basins.archive import Archive, distances
from scaleda.methods.basins.base import BasinMethod, BasinSearch
from scaleda.methods.basins.finishers import LocalEvolution
from scaleda.methods.local.base import RECENT, SURVEY, Descending, Iterate, Scene, batch_limit, evaluate
from scaleda.methods.protocols import Prospects
from scaleda.structure.script import Script

# These are the ways in which a run can begin. The last takes up the end of another search.
_FROM_BEST, _OF_CHAIN, _NEW_START, _SEEDED, _TAKEN_UP = range(5)

# The first four ways share the evaluations in these proportions, and a way's share is multiplied by the factor while it
# has found the best basin. While all new starts agree, or nothing is feasible, hops are of little use.
_SHARES = np.array([1, 1, 0.5, 0.3])
_SHARES_FOR_NEW_STARTS = np.array([0.2, 0.02, 1, 0.02])
_REWARD = 2

# A chain is given up after as many failed hops in a row as there are variables, within these limits.
_LEAST_PATIENCE, _MOST_PATIENCE = 3, 25

# A hop's deviation is a power of ten of the ranges with an exponent in this range: from the next basin to a good way
# off.
_HOP_EXPONENTS = (-2, -0.8)
_FEW_VARIABLES = 0.5  # This share of the hops draws up to three variables anew, and leaves the others.

# This share of the runs begins at a single point. The best of several seldom lies in a basin with high rims.
_UNCHOSEN = 0.3

# The uniform points of a new start may take the first share of what the last run cost. While nothing is feasible they
# take the second, and so grow from start to start: the cost pulls descents past a small feasible region.
_SURVEY_SHARE, _SURVEY_SHARE_IF_INFEASIBLE = 0.3, 1.0
_MOST_DOUBLINGS = 8  # The points double so many times while all their costs are alike.

# A run is hopeless if its last gains are falling, and add up to less than this share of its gap to the cost that it
# must beat. A larger share leaves time for more runs, and ends more that would have won.
_HOPELESS = 0.02

# A run that comes within this share of each scale of a known basin's best point will only find that again.
_NEAR = 0.01
_SAME_COST = 1e-7  # A run that reaches the best cost to within this share of it has found an equivalent optimum.
_AT_BOTTOM = 1e-4  # A run whose last gain is below this share of its gap has reached the bottom of its basin.

# A seeded population is fitted to so many basins. More would span more of the funnel, and some other funnel.
_SEEDS = 6
_LEAST_SEED_SPREAD = 0.003  # It has at least this share of each scale as its deviation, even where they all agree.

# So many new starts that end in the best basin show that there is no other, and so many more for each that did not.
_AGREEING, _PER_DISSENT = 12, 2
_EAGER = 6  # Its priority is this high while that evidence is coming in.

# With many variables a run is long, so it is judged by its own progress before it ends. It is promising while so many
# more gains like its last would beat the best point, and then has this priority. With few variables only results count,
# because every short run begins with large gains, and would take the turns of a population that gains steadily.
_PROMISING_STEPS = 3
_PROMISING_PRIORITY = 2


@dataclass(frozen=True, kw_only=True)
class BasinHopping(BasinMethod, tag="method/hopping"):
    """The settings of the search."""

    def _search(self, box: Box) -> "Hopping":
        return Hopping(box=box, settings=self, archive=Archive.of(box, self.capacity))


@dataclass(kw_only=True)
class Hopping(BasinSearch, tag="basins/hopping"):
    """The state of the search. A run ends when it holds the best point, which `auto`'s own descent then refines.

    Attributes:
        way: The way in which the present run began.
        began: The search's evaluations before that.
        spent: The evaluations of each way so far.
        best_way: The way that has last found a better point than the best, or −1.
        record: The best cost when the present run began.
        chain: The basin from which the chain hops.
        failures: How many of its hops in a row have not gained.
        blanks: How many surveys in a row have had nothing but equal costs.
        agreed_on: The best point when a new start last ended.
        agreed: How many new starts have ended there.
        dissented: How many have ended elsewhere.
        progress: The present run's gain for each evaluation, while it is promising.
    """

    way: int = _NEW_START
    began: int = 0
    spent: Vector = field(default_factory=lambda: np.zeros(_TAKEN_UP + 1))
    best_way: int = -1
    record: float = np.inf
    chain: Iterate | None = None
    failures: int = 0
    blanks: int = 0
    agreed_on: Vector | None = None
    agreed: int = 0
    dissented: int = 0
    progress: float = 0.0

    def step(self, scene: Scene) -> Script[None]:
        if scene.shift:
            self.archive = self.archive.shifted(scene.shift)
            self.chain = self.chain and Iterate(self.chain.point, self.chain.cost + scene.shift)
            self.record += scene.shift
        if self.run is None:
            return self._begin_run(scene)
        if self._is_over(self.run, scene):
            return self._end_run(self.run, scene)
        return self._advance(self.run, scene)

    # Judging a run.

    def _is_over(self, run: Descending, scene: Scene) -> bool:
        gains, cost = run.gains, run.outlook + scene.shift
        gap = cost - scene.best.cost
        is_long = self.box.size > FULL_UP_TO
        is_promising = is_long and bool(gains) and _PROMISING_STEPS * gains[-1] > gap > 0
        self.progress = gains[-1] * run.iterations / max(1, scene.evaluations - self.began) if is_promising else 0.0
        if is_long and cost < self.record and not run.has_failed:
            # With many variables, what a leading run has learned of its basin is too dear to learn again.
            return bool(gains) and gains[-1] < _AT_BOTTOM * (self.record - cost)
        if run.has_failed or self._has_arrived(run, scene.best, gap):
            return True
        if isinstance(run, LocalEvolution):
            return False
        if self.way == _OF_CHAIN and self.chain is not None:
            if self._is_near(run.here.point, self.chain.point) and cost > self.chain.cost:
                return True
            gap = cost - self.chain.cost if cost > self.chain.cost else gap
        return len(gains) == RECENT and sum(gains) < _HOPELESS * gap and gains[-1] <= max(gains[:-1])

    def _has_arrived(self, run: Descending, best: Iterate, gap: float) -> bool:
        """Whether it is at the best point or an equivalent one. A population only passes through the best point."""
        if isinstance(run, LocalEvolution):
            return False
        return self._is_near(run.here.point, best.point) or abs(gap) < _SAME_COST * abs(best.cost)

    def _is_near(self, point: Vector, other: Vector) -> bool:
        return bool(distances(self.box, point[None], other)[0] < _NEAR)

    def _end_run(self, run: Descending, scene: Scene) -> Script[None]:
        """Enter its end in the archive if that is the bottom of a basin, and move the chain if it has gained."""
        best, cost = scene.best, run.outlook + scene.shift
        gap = cost - best.cost
        is_at_bottom = (
            run.has_failed
            or abs(gap) < _SAME_COST * abs(best.cost)
            or (bool(run.gains) and run.gains[-1] < _AT_BOTTOM * gap)
        )
        is_at_best = self._is_near(run.here.point, best.point)
        is_new = not is_at_best and cost < self.archive.admission and self.archive.coinciding(run.here.point) is None
        if is_at_bottom and is_new and not isinstance(run, LocalEvolution):
            end = yield from self._end_of(run)
            yield from self._enter_in_archive(end)

        if cost < self.record - _SAME_COST * abs(cost) and gap <= _SAME_COST * abs(cost):
            self.best_way = self.way
        if self.way == _NEW_START:
            self._count_agreement(best, agrees=self._has_arrived(run, best, gap))
        if self.way == _OF_CHAIN or (self.way == _NEW_START and self.chain is None):
            self._move_chain(Iterate(run.here.point, cost), is_at_best=is_at_best)
        self.run, self.progress = None, 0.0

    def _move_chain(self, end: Iterate, *, is_at_best: bool) -> None:
        has_gained = self.chain is None or (
            end.cost < self.chain.cost and not self._is_near(end.point, self.chain.point)
        )
        self.chain, self.failures = (end, 0) if has_gained else (self.chain, self.failures + 1)
        if is_at_best or self.failures >= min(max(self.box.size, _LEAST_PATIENCE), _MOST_PATIENCE):
            self.chain = None

    def _count_agreement(self, best: Iterate, *, agrees: bool) -> None:
        if self.agreed_on is not None and not self._is_near(self.agreed_on, best.point):
            self.agreed, self.dissented = 0, self.dissented + self.agreed
        self.agreed_on = best.point
        self.agreed += agrees
        self.dissented += not agrees

    # Beginning a run.

    def _begin_run(self, scene: Scene) -> Script[None]:
        last_cost = scene.evaluations - self.began
        self.spent = self.spent + last_cost * (np.arange(len(self.spent)) == self.way)
        self.began, self.record = scene.evaluations, scene.best.cost
        if self.endings:
            self.way = _TAKEN_UP
            yield from self._take_up(scene)
            return
        self.way = self._next_way(scene.best)
        if self.way == _SEEDED:
            self._seed_population(scene.best)
            return
        starts = self._starts(scene.best, last_cost, scene.rng)
        if self.settings.region is not None:
            starts = self.settings.region.repair(starts)
        start = yield evaluate(starts, self._best_unless_alike)
        self.blanks = self.blanks + 1 if start is None else 0
        if start is not None:
            self._descend_from(start)

    def _take_up(self, scene: Scene) -> Script[None]:
        """A search that has ended at the best point has refined it. Any other end may be short of the bottom."""
        ending, *self.endings = self.endings
        if np.array_equal(ending.point, scene.best.point):
            yield from self._enter_in_archive(ending)
        elif ending.cost < self.archive.admission and self.archive.coinciding(ending.point) is None:
            self._descend_from(ending)

    def _next_way(self, best: Iterate) -> int:
        """Return the way that is furthest behind its share."""
        if self.blanks or not self.agreed + self.dissented:
            return _NEW_START
        shares = _SHARES_FOR_NEW_STARTS if self._is_one_basin or _is_infeasible(best) else _SHARES
        used = (1 + self.spent[:_TAKEN_UP]) / shares / np.where(np.arange(_TAKEN_UP) == self.best_way, _REWARD, 1)
        if len(self.archive.basins) < _SEEDS:
            used[_SEEDED] = np.inf
        way = int(used.argmin())
        return _NEW_START if way == _OF_CHAIN and self.chain is None else way

    def _seed_population(self, best: Iterate) -> None:
        seeds = self.archive.points[:_SEEDS]
        spread = np.maximum(seeds.std(axis=0) / self.box.scales_at(best.point), _LEAST_SEED_SPREAD)
        centre = np.where(self.box.options > 0, best.point, seeds.mean(axis=0))
        self._evolve_from(Iterate(centre, np.inf), spread, 2 * usual_population(self.box.size))

    def _starts(self, best: Iterate, last_cost: int, rng: Generator) -> Points:
        """Return the points of which the best is to be the start."""
        limit = batch_limit(self.box)
        if self.blanks:
            return self._anywhere(min(limit, SURVEY << min(self.blanks, _MOST_DOUBLINGS)), best.point, rng)
        count = 1 if rng.random() < _UNCHOSEN else SURVEY
        if self.way == _NEW_START:
            share = _SURVEY_SHARE_IF_INFEASIBLE if _is_infeasible(best) else _SURVEY_SHARE
            count = count if count == 1 else max(count, min(limit, int(share * last_cost)))
            return self._anywhere(count, best.point, rng)
        origin = self.chain if self.way == _OF_CHAIN and self.chain is not None else best
        return self._hops(count, origin.point, rng)

    def _hops(self, count: int, origin: Vector, rng: Generator) -> Points:
        box = self.box
        if rng.random() < _FEW_VARIABLES and box.size > 3:
            # Variables that belong together, such as the coordinates of one atom, are mostly listed together.
            drawn_count, is_together = rng.integers(1, 4), rng.random() < 0.5
            if is_together:
                firsts = drawn_count * rng.integers(box.size // drawn_count, size=(count, 1))
                is_drawn = (np.arange(box.size) - firsts) % box.size < drawn_count
            else:
                is_drawn = rng.random((count, box.size)).argsort(axis=1) < drawn_count
            return np.where(is_drawn, self._anywhere(count, origin, rng), origin)
        deviations = np.maximum(box.scales_at(origin) * 10 ** rng.uniform(*_HOP_EXPONENTS), box.step / 3)
        return origin + deviations * rng.standard_normal((count, box.size))

    def _anywhere(self, count: int, best: Vector, rng: Generator) -> Points:
        """Return uniform points.

        A variable without bounds has only a guessed range. So half of the time, such a variable is instead drawn as a
        random multiple of its value in the best point.
        """
        points = self.box.uniform(count, rng)
        if self.box.has_unscaled and rng.random() < 0.5:
            return np.where(self.box.unscaled & (best != 0), best * np.exp(rng.standard_normal(points.shape)), points)
        return points

    def _best_unless_alike(self, points: Points, values: Values) -> Iterate | None:
        worst = values.costs.max() if len(points) > 1 else np.inf
        return Iterate.best_of(self.box, points, values) if values.costs.min() < worst else None

    # What it tells the run.

    @property
    def _is_one_basin(self) -> bool:
        return self.agreed > _PER_DISSENT * self.dissented

    @property
    def stalled(self) -> str:
        if self.agreed < _AGREEING + _PER_DISSENT * self.dissented:
            return ""
        return f"{self.agreed} of {self.agreed + self.dissented} descents from random starts ended at the best cost"

    @property
    def prospects(self) -> Prospects:
        if self._is_one_basin and not self.stalled:
            return Prospects(_EAGER)
        return Prospects(_PROMISING_PRIORITY if self.progress else 1, own_progress=self.progress)


def _is_infeasible(iterate: Iterate) -> bool:
    return iterate.values is not None and bool(iterate.values.violations[0] > 0)
