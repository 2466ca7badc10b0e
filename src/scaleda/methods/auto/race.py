"""Under noise, which point to recommend and what it costs.

From time to time the searches' centres are drawn a few times each, beside the last winner. Then the winner is drawn
afresh, since the draws that chose it were lucky ones.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Cooperative

_SHARE = 0.06  # of the evaluations
_DRAWS = 4, 100  # of a winner: the fewest, which do while the gains stand clear of the noise, and the most
_COUNTED_DRAWS = 16  # This is the fewest for a count, of which a few draws are often all alike.
_HEAT = 4  # times fewer, of each entrant
_LEAD = 2  # standard errors, by which another must beat the favourite
_LUCK = 5  # deviations: a cost that far below the winner's shows a better point
_OUTLIER = 20  # times the span of the winner's usual draws
_ROUNDING = 1e-9  # of a cost


class Estimate(NamedTuple):
    point: Vector
    cost: float
    error: float  # widened for few draws, so that two of it hold the truth 19 times in 20


@dataclass(frozen=True, kw_only=True)
class Racing(Method, tag="method/race"):
    def _start(self, box: Box, rng: Generator) -> Search:
        return Race(box, np.empty((0, box.size)))


@dataclass
class Race(Search, Cooperative, tag="auto/race"):
    """The first of the `entrants` is the favourite, who wins unless another is clearly better."""

    box: Box
    entrants: Points
    winner: Vector | None = None
    costs: Vector = field(default_factory=lambda: np.empty(0))  # the winner's fresh draws
    draws: int = _DRAWS[0]
    began: int = 0  # evaluations of the run, at the last heat
    spent: int = 0  # by the race since
    luckiest: float = np.inf  # the best cost then
    due: float = np.inf  # the evaluations of the run at the next
    is_constrained: bool = False
    is_counted: bool = False  # This is true once draws have taken a few values again and again, as counts do.

    def enter(self, entrants: list[Vector], evaluations: int, luckiest: float) -> None:
        """It begins a heat if one is due, or if the best cost shows that the winner is far behind."""
        is_behind = len(self.costs) > 1 and luckiest < min(self.luckiest, self._level - _LUCK * self._deviation)
        self.due = self.began + (2 * _DRAWS[0] if is_behind else self.spent) / _SHARE
        if len(self.entrants) or (self.winner is not None and evaluations < self.due):
            return
        most = int(np.clip(evaluations**0.5 / 2, *_DRAWS))
        self.draws = _DRAWS[0] if is_behind else min(most, 2 * self.draws)
        if self.is_counted:
            self.draws = max(self.draws, _COUNTED_DRAWS)
        last = [] if self.winner is None else [self.winner]
        # Where the others are infeasible, a better point lies on the way to them.
        between = [(winner + point) / 2 for winner in last for point in entrants if self.is_constrained]
        points = self.box.clip(np.array([*entrants, *last, *between]))
        self.entrants = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        self.began, self.spent, self.luckiest = evaluations, 0, luckiest

    def ask(self, rng: Generator) -> Points:
        count = self.draws if len(self.entrants) == 1 else max(2, self.draws // _HEAT)
        return np.repeat(self.entrants, count, axis=0)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.spent, self.is_constrained = self.spent + len(points), values.residuals is not None
        self.entrants = points[:: len(points) // len(self.entrants)].copy()  # The engine may have moved them.
        self.is_counted = self.is_counted or _are_counts(values.objective.reshape(len(self.entrants), -1))
        if len(self.entrants) > 1:
            self._judge(values)
            return
        is_same = self.winner is not None and np.array_equal(self.winner, self.entrants[0])
        self.costs = np.append(self.costs if is_same else [], values.objective[np.isfinite(values.objective)])
        self.winner, self.entrants = self.entrants[0], self.entrants[:0]
        self.due = self.began + self.spent / _SHARE

    def _judge(self, values: Values) -> None:
        count = len(self.entrants)
        costs, violations = np.fmin(values.objective, 1e300).reshape(count, -1), np.zeros(count)
        if values.residuals is not None:
            violations = np.median(values.residuals.reshape(*costs.shape, -1), axis=1).max(axis=1, initial=0)
        best = int(np.lexsort((self._levels(costs), violations))[0])
        if violations[best] == violations[0] and not self._is_clearly_below(costs[[best, 0]]):
            best = 0
        last = [place for place, point in enumerate(self.entrants) if np.array_equal(point, self.winner)]  # type: ignore[arg-type]
        if last and costs[best].max() < costs[last[0]].min() and self._is_clearly_below(costs[[best, last[0]]]):
            self.draws = max(_DRAWS[0], self.draws // 4)
        self.entrants = self.entrants[[best]]

    def _levels(self, draws: Matrix) -> Vector:
        """Return the usual cost of each row. A median resists outliers, but cannot tell counts apart."""
        return np.asarray(np.mean(draws, axis=1) if self.is_counted else np.median(draws, axis=1))

    def _is_clearly_below(self, pair: Matrix) -> bool:
        """Whether the first row of draws is, against the second."""
        levels = self._levels(pair)
        misses = np.abs(pair - levels[:, None])
        deviation = 1.25 * np.mean(misses) if self.is_counted else 2 * np.median(misses)
        return bool(levels[1] - levels[0] > _LEAD * deviation * (2 / pair.shape[1]) ** 0.5)

    @property
    def _level(self) -> float:
        if self.is_counted:
            return float(self.costs.mean())
        return float(median(self.costs.tolist()))  # NumPy's is slow on so few

    @property
    def _deviation(self) -> float:
        """Of one draw. It is robust, since noise may have outliers."""
        if self.is_counted:
            return float(self.costs.std())
        return 1.5 * float(median(np.abs(self.costs - self._level).tolist()))

    @property
    def _has_outliers(self) -> bool:
        """Whether the best cost is out of any draw's reach, though its point has raced. No search can then beat it."""
        if len(self.costs) < 2 * _DRAWS[0] or self.is_constrained or self.is_counted:
            return False
        usual = np.ptp(np.sort(self.costs)[1:-1])
        return bool(self._level - self.luckiest > _OUTLIER * usual + _ROUNDING * abs(self._level))

    @property
    def converged(self) -> str:
        return "" if len(self.entrants) else "no heat is due"

    def discoveries(self) -> dict[str, Any]:
        if len(self.entrants) or len(self.costs) < 2 or not self._level:
            return {}
        return {"noise": np.inf if self._has_outliers else self._deviation / abs(self._level)}

    @property
    def estimate(self) -> Estimate | None:
        if self.winner is None or (count := len(self.costs)) < 2:
            return None
        size = np.abs(self.costs).max() or 1  # so that no square overflows
        error = size * np.std(self.costs / size, ddof=1) / count**0.5 * stdtrit(count - 1, 0.975) / 2
        return Estimate(self.winner, float(size * np.mean(self.costs / size)), float(error))


def _are_counts(draws: Matrix) -> bool:
    """Whether a point's draws differ, though none has a value of its own. Each row holds the draws of one point.

    Rare outliers leave most draws alike too, but each outlier is a value that no other draw has.
    """
    if not np.isfinite(draws).all() or not np.ptp(draws, axis=1).any():
        return False
    return bool((draws % 1 == 0).all() or np.unique(draws, return_counts=True)[1].min() > 1)
