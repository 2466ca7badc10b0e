"""What a solver has reached is measured around the objective, and never taken from the solver."""

from collections.abc import Callable

import numpy as np

from benchmarks.task import Problem

SHARES = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0)  # of the budget, at which a run is read
BAND = 1e-4  # within which an equality holds, as in CEC 2006
STIFF_PENALTY = 10  # A light penalty suits some problems and a heavy one others, so rivals run with 1 and with this.


class Spent(Exception):
    """The budget is used up, or the problem is solved."""


class Meter:
    """Counts evaluations, and reads the best feasible cost; under noise, the true cost of the solver's `advice`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.spent, self.best = problem, 0, np.inf
        self.best_point: np.ndarray | None = None
        self.advice: Callable[[], np.ndarray | None] = lambda: self.best_point
        self._marks = [max(1, round(share * problem.budget)) for share in SHARES]
        self._readings: list[float] = []
        self.penalty = 1.0  # For a solver that takes no constraints, a violation of 1 adds so many times the cost.
        self._recent: dict[bytes, np.ndarray] = {}

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points that lie within the bounds, and are whole where they must be."""
        problem = self.problem
        points = points if problem.bounds is None else np.clip(points, *problem.bounds.T)
        return points if problem.integer is None else np.where(problem.integer, np.rint(points), points)

    def values(self, points: np.ndarray) -> np.ndarray:
        """All that the objective returns. A point is moved to the nearest one that is allowed."""
        problem = self.problem
        if self.spent >= problem.budget or self._solved:
            raise Spent
        points = self.allowed(points)
        values = problem.fun(points)
        costs, first = self._costs(values), 0
        while first < len(points) and self.spent < problem.budget and not self._solved:
            paid = costs[first : first + self._marks[len(self._readings)] - self.spent]
            if paid.min() < self.best:
                self.best, self.best_point = paid.min(), points[first + paid.argmin()].copy()
            first, self.spent = first + len(paid), self.spent + len(paid)
            self._readings += [self._reading() for mark in self._marks[len(self._readings) :] if mark == self.spent]
        return values

    def costs(self, points: np.ndarray) -> np.ndarray:
        """For solvers that take only a finite cost. Violations, which are shares of their limits, add a penalty."""
        values = self.values(np.asarray(points, float))
        if not self.problem.constraints:
            return np.fmin(self._costs(values), 1e300)
        equalities, inequalities = np.split(values[:, 1:], [self.problem.equalities], axis=1)
        violations = abs(equalities).sum(axis=1) + np.maximum(0, inequalities).sum(axis=1)
        sizes = abs(values[:, 0]) + self.problem.penalty_floor
        return np.fmin(values[:, 0] + self.penalty * sizes * violations, 1e300)

    def cost(self, point: np.ndarray) -> float:
        return float(self.costs([point])[0])

    def row(self, point: np.ndarray) -> np.ndarray:
        """A point's cost and constraints are one evaluation, though a solver asks for them apart."""
        if (key := point.tobytes()) not in self._recent:
            self._recent[key] = self.values(point[None])[0]
            if len(self._recent) > 2 * len(point) + 2:
                del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def readings(self) -> list[float]:
        """One for each share. A run that has ended early keeps what it had."""
        return self._readings + [self._reading()] * (len(SHARES) - len(self._readings))

    def _costs(self, values: np.ndarray) -> np.ndarray:
        problem = self.problem
        if problem.terms:
            values = (values**2 if problem.terms == "squares" else values).sum(axis=1)
        elif problem.constraints:
            equalities, inequalities = np.split(values[:, 1:], [problem.equalities], axis=1)
            feasible = (abs(equalities) <= BAND).all(axis=1) & (inequalities <= 0).all(axis=1)
            values = np.where(feasible, values[:, 0], np.inf)
        return np.fmin(values, np.inf)

    @property
    def _solved(self) -> bool:
        problem = self.problem
        return not problem.truth and problem.lowest is not None and self.best - problem.lowest <= problem.tolerance

    def _reading(self) -> float:
        problem, cost = self.problem, self.best
        if problem.truth:
            cost = np.inf if (point := self.advice()) is None else problem.truth(point[None])[0]
        if problem.lowest is None:
            return float(cost)
        return 0.0 if cost - problem.lowest <= problem.tolerance else float(cost - problem.lowest)
