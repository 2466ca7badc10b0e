"""The sweep: samples that each move one variable of the best point, by a stride that the variable has learned.

A stride grows after a gain, and otherwise turns round and shrinks, much as in the local search MTS-LS1 (Tseng and Chen
2008). A gradient pays nothing until all its differences are in. The sweep gains while it measures, and its long strides
step over kinks. It is the sparse end of the backbone: a Gaussian's sample moves every variable, and the sweep's moves
one.

A batch tries several variables from the same point, and then all the moves that gained are tried together. Batches grow
while those gains add up, which saves our own time, and shrink when they interfere.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import SUM_ROUNDING
from scaleda.kernels.differences import stencil
from scaleda.methods.local.base import Descending, Iterate, Scene, batch_limit
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.protocols import SMOOTH_LEAD, Prospects
from scaleda.structure.script import Script

# Strides begin at the first share of a variable's scale, and never exceed the second. Longer ones find other basins of
# a variable, and fail more often before they have shrunk.
_FIRST_STRIDE, _LONGEST_STRIDE = 0.2, 0.5

_FINEST_STRIDE = 1e-7  # Shorter strides could gain only the last digits, which is the work of a descent.

# A stride is multiplied by the first factor after a gain, and by the second after a loss. On a plateau it grows and
# turns.
_GROWTH, _SHRINK = 1.5, 0.6

# A batch holds at least so many variables, and at most this share of them. It changes by the factor at each step.
_FEWEST_IN_BATCH = 12
_LARGEST_BATCH_SHARE = 0.125
_BATCH_FACTOR = 1.25
_ADDS_UP = 0.9  # Gains add up if together they make this share of their sum.
_INTERFERES = 0.5  # Below this share, the better half of them is tried by itself too.


@dataclass(frozen=True, kw_only=True)
class CoordinateSweep(DescentMethod, tag="method/sweep"):
    """The settings of the sweep. There are none to choose."""

    def _search(self, box: Box) -> "Sweep":
        return Sweep(box=box)


@dataclass(kw_only=True)
class Sweep(Descending, tag="sweep"):
    """The state of the sweep, which moves the continuous variables. Its `gains` are those of whole passes.

    Attributes:
        strides: Each variable's next move, with its sign.
        untried: The variables that are left in this pass.
        batch: How many variables a batch tries.
        gained: What this pass has gained so far.
    """

    strides: Vector = field(default_factory=lambda: np.empty(0))
    untried: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    batch: float = _FEWEST_IN_BATCH
    gained: float = 0.0

    def move_to(self, start: Iterate) -> None:
        self.here = Iterate(start.point, np.nan if start.values is None else start.cost)
        self.outlook = start.cost
        if self.converged:
            self.strides, self.attempt = np.empty(0), 0

    def descend(self, scene: Scene) -> Script[None]:
        box, here = self.box, self.here
        at = self._next_variables(scene)
        values, strides = here.point[at], self.strides[at]
        is_blocked = np.where(strides > 0, values >= box.upper[at], values <= box.lower[at])
        strides = np.where(is_blocked, -_SHRINK * strides, strides)
        trials = np.clip(values + strides, box.lower[at], box.upper[at])

        costs = yield from here.costs_beside(len(at), partial(stencil, here.point, at, trials[None]))
        changes = np.nan_to_num(costs - here.cost, nan=np.inf, posinf=np.inf)
        gain = yield from self._take_gains(at, trials, changes, costs)

        # This follows the last query, so writing into the array cannot change a replay.
        longest = _LONGEST_STRIDE * box.scales_at(here.point)[at]
        factors = np.where(changes < 0, _GROWTH, np.where(changes == 0, -_GROWTH, -_SHRINK))
        self.strides[at] = np.clip(strides * factors, -longest, longest)
        self.gained, self.outlook = self.gained + gain, here.cost - gain
        if not len(self.untried):
            self._end_pass()

    def _next_variables(self, scene: Scene) -> Indices:
        box, rng = self.box, scene.rng
        if not len(self.strides):
            self.strides = _first_strides(box, self.here.point, rng)
        if not len(self.untried):
            self.untried = rng.permutation(box.continuous)
        count = min(max(int(self.batch), scene.workers), batch_limit(box, scene.workers) - 1)
        at, self.untried = self.untried[:count], self.untried[count:]
        return at

    def _take_gains(self, at: Indices, trials: Vector, changes: Vector, costs: Vector) -> Script[float]:
        """Move to the best combination of the trials, and return its gain. Moves that changed nothing come along."""
        here, order = self.here, changes.argsort(kind="stable")
        gaining, harmless = order[: np.count_nonzero(changes < 0)], order[: np.count_nonzero(changes <= 0)]
        if not len(harmless):
            return 0.0

        def moved(some: Indices) -> Vector:
            point = here.point.copy()
            point[at[some]] = trials[some]
            return point

        best, gain, total = (
            Iterate(moved(order[:1]), float(costs[order[0]])),
            -changes[order[0]],
            -changes[gaining].sum(),
        )
        for some in (harmless, gaining[: len(gaining) // 2]):
            if len(some) < 2:
                break
            point = moved(some)
            before = here.cost
            (cost,) = yield from here.costs_beside(1, partial(np.array, point[None]))
            if here.cost != before:  # Other variables have moved meanwhile, so the cost of the best trial is stale.
                best = Iterate(best.point)
            if here.cost - cost >= gain:
                best, gain = Iterate(point, float(cost)), here.cost - cost
            if some is harmless:
                self._resize_batch(adds_up=here.cost - cost >= _ADDS_UP * total)
            if gain >= _INTERFERES * total:
                break
        self.here = best
        return float(gain)

    def _resize_batch(self, *, adds_up: bool) -> None:
        batch = self.batch * _BATCH_FACTOR if adds_up else self.batch / _BATCH_FACTOR
        self.batch = max(_FEWEST_IN_BATCH, min(batch, _LARGEST_BATCH_SHARE * self.box.size))

    def _end_pass(self) -> None:
        """The sweep has converged once two passes, one each way, have gained nothing but rounding."""
        self._note_gain(self.gained, self.outlook)
        self.gained = 0.0
        scales = self.box.scales_at(self.here.point)
        is_fine = np.median(np.abs(self.strides / scales)[self.box.continuous]) < _FINEST_STRIDE
        if is_fine and sum(self.gains[-2:]) <= SUM_ROUNDING * abs(self.outlook):
            self.attempt = self.ATTEMPTS

    @property
    def prospects(self) -> Prospects:
        """It is part of the backbone, against which the other searches must prove themselves."""
        return Prospects(self.priority, SMOOTH_LEAD)


def _first_strides(box: Box, point: Vector, rng: Generator) -> Vector:
    return np.asarray(_FIRST_STRIDE * box.scales_at(point) * rng.choice([-1, 1], box.size))
