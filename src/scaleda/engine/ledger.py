"""The count of evaluations, the best point, and how it improved."""

from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.stored import Stored

_SPACING = 1.01  # between the evaluation counts in the history, which bounds it at 2800 entries for 1e12


def best_row(costs: Vector, residuals: Matrix | None) -> tuple[int, float]:
    """The row with the least violation, and among those the least cost; and its violation."""
    if residuals is None:
        return int(costs.argmin()), 0.0
    violations = np.where(costs < np.inf, residuals.max(axis=1, initial=0), np.inf)
    row = int(np.lexsort((costs, violations))[0])
    return row, float(violations[row])


@dataclass
class Ledger(Stored):
    nfev: int = 0
    nfail: int = 0
    first_error: str = ""
    x: Vector | None = None
    cost: float = np.inf
    violation: float = np.inf
    history_nfev: list[int] = field(default_factory=list)
    history_cost: list[float] = field(default_factory=list)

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
