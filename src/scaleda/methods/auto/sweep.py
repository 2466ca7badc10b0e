"""A global search along each variable in turn: Brent–STEP (Baudiš and Pošík 2015), for many lines at once."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.arrays import Indices, Matrix, Points, Vector
from scaleda.box import Box
from scaleda.methods.auto.arm import Arm, Standing

_TRIALS = (4, 24, 96, 200)  # for each variable, in the first pass and the later ones


def next_trials(places: Matrix, costs: Matrix, refine: bool) -> Vector:
    """Where to look next on each line (a row, sorted by place).

    If `refine`, at the lowest vertex of a parabola through three neighbours, where that promises a
    gain. Otherwise in the gap where the gentlest parabola would beat the best (Langerman's STEP).
    """
    lines, gaps = np.arange(len(places)), np.diff(places)
    with np.errstate(all="ignore"):
        heights = costs - costs.min(axis=1, keepdims=True)
        usual = np.sort(heights)[:, heights.shape[1] // 2, None]
        heights = np.fmin(heights / np.where((usual > 0) & (usual < np.inf), usual, 1), 1e6)
        roots = np.sqrt(heights + 1e-3)
        easiest = ((roots[:, :-1] + roots[:, 1:]) / gaps).argmin(axis=1)
        trials = places[lines, easiest] + gaps[lines, easiest] / 2
        if not refine:
            return np.asarray(trials)
        slopes = np.diff(heights) / gaps
        bends = np.diff(slopes) / (gaps[:, :-1] + gaps[:, 1:])
        shifts = -(slopes[:, :-1] + bends * gaps[:, :-1]) / (2 * bends)
        inside = (bends > 0) & (-gaps[:, :-1] < shifts) & (shifts < gaps[:, 1:])
        floors = np.where(inside & (np.abs(shifts) > 1e-13), heights[:, 1:-1] - bends * shifts**2, np.inf)
    lowest = floors.argmin(axis=1)
    vertices = places[lines, lowest + 1] + shifts[lines, lowest]
    return np.asarray(np.where(floors[lines, lowest] < -1e-13, vertices, trials))


@dataclass
class Sweep(Arm):
    """Takes a set of variables, searches each one's line through `origin`, and then tries the gains together."""

    title = "searches along single variables"
    window = 6

    box: Box
    rows: int
    passes: int = 0
    fruitless: int = 0  # passes in a row
    start: int = 0  # the first variable of the present set
    origin: Vector | None = None
    places: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    changes: Matrix = field(default_factory=lambda: np.empty((0, 0)))  # in cost, from the origin's

    @property
    def _variables(self) -> Indices:
        return np.arange(self.start, min(self.box.size, self.start + max(1, self.rows - 1)))

    @property
    def _searched(self) -> bool:
        return len(self.places.T) > _TRIALS[min(self.passes, len(_TRIALS) - 1)]

    def ask(self, best: Vector, rng: Generator) -> Points:
        variables = self._variables
        if self.origin is None:
            self.origin, self.places = best.copy(), best[variables, None]
            self.changes = np.zeros_like(self.places)
        if self._searched:
            return self._together(best)
        points = np.empty((1 + len(variables), len(best)))
        points[:] = self.origin
        points[np.arange(1, len(points)), variables] = self._trials(variables, rng)
        return points

    def _trials(self, variables: Indices, rng: Generator) -> Vector:
        low, high, tried = self.box.low[variables], self.box.high[variables], self.places.shape[1]
        if tried > 3:
            return next_trials(self.places, self.changes, refine=tried % 3 != 0)
        return (low, high, rng.uniform(low, high))[tried - 1]

    def _together(self, best: Vector) -> Points:
        """All the gains at once; and in case they interfere, ever fewer of the largest."""
        variables, order = self._variables, np.argsort(self.changes.min(axis=1))
        winners = self.places[np.arange(len(order)), self.changes.argmin(axis=1)]
        gaining = int((self.changes.min(axis=1) < 0).sum())
        counts = sorted({max(1, gaining >> halvings) for halvings in range(8)})
        points = np.tile(best, (len(counts), 1))
        for point, count in zip(points, counts, strict=True):
            point[variables[order[:count]]] = winners[order[:count]]
        return points

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        variables = self._variables
        if self._searched or not costs[0] < np.inf:
            self.origin, self.start = None, (int(variables[-1]) + 1) % self.box.size
            if costs.min() < standing.record - 1e-9 * abs(standing.record):
                self.fruitless = -1
            if not self.start:
                self.passes, self.fruitless = self.passes + 1, self.fruitless + 1
            return
        places = np.column_stack([self.places, points[np.arange(1, len(points)), variables]])
        order = np.arange(len(places))[:, None], places.argsort(axis=1, kind="stable")
        with np.errstate(over="ignore"):
            self.places, self.changes = (places[order], np.column_stack([self.changes, costs[1:] - costs[0]])[order])

    @property
    def appetite(self) -> float:
        return 0.25 ** min(5, self.fruitless, max(0, self.passes - 2))
