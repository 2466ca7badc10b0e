"""Newton's method where each variable meets few others, so that the Hessian costs only a few gradients.

Each step goes to the least of the quadratic model within the bounds and a trust region, and then searches that line.
Between measurements, the gradients keep the Hessian up to date.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.methods.local.base import Descending, Iterate, Scene, evaluate
from scaleda.methods.local.differences import Differences, tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.hessian import Pairs, hessian_of_terms, sparse_hessian
from scaleda.methods.local.line import Changes, search_line, trials_for
from scaleda.methods.protocols import SMOOTH_LEAD, PatternRefuted, Prospects
from scaleda.models.sparse_curvature import SparseCurvature
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes

_FIRST_RADIUS = 1.0  # of the scales
_SHORTENED = 0.7  # of a step: if no more of it was taken, the trust region was too large
_RISE = 1e-9  # of the cost, that a variable's curvature is to add over its spacing
_FIRST_SPACING, _NARROWEST, _WIDEST = 1e-4, 1e-7, 1e-3  # of the scales: until the curvature is known, and its limits
_NARROWER = 0.01  # the spacing of a gradient alone, as a share of that
_SOONEST, _LATEST = 0.2, 8.0  # the limits of `interval`
_PAYS = 2  # times the last gain, that the step after a measurement must make
_LAST_DIGITS = 1e-15  # of the cost


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseNewton(DescentMethod, tag="method/newton"):
    """`neighbours` are the pairs that interact. If the cost is a sum, the terms' `pattern` saves most evaluations."""

    neighbours: Any
    pattern: Pattern | None = None

    @cached_property
    def pairs(self) -> Pairs:
        firsts, seconds = sparse.triu(self.neighbours).nonzero()
        return firsts, seconds

    def _search(self, box: Box) -> "Newton":
        return Newton(box=box, settings=self)


@dataclass(kw_only=True)
class Newton(Descending, tag="newton"):
    """All variables are continuous."""

    settings: SparseNewton
    curvature: SparseCurvature | None = None
    radius: float = _FIRST_RADIUS
    updates: int = 0  # since the Hessian was measured
    interval: float = 1.0  # it is measured again once those have cost so many times as much

    def descend(self, scene: Scene) -> Script[None]:
        box, point, scales = self.box, self.here.point, self.box.local_scales_at(self.here.point)
        if (gradient := (yield from self._measure(scales, scene.workers))) is None or self.curvature is None:
            self.attempt = 1
            return
        reach = self.radius * scales
        lower, upper = np.maximum(box.lower - point, -reach), np.minimum(box.upper - point, reach)
        step = self.curvature.step(gradient, lower, upper)
        cost = self.here.cost
        length = yield from self._search_line(step, float(gradient @ step), scene.workers)
        if not (gain := cost - self.here.cost) > _LAST_DIGITS * abs(cost):
            self.attempt, self.curvature = 0 if self.updates else 1, None
            return
        stride = float(np.abs(length * step / scales).max())
        self.radius = 2 * stride if length < _SHORTENED else max(self.radius, 2 * stride)
        if self.gains and not self.updates:
            has_paid = gain > _PAYS * self.gains[-1]
            self.interval = max(self.interval / 2, _SOONEST) if has_paid else min(self.interval * 2, _LATEST)
        self._gained(gain, self.here.cost)

    def _measure(self, scales: Vector, workers: int) -> Script[Vector | None]:
        """The gradient. The curvature is measured with it, or else updated by it."""
        here, curvature, last = self.here, self.curvature, self.slopes
        spacings = _FIRST_SPACING * scales
        if curvature is not None:
            spacings = np.sqrt(_RISE * abs(here.cost) / curvature.diagonal)
            spacings = np.minimum(np.maximum(spacings, _NARROWEST * scales), _WIDEST * scales)
        is_due = curvature is None or self.updates + 1 >= self.interval * self._price
        differences = Differences(self.box, here, spacings * (1 if is_due else _NARROWER), 2 if is_due else 1)
        if (slopes := (yield from self._slopes(differences, workers))) is None:
            return None
        if is_due or curvature is None or last is None:
            self.curvature, self.updates = SparseCurvature((yield from self._hessian(differences, slopes))), 0
            slopes.second = self.curvature.matrix.diagonal()
        else:
            slopes.first = slopes.first - differences.steps * curvature.matrix.diagonal() / 2  # the bias of one side
            slopes.second = np.full(len(scales), np.nan)
            self.curvature = curvature.updated(here.point - last.point, slopes.first - last.first)
            self.updates += 1
        self.slopes = slopes
        return slopes.first

    def _slopes(self, differences: Differences, workers: int) -> Script[Slopes | None]:
        here, pattern = self.here, self.settings.pattern
        if pattern is None:
            measured = yield from differences.gradient(workers, 0)
            return None if measured is None else Slopes(here.point, *measured)
        jacobian, is_refuted = yield from differences.sparse_jacobian(tables(here.known, "terms"), pattern)
        self.finding = PatternRefuted() if is_refuted else None
        return None if is_refuted else Slopes(here.point, jacobian.sum(axis=0), np.empty(0))

    def _hessian(self, differences: Differences, slopes: Slopes) -> Script[Any]:
        pairs, pattern = self.settings.pairs, self.settings.pattern
        if pattern is None:
            return sparse_hessian(differences, slopes, pairs)
        return hessian_of_terms(differences, pattern, pairs)

    @property
    def _price(self) -> float:
        """Of a Hessian, in gradients."""
        if (pattern := self.settings.pattern) is not None:
            return int(pattern.colours.max()) + 3
        return 1 + len(self.settings.pairs[0]) / self.box.size

    def _search_line(self, step: Vector, slope: float, workers: int) -> Script[float]:
        """Moves along it, and returns how far."""
        box, start = self.box, self.here
        trials = {0.0: start}

        def changes_at(lengths: list[float]) -> Script[Changes]:
            points = box.clip(start.point + np.multiply.outer(lengths, step))
            costs, best = yield evaluate(points, lambda _, values: [values.costs, Iterate.best_of(box, points, values)])
            trials[lengths[costs.argmin()]] = best
            return dict(zip(lengths, (costs - start.cost).tolist(), strict=True))

        if -np.inf < slope < 0:
            count = trials_for(box.size if self.settings.pattern is None else 1, workers)
            length, _ = yield from search_line(changes_at, slope, count)
            if length not in trials:
                yield from changes_at([length])
        length = min(trials, key=lambda length: trials[length].cost)
        self.here = trials[length]
        return length

    def move_to(self, start: Iterate) -> None:
        if self.converged:
            self.radius, self.curvature = _FIRST_RADIUS, None
        self.here, self.outlook, self.attempt = replace(start), start.cost, 0

    @property
    def prospects(self) -> Prospects:
        return Prospects(self.priority, SMOOTH_LEAD)
