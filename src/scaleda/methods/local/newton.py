"""Newton's method on finite differences, where each variable interacts with few others.

The Hessian is then sparse, and costs only a few gradients (`hessian.py`). Each iteration steps to the least of the
quadratic model within the bounds and a trust region, which is a box, and then searches that line. Between measurements
of the Hessian, a sparse secant update (Toint 1977) keeps it in use. The interval between measurements adapts to how
much each has paid. Where a step's gain lies in a few of many variables, a second descent of the same kind goes on in
those alone (`focus.py`).

All variables must be continuous. The trust region and the spacings are shares of each variable's *scale*, which is as a
rule its range.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import COST_ROUNDING
from scaleda.methods.local.base import CACHED_ROWS, Descending, Iterate, Scene, evaluate
from scaleda.methods.local.differences import Differences, tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.focus import focus_for, in_focus
from scaleda.methods.local.hessian import Pairs, hessian_of_terms, sparse_hessian
from scaleda.methods.local.line import Changes, search_line, trials_for
from scaleda.methods.protocols import DOUBTFUL_LEAD, SMOOTH_LEAD, PatternRefuted, Prospects
from scaleda.models.sparse_curvature import SparseCurvature
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes

_FAIR_GAIN = 0.1  # A step bears out the model if it gains this share of what that promised.

# Each step that gains has this weight in the model's reliability, and the model is trusted above `_RELIABLE`. It takes
# three poor steps in a row to lose the trust. Far from an optimum, a smooth cost gives one now and then too.
_RELIABILITY_RATE = 0.3
_RELIABLE = 0.4
_DOUBTED_PRIORITY = 0.02  # A descent whose model is not trusted keeps this share of its large weight.

# The first trust region spans the scales. A smaller one would be safer, and could not solve a quadratic in one step.
_FIRST_RADIUS = 1.0
# The next radius is this multiple of the last step's largest move. More allows faster progress, and more failed trials.
_RADIUS_PER_STRIDE = 2
# The radius may shrink only if the line search took less than this share of the step. More would shrink it more often.
_SHORTENED = 0.7

# A variable's spacing is chosen so that its curvature changes the cost by this share. Less magnifies rounding in the
# Hessian, and more biases it.
_RISE = 1e-9
# Until a curvature is known, the spacing has the first value. The others limit what a poor curvature can make of it.
_FIRST_SPACING = 1e-4
_NARROWEST_SPACING = 1e-7
_WIDEST_SPACING = 1e-3
# A gradient without a Hessian takes one side only, at this share of the spacing. Less has less bias, and more rounding.
_ONE_SIDED_SHARE = 0.01

# A Hessian has paid if the step after it gains so many times as much as the step before. More makes Hessians rarer.
_PAYING_GAIN = 2
# The interval shrinks by this factor after a Hessian that has paid, and grows by it otherwise. More adapts faster, and
# follows chance. The limits keep some evaluations for gradients, and some for Hessians.
_INTERVAL_FACTOR = 2
_SHORTEST_INTERVAL = 0.2
_LONGEST_INTERVAL = 8.0


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseNewton(DescentMethod, tag="method/newton"):
    """The settings of the descent.

    Attributes:
        neighbours: A symmetric sparse array, with an entry for each pair of variables that interact.
        pattern: If the cost is a sum of terms, the variables that each depends on. It saves most of the evaluations.
    """

    neighbours: Any
    pattern: Pattern | None = None

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs of variables that interact, each pair once."""
        firsts, seconds = sparse.triu(self.neighbours).nonzero()
        return firsts, seconds

    def _search(self, box: Box) -> "Newton":
        return Newton(box=box, settings=self)


@dataclass(kw_only=True)
class Newton(Descending, tag="newton"):
    """The state of the descent. It has converged when a step by a freshly measured Hessian fails.

    Attributes:
        settings: Its settings.
        curvature: The Hessian, or None if the next iteration must measure it.
        radius: How far a step may move each variable, as a share of its scale.
        updates: How many times the Hessian has been updated since it was measured.
        interval: The Hessian is measured again once the gradients since have cost so many times as much as it does.
        reliability: The running share of its steps that have gained a fair part of what the model promised.
        focus: The variables of the last focus, until the Hessian has been measured after it.
        narrow: The descent in those variables, while it gains faster than this one did.
    """

    settings: SparseNewton
    curvature: SparseCurvature | None = None
    radius: float = _FIRST_RADIUS
    updates: int = 0
    interval: float = 1.0
    reliability: float = 1.0
    focus: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    narrow: "Newton | None" = None

    def descend(self, scene: Scene) -> Script[None]:
        return self._step_in_all(scene) if self.narrow is None else self._step_in_focus(self.narrow, scene)

    def _step_in_all(self, scene: Scene) -> Script[None]:
        box, point = self.box, self.here.point
        scales = box.local_scales_at(point)
        gradient = yield from self._measure(scales, scene.workers)
        if gradient is None or self.curvature is None:
            self.attempt = 1
            return

        reach = self.radius * scales
        lower = np.maximum(box.lower - point, -reach)
        upper = np.minimum(box.upper - point, reach)
        step = self.curvature.step(gradient, lower, upper)
        cost_before = self.here.cost
        length = yield from self._move_along(step, float(gradient @ step), scene.workers)
        gain = cost_before - self.here.cost
        if not gain > COST_ROUNDING * abs(cost_before):
            self.attempt = 0 if self.updates else 1  # If the Hessian was an updated one, a measured one may do better.
            self.curvature = None
            return

        promised = -float(gradient @ step) / 2  # This is about the gain of the whole step, by the quadratic model.
        self.reliability += _RELIABILITY_RATE * ((gain > _FAIR_GAIN * promised) - self.reliability)
        stride = float(np.abs(length * step / scales).max())
        radius = _RADIUS_PER_STRIDE * stride
        self.radius = radius if length < _SHORTENED else max(self.radius, radius)
        if self.gains and not self.updates:
            self._adapt_interval(gain)
        self._note_gain(gain, self.here.cost)
        self._look_for_focus(np.abs(gradient * step))

    def _look_for_focus(self, gains: Vector) -> None:
        """Start a narrow descent if the last step's gain lies in a few variables. `gains` has each variable's part.

        A gradient that fits into one batch, or comes from the pattern of the terms, is too cheap to need a focus.
        """
        if self.box.size <= CACHED_ROWS or self.settings.pattern is not None or self.curvature is None:
            return
        neighbours = self.settings.neighbours
        focus = focus_for(gains, neighbours)
        if focus is None:
            return
        self.focus = focus
        self.narrow = Newton(
            box=self.box.part(focus),
            settings=SparseNewton(neighbours=neighbours[focus][:, focus]),
            curvature=SparseCurvature(self.curvature.matrix[focus][:, focus]),
            radius=self.radius,
            interval=_SHORTEST_INTERVAL,
        )

    def _step_in_focus(self, narrow: "Newton", scene: Scene) -> Script[None]:
        """Let the narrow descent make a step.

        It ends when a fresh Hessian gives it less gain for each variable than the last step in all of them had.
        """
        here, focus = self.here, self.focus
        narrow.move_to(Iterate(here.point[focus], here.cost, here.values))
        yield from in_focus(narrow.descend(scene), here.point, focus)

        point = here.point.copy()
        point[focus] = narrow.here.point
        self.here, self.outlook = replace(narrow.here, point=point), narrow.here.cost
        gain = here.cost - narrow.here.cost
        has_paid = gain / len(focus) > self.gains[-1] / self.box.size
        had_fresh_hessian = narrow.updates == 0
        if narrow.converged or (had_fresh_hessian and not has_paid):
            self.narrow = None

    def _adapt_interval(self, gain: float) -> None:
        """Judge a Hessian by the gain of the first step after it was measured."""
        if gain > _PAYING_GAIN * self.gains[-1]:
            self.interval = max(self.interval / _INTERVAL_FACTOR, _SHORTEST_INTERVAL)
        else:
            self.interval = min(self.interval * _INTERVAL_FACTOR, _LONGEST_INTERVAL)

    def _measure(self, scales: Vector, workers: int) -> Script[Vector | None]:
        """Return the gradient, or None if it cannot be measured. The Hessian is measured too, or else updated."""
        here, curvature, last_slopes = self.here, self.curvature, self.slopes
        spacings = self._spacings(scales)
        is_outdated = curvature is None or last_slopes is None or len(self.focus) > 0
        is_hessian_due = is_outdated or self.updates + 1 >= self.interval * self._hessian_price
        if is_hessian_due:
            differences = Differences(self.box, here, spacings, sides=2)
        else:
            differences = Differences(self.box, here, spacings * _ONE_SIDED_SHARE, sides=1)
        slopes = yield from self._measure_slopes(differences, workers)
        if slopes is None:
            return None

        if is_hessian_due or curvature is None or last_slopes is None:
            matrix = yield from self._measure_hessian(differences, slopes)
            self.curvature = SparseCurvature(matrix)
            self.updates = 0
            self.focus = np.empty(0, np.int64)
            slopes.second = matrix.diagonal()
        else:
            one_sided_bias = differences.steps * curvature.matrix.diagonal() / 2
            slopes.first = slopes.first - one_sided_bias
            slopes.second = np.full(len(scales), np.nan)
            self.curvature = curvature.updated(here.point - last_slopes.point, slopes.first - last_slopes.first)
            self.updates += 1
        self.slopes = slopes
        return slopes.first

    def _spacings(self, scales: Vector) -> Vector:
        """Return the spacings that suit a Hessian."""
        if self.curvature is None:
            return _FIRST_SPACING * scales
        spacings = np.sqrt(_RISE * abs(self.here.cost) / self.curvature.diagonal)
        return np.asarray(np.minimum(np.maximum(spacings, _NARROWEST_SPACING * scales), _WIDEST_SPACING * scales))

    def _measure_slopes(self, differences: Differences, workers: int) -> Script[Slopes | None]:
        """Return the derivatives in each variable, or None if the cost fails here or the pattern is refuted."""
        here, pattern = self.here, self.settings.pattern
        if pattern is None:
            measured = yield from differences.gradient(workers, spare_sides=0)
            return None if measured is None else Slopes(here.point, *measured)
        jacobian, is_refuted = yield from differences.sparse_jacobian(tables(here.known, "terms"), pattern)
        self.finding = PatternRefuted() if is_refuted else None
        return None if is_refuted else Slopes(here.point, jacobian.sum(axis=0), np.empty(0))

    def _measure_hessian(self, differences: Differences, slopes: Slopes) -> Script[Any]:
        pairs, pattern = self.settings.pairs, self.settings.pattern
        if pattern is None:
            return sparse_hessian(differences, slopes, pairs)
        return hessian_of_terms(differences, pattern, pairs)

    @property
    def _hessian_price(self) -> float:
        """About how many one-sided gradients cost as much as a Hessian."""
        pattern = self.settings.pattern
        if pattern is None:  # It takes the second side of the gradient, and an evaluation for each pair.
            return 1 + len(self.settings.pairs[0]) / self.box.size
        colour_count = int(pattern.colours.max()) + 1
        return colour_count + 2  # It takes the second side, a Jacobian here, and one for each colour.

    def _move_along(self, step: Vector, slope: float, workers: int) -> Script[float]:
        """Search the line, and move to the best point that was evaluated. Return its multiple of the step."""
        box, start = self.box, self.here
        bests = {0.0: start}  # This holds the best point of each batch, by its length.

        def changes_at(lengths: list[float]) -> Script[Changes]:
            points = box.clip(start.point + np.multiply.outer(lengths, step))
            costs, best = yield evaluate(points, lambda _, values: [values.costs, Iterate.best_of(box, points, values)])
            bests[lengths[costs.argmin()]] = best
            return dict(zip(lengths, (costs - start.cost).tolist(), strict=True))

        if -np.inf < slope < 0:
            gradient_price = box.size if self.settings.pattern is None else 1
            length, _ = yield from search_line(changes_at, slope, trials_for(gradient_price, workers))
            if length not in bests:
                yield from changes_at([length])
        length = min(bests, key=lambda length: bests[length].cost)
        self.here = bests[length]
        return length

    def move_to(self, start: Iterate) -> None:
        """Go on from this point. The Hessian and the radius are kept, unless the descent had converged."""
        if self.converged:
            self.radius = _FIRST_RADIUS
            self.curvature = None
        self.here = replace(start)  # This is a copy, because a gradient changes it, and others share `start`.
        self.outlook = start.cost
        self.attempt = 0

    @property
    def prospects(self) -> Prospects:
        """On kinks the model does not predict the gains, and the descent loses its turns."""
        if self.reliability < _RELIABLE:
            return Prospects(self.priority * _DOUBTED_PRIORITY, DOUBTFUL_LEAD)
        return Prospects(self.priority, SMOOTH_LEAD)
