"""Bayesian optimisation: the next point has the most expected gain under a Gaussian process of those paid for.

A trust region (Eriksson and others 2019) keeps it near the best point. A second process models where points are
infeasible or fail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.kernels.threads import single_blas_thread
from scaleda.methods.base import Method, Search, register
from scaleda.methods.protocols import Elastic
from scaleda.methods.search import ValueSearch
from scaleda.models.gaussian_process import Kernel, Posterior, log_chance_below, log_expected_gain
from scaleda.models.unit_cube import UnitCube
from scaleda.problem.description import Traits
from scaleda.rules import option, whole

_MOST_POINTS = 150  # in the model; beyond, the farthest from the best are dropped
_SAME = 1e-5  # of the ranges: points that are nearer count as one
_OFFSETS = np.array([0.03, 0.3, 3, 100])  # of the median's gap to the best, added before the logarithm is taken
_YOUNG = 40  # points, below which each changes the kernel enough for two rounds of learning
_RADII = 1e-3, 0.5, 1.0  # of the trust region: the least, the first and the most
_GROWTH, _SHRINK = 1.5, 0.85  # after a gain, and after none
_PATIENCE = 3  # misses, and one for each variable: fewer help on rough costs, and slow the last digits of smooth ones
_ONE_BY_ONE, _BATCH_GROWTH = 120, 0.25  # points, after which batches grow at this rate, to bound the time for each
_LARGEST_BATCH = 500
_MOST_REFINED = 16  # points of a batch; the rest are the best of some candidates
_CANDIDATES, _REFINED, _REFINEMENTS = 160, 50, 2
_MOVING = 1.5, 7.5  # variables that a candidate changes on average: the fewest and the most
_MANY = 20  # variables; among more, a candidate changes as large a share

Score = Callable[[Matrix], Vector]


@register("gp", "a Gaussian process in a trust region, for a few dear evaluations")
@dataclass(frozen=True, kw_only=True)
class GaussianProcess(Method, tag="method/gp"):
    """Each point takes some milliseconds to choose."""

    _frugal = True

    design: int = option(8, whole(2), "points that fill the space at first")

    def _start(self, box: Box, rng: Generator) -> Search:
        kernel = Kernel.of(UnitCube(box).owners)
        return Surrogate(box, self.design, kernel, kernel, *np.empty((2, 0, box.size)))

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return self._start(box, rng)


@dataclass
class Surrogate(ValueSearch, Elastic, tag="surrogate"):
    """Points are in the unit cube. The first of `known` is the best."""

    box: Box
    design: int
    of_costs: Kernel
    of_limits: Kernel
    known: Matrix
    pending: Matrix  # asked for, and not yet told
    values: Values | None = None
    radius: float = _RADII[1]
    asked: int = 0
    misses: int = 0  # batches in a row without a gain
    workers: int = 1
    racing: bool = False

    @cached_property
    def _cube(self) -> UnitCube:
        return UnitCube(self.box)

    def widen(self, workers: int, *, racing: bool) -> None:
        self.workers, self.racing = workers, racing

    def ask(self, rng: Generator) -> Points:
        still_out = min(len(self.pending), self.workers - 1) if self.racing else 0
        self.pending = self.pending[len(self.pending) - still_out :]
        count, lacking = 1 if self.racing else self.workers, self.design - len(self.known)
        count = max(count, min(int(_BATCH_GROWTH * (self.asked - _ONE_BY_ONE)), _LARGEST_BATCH))
        self.asked += count
        if lacking > 0 or self.values is None or self.values.feasible_first.min() == self.values.feasible_first.max():
            count = count if self.racing else max(count, lacking, len(self.known) // 4)
            return self._cube.points(self._design(count, rng))
        with single_blas_thread:  # on matrices of this size, threads take many times as long
            return self._cube.points(self._chosen(count, self._score(self.values), rng))

    def _chosen(self, count: int, score: Score, rng: Generator) -> Matrix:
        first, refined = len(self.pending), 1 if self.racing else min(self.workers, _MOST_REFINED)
        for _ in range(refined):
            self.pending = np.vstack([self.pending, self._best_candidate(score, rng)])
        if not (rest := count - refined):
            return self.pending[first:]
        candidates = self._candidates(3 * rest, rng)
        return np.vstack([self.pending[first:], candidates[np.argsort(-score(candidates))[:rest]]])

    def _design(self, count: int, rng: Generator) -> Matrix:
        """A Latin hypercube."""
        strata = rng.random((count, self.box.size)).argsort(axis=0)
        return self._cube.snapped((strata + rng.random(strata.shape)) / count)

    def _score(self, values: Values) -> Score:
        features, is_feasible = self._cube.features(self.known), values.feasible_first < FAR * 1e-30
        parts: list[Score] = []
        if is_feasible.any() and len(np.unique(values.objective)) > 1:
            of_costs = _fitted(self.of_costs, features, *_warps(values.objective))
            self.of_costs, best = of_costs.kernel, float(of_costs.predict(features[is_feasible])[0].min())
            parts.append(lambda features: log_expected_gain(*of_costs.predict(features), best))
        if not is_feasible.all():
            of_limits = _fitted(self.of_limits, features, _excesses(values)[None], np.zeros(1))
            self.of_limits = of_limits.kernel
            parts.append(lambda features: log_chance_below(*of_limits.predict(features), 0))

        def score(units: Matrix) -> Vector:
            """A point that is out repels others as far as the kernel reaches, and a known one only itself."""
            found = self._cube.features(units)
            total = sum((part(found) for part in parts), np.zeros(len(units)))
            if len(self.pending):
                gaps = self.of_costs.distances(found, self._cube.features(self.pending))
                total += np.log(np.minimum(gaps / self.radius, 1) + 1e-300).sum(axis=1)
            return np.where(self.of_costs.distances(found, features).min(axis=1) < _SAME, -np.inf, total)

        return score

    def _best_candidate(self, score: Score, rng: Generator) -> Vector:
        """Of some throughout the trust region, and then of some around that one."""
        candidates = (self._design if self._is_roaming else self._candidates)(_CANDIDATES, rng)
        for _ in range(0 if self._is_roaming else _REFINEMENTS):
            best = candidates[score(candidates).argmax()]
            widths = np.abs((best - self.known[0]) / self._reach).max() * 10 ** rng.uniform(-1.5, 0, (_REFINED, 1))
            candidates = np.vstack([best, self._around(best, widths, rng)])
        scores = score(candidates)
        return np.asarray(candidates[scores.argmax()] if scores.max() > -np.inf else self._design(1, rng)[0])

    def _candidates(self, count: int, rng: Generator) -> Matrix:
        return self._around(self.known[0], np.minimum(1, 10 ** rng.uniform(-2, 1, (count, 1))), rng)

    def _around(self, point: Vector, widths: Matrix, rng: Generator) -> Matrix:
        """A point for each width, as a share of the trust region. Some variables move, and some choices are drawn."""
        cube, centre, reach = self._cube, self.known[0], self._reach
        chances, moves = rng.random((2, len(widths), len(point)))
        moving = chances < rng.uniform(*_MOVING, widths.shape) / min(len(point), _MANY)
        units = point + moving * widths * (2 * moves - 1) * reach
        units = np.minimum(np.maximum(units, centre - reach), centre + reach)
        if cube.is_choice.any():
            is_drawn = moving & (rng.random(moves.shape) < widths)
            units = np.where(cube.is_choice, np.where(is_drawn, moves, point), units)
        return cube.snapped(units)

    @property
    def _is_roaming(self) -> bool:
        """Once the trust region has stopped paying, every other point is chosen from the whole box."""
        return self.misses > _PATIENCE + self.box.size and self.misses % 2 == 0

    @property
    def _reach(self) -> Vector:
        """Of the trust region: further where the cost changes slowly, and a step at least."""
        return np.asarray(np.maximum(self.radius * self.of_costs.proportions, self.box.step / self.box.width))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if self.values is not None and len(self.pending):
            self._adapt_radius(float(values.feasible_first.min()), float(self.values.feasible_first[0]))
        self.absorb_values(points, values)

    def _adapt_radius(self, cost: float, best: float) -> None:
        """A tie shows a plateau, which only longer steps can leave."""
        if cost < best or not self._is_roaming:
            radius = self.radius * (_GROWTH if cost <= best else _SHRINK)
            self.radius = min(radius, _RADII[2]) if radius > _RADII[0] else _RADII[2]
        self.misses = 0 if cost < best else self.misses + 1

    def absorb_values(self, points: Points, values: Values) -> None:
        units = self._cube.snapped(self._cube.units(self.box.clip(points)))
        self.pending = self.pending[np.abs(self.pending[:, None] - units).max(axis=2).min(axis=1) > _SAME]
        values = Values(values.objective, values.objective, None, values.excesses)
        if self.values is not None:
            units, values = np.vstack([self.known, units]), self.values.joined(values)
        order = values.feasible_first.argsort(kind="stable")
        cells = np.rint(units[order] / _SAME) @ np.sqrt(np.arange(2, 2 + self.box.size) + np.pi)  # one number for each
        order = order[np.sort(np.unique(cells, return_index=True)[1])]
        if len(order) > _MOST_POINTS:
            order = order[np.sort(np.linalg.norm(units[order] - units[order[0]], axis=1).argsort()[:_MOST_POINTS])]
        self.known, self.values = units[order], values[order]

    @property
    def mean(self) -> Vector | None:
        return self._cube.points(self.known[:1])[0] if len(self.known) else None


def _warps(costs: Vector) -> tuple[Matrix, Vector]:
    """Real costs span decades. So these are some logarithms of them, each with that of its Jacobian."""
    finite = costs[np.abs(costs) < FAR] if (np.abs(costs) < FAR).any() else np.zeros(1)
    gaps = np.clip(costs, finite.min(), finite.max()) - finite.min()
    shifted = gaps / (np.median(gaps[gaps > 0]) if gaps.any() else 1) + _OFFSETS[:, None]
    return (warped := np.log(shifted)), -warped.sum(axis=1)


def _excesses(values: Values) -> Vector:
    """For each point, above 0 if it is infeasible or has failed."""
    excesses = np.full(len(values.costs), -1.0)
    if values.excesses is not None:
        each = np.clip(values.excesses, -FAR, FAR)
        sizes = np.quantile(np.abs(each), 0.5, axis=0, method="lower") + 1 / FAR
        excesses = np.arcsinh(np.clip(each / sizes, -1e3, 1e3).max(axis=1))
    return np.where(values.objective < np.inf, excesses, np.maximum(excesses, 1))


def _fitted(kernel: Kernel, features: Matrix, warps: Matrix, jacobians: Vector) -> Posterior:
    """To the likeliest of these rows of values. Learning goes on from the last kernel."""
    posterior = Posterior(kernel, features)
    values = warps[(posterior.misfits(warps) - jacobians).argmin()]
    for _ in range(2 if len(features) < _YOUNG else 1):
        posterior = Posterior(posterior.kernel.climbed(posterior.given(values).slope()), features)
    return posterior.given(values)
