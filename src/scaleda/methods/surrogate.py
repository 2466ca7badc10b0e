"""Bayesian optimisation in a trust region, for a few expensive evaluations.

The first points are a Latin hypercube. After that, a Gaussian process (see `models/gaussian_process.py`) is fitted to a
logarithm of the known costs. If some points are infeasible or have failed, a second process models that. The *score* of
a candidate is the logarithm of its expected improvement times its chance of being feasible, and the next point is the
candidate with the highest score.

The candidates are drawn at random in a trust region around the best point, as in TuRBO (Eriksson and others 2019). The
region grows after a gain, and shrinks after a miss. Once it has stopped paying, every other point is chosen from the
whole box. All of this happens in the units of `models/unit_cube.py`, in which each range runs from 0 to 1.

A point that is out is *pending*, and repels the candidates around it, so that points which are out together are
different experiments. Points that the search is shown before its first ask are *earlier evaluations*. They count
towards the Latin hypercube, and set the kernel and the trust region. Those outside the box inform the model only.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.kernels.threads import single_blas_thread
from scaleda.methods.base import Method, Search, register
from scaleda.methods.protocols import Concurrent, Elastic, Request
from scaleda.methods.search import Known, ValueSearch
from scaleda.models.gaussian_process import Kernel, Posterior, log_chance_below, log_expected_gain
from scaleda.models.unit_cube import UnitCube
from scaleda.problem.description import Traits
from scaleda.rules import option, whole

# The model keeps so many points, those nearest to the best. More would predict better, at a cubic cost in time.
_MOST_POINTS = 150

# Of more earlier evaluations than it can keep, the model takes so many from all distances, and not from the nearest.
# More would show it the whole box better, and the surroundings of the best point less well.
_FAR_POINTS = 50

# A point outside the box counts towards the Latin hypercube if it lies within this share of each range. A wider margin
# saves more evaluations, and trusts the model further from its data.
_MARGIN = 0.25

# A point counts as at most so many ranges outside the box. Larger coordinates would cost the distances their digits.
_FURTHEST = 100

# Points that are closer than this count as one. A smaller distance allows more digits, and brings the kernel matrix
# closer to singular.
_SAME_POINT = 1e-5

# The costs are modelled as log(gap + offset). A gap is a cost's distance above the lowest, over the median distance.
# A small offset suits costs that span decades, and a large one leaves them nearly linear. The likeliest is used.
_OFFSETS = np.array([0.03, 0.3, 3, 100])

# With fewer points than this, each new one changes the kernel enough to be worth two steps of learning in place of one.
# Each step factors the kernel matrix again.
_FEW_POINTS = 40

# The kernel takes so many steps of learning on earlier evaluations. More would come closer to the likeliest kernel, and
# delay the first point.
_FIRST_STEPS = 12

# The trust region's radius starts at the second of these. When it falls to the least, it is reset to the largest.
_LEAST_RADIUS = 1e-3
_FIRST_RADIUS = 0.5
_LARGEST_RADIUS = 1.0

# The radius grows by the first factor after a gain or a tie, and shrinks by the second after a worse cost. Faster
# shrinking reaches the last digits sooner, and commits to one basin earlier.
_RADIUS_GROWTH = 1.5
_RADIUS_SHRINKAGE = 0.85

# The whole box is searched too after more than so many misses, plus one for each variable. Fewer help on rough costs,
# and slow the last digits of smooth ones.
_PATIENCE = 3

# After so many points, batches grow by this share of each further point, up to a limit. Larger batches take less of our
# own time for each point, and each point is chosen with less knowledge.
_ONE_BY_ONE = 120
_BATCH_GROWTH = 0.25
_LARGEST_BATCH = 500

# While all the known costs are equal, a batch has one point for so many known ones. Larger batches cross a plateau in
# fewer rounds, and spend more points after one has left it.
_KNOWN_PER_PLATEAU_POINT = 4

# Up to so many points of a batch are chosen one by one, each by a search of the score. The rest are the best of a few
# candidates for each. More of either would give better points, and take longer.
_MOST_SEARCHED = 16
_CANDIDATES_PER_OTHER_POINT = 3

# A search of the score tries so many candidates in the trust region. It then refines the best in some rounds, with so
# many candidates around it in each. More would find a higher score, and take longer.
_CANDIDATES = 160
_REFINEMENTS = 2
_CANDIDATES_PER_REFINEMENT = 50

# A candidate moves at most its *width*, which is a power of ten with an exponent from one of these ranges. In the first
# round it is a share of the trust region, capped at 1. In a refinement it is a share of the best candidate's distance
# from the best point. A wider range covers more scales, and each more thinly.
_WIDTH_EXPONENTS = -2, 1
_REFINEMENT_EXPONENTS = -1.5, 0

# A candidate changes some number of variables in this range, on average. Beyond `_MANY_VARIABLES`, it changes the same
# share as it would there. Changing fewer keeps more of what is good in the best point, and follows valleys less well.
_MOVING_VARIABLES = 1.5, 7.5
_MANY_VARIABLES = 20

# An excess counts as at most this multiple of its constraint's median, so that one wild value cannot rule the model.
_LARGEST_EXCESS = 1e3

_LEAST_INFEASIBLE_MERIT = FAR * 1e-30  # `Values.feasible_first` gives every infeasible point at least this.
_LEAST_REPULSION_FACTOR = 1e-300  # This keeps the logarithm finite for a candidate that equals a pending point.

# A score takes candidates, one in each row, and returns a number for each. Higher is better.
Score = Callable[[Matrix], Vector]


@register("gp", "a Gaussian process in a trust region, for a few dear evaluations")
@dataclass(frozen=True, kw_only=True)
class GaussianProcess(Method, tag="method/gp"):
    """Bayesian optimisation with a Gaussian process, for up to a few hundred expensive evaluations.

    Each point has the most expected improvement within a trust region around the best. A second process gives the
    chance that a point is feasible and does not fail. The method takes integers, choices and constraints, and suits up
    to about 30 variables. A point takes some milliseconds to choose, so after 120 evaluations the batches grow. Its
    name is "gp".

    Sources: the trust region is that of Eriksson and others (2019), and the prior of the kernel's lengths that of
    Hvarfner, Hellsten and Nardi (2024).

    Args:
        design: The number of points in the Latin hypercube that fills the box before a model is fitted, at least 2.
            Points that are known already count towards it. The default is 8.
    """

    _frugal = True

    design: int = option(8, whole(2), "points that fill the space at first")

    def _start(self, box: Box, rng: Generator) -> Search:
        kernel = Kernel.of(UnitCube(box).owners)
        known, pending = np.empty((2, 0, box.size))
        return Surrogate(box, self.design, of_costs=kernel, of_limits=kernel, known=known, pending=pending)

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return self._start(box, rng)


@dataclass
class Surrogate(Concurrent, ValueSearch, Elastic, tag="surrogate"):
    """The state of Bayesian optimisation. Its points are in the unit cube.

    Attributes:
        box: The box that is searched.
        design: The number of points that must be known before a model is fitted.
        of_costs: The kernel of the process that models the costs.
        of_limits: The kernel of the process that models infeasibility and failure.
        known: The evaluated points, best first. Any that lie outside the box come last.
        pending: The points that are out. Unless the search is racing, only those chosen one by one are listed.
        values: The values of the known points.
        radius: The radius of the trust region, for a variable whose kernel length is the median.
        asked: The number of points asked for so far, without those added to fill a Latin hypercube.
        misses: The number of batches in a row without a gain.
        workers: The number of workers that are free for the next batch.
        racing: Whether the run is asynchronous, so that earlier points may still be out when it is asked again.
    """

    box: Box
    design: int
    of_costs: Kernel
    of_limits: Kernel
    known: Matrix
    pending: Matrix
    values: Values | None = None
    radius: float = _FIRST_RADIUS
    asked: int = 0
    misses: int = 0
    workers: int = 1
    racing: bool = False

    @cached_property
    def _cube(self) -> UnitCube:
        return UnitCube(self.box)

    def widen(self, workers: int, *, racing: bool) -> None:
        self.workers, self.racing = workers, racing

    def ask(self, rng: Generator) -> Points:
        # Only the other workers can still have points. Any older ones will never be told.
        still_out = min(len(self.pending), self.workers - 1) if self.racing else 0
        self.pending = self.pending[len(self.pending) - still_out :]

        needed = 1 if self.racing else self.workers
        grown = min(int(_BATCH_GROWTH * (self.asked - _ONE_BY_ONE)), _LARGEST_BATCH)
        count = max(needed, grown)
        if self.values is None or not self._has_model:
            units = self._design_points(count, rng)
        else:
            with single_blas_thread:  # On matrices of this size, threads take many times as long.
                units = self._choose(count, self._fit_score(self.values), rng)
        self.asked += count
        if self.racing:
            self.pending = np.vstack([self.pending[:still_out], units])
        return self._cube.points(units)

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        if only_urgent:
            return None
        self.widen(workers, racing=True)
        points = self.ask(rng)
        return Request(self.asked, points, urgent=False)

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        self.tell_values(points, values, rng)

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        return ~answered

    def withdraw(self) -> None:
        self.pending = self.pending[:0]
        self.widen(1, racing=False)

    @property
    def _lacking(self) -> int:
        """The number of points that the Latin hypercube still needs."""
        return self.design - int(_is_within(self.known, self._cube.limits, _MARGIN).sum())

    @property
    def _has_model(self) -> bool:
        return self.values is not None and self._lacking <= 0 and not _are_all_alike(self.values)

    def _design_points(self, count: int, rng: Generator) -> Matrix:
        """Return at least `count` points that complete a Latin hypercube with those that are known or pending."""
        if not self.racing:
            count = max(count, self._lacking, len(self.known) // _KNOWN_PER_PLATEAU_POINT)
        taken = np.vstack([self.known, self.pending])
        taken = taken[_is_within(taken, self._cube.limits)]
        strata = max(self.design, len(taken) + count)
        priorities = rng.random((strata, self.box.size))
        strata_taken = np.clip(taken * strata, 0, strata - 1).astype(np.int64)
        np.put_along_axis(priorities, strata_taken, np.inf, axis=0)
        chosen = priorities.argsort(axis=0)[:count]
        return self._cube.snapped((chosen + rng.random(chosen.shape)) / strata)

    def _choose(self, count: int, score: Score, rng: Generator) -> Matrix:
        """Return a batch. A point that is chosen by a search becomes pending at once, and so repels the next."""
        first = len(self.pending)
        searched = 1 if self.racing else min(self.workers, _MOST_SEARCHED)
        for _ in range(searched):
            self.pending = np.vstack([self.pending, self._best_candidate(score, rng)])
        others = count - searched
        if not others:
            return self.pending[first:]
        candidates = self._candidates(_CANDIDATES_PER_OTHER_POINT * others, rng)
        candidates = candidates[_distinct_rows(candidates)]
        scores = score(candidates)
        best_first = np.argsort(-scores)[:others]
        new_rows = best_first[scores[best_first] > -np.inf]
        return np.vstack([self.pending[first:], candidates[new_rows]])

    def _latin_hypercube(self, count: int, rng: Generator) -> Matrix:
        """Return points in the whole box, with one in each of `count` equal strata of every variable."""
        strata = rng.random((count, self.box.size)).argsort(axis=0)
        return self._cube.snapped((strata + rng.random(strata.shape)) / count)

    def _fit_score(self, values: Values) -> Score:
        """Fit the processes to the known points, keep their improved kernels, and return the score of candidates."""
        known = self._cube.features(self.known)
        is_feasible = values.feasible_first < _LEAST_INFEASIBLE_MERIT
        steps = 2 if len(known) < _FEW_POINTS else 1
        if not self.asked:
            steps = _FIRST_STEPS
        log_factors: list[Score] = []
        if is_feasible.any() and len(np.unique(values.objective)) > 1:
            of_costs = _fitted(self.of_costs, known, *_warped_costs(values.objective), steps)
            self.of_costs = of_costs.kernel
            means, _ = of_costs.predict(known)
            # Until some point can be the answer, any cost that the model expects would be a gain.
            best = float(means.min(where=is_feasible & _is_within(self.known, self._cube.limits), initial=means.max()))
            log_factors.append(lambda features: log_expected_gain(*of_costs.predict(features), best))
        if not is_feasible.all():
            of_limits = _fitted(self.of_limits, known, _worst_excesses(values)[None], np.zeros(1), steps)
            self.of_limits = of_limits.kernel
            log_factors.append(lambda features: log_chance_below(*of_limits.predict(features), 0))

        def score(units: Matrix) -> Vector:
            features = self._cube.features(units)
            total = sum((log_factor(features) for log_factor in log_factors), np.zeros(len(units)))
            if len(self.pending):
                # A pending point lowers the score around itself, so that workers do not all try the same place.
                distances = self.of_costs.distances(features, self._cube.features(self.pending))
                total += np.log(np.minimum(distances / self.radius, 1) + _LEAST_REPULSION_FACTOR).sum(axis=1)
                total[distances.min(axis=1) < _SAME_POINT] = -np.inf
            is_known = self.of_costs.distances(features, known).min(axis=1) < _SAME_POINT
            return np.where(is_known, -np.inf, total)

        return score

    def _best_candidate(self, score: Score, rng: Generator) -> Vector:
        """Return the candidate with the highest score, or a random point if every candidate is known already."""
        if self._searches_whole_box:
            candidates = self._latin_hypercube(_CANDIDATES, rng)
        else:
            candidates = self._candidates(_CANDIDATES, rng)
            for _ in range(_REFINEMENTS):
                best = candidates[score(candidates).argmax()]
                distance = np.abs((best - self._centre) / self._radii).max()
                widths = distance * 10 ** rng.uniform(*_REFINEMENT_EXPONENTS, (_CANDIDATES_PER_REFINEMENT, 1))
                candidates = np.vstack([best, self._around(best, widths, rng)])
        scores = score(candidates)
        if scores.max() > -np.inf:
            return np.asarray(candidates[scores.argmax()])
        return np.asarray(self._latin_hypercube(1, rng)[0])

    def _candidates(self, count: int, rng: Generator) -> Matrix:
        """Return random points in the trust region, at many scales of distance from the best point."""
        widths = np.minimum(1, 10 ** rng.uniform(*_WIDTH_EXPONENTS, (count, 1)))
        return self._around(self._centre, widths, rng)

    def _around(self, point: Vector, widths: Matrix, rng: Generator) -> Matrix:
        """Return a random neighbour of the point for each row of `widths`, within the trust region.

        Only some variables move. One with an order moves by up to the width, as a share of its radius. A choice is
        drawn afresh, with the width as the chance of that.
        """
        cube, centre, radii = self._cube, self._centre, self._radii
        draws_to_move, positions = rng.random((2, len(widths), len(point)))
        chance_to_move = rng.uniform(*_MOVING_VARIABLES, widths.shape) / min(len(point), _MANY_VARIABLES)
        is_moving = draws_to_move < chance_to_move
        units = point + is_moving * widths * (2 * positions - 1) * radii
        units = np.minimum(np.maximum(units, centre - radii), centre + radii)
        if cube.is_choice.any():
            is_redrawn = is_moving & (rng.random(positions.shape) < widths)
            choices = np.where(is_redrawn, positions, point)
            units = np.where(cube.is_choice, choices, units)
        return cube.snapped(units)

    @property
    def _centre(self) -> Vector:
        """The centre of the trust region: the best point, or the nearest to it if no known point is in the box."""
        return np.asarray(self._cube.snapped(self.known[:1])[0])

    @property
    def _searches_whole_box(self) -> bool:
        """Whether the next point ignores the trust region, as every other one does once that has stopped paying."""
        return self.misses > _PATIENCE + self.box.size and self.misses % 2 == 0

    @property
    def _radii(self) -> Vector:
        """The trust region's radius in each variable: longer where the cost changes slowly, and at least a step."""
        return np.asarray(np.maximum(self.radius * self.of_costs.proportions, self.box.step / self.box.width))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if len(self.pending) and self._has_model:  # A Latin hypercube says nothing about the trust region.
            self._adapt_radius(float(values.feasible_first.min()), self._best_merit)
        self.absorb_values(points, values)

    @property
    def _best_merit(self) -> float:
        """The merit of the best point in the box, or infinity if there is none."""
        if self.values is None or not _is_within(self.known[:1], self._cube.limits).any():
            return np.inf
        return float(self.values.feasible_first[0])

    def _adapt_radius(self, cost: float, best: float) -> None:
        """Compare a batch's lowest cost with the best before it. A miss in the whole box leaves the radius alone."""
        has_gained = cost < best
        if has_gained or not self._searches_whole_box:
            # A tie widens the region too. It shows a plateau, which only longer steps can leave.
            radius = self.radius * (_RADIUS_GROWTH if cost <= best else _RADIUS_SHRINKAGE)
            self.radius = min(radius, _LARGEST_RADIUS) if radius > _LEAST_RADIUS else _LARGEST_RADIUS
        self.misses = 0 if has_gained else self.misses + 1

    def absorb_values(self, points: Points, values: Values) -> None:
        values = Values(values.objective, values.objective, None, values.excesses)  # The terms are of no use here.
        units = self._cube.snapped(self._cube.units(self.box.clip(points)))
        if not self.asked:
            # An earlier evaluation was made where it says. Later, a point outside has the cost of the nearest inside.
            is_outside = self.box.strays(points) > 0
            furthest = self._cube.limits + np.array([[-_FURTHEST], [_FURTHEST]])
            units[is_outside] = np.clip(self._cube.units(points[is_outside]), *furthest)
            self._retrace(units[~is_outside], values.feasible_first[~is_outside])
        distances_to_told = np.abs(self.pending[:, None] - units).max(axis=2).min(axis=1)
        self.pending = self.pending[distances_to_told > _SAME_POINT]

        if self.values is not None:
            units = np.vstack([self.known, units])
            values = self.values.joined(values)
        rows = _rows_to_keep(units, values, self._cube.limits, far_points=0 if self.asked else _FAR_POINTS)
        self.known, self.values = units[rows], values[rows]

    def warm_start(self, known: Known) -> None:
        self.absorb_values(known.points, known.values)

    def _retrace(self, units: Matrix, merits: Vector) -> None:
        """Adapt the trust region to the latest of some earlier evaluations, as if the search had asked for them.

        A worse point outside the region says nothing about its size, so scattered points leave the region wide.
        """
        first = max(self._lacking, len(units) - _MOST_POINTS, 0)
        centre = self._centre if len(self.known) else np.zeros(self.box.size)
        best = self._best_merit
        if merits[:first].min(initial=np.inf) < best:
            row = merits[:first].argmin()
            centre, best = units[row], float(merits[row])
        for point, merit in zip(units[first:], merits[first:].tolist(), strict=True):
            distance = np.abs(point - centre).max()
            is_in_region = _SAME_POINT < distance <= self.radius
            if merit < best or is_in_region:
                self._adapt_radius(merit, best)
            elif self._searches_whole_box:
                self.misses += 1
            if merit < best:
                centre, best = point, merit

    @property
    def mean(self) -> Vector | None:
        """The best point, which is the centre of the trust region."""
        return self._cube.points(self.known[:1])[0] if len(self.known) else None


def _are_all_alike(values: Values) -> bool:
    """Whether no point is better than another, so that there is nothing to model."""
    merits = values.feasible_first
    return bool(merits.min() == merits.max())


def _is_within(units: Matrix, limits: Matrix, margin: float = 0.0) -> Mask:
    """Return which points lie within the limits, or at most the margin beyond them."""
    return np.asarray(((units >= limits[0] - margin) & (units <= limits[1] + margin)).all(axis=1))


def _distinct_rows(units: Matrix) -> Indices:
    """Return the rows, in order, whose points are not those of an earlier row."""
    # Each point is rounded to a fine grid. Irrational weights then turn its cell into one number, as a hash would.
    weights = np.sqrt(np.arange(2, 2 + units.shape[1]) + np.pi)
    cells = np.rint(units / _SAME_POINT) @ weights
    _, first_in_cell = np.unique(cells, return_index=True)
    return np.sort(first_in_cell)


def _rows_to_keep(units: Matrix, values: Values, limits: Matrix, far_points: int) -> Indices:
    """Return the rows that the model keeps, in the order of `Surrogate.known`, with no point twice.

    Of too many, it keeps those nearest to the best, and `far_points` that are spread evenly over the rest by distance.
    """
    rows = np.lexsort((values.feasible_first, ~_is_within(units, limits)))
    rows = rows[_distinct_rows(units[rows])]
    if len(rows) > _MOST_POINTS:
        by_distance = np.linalg.norm(units[rows] - units[rows[0]], axis=1).argsort()
        near_points = _MOST_POINTS - far_points
        far_ranks = np.linspace(near_points, len(rows) - 1, far_points).astype(np.int64)
        rows = rows[np.union1d(by_distance[:near_points], by_distance[far_ranks])]
    return rows


def _warped_costs(costs: Vector) -> tuple[Matrix, Vector]:
    """Return a row of logarithms of the costs for each offset, and the logarithm of each row's Jacobian determinant.

    The Jacobians make the likelihoods of the rows comparable. A failed point counts as the worst of the others.
    """
    is_finite = np.abs(costs) < FAR
    finite = costs[is_finite] if is_finite.any() else np.zeros(1)
    gaps = np.clip(costs, finite.min(), finite.max()) - finite.min()
    median_gap = np.median(gaps[gaps > 0]) if gaps.any() else 1
    warped = np.log(gaps / median_gap + _OFFSETS[:, None])
    return warped, -warped.sum(axis=1)


def _worst_excesses(values: Values) -> Vector:
    """Return one number for each point, which is above 0 if the point is infeasible or has failed.

    It is the point's largest excess, with each constraint divided by its median size, on the scale of asinh. Without
    constraints it is -1. A failed point has at least 1.
    """
    worst = np.full(len(values.costs), -1.0)
    if values.excesses is not None:
        excesses = np.clip(values.excesses, -FAR, FAR)
        median_sizes = np.quantile(np.abs(excesses), 0.5, axis=0, method="lower") + 1 / FAR
        scaled = np.clip(excesses / median_sizes, -_LARGEST_EXCESS, _LARGEST_EXCESS)
        worst = np.arcsinh(scaled.max(axis=1))
    return np.where(values.objective < np.inf, worst, np.maximum(worst, 1))


def _fitted(kernel: Kernel, features: Matrix, alternatives: Matrix, log_jacobians: Vector, steps: int) -> Posterior:
    """Return a process that is fitted to the likeliest row of `alternatives`. Its kernel learns on from this one."""
    posterior = Posterior(kernel, features)
    likeliest = (posterior.misfits(alternatives) - log_jacobians).argmin()
    values = alternatives[likeliest]
    for _ in range(steps):
        slope = posterior.given(values).slope()
        posterior = Posterior(posterior.kernel.improved(slope), features)
    return posterior.given(values)
