"""Changes of one discrete variable at a time, until none lowers the cost."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Vector
from scaleda.common.box import Box
from scaleda.methods.local.base import LocalSearch, Scene, evaluate
from scaleda.methods.local.driver import LocalMethod
from scaleda.methods.protocols import Prospects
from scaleda.structure.script import Script

_BATCH = 16  # moves, after which those that gained are tried together
_MOST_OPTIONS = 50  # of one choice, in one round


def all_moves(box: Box, rng: Generator) -> Indices:
    """In random order. A move is a variable and a number of steps: to another option of a choice, or up or down."""
    moves = []
    for at in np.flatnonzero(box.step).tolist():
        others = 1 + rng.permutation(max(0, box.options[at] - 1))[:_MOST_OPTIONS]
        moves += [(at, steps) for steps in others.tolist() or (1, -1)]
    return rng.permutation(np.array(moves))


def moved(box: Box, point: Vector, moves: Indices) -> Vector:
    point = point.copy()
    for at, steps in moves.tolist():
        options, step = box.options[at], box.step[at]
        point[at] = (np.rint(point[at] / step) + steps) % options * step if options else point[at] + steps * step
    return point


@dataclass(frozen=True, kw_only=True)
class NeighbourSearch(LocalMethod, tag="method/neighbours"):
    def _search(self, box: Box) -> "Moves":
        return Moves(box=box)


@dataclass(kw_only=True)
class Rounds(LocalSearch):
    """It goes through all moves from the best point, and again if that has changed meanwhile."""

    untried: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    changed: bool = False  # since the round began

    @property
    def converged(self) -> str:
        return "" if len(self.untried) or self.changed else "no change of a discrete variable pays"


@dataclass(kw_only=True)
class Moves(Rounds, tag="moves"):
    """A move of a whole number that gains is tried again, twice as far."""

    gained: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))  # in the last batch, best first
    fruitless: int = -1  # rounds in a row

    def step(self, scene: Scene) -> Script[None]:
        box, best = self.box, scene.best
        self.changed = self.changed or scene.is_news
        if not len(self.untried):
            self.untried, self.changed, self.fruitless = all_moves(box, scene.rng), False, self.fruitless + 1
        tried, untried = np.split(self.untried, [_BATCH])
        points = [moved(box, best.point, move[None]) for move in tried]
        if len(self.gained):
            points.append(moved(box, best.point, self.gained))
        costs = yield evaluate(np.array(points))
        if costs.min() < best.cost:
            self.changed, self.fruitless = True, -1
        costs = costs[: len(tried)]
        better = tried[np.argsort(costs, kind="stable")[: np.count_nonzero(costs < best.cost)]]
        self.gained = better[np.sort(np.unique(better[:, 0], return_index=True)[1])][1:]
        self.untried = np.concatenate([better[box.options[better[:, 0]] == 0] * [1, 2], untried])

    @property
    def prospects(self) -> Prospects:
        return Prospects(1 / (1 + max(0, self.fruitless)) ** 2)
