"""Local searches from new starts: the best of a uniform survey, or of some leaps from the best point."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.kernels.normal import normal
from scaleda.kernels.passes import distance
from scaleda.methods.local.base import RECENT, SURVEY, Descending, Iterate, LocalSearch, Scene, batch_limit, evaluate
from scaleda.methods.local.driver import DescentMethod, LocalMethod
from scaleda.methods.protocols import Prospects
from scaleda.problem.polytope import Polytope
from scaleda.structure.script import Script

_UNIFORM, _MOSTLY_UNIFORM = 0.4, 0.8  # of the starts: as a rule, and where leaps are of little use
_SURVEY_SHARE = 0.3  # of what the last descent cost, that a uniform survey may
_UNCHOSEN = 0.3  # of the starts, which are one point: the best of a survey seldom lies in a basin with high rims
_LEAP_DECADES = (-1.7, -0.7)  # of the range: from the next basin to a good way off
_FEW = 0.5  # of the leaps, which draw a few variables anew and leave the others
_SAME_BASIN = 0.01  # of each range: a descent that is this near the best point has found it, or will only do that
_HOPELESS = 0.02  # of the gap to the best: gains that fall and add up to less will not close it
_AGREEING = 12  # descents from uniform starts that show one basin
_PER_DISSENT = 2  # and more for each that ends elsewhere
_EAGER = 6  # times its weight, while that evidence is coming in
_SAME_COST = 1e-7  # of the cost, as in a fit whose terms may swap places


@dataclass(frozen=True, kw_only=True)
class Multistart(LocalMethod, tag="method/multistart"):
    """Starts are moved into `region`, where there is one."""

    local: DescentMethod
    region: Polytope | None = None

    def _search(self, box: Box) -> "Starts":
        return Starts(box=box, settings=self)


@dataclass(kw_only=True)
class Starts(LocalSearch, tag="multistart"):
    """Once a descent leads, the search that follows the best point takes over from it."""

    settings: Multistart
    run: Descending | None = None
    began: int = 0  # the evaluations before that
    blanks: int = 0  # surveys in a row whose costs were all alike
    is_uniform: bool = False  # the start of `run`
    basin: Vector | None = None  # the best point, when the last such run ended
    agreed: int = 0  # such runs that ended there
    dissented: int = 0

    def step(self, scene: Scene) -> Script[None]:
        if self.run is not None and not self._is_over(self.run, scene):
            yield from self.run.descend(replace(scene, workers=1))
            return
        if self.run is not None and self.is_uniform:
            self._count(self.run, scene.best)
        self.is_uniform, starts, self.run = *self._starts(scene.best, scene.evaluations - self.began, scene.rng), None
        if self.settings.region is not None:
            starts = self.settings.region.repair(starts)
        start = yield evaluate(starts, self._best_unless_alike)
        self.began, self.blanks = scene.evaluations + len(starts), self.blanks + 1 if start is None else 0
        if start is not None:
            self.run = self.settings.local._search(self.box)
            self.run.move_to(start)

    def _is_over(self, run: Descending, scene: Scene) -> bool:
        gains, gap = run.gains, run.outlook + scene.shift - scene.best.cost
        is_hopeless = len(gains) == RECENT and sum(gains) < _HOPELESS * gap and gains[-1] <= max(gains[:-1])
        return run.has_failed or is_hopeless or self._has_arrived(run, scene.best, gap)

    def _has_arrived(self, run: Descending, best: Iterate, gap: float) -> bool:
        """At the best point or at a twin of it, which more steps could improve on by rounding alone."""
        return self._is_near(run.here.point, best.point) or abs(gap) < _SAME_COST * abs(best.cost)

    def _is_near(self, point: Vector, best: Vector) -> bool:
        return distance(point, best, self.box.scales_at(best)) < _SAME_BASIN

    def _count(self, run: Descending, best: Iterate) -> None:
        if self.basin is not None and not self._is_near(self.basin, best.point):
            self.agreed, self.dissented = 0, self.dissented + self.agreed
        agrees = self._has_arrived(run, best, run.outlook - best.cost)
        self.basin, self.agreed, self.dissented = best.point, self.agreed + agrees, self.dissented + (not agrees)

    @property
    def stalled(self) -> str:
        if self.agreed < _AGREEING + _PER_DISSENT * self.dissented:
            return ""
        return f"{self.agreed} of {self.agreed + self.dissented} descents from random starts ended at the best cost"

    @property
    def _is_one_basin(self) -> bool:
        return self.agreed > 2 * self.dissented

    @property
    def prospects(self) -> Prospects:
        return Prospects(_EAGER if self._is_one_basin and not self.stalled else 1)

    def _best_unless_alike(self, points: Points, values: Values) -> Iterate | None:
        worst = values.costs.max() if len(points) > 1 else np.inf
        return Iterate.best_of(self.box, points, values) if values.costs.min() < worst else None

    def _starts(self, best: Iterate, spent: int, rng: Generator) -> tuple[bool, Points]:
        """And whether they are uniform. Leaps are of no use while all descents end in one basin."""
        box, limit = self.box, batch_limit(self.box)
        if self.blanks:
            return True, self._anywhere(min(limit, SURVEY << min(self.blanks, 8)), best.point, rng)
        count, is_infeasible = 1 if rng.random() < _UNCHOSEN else SURVEY, best.values and best.values.violations[0]
        if rng.random() < (_MOSTLY_UNIFORM if self._is_one_basin or is_infeasible else _UNIFORM):
            count = count if count == 1 else max(count, min(limit, int(_SURVEY_SHARE * spent)))
            return True, self._anywhere(count, best.point, rng)
        if rng.random() < _FEW and box.size > 3:
            drawn = rng.random((count, box.size)).argsort(axis=1) <= rng.integers(3)
            return False, np.where(drawn, self._anywhere(count, best.point, rng), best.point)
        return False, normal(rng, count, best.point, box.scales_at(best.point) * 10 ** rng.uniform(*_LEAP_DECADES))

    def _anywhere(self, count: int, best: Vector, rng: Generator) -> Points:
        """Uniform points. Where the range is a mere guess, half of the surveys multiply the best value instead."""
        points = self.box.uniform(count, rng)
        if self.box.has_unscaled and rng.random() < 0.5:
            points = np.where(self.box.unscaled & (best != 0), best * np.exp(rng.standard_normal(points.shape)), points)
        return points
