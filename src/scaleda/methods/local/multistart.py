"""Local searches from new starts: the best of a uniform survey, or of some leaps from the best point."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.kernels.normal import normal
from scaleda.kernels.passes import largest
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import RECENT_STEPS, SURVEY, LocalSearch, Stepping, batch_limit
from scaleda.problem.polytope import Polytope

_UNIFORM, _UNIFORM_IF_INFEASIBLE = 0.4, 0.8  # of the starts
_SURVEY_SHARE = 0.3  # of what the last descent cost, that a uniform survey may
_UNCHOSEN = 0.3  # of the starts, which are one point: the best of a survey seldom lies in a basin with high rims
_LEAP_DECADES = (-1.7, -0.7)  # of the range: from the next basin to a good way off
_FEW = 0.5  # of the leaps, which draw a few variables anew and leave the others
_SAME_BASIN = 0.01  # of each range: a descent that comes this near the best point will only find that again
_HOPELESS = 0.02  # of the gap to the best: gains that fall and add up to less will not close it


@dataclass(frozen=True, kw_only=True)
class Multistart(Method, tag="method/multistart"):
    """Starts are moved into `region`, where there is one."""

    local: Method
    region: Polytope | None = None

    def _start(self, box: Box, rng: Generator) -> Search:
        return Starts(box=box, settings=self)


@dataclass(kw_only=True)
class Starts(LocalSearch, tag="multistart"):
    settings: Multistart
    run: Stepping | None = None
    spent: int = 0  # by the last run
    blanks: int = 0  # surveys in a row whose costs were all alike

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if self.run is not None:
            return self.run.ask(rng)
        starts = self._starts(best, rng)
        return starts if self.settings.region is None else self.settings.region.repair(starts)

    def _starts(self, best: Vector, rng: Generator) -> Points:
        box, count = self.box, min(batch_limit(self.box), SURVEY << min(self.blanks, 8))
        if not self.blanks and rng.random() < _UNCHOSEN:
            count = 1
        if self.blanks or rng.random() < (
            _UNIFORM if self.values is None or not self.values.violations[0] else _UNIFORM_IF_INFEASIBLE
        ):
            count = count if count == 1 else max(count, min(batch_limit(box), int(_SURVEY_SHARE * self.spent)))
            return self._anywhere(count, best, rng)
        if rng.random() < _FEW and box.size > 3:
            drawn = rng.random((count, box.size)).argsort(axis=1) <= rng.integers(3)
            return np.where(drawn, self._anywhere(count, best, rng), best)
        return normal(rng, count, best, box.scales_at(best) * 10 ** rng.uniform(*_LEAP_DECADES))

    def _anywhere(self, count: int, best: Vector, rng: Generator) -> Points:
        """Uniform points. Where the range is a mere guess, half of the surveys multiply the best value instead."""
        points = self.box.uniform(count, rng)
        if self.box.has_unscaled and rng.random() < 0.5:
            points = np.where(self.box.unscaled & (best != 0), best * np.exp(rng.standard_normal(points.shape)), points)
        return points

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        if (run := self.run) is None:
            alike = values.costs.min() == (values.costs.max() if len(points) > 1 else np.inf)
            self.blanks = (self.blanks + 1) * bool(alike)
            if not alike:
                self.run, self.spent = Stepping.started(self.settings.local, self.box, points, values, rng), 0
            return
        run.tell_values(points, values, rng)
        self.spent += len(points)
        gains, gap = run.gains, run.outlook - self.cost
        hopeless = len(gains) == RECENT_STEPS and sum(gains) < _HOPELESS * gap and gains[-1] <= max(gains[:-1])
        assert run.best is not None and self.best is not None
        known = run.cost > self.cost and largest((run.best - self.best) / self.box.scales_at(self.best)) < _SAME_BASIN
        # Once it leads, the search that follows the best point takes over.
        if run.stumbled or hopeless or known or (run.cost <= self.cost and run.between_steps):
            self.run = None

    def shift(self, change: float) -> None:
        super().shift(change)
        if self.run is not None:
            self.run.shift(change)

    def widen(self, workers: int, racing: bool) -> None:
        if self.run is not None:
            self.run.widen(1, racing)

    def wanted(self, answered: Mask) -> Mask:
        return ~answered if self.run is None else self.run.wanted(answered)
