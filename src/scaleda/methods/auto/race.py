"""Under noise, which point to recommend, and what it costs.

From time to time there is a race. The candidates are the centres of the searches, the luckiest point, and the last
winner. Each is drawn a few times. The first candidate is the favourite, and wins unless another is clearly better.
Then the winner is drawn afresh, because the draws that chose it were lucky ones. Those fresh draws give its mean cost
and the standard error of that, and they also tell the run how loud the noise is.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import SAME_RESULT
from scaleda.common.values import Values
from scaleda.methods.auto.findings import NoiseMeasured
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Cooperative, Finding

_SHARE = 0.06  # Races get this share of the evaluations. More would give a better estimate of a worse point.

# A winner's draws double from race to race, up to half the root of the run's evaluations. They fall back to the fewest
# while the gains stand clear of the noise, since a winner is then soon out of date.
_FEWEST_DRAWS = 4
_MOST_DRAWS = 100
_FEWEST_DRAWS_OF_COUNTS = 16  # A few draws of a count are often all alike.
_WINNER_TO_CANDIDATE = 4  # Each candidate gets a quarter as many draws as the winner, and at least two.

_CLEAR_LEAD = 2  # A candidate is clearly better than another if it leads by so many standard errors.
_LUCK = 5  # A cost that is so many deviations below the winner's comes from a better point, and calls a race early.
_OUTLIER = 20  # A best cost that is so many spans of the winner's draws below them is an outlier.

# These factors turn an absolute deviation into a standard deviation, for Gaussian noise.
_PER_MEAN_DEVIATION = 1.25
_PER_MEDIAN_DEVIATION = 1.5
_PER_MEDIAN_DEVIATION_OF_FEW = 2  # This is higher, because the median of few draws lies too close to them.

_FAILED = 1e300  # This stands for the cost of a failed draw, so that differences stay finite.


class Estimate(NamedTuple):
    """A point with its mean cost. The `error` is widened for few draws, so that two of it hold 19 times in 20."""

    point: Vector
    cost: float
    error: float


@dataclass(frozen=True, kw_only=True)
class Racing(Method, tag="method/race"):
    """The settings of the races. There are none to choose."""

    def _start(self, box: Box, rng: Generator) -> Search:
        return Race(box, np.empty((0, box.size)))


@dataclass
class Race(Search, Cooperative, tag="auto/race"):
    """The state of the races.

    Attributes:
        box: The box of all the variables.
        candidates: The points of the race under way. One is left while the winner is drawn, and none between races.
        winner: The last winner.
        costs: Its fresh draws.
        draws: How many draws the next winner gets.
        began: The run's evaluations when the last race began.
        spent: The evaluations of that race.
        luckiest: The run's best cost when it began.
        due: The run's evaluations at which the next race is due.
        is_constrained: Whether the problem has constraints.
        is_counted: Whether the draws take a few values again and again, as counts do.
    """

    box: Box
    candidates: Points
    winner: Vector | None = None
    costs: Vector = field(default_factory=lambda: np.empty(0))
    draws: int = _FEWEST_DRAWS
    began: int = 0
    spent: int = 0
    luckiest: float = np.inf
    due: float = np.inf
    is_constrained: bool = False
    is_counted: bool = False

    def enter(self, candidates: list[Vector], evaluations: int, luckiest: float) -> None:
        """Begin a race if one is due. It is due sooner if the best cost shows that the winner is far behind."""
        is_behind = len(self.costs) > 1 and luckiest < min(self.luckiest, self._level - _LUCK * self._deviation)
        price = 2 * _FEWEST_DRAWS if is_behind else self.spent
        self.due = self.began + price / _SHARE
        if len(self.candidates) or (self.winner is not None and evaluations < self.due):
            return

        most = int(np.clip(evaluations**0.5 / 2, _FEWEST_DRAWS, _MOST_DRAWS))
        self.draws = _FEWEST_DRAWS if is_behind else min(most, 2 * self.draws)
        if self.is_counted:
            self.draws = max(self.draws, _FEWEST_DRAWS_OF_COUNTS)
        self.candidates = self._with_last_winner(candidates)
        self.began, self.spent, self.luckiest = evaluations, 0, luckiest

    def _with_last_winner(self, candidates: list[Vector]) -> Points:
        """Return all the distinct points of a race, in their order."""
        points = list(candidates)
        if self.winner is not None:
            points.append(self.winner)
            if self.is_constrained:  # Where the candidates are infeasible, a better point lies on the way to them.
                points += [(self.winner + point) / 2 for point in candidates]
        inside = self.box.clip(np.array(points))
        return inside[np.sort(np.unique(inside, axis=0, return_index=True)[1])]

    def ask(self, rng: Generator) -> Points:
        count = self.draws if len(self.candidates) == 1 else max(2, self.draws // _WINNER_TO_CANDIDATE)
        return np.repeat(self.candidates, count, axis=0)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.spent += len(points)
        self.is_constrained = values.excesses is not None
        self.candidates = points[:: len(points) // len(self.candidates)].copy()  # The engine may have moved them.
        self.is_counted = self.is_counted or _are_counts(values.objective.reshape(len(self.candidates), -1))
        if len(self.candidates) > 1:
            self._choose_winner(values)
        else:
            self._note_fresh_draws(values.objective)

    def _choose_winner(self, values: Values) -> None:
        count = len(self.candidates)
        costs, violations = np.fmin(values.objective, _FAILED).reshape(count, -1), np.zeros(count)
        if values.excesses is not None:
            violations = np.median(values.excesses.reshape(*costs.shape, -1), axis=1).max(axis=1, initial=0)
        best = int(np.lexsort((self._levels(costs), violations))[0])
        if violations[best] == violations[0] and not self._is_clearly_below(costs[best], costs[0]):
            best = 0

        for place, point in enumerate(self.candidates):
            if self.winner is not None and np.array_equal(point, self.winner):
                if costs[best].max() < costs[place].min() and self._is_clearly_below(costs[best], costs[place]):
                    self.draws = max(_FEWEST_DRAWS, self.draws // _WINNER_TO_CANDIDATE)
                break
        self.candidates = self.candidates[[best]]

    def _note_fresh_draws(self, costs: Vector) -> None:
        """End the race. A winner that has won again keeps its earlier draws too."""
        has_won_again = self.winner is not None and np.array_equal(self.winner, self.candidates[0])
        self.costs = np.append(self.costs if has_won_again else [], costs[np.isfinite(costs)])
        self.winner, self.candidates = self.candidates[0], self.candidates[:0]
        self.due = self.began + self.spent / _SHARE

    def _levels(self, draws: Matrix) -> Vector:
        """Return the usual cost of each row. A median resists outliers, but cannot tell counts apart."""
        return np.asarray(np.mean(draws, axis=1) if self.is_counted else np.median(draws, axis=1))

    def _is_clearly_below(self, draws: Vector, other_draws: Vector) -> bool:
        pair = np.array([draws, other_draws])
        levels = self._levels(pair)
        misses = np.abs(pair - levels[:, None])
        if self.is_counted:
            deviation = _PER_MEAN_DEVIATION * np.mean(misses)
        else:
            deviation = _PER_MEDIAN_DEVIATION_OF_FEW * np.median(misses)
        return bool(levels[1] - levels[0] > _CLEAR_LEAD * deviation * (2 / len(draws)) ** 0.5)

    @property
    def _level(self) -> float:
        """The winner's usual cost. NumPy's median is slow on so few numbers."""
        return float(self.costs.mean() if self.is_counted else median(self.costs.tolist()))

    @property
    def _deviation(self) -> float:
        """The standard deviation of one draw of the winner, in a form that resists outliers."""
        if self.is_counted:
            return float(self.costs.std())
        return _PER_MEDIAN_DEVIATION * float(median(np.abs(self.costs - self._level).tolist()))

    @property
    def _has_outliers(self) -> bool:
        """Whether the best cost is out of any draw's reach, though its point has raced. No search can then beat it."""
        if len(self.costs) < 2 * _FEWEST_DRAWS or self.is_constrained or self.is_counted:
            return False
        usual_span = np.ptp(np.sort(self.costs)[1:-1])
        return bool(self._level - self.luckiest > _OUTLIER * usual_span + SAME_RESULT * abs(self._level))

    @property
    def converged(self) -> str:
        return "" if len(self.candidates) else "no race is due"

    def take_finding(self) -> Finding | None:
        """After a race, report the deviation of the noise. Outliers count as infinitely loud."""
        if len(self.candidates) or len(self.costs) < 2 or not self._level:
            return None
        return NoiseMeasured(np.inf if self._has_outliers else self._deviation / abs(self._level))

    @property
    def estimate(self) -> Estimate | None:
        """The winner with its mean cost, once it has been drawn afresh."""
        count = len(self.costs)
        if self.winner is None or count < 2:
            return None
        size = np.abs(self.costs).max() or 1  # The costs are divided by this, so that no square overflows.
        standard_error = size * np.std(self.costs / size, ddof=1) / count**0.5
        error = standard_error * stdtrit(count - 1, 0.975) / 2
        return Estimate(self.winner, float(size * np.mean(self.costs / size)), float(error))


def _are_counts(draws: Matrix) -> bool:
    """Whether a point's draws differ, though they are whole or no value stands alone. Each row holds one point's draws.

    Rare outliers leave most draws alike too, but each outlier is a value that no other draw has.
    """
    if not np.isfinite(draws).all() or not np.ptp(draws, axis=1).any():
        return False
    return bool((draws % 1 == 0).all() or np.unique(draws, return_counts=True)[1].min() > 1)
