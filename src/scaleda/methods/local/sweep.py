"""The sweep: samples that each move one variable of the best point, by a stride that the variable has learned.

A gradient pays nothing until all its differences are in. The sweep gains while it measures, and its long strides step
over kinks. It is the sparse end of the backbone: a Gaussian's sample moves every variable, and the sweep's moves one.

Each variable gets two trials. The second goes twice as far if the first has gained, and otherwise the other way. The
parabola through the three costs then says where the variable should be, and how long its next stride is.

A step tries several variables from the same point, and then moves them together: to the vertices of their parabolas,
or, if that disappoints, to their best trials. Steps take more variables while the gains add up, which saves our own
time, and fewer when they interfere.

A *pass* goes through all the variables, always in the same random order. Where they are coupled, successive passes
creep along one valley. So each pass ends with a leap along the way that the last passes have come, as in the pattern
search of Hooke and Jeeves (1961).
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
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

# The next stride is the variable's move to its vertex, but at least this share of the last stride. A smaller share
# closes in sooner on a variable that stands alone, and loses touch sooner with one that the others keep moving.
_LEAST_STRIDE_SHARE = 0.5
_GROWTH_ON_PLATEAU = 2  # A stride grows by this factor if neither trial has changed the cost.
_FURTHEST_VERTEX = 2  # A parabola is trusted up to so many times as far as the longer trial went.

# A step takes at least so many variables, and one for each worker. While gains add up, it takes more by the factor each
# time, up to the given share of all the variables.
_FEWEST_IN_BATCH = 12
_LARGEST_BATCH_SHARE = 0.02
_BATCH_FACTOR = 1.25
_ADDS_UP = 0.9  # Gains add up if together they make this share of their sum.
_INTERFERES = 0.5  # Below this share, the better half of them is tried by itself too.

# A leap is tried at these multiples of the way of the last two passes, and then of the last one.
_LEAPS = np.array([0.05, 0.12, 0.25, 0.5, 1.0])
_REMEMBERED_PASSES = 2

# The sweep moves a few variables at a time. A Gaussian disturbs all of them, and later has to undo most of that. So in
# the contest for turns, the sweep's gains count this many times at first. More delays the searches that learn the
# couplings.
_FIRST_WORTH = 4
_WORTH_KEPT = 0.9  # Each pass keeps this share of what the sweep's worth is above 1.


@dataclass(frozen=True, kw_only=True)
class CoordinateSweep(DescentMethod, tag="method/sweep"):
    """The settings of the sweep. There are none to choose."""

    def _search(self, box: Box) -> "Sweep":
        return Sweep(box=box)


class Trials(NamedTuple):
    """The two trials of some variables. Each matrix has a row for each trial, and a column for each variable.

    Attributes:
        variables: Their numbers.
        starts: Their values before the trials.
        values: Their values in the trials.
        changes: By how much each trial changed the cost. That is infinite if it failed.
    """

    variables: Indices
    starts: Vector
    values: Matrix
    changes: Matrix

    @property
    def gains(self) -> Vector:
        """What each variable's better trial has gained, or 0."""
        return np.asarray(-np.minimum(self.changes.min(axis=0), 0))

    @property
    def best_values(self) -> Vector:
        """Each variable's best value. A first trial that changed nothing counts as better, so plateaus are crossed."""
        first, second = self.changes
        after_first = np.where(first <= 0, self.values[0], self.starts)
        is_second_best = second < np.minimum(first, 0)
        return np.where(is_second_best, self.values[1], after_first)

    def vertices(self) -> Vector:
        """Return the value at which each variable's parabola is least, or its best value if that has no minimum."""
        moves = self.values - self.starts
        slopes = self.changes / moves
        bends = (slopes[0] - slopes[1]) / (moves[0] - moves[1])
        to_vertices = (moves[0] - slopes[0] / bends) / 2
        reach = _FURTHEST_VERTEX * np.abs(moves).max(axis=0)
        has_minimum = (bends > 0) & np.isfinite(to_vertices)
        return np.where(has_minimum, self.starts + np.clip(to_vertices, -reach, reach), self.best_values)


@dataclass(kw_only=True)
class Sweep(Descending, tag="sweep"):
    """The state of the sweep, which moves the continuous variables. Its `gains` are those of whole passes.

    Attributes:
        strides: Each variable's next move, with its sign.
        order: The order in which every pass takes the variables.
        untried: The variables that are left in this pass.
        batch: How many variables a step takes.
        gained: What this pass has gained so far.
        trail: The points at which this pass and the one before it began, the earlier first.
    """

    strides: Vector = field(default_factory=lambda: np.empty(0))
    order: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    untried: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    batch: float = _FEWEST_IN_BATCH
    gained: float = 0.0
    trail: list[Vector] = field(default_factory=list)

    def move_to(self, start: Iterate) -> None:
        self.here = Iterate(start.point, np.nan if start.values is None else start.cost)
        self.outlook = start.cost
        if self.converged:
            self.strides, self.attempt = np.empty(0), 0

    def descend(self, scene: Scene) -> Script[None]:
        variables = self._next_variables(scene)
        trials = yield from self._try_twice(variables)
        vertices = np.clip(trials.vertices(), self.box.lower[variables], self.box.upper[variables])
        self.gained += yield from self._move_together(trials, vertices)
        if not len(self.untried):
            self.gained += yield from self._leap()

        # After a checkpoint a step is run again from its start, so the array is changed only after the last evaluation.
        self.strides[variables] = self._next_strides(trials, vertices)
        self.outlook = self.here.cost
        if not len(self.untried):
            self._end_pass()

    def _next_variables(self, scene: Scene) -> Indices:
        box, rng = self.box, scene.rng
        if not len(self.strides):
            self.strides = _first_strides(box, self.here.point, rng)
        if not len(self.order):
            self.order = rng.permutation(box.continuous)
        if not len(self.untried):
            self.untried = self.order
            self.trail = [*self.trail, self.here.point][-_REMEMBERED_PASSES:]
        count = min(max(int(self.batch), scene.workers), batch_limit(box, scene.workers) - 1)
        variables, self.untried = self.untried[:count], self.untried[count:]
        return variables

    def _try_twice(self, variables: Indices) -> Script[Trials]:
        """Move each of the variables by itself, first by its stride, and then according to how that went."""
        starts, strides = self.here.point[variables], self.strides[variables]
        lower, upper = self.box.lower[variables], self.box.upper[variables]
        is_blocked = np.where(strides > 0, starts >= upper, starts <= lower)
        firsts = np.clip(starts + np.where(is_blocked, -strides, strides), lower, upper)
        first_changes = yield from self._changes(variables, firsts)

        seconds = np.clip(starts + (firsts - starts) * np.where(first_changes < 0, 2, -1), lower, upper)
        is_known = (seconds == starts) | (seconds == firsts)  # A bound is in the way, so the middle is tried instead.
        seconds = np.where(is_known, (starts + firsts) / 2, seconds)
        second_changes = yield from self._changes(variables, seconds)
        return Trials(variables, starts, np.array([firsts, seconds]), np.array([first_changes, second_changes]))

    def _changes(self, variables: Indices, values: Vector) -> Script[Vector]:
        """Return by how much the cost changes if each variable by itself takes its value."""
        here = self.here
        costs = yield from here.costs_beside(len(variables), partial(stencil, here.point, variables, values[None]))
        changes = costs - here.cost
        return np.where(np.isnan(changes), np.inf, changes)

    def _move_together(self, trials: Trials, vertices: Vector) -> Script[float]:
        """Move to the best of a few combinations of the trials, and return its gain."""
        here, gains, best_values = self.here, trials.gains, trials.best_values
        best_first, total = np.argsort(-gains, kind="stable"), gains.sum()

        def with_best_values(count: int) -> Vector:
            values = trials.starts.copy()
            values[best_first[:count]] = best_values[best_first[:count]]
            return values

        # The best single trial is known already. Each combination is listed with the gain that makes it needless.
        chosen, gain = with_best_values(1 if total else 0), float(gains.max())
        tried = [trials.starts, chosen]
        for values, enough_gain in (
            (vertices, np.inf),
            (best_values, _ADDS_UP * total),
            (with_best_values(int(np.count_nonzero(gains)) // 2), _INTERFERES * total),
        ):
            if gain > enough_gain or any(np.array_equal(values, known) for known in tried):
                continue
            tried.append(values)
            point = _with_values(here.point, trials.variables, values)
            (cost,) = yield from here.costs_beside(1, partial(np.array, point[None]))
            if here.cost - cost >= gain:
                chosen, gain = values, float(here.cost - cost)

        self._resize_batch(adds_up=gain >= _ADDS_UP * total)
        self.here = Iterate(_with_values(here.point, trials.variables, chosen), here.cost - gain)
        return gain

    def _resize_batch(self, *, adds_up: bool) -> None:
        batch = self.batch * _BATCH_FACTOR if adds_up else self.batch / _BATCH_FACTOR
        self.batch = max(_FEWEST_IN_BATCH, min(batch, _LARGEST_BATCH_SHARE * self.box.size))

    def _next_strides(self, trials: Trials, vertices: Vector) -> Vector:
        """Return strides that lead on in the direction of each variable's vertex."""
        strides, moves = self.strides[trials.variables], vertices - trials.starts
        lengths = np.maximum(np.abs(moves), _LEAST_STRIDE_SHARE * np.abs(strides))
        lengths = np.where(trials.changes.any(axis=0), lengths, _GROWTH_ON_PLATEAU * np.abs(strides))
        longest = _LONGEST_STRIDE * self.box.scales_at(self.here.point)[trials.variables]
        return np.asarray(np.copysign(np.minimum(lengths, longest), np.where(moves != 0, moves, strides)))

    def _leap(self) -> Script[float]:
        """Go on along the way of the last passes, as far as that pays, and return the gain."""
        gain = 0.0
        for origin in self.trail:
            here = self.here
            way = np.where(self.box.step > 0, 0, here.point - origin)
            if not way.any():
                continue
            points: Points = self.box.clip(here.point + np.outer(_LEAPS, way))
            costs = yield from here.costs_beside(len(points), points.copy)
            best = int(costs.argmin())
            if costs[best] < here.cost:
                gain += here.cost - float(costs[best])
                self.here = Iterate(points[best], float(costs[best]))
        return gain

    def _end_pass(self) -> None:
        """The sweep has converged once its strides are fine, and two passes have gained nothing but rounding."""
        self._note_gain(self.gained, self.outlook)
        self.gained = 0.0
        scales = self.box.scales_at(self.here.point)
        is_fine = np.median(np.abs(self.strides / scales)[self.box.continuous]) < _FINEST_STRIDE
        if is_fine and sum(self.gains[-2:]) <= SUM_ROUNDING * abs(self.outlook):
            self.attempt = self.ATTEMPTS

    @property
    def prospects(self) -> Prospects:
        """As part of the backbone, the sweep has the longest lead. The bonus on its gains fades with each pass."""
        worth = 1 + (_FIRST_WORTH - 1) * _WORTH_KEPT**self.iterations
        return Prospects(self.priority, SMOOTH_LEAD, worth=worth)


def _with_values(point: Vector, variables: Indices, values: Vector) -> Vector:
    moved = point.copy()
    moved[variables] = values
    return moved


def _first_strides(box: Box, point: Vector, rng: Generator) -> Vector:
    return np.asarray(_FIRST_STRIDE * box.scales_at(point) * rng.choice([-1, 1], box.size))
