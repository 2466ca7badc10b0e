"""Changes of one discrete variable at a time, until none lowers the cost."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import LocalSearch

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
class NeighbourSearch(Method, tag="method/neighbours"):
    def _start(self, box: Box, rng: Generator) -> Search:
        return Moves(box=box)


@dataclass(kw_only=True)
class Moves(LocalSearch, tag="moves"):
    """A move of a whole number that gains is tried again, twice as far."""

    untried: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    gained: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))  # in the last batch, best first
    improved: bool = False  # since the round began
    fruitless: int = -1  # rounds in a row

    @property
    def converged(self) -> str:
        over = self.best is not None and not (len(self.untried) or self.improved or self.behind)
        return "no neighbour is better" if over else ""

    @property
    def priority(self) -> float:
        return 1 / (1 + max(0, self.fruitless)) ** 2

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if not len(self.untried):
            self.fruitless = 0 if self.improved else self.fruitless + 1
            self.untried, self.improved, self.behind = all_moves(self.box, rng), False, False
        points = [moved(self.box, best, move[None]) for move in self.untried[:_BATCH]]
        return np.array(points + [moved(self.box, best, self.gained)] * bool(len(self.gained)))

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        tried, self.untried = self.untried[:_BATCH], self.untried[_BATCH:]
        costs = values.costs[: len(tried)]
        better = tried[np.argsort(costs, kind="stable")[: np.count_nonzero(costs < self.cost)]]
        self.improved = self.improved or bool(values.costs.min() < self.cost)
        self.gained = better[np.sort(np.unique(better[:, 0], return_index=True)[1])][1:]
        onward = better[self.box.options[better[:, 0]] == 0] * [1, 2]
        self.untried = np.concatenate([onward, self.untried])
