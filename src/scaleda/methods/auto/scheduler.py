"""Whose turn it is. Half the evaluations go to the best recent gain, and half are shared by weight."""

from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored


def _none() -> Vector:
    return np.empty(0)


@dataclass
class Scheduler(Stored):
    """Shares are kept by a clock for each arm, which runs at its evaluations divided by its weight."""

    clocks: Vector = field(default_factory=_none)  # infinite while an arm sleeps
    rates: Vector = field(default_factory=_none)  # recent gain per evaluation
    recent: list[list[list[float]]] = field(default_factory=list)  # each arm's last turns: gain and evaluations
    now: float = 0.0
    credit: int = 0  # evaluations shared by weight, less those won by gain

    def add(self, delay: float = 0) -> None:
        self.clocks, self.rates = np.append(self.clocks, self.now + delay), np.append(self.rates, 0)
        self.recent.append([])

    def choose(self, taken: list[int]) -> tuple[int, bool] | None:
        """The next arm that is awake and not `taken`, and whether it has won the turn by its gains."""
        clocks, rates = self.clocks, self.rates
        if taken:
            clocks, rates = clocks.copy(), rates.copy()
            clocks[taken], rates[taken] = np.inf, 0
        if self.credit > 0 and rates[leader := int(rates.argmax())] > 0:
            return leader, True
        return (due, False) if clocks[due := int(clocks.argmin())] < np.inf else None

    def charge(self, arm: int, won: bool, evaluations: int, weight: float, appetite: float = 1) -> None:
        if won:  # an arm that has had a long run pays more: on a kink, descent gains a little for ever
            self.credit -= round(evaluations * min(4, max(1, 0.4 / appetite)))
        else:
            self.now = float(self.clocks[arm])
            self.clocks[arm] = self.now + evaluations / (weight * appetite)
            self.credit = min(self.credit, 0) + evaluations

    def note(self, arm: int, gain: float, evaluations: int, window: int) -> None:
        turns = self.recent[arm]
        if gain or turns:
            turns.append([gain, evaluations])
            del turns[:-window]
            total, spent = map(sum, zip(*turns, strict=True))
            self.rates[arm] = total / spent
            if not total:
                turns.clear()

    def sleep(self, arm: int) -> None:
        self.clocks[arm], self.rates[arm], self.recent[arm] = np.inf, 0, []

    def hasten(self, arm: int) -> None:
        self.clocks[arm] = self.now

    def wake(self, arm: int) -> None:
        if self.clocks[arm] == np.inf:
            self.hasten(arm)
