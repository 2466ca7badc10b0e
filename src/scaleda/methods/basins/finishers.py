"""Two local searches with which a global search can take a start to the bottom of its basin, beside the plain descents.

`LocalEvolution` is a small adaptive Gaussian, which sees through ripples that would stop a descent. `Alternation` lets
the discrete and the continuous variables descend in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from scaleda.common.box import FAR, Box
from scaleda.common.tolerances import NOTABLE_GAIN
from scaleda.methods.evolution import Evolution
from scaleda.methods.local.base import Descending, Iterate, Scene, best_of, evaluate
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.stagnation import Stagnation
from scaleda.structure.script import Script

# A Gaussian has settled once the costs of a generation differ by less than this share of their gap to the best cost. A
# descent then finishes its work more cheaply. With a larger share, a run that is still among ripples would be ended.
_SETTLED_SPREAD = 0.003
_SETTLED_GENERATIONS = 3
_LEAST_GAP = 1e-7  # A run that leads has no gap. This share of its first generation's spread then stands for one.
_NARROWEST = 1e-13  # It has also settled once its deviations are below this share of the ranges.


@dataclass(kw_only=True)
class LocalEvolution(Descending, tag="basins/evolution"):
    """One run of an adaptive Gaussian, with a generation for each step. `here` is the best point of its last one.

    Attributes:
        run: The run, which has been given its first mean and deviations.
        watch: The test for its stagnation.
        settled: How many generations in a row have had nearly equal costs.
        first_spread: By how much the costs of its first generation differed.
    """

    run: Evolution
    watch: Stagnation
    settled: int = 0
    first_spread: float = 0.0

    def move_to(self, start: Iterate) -> None:
        self.here, self.outlook = start, start.cost

    def descend(self, scene: Scene) -> Script[None]:
        points, values = yield evaluate(self.run.ask(scene.rng), lambda points, values: [points, values])
        self.run.tell_values(points, values, scene.rng)
        self.here = Iterate.best_of(self.box, points, values)
        self._note_gain(max(0.0, self.outlook - self.here.cost), min(self.outlook, self.here.cost))

        spread = float(np.median(values.costs)) - self.here.cost
        self.first_spread = self.first_spread or min(spread, FAR)
        least_gap = max(NOTABLE_GAIN * abs(self.here.cost), _LEAST_GAP * self.first_spread)
        gap = max(self.here.cost - scene.best.cost, least_gap)
        self.settled = self.settled + 1 if spread <= _SETTLED_SPREAD * gap else 0
        model = self.run.model
        is_narrow = model is not None and model.deviations.max() < _NARROWEST
        if self.watch.over(values.costs, scene.best.cost) or self.settled >= _SETTLED_GENERATIONS or is_narrow:
            self.attempt = self.ATTEMPTS


@dataclass(frozen=True, kw_only=True)
class MixedDescent(DescentMethod, tag="method/mixed-descent"):
    """The settings of an alternation: the descent of the discrete variables, and that of the reals if there are any."""

    of_discrete: DescentMethod
    of_reals: DescentMethod | None

    def _search(self, box: Box) -> "Alternation":
        return Alternation(box=box, settings=self, current=self.of_discrete._search(box))


@dataclass(kw_only=True)
class Alternation(Descending, tag="basins/alternation"):
    """It has converged when the discrete variables cannot gain, after the reals have had their turn.

    Attributes:
        settings: Its settings.
        current: The descent whose turn it is.
        turns: How many turns have ended. The discrete variables have the even ones.
    """

    settings: MixedDescent
    current: Descending
    turns: int = 0

    def move_to(self, start: Iterate) -> None:
        self.here, self.outlook = start, start.cost
        self.current.move_to(start)

    def descend(self, scene: Scene) -> Script[None]:
        current = self.current
        yield from current.descend(scene)
        self.here = current.here
        if current.outlook < self.outlook:
            self._note_gain(self.outlook - current.outlook, current.outlook)
        if not current.has_failed:
            return
        is_discrete = self.turns % 2 == 0
        following = self.settings.of_reals if is_discrete else self.settings.of_discrete
        if following is None or (is_discrete and self.turns and not current.iterations):
            self.attempt = self.ATTEMPTS
            return
        if current.here.values is None:
            self.here = yield from best_of(self.box, current.here.point[None])
        self.current, self.turns = following._search(self.box), self.turns + 1
        self.current.move_to(replace(self.here))
