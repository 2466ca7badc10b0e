"""The state of Bayesian optimisation during one run.

The processes are updated, and not fitted anew: a new point adds one row to the factor of each kernel matrix. Only a
step of learning, which changes the kernels, factors the matrices again, and such steps grow rarer as points add up.

A point that is out is *pending*, and repels the candidates around it, so that points which are out together are
different experiments. Points that the search is shown before its first ask are *earlier evaluations*. They count
towards the Latin hypercube, and set the kernels and the trust region. Those outside the box inform the processes only.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.kernels.threads import single_blas_thread
from scaleda.methods.protocols import Concurrent, Elastic, Request
from scaleda.methods.search import Known, ValueSearch
from scaleda.methods.surrogate.candidates import TrustRegion, completion, latin_hypercube
from scaleda.methods.surrogate.known import (
    MOST_POINTS,
    SAME_POINT,
    can_keep_all,
    distinct_rows,
    is_within,
    rows_to_keep,
)
from scaleda.methods.surrogate.score import Score, likeliest_offset, relative_gaps, worst_excesses
from scaleda.models.gaussian_process import Factor, Kernel, Posterior
from scaleda.models.unit_cube import UnitCube

# Of more earlier evaluations than it can keep, the model takes so many from all distances, and not from the nearest.
# More would show it the whole box better, and the surroundings of the best point less well.
_FAR_POINTS = 50

# A point outside the box counts towards the Latin hypercube if it lies within this share of each range. A wider margin
# saves more evaluations, and trusts the model further from its data.
_MARGIN = 0.25

# A point counts as at most so many ranges outside the box. Larger coordinates would cost the distances their digits.
_FURTHEST = 100

# The kernels take a step of learning once this share of the known points is new. A smaller share keeps up better with
# the data, and factors the matrices more often.
_NEW_SHARE = 0.06

# The kernels take so many steps of learning on earlier evaluations. More would come closer to the likeliest kernels,
# and delay the first point.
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
# many candidates in each. More would find a higher score, and take longer.
_CANDIDATES = 112
_REFINEMENTS = 2
_CANDIDATES_PER_REFINEMENT = 32

_LEAST_INFEASIBLE_MERIT = FAR * 1e-30  # `Values.feasible_first` gives every infeasible point at least this.


@dataclass
class Surrogate(Concurrent, ValueSearch, Elastic, tag="surrogate"):
    """The state of Bayesian optimisation. Its points are in the unit cube.

    Attributes:
        box: The box that is searched.
        design: The number of points that must be known before a model is fitted.
        of_costs: The kernel of the process that models the costs.
        of_limits: The kernel of the process that models infeasibility and failure.
        known: The evaluated points. Those outside the box come first, and new ones are added at the end.
        pending: The points that are out. Unless the run is asynchronous, only those chosen one by one are listed.
        values: The values of the known points.
        radius: The radius of the trust region, for a variable whose kernel length is the median.
        asked: The number of points asked for so far, without those added to fill a Latin hypercube.
        misses: The number of batches in a row without a gain.
        workers: The number of workers that are free for the next batch.
        asynchronous: Whether the run is asynchronous, so that earlier points may still be out when it is asked again.
        outside: The number of known points that lie outside the box.
        new_points: The number of points that it has been shown since the kernels last learned.
        offset: The costs are modelled as the logarithms of their gaps plus this. It is None before the first model.
        cost_factor: The factor of the first known points under the kernel of the costs, if there is one.
        limit_factor: The factor of the first known points under the kernel of the limits, if there is one.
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
    asynchronous: bool = False
    outside: int = 0
    new_points: int = 0
    offset: float | None = None
    cost_factor: Factor | None = None
    limit_factor: Factor | None = None

    def __post_init__(self) -> None:
        self._rank_known()

    def _rank_known(self) -> None:
        """Work out what follows from the known points, after they have changed."""
        self._merits = np.empty(0) if self.values is None else _merits(self.values)
        self._best_row, self._best_merit = 0, np.inf
        if len(self.known) > self.outside:
            self._best_row = self.outside + int(self._merits[self.outside :].argmin())
            self._best_merit = float(self._merits[self._best_row])
        elif self.outside:
            self._best_row = int(self._merits.argmin())

        self._lacking = self.design - (len(self.known) - self.outside)  # The Latin hypercube still needs so many.
        if self.outside:
            self._lacking -= int(is_within(self.known[: self.outside], self._cube.limits, _MARGIN).sum())
        self._has_model = self._lacking <= 0 and bool((self._merits != self._merits[0]).any())

    @cached_property
    def _cube(self) -> UnitCube:
        return UnitCube(self.box)

    @cached_property
    def _steps(self) -> Vector:
        """The step of each variable, as a share of its range."""
        return np.asarray(self.box.step / self.box.width)

    # Choosing points.

    def widen(self, workers: int, *, asynchronous: bool) -> None:
        self.workers, self.asynchronous = workers, asynchronous

    def ask(self, rng: Generator) -> Points:
        # Only the other workers can still have points. Any older ones will never be told.
        still_out = min(len(self.pending), self.workers - 1) if self.asynchronous else 0
        self.pending = self.pending[len(self.pending) - still_out :]

        needed = 1 if self.asynchronous else self.workers
        grown = min(int(_BATCH_GROWTH * (self.asked - _ONE_BY_ONE)), _LARGEST_BATCH)
        count = max(needed, grown)
        if self._has_model:
            with single_blas_thread:  # On matrices of this size, threads take many times as long.
                units = self._choose(count, self._updated_score(), rng)
        else:
            units = self._design_points(count, rng)
        self.asked += count
        if self.asynchronous:
            self.pending = np.concatenate([self.pending[:still_out], units])
        return self._cube.points(units)

    def _design_points(self, count: int, rng: Generator) -> Matrix:
        """Return at least `count` points that complete a Latin hypercube with those that are known or pending."""
        if not self.asynchronous:
            count = max(count, self._lacking, len(self.known) // _KNOWN_PER_PLATEAU_POINT)
        taken = np.concatenate([self.known[self.outside :], self.pending])
        return completion(self._cube, taken, count, max(self.design, len(taken) + count), rng)

    def _choose(self, count: int, score: Score, rng: Generator) -> Matrix:
        """Return a batch. A point that is chosen by a search becomes pending at once, and so repels the next."""
        # The region is longer where the cost changes slowly, and reaches at least a step.
        radii = np.maximum(self.radius * self.of_costs.proportions, self._steps)
        region = TrustRegion(self._cube, self._centre, radii)
        first = len(self.pending)
        searched = 1 if self.asynchronous else min(self.workers, _MOST_SEARCHED)
        for _ in range(searched):
            self.pending = np.concatenate([self.pending, self._best_candidate(score, region, rng)[None]])
        others = count - searched
        if not others:
            return self.pending[first:]
        candidates = region.candidates(_CANDIDATES_PER_OTHER_POINT * others, rng)
        candidates = candidates[distinct_rows(candidates)]
        scores = score.of(candidates, self.pending)
        best_first = np.argsort(-scores)[:others]
        new_rows = best_first[scores[best_first] > -np.inf]
        return np.concatenate([self.pending[first:], candidates[new_rows]])

    def _best_candidate(self, score: Score, region: TrustRegion, rng: Generator) -> Vector:
        """Return the candidate with the highest score, or a random point if every candidate is known already."""
        if self._searches_whole_box:
            candidates = latin_hypercube(self._cube, _CANDIDATES, rng)
        else:
            candidates = region.candidates(_CANDIDATES, rng)
            for _ in range(_REFINEMENTS):
                best = candidates[score.of(candidates, self.pending).argmax()]
                candidates = region.refinements(best, score.downhill(best), _CANDIDATES_PER_REFINEMENT, rng)
        scores = score.of(candidates, self.pending)
        row = scores.argmax()
        if scores[row] > -np.inf:
            return np.asarray(candidates[row])
        return np.asarray(latin_hypercube(self._cube, 1, rng)[0])

    @property
    def _centre(self) -> Vector:
        """The centre of the trust region: the best point, or the nearest to it if no known point is in the box."""
        best = self.known[self._best_row]
        return np.asarray(best if self._best_row >= self.outside else self._cube.snapped(best[None])[0])

    @property
    def _searches_whole_box(self) -> bool:
        """Whether the next point ignores the trust region, as every other one does once that has stopped paying."""
        return self.misses > _PATIENCE + self.box.size and self.misses % 2 == 0

    # Keeping the processes up to date.

    def _updated_score(self) -> Score:
        """Bring the processes up to date with the known points, and return the score of candidates."""
        assert self.values is not None
        objective = self.values.objective
        is_feasible = self._merits < _LEAST_INFEASIBLE_MERIT
        feasible_points = np.count_nonzero(is_feasible)
        features, steps = self._cube.features(self.known), self._steps_of_learning()
        costs, best, limits = None, 0.0, None

        if feasible_points and (objective != objective[0]).any():
            factor = _factor_of(features, self.of_costs, self.cost_factor)
            gaps = relative_gaps(objective)
            if steps or self.offset is None:
                self.offset = likeliest_offset(factor, gaps)
            costs = _learned(Posterior(factor, np.log(gaps + self.offset)), steps)
            self.of_costs, self.cost_factor = costs.factor.kernel, costs.factor
            smoothed = costs.smoothed
            answers = smoothed[self.outside :][is_feasible[self.outside :]]
            # Until some point can be the answer, any cost that the model expects would be a gain.
            best = float(answers.min() if len(answers) else smoothed.max())
        if feasible_points < len(is_feasible):
            factor = _factor_of(features, self.of_limits, self.limit_factor)
            limits = _learned(Posterior(factor, worst_excesses(self.values)), steps)
            self.of_limits, self.limit_factor = limits.factor.kernel, limits.factor
        if steps:
            self.new_points = 0
        return Score(self._cube, costs, best, limits, reach=self.radius)

    def _steps_of_learning(self) -> int:
        """Return how many steps of learning the kernels are to take now."""
        if not self.asked:
            return _FIRST_STEPS
        return int(self.new_points >= _NEW_SHARE * len(self.known))

    # Taking answers.

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if len(self.pending) and self._has_model:  # A Latin hypercube says nothing about the trust region.
            self._adapt_radius(float(_merits(values).min()), self._best_merit)
        self.absorb_values(points, values)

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
            self._retrace(units[~is_outside], _merits(values)[~is_outside])
        if self.asynchronous:
            distances_to_told = np.abs(self.pending[:, None] - units).max(axis=2).min(axis=1)
            self.pending = self.pending[distances_to_told > SAME_POINT]

        self.known = np.concatenate([self.known, units])
        self.values = _joined(self.values, values)
        self.new_points += len(units)
        if not self.asked or not can_keep_all(self.known):
            self._select_known(self.values)
        self._rank_known()

    def warm_start(self, known: Known) -> None:
        self.absorb_values(known.points, known.values)

    def _select_known(self, values: Values) -> None:
        """Drop the points that the model cannot keep, and put those outside the box first."""
        is_outside = ~is_within(self.known, self._cube.limits)
        rows = rows_to_keep(self.known, _merits(values), is_outside, far_points=0 if self.asked else _FAR_POINTS)
        rows = rows[np.argsort(~is_outside[rows], kind="stable")]
        self.known, self.values = self.known[rows], values[rows]
        self.outside = int(is_outside[rows].sum())
        self.cost_factor = self.limit_factor = None

    def _retrace(self, units: Matrix, merits: Vector) -> None:
        """Adapt the trust region to the latest of some earlier evaluations, as if the search had asked for them.

        A worse point outside the region says nothing about its size, so scattered points leave the region wide.
        """
        first = max(self._lacking, len(units) - MOST_POINTS, 0)
        centre = self._centre if len(self.known) else np.zeros(self.box.size)
        best = self._best_merit
        if merits[:first].min(initial=np.inf) < best:
            row = merits[:first].argmin()
            centre, best = units[row], float(merits[row])
        for point, merit in zip(units[first:], merits[first:].tolist(), strict=True):
            distance = np.abs(point - centre).max()
            is_in_region = SAME_POINT < distance <= self.radius
            if merit < best or is_in_region:
                self._adapt_radius(merit, best)
            elif self._searches_whole_box:
                self.misses += 1
            if merit < best:
                centre, best = point, merit

    # In an asynchronous run, each request is a batch of its own.

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        if only_urgent:
            return None
        self.widen(workers, asynchronous=True)
        points = self.ask(rng)
        return Request(self.asked, points, urgent=False)

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        self.tell_values(points, values, rng)

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        return ~answered

    def withdraw(self) -> None:
        self.pending = self.pending[:0]
        self.widen(1, asynchronous=False)

    @property
    def mean(self) -> Vector | None:
        """The centre of the trust region."""
        return self._cube.points(self._centre[None])[0] if len(self.known) else None


def _merits(values: Values) -> Vector:
    """Return `values.feasible_first`, without its work where there are no constraints."""
    return values.objective if values.excesses is None else values.feasible_first


def _joined(first: Values | None, second: Values) -> Values:
    """Return `first.joined(second)`, without its work where there are no constraints."""
    if first is None:
        return second[np.arange(len(second.costs))]  # This makes copies, since the caller may reuse its arrays.
    if first.excesses is None and second.excesses is None:
        return Values.of(np.concatenate([first.objective, second.objective]))
    return first.joined(second)


def _factor_of(features: Matrix, kernel: Kernel, factor_of_first: Factor | None) -> Factor:
    """Return the factor of all the points. That of the first few is extended, if there is one."""
    return Factor.of(kernel, features) if factor_of_first is None else factor_of_first.extended(features)


def _learned(posterior: Posterior, steps: int) -> Posterior:
    """Return the process after so many steps of learning for its kernel."""
    for _ in range(steps):
        posterior = posterior.improved()
    return posterior
