"""A wrapper that lets any method handle constraints: the augmented Lagrangian of Powell, Hestenes and Rockafellar.

A constraint's *excess* g is its distance beyond its limit, so a feasible point has g ≤ 0. The method minimises the
*merit*, which is cost + Σ ρ/2 · max(0, g + margin + λ/ρ)², up to a constant. Each constraint has its own weight ρ,
multiplier λ and margin. The margins aim a little inside the limits, so that points are feasible well before the
multipliers are exact.

The work has two levels:

- A *stage* minimises one merit. It ends when correcting the multipliers is worth far more than searching on. They are
  then corrected, and the next stage starts the method afresh, close to the best point.
- A *round* begins with a uniform survey, which shows the scales of the cost and the constraints, and has stages until
  the multipliers have settled. The next round starts in the whole box and is more patient, in case the last one found
  only a local optimum.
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

# A survey has so many points. More would show the scales better, and delay the search.
_SURVEY_POINTS = 24

# The first weights make an excess of one spread cost about `strength` spreads of the objective. The rounds take these
# strengths in turn. A stronger penalty finds feasible points sooner, and makes the merit harder to minimise.
_STRENGTHS = (10.0, 100.0, 1000.0)

# A constraint's weight grows by the first factor if its miss has shrunk by less than the second, unless the largest
# weighted miss is the third factor greater. Faster growth needs fewer stages, and makes each harder.
_WEIGHT_GROWTH = 4
_EXPECTED_SHRINKAGE = 5
_MINOR_MISS = 10

# A margin is the first share of the largest weighted miss, in its own constraint's units, and at most the second share
# of the constraint's room. Wider margins give feasible points sooner, which lie further from the optimum.
_MARGIN_PER_MISS = 0.5
_MARGIN_PER_ROOM = 0.25

# A stage is checked after a fixed number of evaluations and some for each variable, but not before so many batches.
# Checking more often corrects the multipliers sooner, and mistakes a pause of the method for the end of its progress.
_BASE_PATIENCE = 100
_PATIENCE_PER_VARIABLE = 10
_LEAST_BATCHES = 20

# The first stage of each round waits this many times as long as that of the last, so that it searches more widely.
_PATIENCE_GROWTH = 2

# A stage ends once a correction is worth this many times its gain since the last check. A higher ratio gives more exact
# multipliers, and longer stages.
_CORRECTION_TO_GAIN = 100

# A round ends when a correction is worth less than this share of the cost, or after so many corrections. Going on would
# refine the last digits, and delay the next round.
_SETTLED = 1e-11
_MOST_STAGES = 40

# A stage starts in a box around the best point. Its side is the first factor times the distance that the last stage
# moved. It shrinks by at most the second factor from stage to stage, and not below the given share of the whole. A
# larger box is surer to hold the new minimum, and takes longer to search.
_SIDE_PER_MOVE = 4
_MOST_SHRINKAGE = 4
_LEAST_SIDE = 1e-9
_LEAST_STEPS = 2  # The box reaches so many steps to each side in an integer variable, so that it can still change.

# A search with no budget ends after so many rounds in a row that lower the best feasible cost by less than this share.
# More rounds would find more, and each takes longer than the last.
_MOST_FRUITLESS_ROUNDS = 3
_LEAST_RECORD_GAIN = 1e-6


def _table(values: Values) -> Matrix:
    """Return a row for each point, with its objective and then its excesses.

    If every evaluation failed there are no excesses, and the result is only the vector of objectives.
    """
    return values.objective if values.excesses is None else np.column_stack([values.objective, values.excesses])


def _spread(table: Matrix) -> Vector:
    """Return each column's interquartile range. Where that is 0 it is the whole range, and failing that 1."""
    low, high = np.quantile(table, [0.25, 0.75], axis=0)
    extent = np.ptp(table, axis=0)
    return np.asarray(np.select([high > low, extent > 0], [high - low, extent], 1.0))


@dataclass
class Penalty(Stored, tag="lagrangian/penalty"):
    """The terms that the constraints add to the cost. Each field has an entry for each constraint.

    A constraint's *miss* is max(g + margin, −λ/ρ). It is 0 if the constraint is met exactly at its margin, or is slack
    and has no multiplier. So all the misses are 0 at a solution.

    Attributes:
        weights: The weights ρ of the squares.
        multipliers: The estimates λ of the Lagrange multipliers.
        margins: How far inside each limit the search aims.
        room: How far each excess can fall before it meets the constraint's opposite limit.
        misses: The sizes of the misses at the last correction.
    """

    weights: Vector
    multipliers: Vector
    margins: Vector
    room: Vector
    misses: Vector

    @classmethod
    def scaled_to(cls, table: Matrix, room: Vector, strength: float) -> Self:
        """Return the first penalty of a round, with weights that suit the spreads in the table of its survey."""
        spreads = np.clip(_spread(table), 1 / FAR, FAR)
        weights = strength * spreads[0] / spreads[1:] ** 2
        zeros = np.zeros(len(weights))
        return cls(weights, multipliers=zeros, margins=zeros, room=room, misses=zeros + np.inf)

    def merits(self, table: Matrix) -> Vector:
        """Return the merit of each row of a `_table`. It is never NaN."""
        if table.ndim == 1:  # Every evaluation failed, so there are no excesses.
            return table
        objective, excesses = table[:, 0], table[:, 1:]
        with np.errstate(all="ignore"):
            misses = self._misses_at(excesses)
            penalties: Vector = (misses * (self.multipliers + self.weights / 2 * misses)).sum(axis=1)
            # Where the cost does not exist, the violation still shows the way.
            violations = excesses.max(axis=1, initial=0)
            has_only_violation = (objective == np.inf) & (violations > 0)
            merits = np.where(has_only_violation, FAR * violations, penalties + objective)
            return np.asarray(np.fmin(merits, np.inf))

    def _misses_at(self, excesses: Matrix) -> Matrix:
        return np.maximum(excesses + self.margins, -self.multipliers / self.weights)

    def worth_of_correction(self, excesses: Vector) -> float:
        """Return what the misses at this point and the margins are worth, in units of cost."""
        return float(self.weights @ self._misses_at(excesses) ** 2 + self.multipliers @ self.margins)

    def correct(self, excesses: Vector) -> None:
        """Update the multipliers, the margins and the weights, from the excesses at a stage's best point."""
        misses = self._misses_at(excesses)
        self.multipliers = np.maximum(0, self.multipliers + self.weights * misses)

        # Multiplied by the roots of their weights, the misses of different constraints can be compared.
        sizes, roots = np.abs(misses), np.sqrt(self.weights)
        weighted = sizes * roots
        self.margins = np.minimum(weighted.max() / roots * _MARGIN_PER_MISS, self.room * _MARGIN_PER_ROOM)

        is_slow = (sizes > self.misses / _EXPECTED_SHRINKAGE) & (weighted > weighted.max() / _MINOR_MISS)
        self.weights = np.minimum(self.weights * np.where(is_slow, _WEIGHT_GROWTH, 1), FAR)
        self.misses = sizes


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangian(Method, tag="method/lagrangian"):
    """The settings of the augmented Lagrangian.

    Attributes:
        base: The method that minimises the merit of each stage.
    """

    base: Method

    def _start(self, box: Box, rng: Generator) -> Search:
        return Stages(self.base, box, start_search(self.base, box, rng))


@dataclass
class Stages(Search, tag="lagrangian/stages"):
    """The state of the augmented Lagrangian.

    Attributes:
        method: The method that minimises the merit of each stage.
        box: The whole box.
        inner: The search of the current stage.
        penalty: The current penalty, or None until the round's survey has been told.
        point: The point with the lowest merit in this stage.
        values: Its objective, and then its excesses.
        merit: Its merit.
        anchor: The point at which the last stage ended.
        reach: The side of the box in which this stage started, as a share of the whole.
        mark: The lowest merit at the last check.
        waited: The evaluations since the last check.
        batches: The batches since the last check.
        stage: The number of this stage in its round, from 0.
        round: The number of this round, from 0.
        record: The lowest feasible cost that a check has seen, apart from tiny gains.
        record_round: The round in which it was seen.
    """

    method: Method
    box: Box
    inner: Search
    penalty: Penalty | None = None
    point: Vector | None = None
    values: Vector | None = None
    merit: float = np.inf
    anchor: Vector | None = None
    reach: float = 1.0
    mark: float = np.inf
    waited: int = 0
    batches: int = 0
    stage: int = 0
    round: int = 0
    record: float = np.inf
    record_round: int = 0

    def ask(self, rng: Generator) -> Points:
        if self.penalty is None:
            return self.box.uniform(_SURVEY_POINTS, rng)
        return self.inner.ask(rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        table = _table(values)
        if table.ndim == 1:
            return
        if self.penalty is not None:
            self.inner.absorb(points, self._rate(self.penalty, points, table))
            return
        # There is no merit before the survey. The least violation decides, and then the cost.
        violations = table[:, 1:].max(axis=1, initial=0)
        row = np.lexsort((table[:, 0], violations))[0]
        self.point, self.values = points[row].copy(), table[row].copy()

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        table = _table(values)
        if self.penalty is None:
            if values.room is not None:
                self._end_survey(table, values.room)
            return
        self.inner.tell(points, self._rate(self.penalty, points, table), rng)
        self.waited += len(points)
        self.batches += 1

        patience = _BASE_PATIENCE + _PATIENCE_PER_VARIABLE * self.box.size
        if not self.stage:
            patience *= _PATIENCE_GROWTH**self.round
        if self.inner.converged or (self.waited >= patience and self.batches >= _LEAST_BATCHES):
            self._check(self.penalty, rng)

    def _end_survey(self, table: Matrix, room: Vector) -> None:
        """Set the round's first penalty. If no point had finite excesses, there will be another survey instead."""
        usable = table[(np.abs(table[:, 1:]) < FAR).all(axis=1)]
        if not len(usable):
            return
        usable[:, 0] = np.where(np.abs(usable[:, 0]) < FAR, usable[:, 0], 0)
        strength = _STRENGTHS[self.round % len(_STRENGTHS)]
        self.penalty = Penalty.scaled_to(usable, room, strength)
        self._begin_stage(self.penalty)

    def _rate(self, penalty: Penalty, points: Points, table: Matrix) -> Vector:
        """Return the merits of these points, and keep the best of them if it is the best of the stage."""
        merits = penalty.merits(table)
        row = merits.argmin()
        if merits[row] < self.merit:
            self.point = self.box.clip(points[row])
            self.values = table[row].copy()
            self.merit = float(merits[row])
        return merits

    def _check(self, penalty: Penalty, rng: Generator) -> None:
        """End the stage if correcting the multipliers is now worth far more than searching on."""
        gain = self.mark - self.merit
        self.mark = self.merit
        self.waited = self.batches = 0
        if self.point is None or self.values is None or self.values[0] == np.inf:
            return

        cost, excesses = float(self.values[0]), self.values[1:]
        if excesses.max(initial=0) <= 0 and cost < self.record - _LEAST_RECORD_GAIN * abs(cost):
            self.record, self.record_round = cost, self.round

        has_converged = bool(self.inner.converged)
        worth = penalty.worth_of_correction(excesses)
        if not worth and not self.stage and not has_converged:
            return  # No constraint binds, so the method is left to run as it would without them.
        negligible = _SETTLED * abs(cost)
        if has_converged or gain <= max(negligible, worth / _CORRECTION_TO_GAIN):
            if worth <= negligible or self.stage == _MOST_STAGES:
                self._next_round(rng)
            else:
                penalty.correct(excesses)
                self._next_stage(penalty, self.point, rng)

    def _next_stage(self, penalty: Penalty, point: Vector, rng: Generator) -> None:
        """Start the method afresh in a box around the point, whose size follows how far the last stage moved."""
        box = self.box
        moved = 1.0 if self.anchor is None else float(np.abs((point - self.anchor) / box.width).max())
        self.stage += 1
        self.anchor = point
        self.reach = min(1, max(_SIDE_PER_MOVE * moved, self.reach / _MOST_SHRINKAGE, _LEAST_SIDE))
        radius = np.maximum(self.reach * box.width / 2, _LEAST_STEPS * box.step)
        near = replace(box, low=box.clip(point - radius), high=box.clip(point + radius))
        self.inner = start_search(self.method, near, rng)
        self._begin_stage(penalty)

    def _begin_stage(self, penalty: Penalty) -> None:
        """Forget the merits of the old penalty, and show the inner search the best point with its new merit."""
        self.merit = self.mark = np.inf
        if self.point is not None and self.values is not None:
            points = self.point[None]
            self.inner.absorb(points, self._rate(penalty, points, self.values[None]))

    def _next_round(self, rng: Generator) -> None:
        self.inner = start_search(self.method, self.box, rng)
        self.round += 1
        self.penalty = self.point = self.values = self.anchor = None
        self.stage, self.reach = 0, 1.0

    @property
    def mean(self) -> Vector | None:
        # A later round's centre may be far from the answer; the result then falls back on its best point.
        return None if self.round else self.inner.mean

    @property
    def stalled(self) -> str:
        if self.round > self.record_round + _MOST_FRUITLESS_ROUNDS:
            return "three fresh starts found no better feasible point"
        return "" if self.stage else self.inner.stalled
