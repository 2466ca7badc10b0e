"""A coordinate search that is global along each variable.

It is all that independent variables need. Where they interact, it is a cheap try at a better basin.

A *pass* goes through all the variables, in *sets* that each fit into one batch. A set takes two steps. The first
searches the line of each of its variables through the best point, by the method of `axes.py`. The second tries the
gains of those lines together. Each pass puts more points on a line than the last, until the sequence begins again.

An independent variable's line has the same shape wherever the others are. So its points are kept from pass to pass, as
changes in the cost, and each pass only adds to them.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from scaleda.common.arrays import Matrix
from scaleda.common.box import Box
from scaleda.common.tolerances import COST_ROUNDING, SAME_RESULT
from scaleda.kernels.differences import stencil
from scaleda.methods.local.axes import Axes
from scaleda.methods.local.base import Iterate, LocalSearch, Scene, batch_limit, evaluate
from scaleda.methods.local.driver import LocalMethod
from scaleda.methods.protocols import Prospects
from scaleda.structure.script import Script

# A line has so many points at the end of each pass. Short passes bring gains early, and long ones find narrow basins.
_POINTS_BY_PASS = (5, 16, 32, 64, 112, 176, 256)
_MEMORY = 2_000_000  # All lines together hold about so many points at most. With many variables, this shortens passes.

# Each fruitless pass multiplies the priority by `_FADING`, up to `_MOST_FADINGS` times. Faster fading wastes less where
# the search is useless, and delays the long passes where they would pay.
_FADING = 0.4
_MOST_FADINGS = 7

# Up to so many combinations of a set's gains are tried, each with half as many gains as the last. Each costs one
# evaluation, and this many come down to the largest gain alone.
_COMBINATIONS = 8

# Kept points are dropped once the cost has fallen by a factor of its relative error to this power. A lower power drops
# them sooner, and pays for new ones. A higher one goes on with points whose errors hide the gains that are left.
_STALE_POWER = 0.4

_HUGE = 1e290  # Differences of larger costs may overflow.


@dataclass(frozen=True, kw_only=True)
class CoordinateSearch(LocalMethod, tag="method/coordinates"):
    """The settings of the search.

    Attributes:
        independent: Whether the variables are known not to interact.
        error: The error of a cost, as a share of it.
    """

    independent: bool
    error: float = 0.0

    def _search(self, box: Box) -> "Coordinates":
        stale = max(self.error, COST_ROUNDING) ** _STALE_POWER
        return Coordinates(box=box, independent=self.independent, stale=stale)


@dataclass(kw_only=True)
class Coordinates(LocalSearch, tag="coordinates"):
    """The state of the search.

    Attributes:
        independent: Whether the variables are known not to interact.
        stale: The share of `level` below which the cost makes the kept points too inexact to go on with.
        passes: How many passes have ended since the search last began afresh.
        fruitless: How many passes in a row have gained nothing. It is −1 once the present pass has gained.
        start: The first variable of the present set.
        searched: The lines of that set, from when they have been searched until their gains have been tried.
        kept: How many points on each line come from earlier passes.
        places: For each variable, a row of the values that have been tried.
        changes: The changes in the cost at those values.
        level: The largest size of cost that changes were measured from. They share its rounding error.
        promise: The gain that the last batch found on the lines, which no evaluated point has as a whole yet.
    """

    independent: bool
    stale: float
    passes: int = 0
    fruitless: int = 0
    start: int = 0
    searched: Axes | None = None
    kept: int = 0
    places: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    changes: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    level: float = 0.0
    promise: float = 0.0

    def step(self, scene: Scene) -> Script[None]:
        if self.searched is not None:
            return self._combine(self.searched, scene.best)
        if self.start == 0:
            self._begin_pass()
        return self._search_lines(scene)

    def _begin_pass(self) -> None:
        """Make room for the points of a pass. Those of independent variables are kept, if this pass is longer."""
        size = self.box.size
        old_count = self.places.shape[1]
        affordable = max(_POINTS_BY_PASS[0], _MEMORY // size)
        count = min(_POINTS_BY_PASS[self.passes % len(_POINTS_BY_PASS)], affordable)
        self.kept = old_count if self.independent and old_count < count else 0
        places, changes = np.full((2, size, count), np.inf)
        if self.kept:
            places[:, : self.kept] = self.places
            changes[:, : self.kept] = self.changes
        self.places, self.changes = places, changes

    def _search_lines(self, scene: Scene) -> Script[None]:
        """Fill the lines of the present set. Each batch adds one point to each."""
        end = min(self.box.size, self.start + batch_limit(self.box) - 1)
        variables = np.arange(self.start, end)
        turns_made = max(0, self.kept - 1)  # The first point of a line is the best point's own value, and took no turn.
        axes = Axes(self.box.part(variables), self.places[variables], self.changes[variables], self.kept, turns_made)
        if not self.kept:
            axes.add(scene.best.point[variables], np.zeros(len(variables)))

        # Changes are measured from the point at which each variable of the set has its best value so far.
        origin = Iterate(scene.best.point.copy())
        origin.point[variables] = axes.winners
        axes.costs -= axes.costs.min(axis=1, keepdims=True)
        while axes.known < self.places.shape[1]:
            trials = axes.trials(scene.rng)
            points = partial(stencil, origin.point, variables, trials[None])
            costs = yield from origin.costs_beside(len(variables), points)
            changes = costs.clip(-_HUGE) - origin.cost if abs(origin.cost) < _HUGE else np.full(len(variables), np.inf)
            self.promise = axes.add(trials, changes)
            self.level = max(self.level, abs(origin.cost))

        self.searched = axes
        self.places[variables] = axes.places
        self.changes[variables] = axes.costs

    def _combine(self, axes: Axes, best: Iterate) -> Script[None]:
        """Try all the gains of a set at once, and in case they interfere, ever fewer of the largest. Then move on."""
        by_gain = np.argsort(axes.costs.min(axis=1), kind="stable")
        winners = axes.winners
        counts = sorted({max(1, len(by_gain) // 2**halvings) for halvings in range(_COMBINATIONS)})
        points = np.tile(best.point, (len(counts), 1))
        for point, count in zip(points, counts, strict=True):
            chosen = by_gain[:count]
            point[self.start + chosen] = winners[chosen]
        costs = yield evaluate(points)

        least = costs.min()
        if least < best.cost - SAME_RESULT * abs(best.cost):
            self.fruitless = -1
        self.searched = None
        self.promise = 0.0
        self.start = (self.start + len(by_gain)) % self.box.size
        if self.start == 0:
            self.passes += 1
            self.fruitless += 1
        if self.independent and self.passes and abs(min(best.cost, least)) < self.stale * self.level:
            self._begin_afresh()

    def _begin_afresh(self) -> None:
        """Go back to the shortest pass, which keeps no points."""
        self.passes = 0
        self.fruitless = 0
        self.start = 0
        self.level = 0.0

    @property
    def prospects(self) -> Prospects:
        """The priority fades with each fruitless pass. With independent variables, the first is forgiven."""
        fruitless = self.fruitless - 1 if self.independent else self.fruitless
        priority = _FADING ** min(_MOST_FADINGS, max(0, fruitless))
        return Prospects(priority, pending_gain=self.promise if self.independent else 0.0)
