"""Constraints for every method: the augmented Lagrangian of Powell, Hestenes and Rockafellar.

A method minimises cost + Σ ρ/2 · max(0, g + margin + λ/ρ)², for excesses g. When it has done so
well enough, the multipliers λ are corrected and it starts again, close to where it was.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.wrappers.discrete import start_search

_SURVEY = 24
_MOST_STAGES = 40
_SETTLED = 1e-11  # of the cost: a correction worth less than this ends a round


def _table(values: Values) -> Matrix:
    """The objective, with the excesses beside it."""
    return values.objective if values.excesses is None else np.column_stack([values.objective, values.excesses])


def _spread(values: Matrix) -> Vector:
    """Each column's range between its quartiles, or whatever else shows its scale."""
    low, high = np.quantile(values, [0.25, 0.75], axis=0)
    extent = np.ptp(values, axis=0)
    return np.asarray(np.select([high > low, extent > 0], [high - low, extent], 1.0))


@dataclass
class Penalty(Stored, tag="lagrangian/penalty"):
    """The margins aim a little inside, so that points are feasible well before the multipliers are exact."""

    weights: Vector
    multipliers: Vector
    margins: Vector
    room: Vector
    misses: Vector  # at the last correction

    @classmethod
    def scaled_to(cls, values: Matrix, room: Vector, strength: float) -> Self:
        spread = np.clip(_spread(values), 1 / FAR, FAR)
        zeros = np.zeros(len(spread) - 1)
        return cls(strength * spread[0] / spread[1:] ** 2, zeros, zeros, room, zeros + np.inf)

    def merits(self, values: Matrix) -> Vector:
        if values.ndim == 1:  # every evaluation failed, so there are no excesses
            return values
        with np.errstate(all="ignore"):
            miss = self._miss(values[:, 1:])
            penalties: Vector = (miss * (self.multipliers + self.weights / 2 * miss)).sum(axis=1)
            # Where the cost does not exist, the violation still shows the way.
            violations = values[:, 1:].max(axis=1, initial=0)
            merits = np.where((values[:, 0] == np.inf) & (violations > 0), FAR * violations, penalties + values[:, 0])
            return np.asarray(np.fmin(merits, np.inf))

    def _miss(self, excesses: Matrix) -> Matrix:
        return np.maximum(excesses + self.margins, -self.multipliers / self.weights)

    def unrest(self, excesses: Vector) -> float:
        """What a correction at this point is worth, in units of cost."""
        return float(self.weights @ self._miss(excesses) ** 2 + self.multipliers @ self.margins)

    def correct(self, excesses: Vector) -> None:
        miss = self._miss(excesses)
        self.multipliers = np.maximum(0, self.multipliers + self.weights * miss)
        sizes = np.abs(miss) * np.sqrt(self.weights)
        slow = (np.abs(miss) > self.misses / 5) & (sizes > sizes.max() / 10)
        self.margins = np.minimum(sizes.max() / np.sqrt(self.weights) / 2, self.room / 4)
        self.weights, self.misses = np.minimum(self.weights * np.where(slow, 4, 1), FAR), np.abs(miss)


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangian(Method, tag="method/lagrangian"):
    base: Method

    def _start(self, box: Box, rng: Generator) -> Search:
        return Stages(self.base, box, start_search(self.base, box, rng))


@dataclass
class Stages(Search, tag="lagrangian/stages"):
    """A round is a survey and then stages until the multipliers settle.

    The next round starts afresh and is more patient, in case the last found only a local optimum.
    """

    method: Method
    box: Box
    inner: Search
    penalty: Penalty | None = None
    point: Vector | None = None  # the stage's best, with its values and merit
    values: Vector | None = None
    merit: float = np.inf
    anchor: Vector | None = None  # where the last stage ended
    reach: float = 1.0  # the stage's starting box, as a share of the whole
    mark: float = np.inf  # the merit at the last check
    waited: int = 0
    batches: int = 0
    stage: int = 0
    round: int = 0
    record: float = np.inf  # the best feasible cost, and the round that last improved it notably
    record_round: int = 0

    def ask(self, rng: Generator) -> Points:
        return self.box.uniform(_SURVEY, rng) if self.penalty is None else self.inner.ask(rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        if (costs := _table(values)).ndim == 1:
            return
        if self.penalty is not None:
            self.inner.absorb(points, self._note(self.penalty, points, costs))
            return
        row = np.lexsort((costs[:, 0], costs[:, 1:].max(axis=1, initial=0)))[0]
        self.point, self.values = points[row].copy(), costs[row].copy()

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        costs = _table(values)
        if self.penalty is None:
            if values.room is not None and len(finite := costs[(np.abs(costs[:, 1:]) < FAR).all(axis=1)]):
                finite[:, 0] = np.where(np.abs(finite[:, 0]) < FAR, finite[:, 0], 0)
                self.penalty = Penalty.scaled_to(finite, values.room, 10.0 ** (1 + self.round % 3))
                self._resume(self.penalty)
            return
        self.inner.tell(points, self._note(self.penalty, points, costs), rng)
        self.waited, self.batches = self.waited + len(points), self.batches + 1
        patience = (100 + 10 * self.box.size) * (1 if self.stage else 2**self.round)
        if self.inner.converged or (self.waited >= patience and self.batches >= 20):
            self._check(self.penalty, rng)

    def _note(self, penalty: Penalty, points: Points, values: Matrix) -> Vector:
        merits = penalty.merits(values)
        if merits[row := merits.argmin()] < self.merit:
            self.point, self.values, self.merit = self.box.clip(points[row]), values[row].copy(), float(merits[row])
        return merits

    def _check(self, penalty: Penalty, rng: Generator) -> None:
        """End the stage if correcting the multipliers is now worth far more than searching on."""
        gain, self.mark, self.waited, self.batches = self.mark - self.merit, self.merit, 0, 0
        if self.point is None or self.values is None or self.values[0] == np.inf:
            return
        cost, excesses, spent = float(self.values[0]), self.values[1:], bool(self.inner.converged)
        if excesses.max(initial=0) <= 0 and cost < self.record - 1e-6 * abs(cost):
            self.record, self.record_round = cost, self.round
        unrest, floor = penalty.unrest(excesses), _SETTLED * abs(cost)
        if not unrest and not self.stage and not spent:  # no constraint binds, so the method has it all in hand
            return
        if spent or gain <= max(floor, unrest / 100):
            if unrest <= floor or self.stage == _MOST_STAGES:
                self._next_round(rng)
            else:
                penalty.correct(excesses)
                self._next_stage(penalty, self.point, rng)

    def _next_stage(self, penalty: Penalty, point: Vector, rng: Generator) -> None:
        box, self.stage = self.box, self.stage + 1
        moved = 1.0 if self.anchor is None else float(np.abs((point - self.anchor) / box.width).max())
        self.anchor, self.reach = point, min(1, max(4 * moved, self.reach / 4, 1e-9))
        radius = np.maximum(self.reach * box.width / 2, 2 * box.step)
        near = replace(box, low=box.clip(point - radius), high=box.clip(point + radius))
        self.inner = start_search(self.method, near, rng)
        self._resume(penalty)

    def _resume(self, penalty: Penalty) -> None:
        self.merit = self.mark = np.inf
        if self.point is not None and self.values is not None:
            self.inner.absorb(self.point[None], self._note(penalty, self.point[None], self.values[None]))

    def _next_round(self, rng: Generator) -> None:
        self.inner, self.round = start_search(self.method, self.box, rng), self.round + 1
        self.penalty = self.point = self.values = self.anchor = None
        self.stage, self.reach = 0, 1.0

    @property
    def mean(self) -> Vector | None:
        # A later round's centre may be far from the answer; the result then falls back on its best point.
        return None if self.round else self.inner.mean

    @property
    def stalled(self) -> str:
        if self.round > self.record_round + 3:
            return "three fresh starts found no better feasible point"
        return "" if self.stage else self.inner.stalled
