"""A global search along each variable: all that independent variables need, and a cheap gamble elsewhere."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from scaleda.common.arrays import Matrix
from scaleda.common.box import Box
from scaleda.kernels.differences import stencil
from scaleda.methods.local.axes import Axes
from scaleda.methods.local.base import Iterate, LocalSearch, Scene, batch_limit, evaluate
from scaleda.methods.local.driver import LocalMethod
from scaleda.methods.protocols import Prospects
from scaleda.structure.script import Script

_POINTS = (5, 16, 32, 64, 112, 176, 256)  # on each line by the end of each pass; then it begins again
_NOTABLE = 1e-9  # of the cost: a pass that gains less was fruitless
_FADING, _MOST_FADING = 0.4, 7  # of its priority with each fruitless pass, and how often
_HALVINGS = 8  # of the number of gains that are tried together
_HUGE = 1e290  # a cost whose differences may overflow
_MEMORY = 2_000_000  # points on all lines together


@dataclass(frozen=True, kw_only=True)
class CoordinateSearch(LocalMethod, tag="method/coordinates"):
    """`error` is that of a cost, as a share of it."""

    independent: bool
    error: float = 0.0

    def _search(self, box: Box) -> "Coordinates":
        return Coordinates(box=box, independent=self.independent, stale=max(self.error, 1e-15) ** 0.4)


@dataclass(kw_only=True)
class Coordinates(LocalSearch, tag="coordinates"):
    """Takes a set of variables, searches each one's line through the best point, and then tries the gains together.

    An independent variable's line is the same wherever the others are, so its points are kept between passes.
    """

    independent: bool
    stale: float  # once the cost is this share of `level`, the kept points are too coarse to go on with
    passes: int = 0
    fruitless: int = 0  # passes in a row
    start: int = 0  # the first variable of the present set
    searched: Axes | None = None  # its lines, until their gains have been tried
    kept: int = 0  # points on each line from earlier passes
    places: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    changes: Matrix = field(default_factory=lambda: np.empty((0, 0)))  # in cost
    level: float = 0.0  # the largest cost that they were taken from, whose rounding error they share
    promise: float = 0.0

    def step(self, scene: Scene) -> Script[None]:
        if not self.start and self.searched is None:
            self._begin_pass()
        return self._search_lines(scene) if self.searched is None else self._combine(self.searched, scene.best)

    def _begin_pass(self) -> None:
        size, had = self.box.size, self.places.shape[1]
        wanted = min(_POINTS[self.passes % len(_POINTS)], max(_POINTS[0], _MEMORY // size))
        tables, self.kept = np.full((2, size, wanted), np.inf), had if self.independent and had < wanted else 0
        if self.kept:
            tables[:, :, : self.kept] = self.places, self.changes
        self.places, self.changes = tables

    def _search_lines(self, scene: Scene) -> Script[None]:
        at = np.arange(self.start, min(self.box.size, self.start + batch_limit(self.box) - 1))
        axes = Axes(self.box.part(at), self.places[at], self.changes[at], self.kept, max(0, self.kept - 1))
        if not self.kept:
            axes.add(scene.best.point[at], np.zeros(len(at)))
        origin = Iterate(scene.best.point.copy())
        origin.point[at] = axes.winners
        axes.costs -= axes.costs.min(axis=1, keepdims=True)
        while axes.known < self.places.shape[1]:
            trials = axes.trials(scene.rng)
            costs = yield from origin.costs_beside(len(at), partial(stencil, origin.point, at, trials[None]))
            changes = costs.clip(-_HUGE) - origin.cost if abs(origin.cost) < _HUGE else np.full(len(at), np.inf)
            self.promise, self.level = axes.add(trials, changes), max(self.level, abs(origin.cost))
        self.searched, self.places[at], self.changes[at] = axes, axes.places, axes.costs

    def _combine(self, axes: Axes, best: Iterate) -> Script[None]:
        """All the gains at once; and in case they interfere, ever fewer of the largest."""
        order, winners = np.argsort(axes.costs.min(axis=1), kind="stable"), axes.winners
        counts = sorted({max(1, len(order) >> halvings) for halvings in range(_HALVINGS)})
        points = np.tile(best.point, (len(counts), 1))
        for point, count in zip(points, counts, strict=True):
            point[self.start + order[:count]] = winners[order[:count]]
        least = (yield evaluate(points)).min()
        self.searched, self.promise, self.start = None, 0.0, (self.start + len(order)) % self.box.size
        if least < best.cost - _NOTABLE * abs(best.cost):
            self.fruitless = -1
        if not self.start:
            self.passes, self.fruitless = self.passes + 1, self.fruitless + 1
        if self.independent and self.passes and abs(min(best.cost, least)) < self.stale * self.level:
            self.passes, self.fruitless, self.start, self.level = 0, 0, 0, 0.0

    @property
    def prospects(self) -> Prospects:
        fruitless = self.fruitless - 1 if self.independent else self.fruitless
        priority = _FADING ** min(_MOST_FADING, max(0, fruitless))
        return Prospects(priority, pending_gain=self.promise if self.independent else 0.0)
