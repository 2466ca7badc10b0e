"""The best point, and the books on gains that searches make on parts of it.

Those searches vary one point: the context vector of cooperative coevolution (Potter and De Jong 1994). While several
are out, their gains come in apart. Gains on parts that share no variable are taken to add up, until that is tried.
"""

from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Indices, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values


@dataclass
class Account(Stored, tag="auto/account"):
    """What has happened since a search last asked. Only `Context` writes in it."""

    record: float = np.inf  # the cost to beat then
    gained: float = 0.0  # by any search, on its variables
    version: int = -1  # what the context's would be if no other variables had moved

    def gain(self, cost: float) -> float:
        return self.record - cost if cost < self.record < np.inf else 0.0


@dataclass
class Context(Stored, tag="auto/context"):
    """`best` has been evaluated. `point` has the gains made beside it too, and is expected to cost `estimate`."""

    best: Vector
    point: Vector
    values: Values | None = None
    cost: float = np.inf
    estimate: float = np.inf
    version: int = 0  # of `point`

    @property
    def untried(self) -> bool:
        """If so, the next batch begins with `point`."""
        return self.estimate < self.cost

    def open(self, account: Account, *, whole: bool) -> float | None:
        """A search is about to ask. Returns how far other variables have shifted its costs, if any have moved."""
        is_shifted = not whole and account.version not in (self.version, -1)
        shift = self.estimate - (account.record - account.gained) if is_shifted else None
        account.record, account.gained, account.version = self.cost if whole else self.estimate, 0.0, self.version
        return shift

    def tried(self, point: Vector, values: Values, best_then: float, account: Account | None) -> None:
        """A batch began with the context as it was then. The `account` of a search on a part counts from its cost."""
        cost = float(values.costs[0])
        if account is not None:
            account.record = cost
        if np.array_equal(point, self.point):
            self.estimate = min(self.cost, cost)
        if cost < self.cost:
            self.improve(point.copy(), values)
        elif not cost <= best_then or not self.untried:  # the gains did not add up
            self._fall_back()

    def adopt(self, point: Vector, values: Values, gain: float, overlapping: list[Account]) -> None:
        """A better point from a search on all the variables."""
        self.improve(point, values)
        _credit(overlapping, gain)

    def merge(
        self,
        point: Vector,
        values: Values,
        variables: Indices,
        account: Account,
        *,
        same_part: list[Account],
        overlapping: list[Account],
    ) -> None:
        """A point from a search on these variables. What it has gained beyond others there adds to the rest."""
        cost, version = float(values.costs[0]), self.version
        beyond = account.gain(cost) - account.gained
        if account.version == version:
            self.estimate = max(self.estimate, cost)
        elif beyond > 0:
            self.point = self.point.copy()
            self.point[variables] = point[variables]
            self.estimate, self.version = min(self.estimate - beyond, np.nextafter(self.cost, -np.inf)), version + 1
        if cost < self.cost:
            self.improve(point, values)
        for other in same_part:
            if other.version == version:
                other.version = self.version
        _credit(overlapping, max(0.0, beyond))

    def improve(self, point: Vector, values: Values) -> None:
        """A new best point. It becomes the context, unless that is expected to be better still."""
        self.best, self.values, self.cost = point, values, float(values.costs[0])
        if not self.untried:
            self._fall_back()

    def rerank(self, values: Values) -> None:
        """Costs are on another scale from now on."""
        self.values, self.cost = values, float(values.costs[0])
        self._fall_back()

    def _fall_back(self) -> None:
        self.point, self.estimate, self.version = self.best, self.cost, self.version + 1


def _credit(accounts: list[Account], gain: float) -> None:
    for account in accounts:
        account.gained += gain
