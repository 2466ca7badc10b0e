"""The count of evaluations, the best point, and how it improved."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values

# The counts of evaluations in the history are about this factor apart, which bounds it at 2800 entries for 1e12.
_SPACING = 1.01

# Failures are counted under so many causes, each of up to so many letters. More would make a result hard to read.
_MOST_CAUSES, _CAUSE_LETTERS = 20, 500
_OTHER_CAUSES = "other causes"
# This matches the parts of a message that differ between two failures with one cause.
_DETAIL = re.compile(r"[+-]?\d+\.\d+(?:[eE][+-]?\d+)?|\nIts files are kept in .*")


def best_row(values: Values) -> tuple[int, float]:
    """Return the row with the least violation, and among those the least cost, together with its violation."""
    if values.excesses is None:
        return int(values.costs.argmin()), 0.0
    violations = np.where(values.costs < np.inf, values.violations, np.inf)
    row = int(np.lexsort((values.costs, violations))[0])
    return row, float(violations[row])


@dataclass
class Ledger(Stored, tag="ledger"):
    """The totals of a run. Its costs are to be minimised, whatever the user's sign.

    Attributes:
        nfev: How many evaluations there have been.
        nfail: How many of them ended in an error.
        first_error: The message of the first of those.
        x: The best point in the user's units, or None while no cost is finite.
        cost: Its cost.
        violation: Its largest violation.
        history_nfev: The counts of evaluations at which the best feasible cost fell.
        history_cost: The cost at each of those.
        terms: The terms at `x`.
        constraints: The joined values of the constraints at `x`.
        extents: The largest size that each of those values has had.
        failures: How many errors each cause has had.
        ranges: The least and the most that each value of the constraints has been, as two rows.
        missing: While no cost is finite, the terms that have never been finite.
        cheapest_breach: For each excess, the least cost among the points that broke it and no other.
        last_gain: What `nfev` was at the end of the batch that found `x`.
    """

    nfev: int = 0
    nfail: int = 0
    first_error: str = ""
    x: Vector | None = None
    cost: float = np.inf
    violation: float = np.inf
    history_nfev: list[int] = field(default_factory=list)
    history_cost: list[float] = field(default_factory=list)
    terms: Vector | None = None
    constraints: Vector | None = None
    extents: Vector | None = None
    failures: dict[str, int] = field(default_factory=dict)
    ranges: Matrix | None = None
    missing: Mask | None = None
    cheapest_breach: Vector | None = None
    last_gain: int = 0

    def note_failures(self, errors: Iterable[str]) -> None:
        """Count errors by their causes. Errors that differ only in decimal numbers, or in a folder, have one cause."""
        for error in errors:
            self.nfail += 1
            self.first_error = self.first_error or error
            known = {_DETAIL.sub("", cause): cause for cause in self.failures}
            new_cause = error[:_CAUSE_LETTERS]
            cause = known.get(_DETAIL.sub("", new_cause), new_cause if len(known) < _MOST_CAUSES else _OTHER_CAUSES)
            self.failures[cause] = self.failures.get(cause, 0) + 1

    def enter(self, count: int, values: Values, point_at: Callable[[int], Vector]) -> None:
        """Count so many evaluations, and keep the best of these values if it is the best so far.

        `point_at` returns the user's point for a row. It is called only for a new best.
        """
        self.nfev += count
        if values.constraints is not None:
            self._note_ranges(values.constraints)
        if values.excesses is not None:
            self._note_breaches(values.costs, values.excesses > 0)
        if self.x is None and values.terms is not None:
            missing = np.asarray(~np.isfinite(values.terms).any(axis=0))
            self.missing = missing if self.missing is None else missing & self.missing
        row, violation = best_row(values)
        cost = float(values.costs[row])
        if self.beaten_by(cost, violation):
            self.improve(point_at(row), cost, violation)
            self.terms = None if values.terms is None else values.terms[row].copy()
            self.constraints = None if values.constraints is None else values.constraints[row].copy()

    def _note_ranges(self, constraints: Matrix) -> None:
        if self.ranges is not None and ((self.ranges[0] <= constraints) & (constraints <= self.ranges[1])).all():
            return
        seen = np.where(np.isfinite(constraints), constraints, np.nan)
        if self.ranges is not None:
            seen = np.vstack([seen, self.ranges])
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
        """The terms that keep every cost from being finite, though other terms are."""
        if self.x is not None or self.missing is None or self.missing.all():
            return []
        return np.flatnonzero(self.missing).tolist()

    def beaten_by(self, cost: float, violation: float) -> bool:
        return cost < np.inf and (self.x is None or (violation, cost) < (self.violation, self.cost))

    def improve(self, x: Vector, cost: float, violation: float) -> None:
        """Note a new best point, found by evaluation number `nfev`."""
        self.x, self.cost, self.violation = x, cost, violation
        self.last_gain = self.nfev
        if violation > 0:
            return
        counts = self.history_nfev
        if len(counts) > 1 and counts[-1] < _SPACING * counts[-2]:
            del counts[-1], self.history_cost[-1]
        counts.append(self.nfev)
        self.history_cost.append(cost)
