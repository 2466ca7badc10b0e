"""The count of evaluations, the best point, and how it improved."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values

_SPACING = 1.01  # between the evaluation counts in the history, which bounds it at 2800 entries for 1e12
_CAUSES, _CAUSE_LETTERS, _OTHER_CAUSES = 20, 500, "other causes"
_DETAIL = re.compile(r"[+-]?\d+\.\d+(?:[eE][+-]?\d+)?|\nIts files are kept in .*")


def best_row(values: Values) -> tuple[int, float]:
    """The row with the least violation, and among those the least cost; and its violation."""
    if values.excesses is None:
        return int(values.costs.argmin()), 0.0
    violations = np.where(values.costs < np.inf, values.violations, np.inf)
    row = int(np.lexsort((values.costs, violations))[0])
    return row, float(violations[row])


@dataclass
class Ledger(Stored, tag="ledger"):
    nfev: int = 0
    nfail: int = 0
    first_error: str = ""
    x: Vector | None = None
    cost: float = np.inf
    violation: float = np.inf
    history_nfev: list[int] = field(default_factory=list)
    history_cost: list[float] = field(default_factory=list)
    terms: Vector | None = None  # at x
    constraints: Vector | None = None
    extents: Vector | None = None  # the largest size of each constraint's values
    failures: dict[str, int] = field(default_factory=dict)  # by cause
    ranges: Matrix | None = None  # the least and the most that each constraint's values have been
    missing: Mask | None = None  # while no cost is finite, the terms that have never been
    # For each excess, this is the least cost among the points that broke it and no other.
    cheapest_breach: Vector | None = None

    def note_failures(self, errors: Iterable[str]) -> None:
        """Errors that differ only in their decimal numbers, or in a folder, have one cause."""
        for error in errors:
            self.nfail, self.first_error = self.nfail + 1, self.first_error or error
            cause, known = error[:_CAUSE_LETTERS], {_DETAIL.sub("", cause): cause for cause in self.failures}
            cause = known.get(_DETAIL.sub("", cause), cause if len(known) < _CAUSES else _OTHER_CAUSES)
            self.failures[cause] = self.failures.get(cause, 0) + 1

    def enter(self, count: int, values: Values, point_at: Callable[[int], Vector]) -> None:
        """Count evaluations, and keep the best of them if it is the best so far."""
        self.nfev += count
        if values.constraints is not None:
            self._note_ranges(values.constraints)
        if values.excesses is not None:
            self._note_breaches(values.costs, values.excesses > 0)
        if self.x is None and values.terms is not None:
            missing = np.asarray(~np.isfinite(values.terms).any(axis=0))
            self.missing = missing if self.missing is None else missing & self.missing
        row, violation = best_row(values)
        if self.beaten_by(cost := float(values.costs[row]), violation):
            self.improve(point_at(row), cost, violation)
            self.terms = None if values.terms is None else values.terms[row].copy()
            self.constraints = None if values.constraints is None else values.constraints[row].copy()

    def _note_ranges(self, constraints: Matrix) -> None:
        if self.ranges is not None and ((self.ranges[0] <= constraints) & (constraints <= self.ranges[1])).all():
            return
        seen = np.where(np.isfinite(constraints), constraints, np.nan)
        seen = seen if self.ranges is None else np.vstack([seen, self.ranges])
        self.ranges = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])
        self.extents = np.fmax(np.abs(self.ranges).max(axis=0), 0 if self.extents is None else self.extents)

    def _note_breaches(self, costs: Vector, broken: Mask) -> None:
        if self.cheapest_breach is None:
            self.cheapest_breach = np.full(broken.shape[1], np.inf)
        rows = np.flatnonzero(broken.sum(axis=1) == 1)
        if len(rows):
            np.minimum.at(self.cheapest_breach, broken[rows].argmax(axis=1), costs[rows])

    @property
    def missing_terms(self) -> list[int]:
        """Those that keep every cost from being finite, though others are."""
        known = self.x is None and self.missing is not None and not self.missing.all()
        return np.flatnonzero(self.missing).tolist() if known and self.missing is not None else []

    def beaten_by(self, cost: float, violation: float) -> bool:
        return cost < np.inf and (self.x is None or (violation, cost) < (self.violation, self.cost))

    def improve(self, x: Vector, cost: float, violation: float) -> None:
        """Note a new best point, found by evaluation number `nfev`."""
        self.x, self.cost, self.violation = x, cost, violation
        if violation > 0:
            return
        counts = self.history_nfev
        if len(counts) > 1 and counts[-1] < _SPACING * counts[-2]:
            del counts[-1], self.history_cost[-1]
        counts.append(self.nfev)
        self.history_cost.append(cost)
