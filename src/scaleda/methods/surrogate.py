"""Bayesian optimisation: the next point has the most expected gain under a Gaussian process of those paid for.

A trust region (Eriksson and others 2019) keeps it near the best point. A second process models what is infeasible or fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search, register
from scaleda.methods.protocols import Elastic
from scaleda.methods.search import ValueSearch
from scaleda.models.gaussian_process import Kernel, Posterior, log_chance_below, log_expected_gain
from scaleda.models.unit_cube import UnitCube
from scaleda.problem.description import Traits

_DESIGN = 5, 8  # the fewest and the most points that fill the space at first
_MOST_POINTS = 150  # in the model; beyond, the farthest from the best are dropped
_SAME = 1e-5  # of the ranges: points that are nearer count as one
_OFFSETS = np.array([0.03, 0.3, 3, 100])  # of the median's gap to the best, added before the logarithm is taken
_ROUNDS = 2  # of learning the kernel, for each point
_RADII = 1e-3, 0.5, 1.0  # of the trust region: the least, the first and the most
_GROWTH, _SHRINK = 1.5, 0.85  # after a gain, and after none
_CANDIDATES, _REFINED, _REFINEMENTS = 200, 40, 3
_MOVING = 1.5, 7.5  # variables that a candidate changes on average: the fewest and the most

Score = Callable[[Matrix], Vector]


@register("gp", "a Gaussian process in a trust region, for a few dear evaluations")
@dataclass(frozen=True, kw_only=True)
class GaussianProcess(Method, tag="method/gp"):
    """Each point takes some milliseconds to choose."""

    _frugal = True

    def _start(self, box: Box, rng: Generator) -> Search:
        kernel = Kernel.of(UnitCube(box).owners)
        return Surrogate(box, kernel, kernel, *np.empty((2, 0, box.size)))

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return self._start(box, rng)


@dataclass
class Surrogate(ValueSearch, Elastic, tag="surrogate"):
    """Points are in the unit cube. The first of `known` is the best."""

    box: Box
    of_costs: Kernel
    of_limits: Kernel
    known: Matrix
    pending: Matrix  # asked for, and not yet told
    values: Values | None = None
    radius: float = _RADII[1]
    workers: int = 1
    racing: bool = False

    @cached_property
    def _cube(self) -> UnitCube:
        return UnitCube(self.box)

    def widen(self, workers: int, *, racing: bool) -> None:
        self.workers, self.racing = workers, racing

    def ask(self, rng: Generator) -> Points:
        self.pending = self.pending[len(self.pending) - min(len(self.pending), (self.workers - 1) * self.racing) :]
        count, lacking = 1 if self.racing else self.workers, np.clip(self.box.size + 2, *_DESIGN) - len(self.known)
        if lacking > 0 or self.values is None or self.values.feasible_first.min() == self.values.feasible_first.max():
            return self._cube.points(self._design(max(count, 1 if self.racing else lacking), rng))
        score, chosen = self._score(self.values), []
        for _ in range(count):
            chosen.append(self._best_candidate(score, rng))
            self.pending = np.vstack([self.pending, chosen[-1]])
        return self._cube.points(np.array(chosen))

    def _design(self, count: int, rng: Generator) -> Matrix:
        """A Latin hypercube."""
        strata = rng.random((count, self.box.size)).argsort(axis=0)
        return self._cube.snapped((strata + rng.random(strata.shape)) / count)

    def _score(self, values: Values) -> Score:
        features, is_feasible = self._cube.features(self.known), values.feasible_first < FAR * 1e-30
        parts: list[Score] = []
        if is_feasible.any() and len(np.unique(values.objective)) > 1:
            of_costs, costs = _fitted(self.of_costs, features, *_warps(values.objective))
            self.of_costs, best = of_costs.kernel, float(of_costs.predict(features[is_feasible])[0].min())
            parts.append(lambda features: log_expected_gain(*of_costs.predict(features), best))
        if not is_feasible.all():
            of_limits, _ = _fitted(self.of_limits, features, _excesses(values)[None], np.zeros(1))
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
        """Of some throughout the trust region and nearer the best point; and then of ever nearer ones to that."""
        lengths, centre = self.of_costs.lengths, self.known[0]
        reach = np.maximum(self.radius * np.clip(lengths / np.median(lengths), 0.3, 3), self.box.step / self.box.width)

        def around(point: Vector, count: int, widths: Any) -> Matrix:
            moving = rng.random((count, len(point))) < rng.uniform(*_MOVING, (count, 1)) / min(len(point), 20)
            units = np.clip(
                point + moving * widths * rng.uniform(-1, 1, moving.shape) * reach, centre - reach, centre + reach
            )
            is_drawn = moving & (rng.random(moving.shape) < widths)
            return self._cube.snapped(
                np.where(self._cube.is_choice, np.where(is_drawn, rng.random(moving.shape), point), units)
            )

        candidates = around(centre, _CANDIDATES, np.minimum(1, 10 ** rng.uniform(-2, 1, (_CANDIDATES, 1))))
        for _ in range(_REFINEMENTS):
            best = candidates[score(candidates).argmax()]
            widths = np.abs((best - centre) / reach).max() * 10 ** rng.uniform(-1.5, 0, (_REFINED, 1))
            candidates = np.vstack([best, around(best, _REFINED, widths)])
        scores = score(candidates)
        return candidates[scores.argmax()] if scores.max() > -np.inf else self._design(1, rng)[0]

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if self.values is not None and len(self.pending):
            has_gained = values.feasible_first.min() < self.values.feasible_first[0]
            radius = self.radius * (_GROWTH if has_gained else _SHRINK)
            self.radius = min(radius, _RADII[2]) if radius > _RADII[0] else _RADII[2]
        self.absorb_values(points, values)

    def absorb_values(self, points: Points, values: Values) -> None:
        units = self._cube.snapped(self._cube.units(self.box.clip(points)))
        self.pending = self.pending[np.abs(self.pending[:, None] - units).max(axis=2).min(axis=1) > _SAME]
        values = Values(values.objective, values.objective, None, values.residuals)
        if self.values is not None:
            units, values = np.vstack([self.known, units]), self.values.joined(values)
        order = values.feasible_first.argsort(kind="stable")
        order = order[np.sort(np.unique(np.rint(units[order] / _SAME), axis=0, return_index=True)[1])]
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
    if values.residuals is not None:
        residuals = np.clip(values.residuals, -FAR, FAR)
        sizes = np.quantile(np.abs(residuals), 0.5, axis=0, method="lower") + 1 / FAR
        excesses = np.arcsinh(np.clip(residuals / sizes, -1e3, 1e3).max(axis=1))
    return np.where(values.objective < np.inf, excesses, np.maximum(excesses, 1))


def _fitted(kernel: Kernel, features: Matrix, warps: Matrix, jacobians: Vector) -> tuple[Posterior, Vector]:
    """To the likeliest of these rows of values. Learning goes on from the last kernel."""
    posterior = Posterior(kernel, features)
    values = warps[(posterior.misfits(warps) - jacobians).argmin()]
    for _ in range(_ROUNDS):
        posterior = Posterior(posterior.kernel.climbed(posterior.given(values).slope()), features)
    return posterior.given(values), values
