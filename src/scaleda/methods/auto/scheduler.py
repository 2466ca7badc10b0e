"""Whose turn it is. It knows only numbers: evaluations spent, gains made, and who has points out.

Some evaluations go to the best recent gain per evaluation, and the rest are shared by weight, so that a search that
pays late is never starved. The first kind is all of them at first, and falls to what the leader's stake allows.
Gains are compared only while they are recent, so an increasing map of the cost changes little.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored

_ADVANCE = 50  # evaluations for each worker and unit of weight, that a search may have ahead of its turn


class Choice(NamedTuple):
    search: int
    won: bool  # by its gains


@dataclass
class Scheduler(Stored, tag="auto/scheduler"):
    """Shares are kept by a clock for each search, which runs at its evaluations divided by its weight."""

    opening: float = 0.0  # evaluations by which exploration has half of its final share
    clocks: Vector = field(default_factory=lambda: np.empty(0))  # infinite while a search sleeps
    rates: Vector = field(default_factory=lambda: np.empty(0))  # recent gain per evaluation
    recent: list[list[list[float]]] = field(default_factory=list)  # each search's last turns: gain and evaluations
    out: list[int] = field(default_factory=list)  # the searches that wait for answers
    only: list[int] = field(default_factory=list)  # those that go before all others
    patient: list[int] = field(default_factory=list)  # those that need not wait for their answers
    spare: list[int] = field(default_factory=list)  # those that get only the workers that no other can use
    now: float = 0.0
    credit: float = 0.0  # evaluations shared by weight, less those won by gain
    spent: float = 0.0  # for each worker

    def add(self, delay: float = 0) -> int:
        self.clocks, self.rates = np.append(self.clocks, self.now + delay), np.append(self.rates, 0)
        self.recent.append([])
        return len(self.recent) - 1

    def choose(self, workers: int = 1) -> Choice | None:
        """The next search that is awake and has nothing out, unless it has had far more than its share."""
        clocks, rates, horizon = self.clocks, self.rates, np.inf
        out = self.out and [search for search in self.out if search not in self.patient]
        for search in self.only:
            if search not in out and clocks[search] < np.inf:
                return Choice(search, won=False)
        if out or self.spare:
            clocks, rates = clocks.copy(), rates.copy()
            clocks[self.spare] = np.inf
            horizon, clocks[out], rates[out] = clocks.min() + _ADVANCE * workers, np.inf, 0
        if self.credit > 0 and rates[leader := int(rates.argmax())] > 0:
            return Choice(leader, won=True)
        if clocks[due := int(clocks.argmin())] < horizon:
            return Choice(due, won=False)
        idle = [search for search in sorted({*self.spare} - {*out}) if self.clocks[search] < np.inf]
        return Choice(min(idle, key=self.clocks.__getitem__), won=False) if idle else None

    def charge(self, choice: Choice, evaluations: int, weight: float, stake: float, workers: int = 1) -> None:
        self.out.append(choice.search)
        self.spent += evaluations / workers
        if choice.won:
            self.credit -= evaluations / stake * self.spent / (self.spent + self.opening)
            return
        self.credit = min(self.credit, workers - 1) + evaluations
        if choice.search in self.only:  # time stands still, or the others would be owed turns ahead of any newcomer
            self.clocks[choice.search] = self.now
            return
        self.now = self.now if choice.search in self.spare else float(self.clocks[choice.search])
        self.clocks[choice.search] += evaluations / weight

    def note(self, search: int, gain: float, evaluations: int, window: int) -> None:
        """Its batch is answered. Its rate is that of its last `window` batches."""
        self.out.remove(search)
        turns = self.recent[search]
        if (gain or turns) and self.clocks[search] < np.inf:
            turns.append([gain, evaluations])
            del turns[:-window]
            total = spent = 0.0
            for gained, paid in turns:
                total, spent = total + gained, spent + paid
            self.rates[search] = total / max(1, spent)
            if not total:
                turns.clear()

    def reweigh(self, search: int, factor: float) -> None:
        """What it has yet to wait is divided by this."""
        self.clocks[search] = self.now + (self.clocks[search] - self.now) / factor

    def sleep(self, search: int) -> None:
        self.clocks[search], self.rates[search], self.recent[search] = np.inf, 0, []

    def wake(self, search: int) -> None:
        if self.clocks[search] == np.inf:
            self.clocks[search] = self.now
