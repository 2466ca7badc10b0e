"""Changes of one discrete variable, each followed by a descent: the best continuous values may depend on it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import LocalSearch, Stepping
from scaleda.methods.local.neighbours import all_moves, moved

_HOPE = 2  # times the last gain, which is all that a descent whose gains are falling is expected to add


@dataclass(frozen=True, kw_only=True)
class Switching(Method, tag="method/switching"):
    local: Method

    def _start(self, box: Box, rng: Generator) -> Search:
        return Switches(box=box, settings=self)


@dataclass(kw_only=True)
class Switches(LocalSearch, tag="switches"):
    """Each descent inherits what the last one learned of the curvature, so a step or two tell whether a move pays."""

    settings: Switching
    untried: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    improved: bool = False  # since the round began
    run: Stepping | None = None
    running: bool = False

    @property
    def converged(self) -> str:
        over = self.best is not None and not (self.running or len(self.untried) or self.improved or self.behind)
        return "no change of a discrete variable pays" if over else ""

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if self.run is not None and self.running:
            return self.run.ask(rng)
        if not len(self.untried):
            moves = all_moves(self.box, rng)
            # A whole number's neighbours are mostly alike, so choices come first.
            self.untried = moves[np.argsort(self.box.options[moves[:, 0]] == 0, kind="stable")]
            self.improved = self.behind = False
        return moved(self.box, best, self.untried[:1])[None]

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        self.improved = self.improved or bool(values.costs.min() < self.cost)
        if (run := self.run) is None or not self.running:
            self.untried = self.untried[1:]
            self.running = bool(values.costs[0] < np.inf) and bool((self.box.clip(points[0]) != self.best).any())
            if self.running:
                self.run = Stepping.started(self.settings.local, self.box, points, values, rng, after=run)
            return
        run.tell_values(points, values, rng)
        gains, gap = run.gains, run.outlook - self.cost
        hopeless = len(gains) > 1 and gains[-1] <= gains[-2] and _HOPE * gains[-1] < gap
        self.running = not (run.stumbled or (run.between_steps and (hopeless or run.cost <= self.cost)))

    def shift(self, change: float) -> None:
        super().shift(change)
        if self.run is not None:
            self.run.shift(change)

    def wanted(self, answered: Mask) -> Mask:
        return self.run.wanted(answered) if self.run is not None and self.running else ~answered
