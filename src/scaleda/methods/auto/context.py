"""The best point, and the books on the gains that searches make on parts of it.

A search on a part varies only its own variables. The others come from one shared point, the *context* vector of
cooperative coevolution (Potter and De Jong 1994). When several searches have batches out at once, each finds its gain
against an older context. Gains on parts that share no variable should add up. So the context takes them all, and gets
an estimated cost. It is then *untried*, and is evaluated with the next batch. If the gains did not add up, the context
falls back to the best point that was really evaluated.
"""

from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Indices, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values

_NEVER_OPENED = -1


@dataclass
class Account(Stored, tag="auto/account"):
    """What has happened since a search last asked for points. Only `Context` writes in it.

    Attributes:
        record: The cost that the search had to beat then.
        gained: What any search has gained since, on this search's variables.
        version: The version of the context that this search last saw. A mismatch means that other variables have moved.
    """

    record: float = np.inf
    gained: float = 0.0
    version: int = _NEVER_OPENED

    def gain(self, cost: float) -> float:
        """Return by how much this cost beats the record, or 0."""
        return self.record - cost if cost < self.record < np.inf else 0.0


@dataclass
class Context(Stored, tag="auto/context"):
    """The shared state of all the searches.

    Attributes:
        best: The best point that has been evaluated.
        point: The context. It is `best`, with any gains that were made beside that on other parts.
        values: All that the objective returned at `best`.
        cost: The cost of `best`.
        estimate: The cost that is expected of `point`.
        version: A number that changes whenever `point` does.
    """

    best: Vector
    point: Vector
    values: Values | None = None
    cost: float = np.inf
    estimate: float = np.inf
    version: int = 0

    @property
    def untried(self) -> bool:
        """Whether `point` is expected to be better than `best`. If so, the next batch begins with it."""
        return self.estimate < self.cost

    def open(self, account: Account, *, whole: bool) -> float | None:
        """Open the account of a search that is about to ask.

        Return by how much other variables have shifted its costs since its last turn, or None if none has moved.
        """
        shift = None
        if not whole and account.version not in (self.version, _NEVER_OPENED):
            shift = self.estimate - (account.record - account.gained)
        account.record = self.cost if whole else self.estimate
        account.gained, account.version = 0.0, self.version
        return shift

    def tried(self, point: Vector, values: Values, best_then: float, account: Account | None) -> None:
        """Take the cost of an untried context, which began a batch at a time when the best cost was `best_then`.

        If that was the batch of a search on a part, the search's `account` counts its gains from this cost.
        """
        cost = float(values.costs[0])
        if account is not None:
            account.record = cost
        if np.array_equal(point, self.point):
            self.estimate = min(self.cost, cost)
        gains_added_up = cost <= best_then
        if cost < self.cost:
            self.improve(point.copy(), values)
        elif not gains_added_up or not self.untried:
            self._reset_to_best()

    def adopt(self, point: Vector, values: Values, gain: float, overlapping: list[Account]) -> None:
        """Take a better point from a search on all the variables."""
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
        """Take a point from a search on these variables, whose `account` says what it had to beat.

        What it has gained beyond other searches of the same variables adds to the gains on the other parts.
        `same_part` has the accounts of all the searches on these very variables, its own among them. `overlapping` has
        those too, and the accounts on every other part that shares a variable.
        """
        cost, old_version = float(values.costs[0]), self.version
        extra_gain = account.gain(cost) - account.gained
        if account.version == old_version:
            # No other variable has moved, so this point holds all the context's gains. Its cost replaces the estimate,
            # and `improve` then makes it the context.
            self.estimate = max(self.estimate, cost)
        elif extra_gain > 0:
            self.point = self.point.copy()
            self.point[variables] = point[variables]
            just_below_best = np.nextafter(self.cost, -np.inf)  # It counts as untried even if rounding hides the gain.
            self.estimate = min(self.estimate - extra_gain, just_below_best)
            self.version += 1
        if cost < self.cost:
            self.improve(point, values)

        # To the other searches of this part, no foreign variable has moved.
        for other in same_part:
            if other.version == old_version:
                other.version = self.version
        _credit(overlapping, max(0.0, extra_gain))

    def improve(self, point: Vector, values: Values) -> None:
        """Take a new best point. It becomes the context, unless that is expected to be better still."""
        self.best, self.values, self.cost = point, values, float(values.costs[0])
        if not self.untried:
            self._reset_to_best()

    def rerank(self, values: Values) -> None:
        """Take the best point's values after a probe has found an increasing map that is applied to all costs.

        The portfolio starts all its searches anew then, so no account holds a cost of the old scale.
        """
        self.values, self.cost = values, float(values.costs[0])
        self._reset_to_best()

    def _reset_to_best(self) -> None:
        self.point, self.estimate = self.best, self.cost
        self.version += 1


def _credit(accounts: list[Account], gain: float) -> None:
    for account in accounts:
        account.gained += gain
