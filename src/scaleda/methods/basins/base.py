"""What the two global searches share: an archive, and one local run at a time, whose end enters the archive."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.tolerances import SUM_ROUNDING
from scaleda.methods.adaptive import FULL_UP_TO
from scaleda.methods.basins.archive import Archive
from scaleda.methods.basins.finishers import LocalEvolution
from scaleda.methods.evolution import Evolution
from scaleda.methods.local.base import Descending, Iterate, LocalSearch, Scene, best_of
from scaleda.methods.local.driver import DescentMethod, LocalMethod
from scaleda.methods.stagnation import Stagnation
from scaleda.problem.polytope import Polytope
from scaleda.structure.script import Script

_MOST_ENDINGS = 8  # So many ends of other searches wait for the present run. The worst of any more are dropped.
_REMEMBERED_STARTS = 9  # The median cost of so many starts gives the usual size of the cost.


@dataclass(frozen=True, kw_only=True)
class BasinMethod(LocalMethod):
    """The settings of a global search.

    Attributes:
        local: The descent that takes a start to the bottom of its basin.
        region: The region that the linear constraints allow, into which starts are moved.
        capacity: How many basins the archive keeps.
    """

    local: DescentMethod
    region: Polytope | None = None
    capacity: int


@dataclass(kw_only=True)
class BasinSearch(LocalSearch):
    """The state of a global search.

    Attributes:
        settings: Its settings.
        archive: The basins that are known.
        run: The local run that is under way.
        endings: The points at which other searches have ended, and that are yet to enter the archive.
        start_costs: The sizes of the objective at the last starts of descents.
    """

    settings: BasinMethod
    archive: Archive
    run: Descending | None = None
    endings: list[Iterate] = field(default_factory=list)
    start_costs: list[float] = field(default_factory=list)

    def note_ending(self, ending: Iterate) -> None:
        self.endings = sorted([*self.endings, ending], key=lambda each: each.cost)[:_MOST_ENDINGS]

    def _descend_from(self, start: Iterate) -> None:
        self.run = self.settings.local._search(self.box)
        self.run.move_to(start)
        if np.isfinite(start.objective):
            self.start_costs = [*self.start_costs, abs(start.objective)][-_REMEMBERED_STARTS:]

    def _enter_in_archive(self, end: Iterate) -> Script[None]:
        """On a flat floor at a cost of 0, only the cost's usual size tells rounding from a hill."""
        rounding = SUM_ROUNDING * float(np.median(self.start_costs or [0]))
        self.archive = yield from self.archive.including(end, rounding)

    def _evolve_from(self, start: Iterate, spread: float | Vector, population: int) -> None:
        """Start a Gaussian at a point, with this share of each variable's scale as its deviation."""
        run = Evolution(self.box, "full" if self.box.size <= FULL_UP_TO else "limited", population)
        run.start_at(start.point, spread)
        self.run = LocalEvolution(box=self.box, run=run, watch=Stagnation.of(self.box.size, population))
        self.run.move_to(start)

    def _advance(self, run: Descending, scene: Scene) -> Script[None]:
        """Make one step of the run. Spare workers are better used by other searches than by a descent that may fail."""
        return run.descend(replace(scene, workers=1))

    def _end_of(self, run: Descending) -> Script[Iterate]:
        """Return the point at which a run stands, with its values. A descent may not have evaluated it."""
        if run.here.values is None or np.isnan(run.here.cost):
            return (yield from best_of(self.box, run.here.point[None]))
        return run.here

    def learned(self) -> dict[str, Any]:
        return {"archive": self.archive}
