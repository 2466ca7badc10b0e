"""Whose turn it is. The scheduler knows only numbers: evaluations spent, gains made, and who has points out.

Turns of two kinds alternate. A turn *by weight* goes to the search whose clock is furthest behind, and moves that clock
on by the turn's evaluations divided by the search's weight. This is stride scheduling (Waldspurger and Weihl 1995).
Such a turn also earns credit, which pays for turns that are *won*: those go to the leader, the search with the highest
recent gain per evaluation. A gain is a fall of the best cost. Only recent gains are compared, which were made at about
the same level of the cost. So it matters little whether the user minimises a quantity or, say, its logarithm.

`sharing.py` decides the weights, and how far credit goes.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored

# While the search that is due has points out, another may run ahead of its turn by so many evaluations for each worker
# and unit of weight. More would keep more workers busy, and distort the shares for longer.
_MOST_ADVANCE = 50


class Choice(NamedTuple):
    """The search whose turn it is, and whether it has `won` that turn by its gains."""

    search: int
    won: bool


class Share(NamedTuple):
    """The terms of a turn: the search's `weight`, and as its `lead` the evaluations that a unit of credit buys it."""

    weight: float
    lead: float


@dataclass
class Scheduler(Stored, tag="auto/scheduler"):
    """The books. A search is known by its place in `clocks`.

    Attributes:
        warm_up: Until about so many evaluations, won turns use up much less credit.
        clocks: Each search's clock, which is infinite while it sleeps.
        last_clocks: The clock of each search when it last fell asleep. Searches that were added since have none.
        rates: Each search's recent gain per evaluation.
        recent: The gain and the evaluations of each search's last turns.
        out: The searches that wait for answers.
        first: The searches that go before all others.
        never_waiting: The searches that can have a turn while they wait for answers.
        spare: The searches that get only the workers that no other can use.
        now: The clock of the last search that had a turn by weight.
        credit: What is left to pay for won turns.
        spent: The evaluations so far, for each worker.
        unfinished: The search that is amid an iteration of several turns, and keeps the turn until its end; or None.
        unfinished_was_won: Whether that step began with a turn that was won.
    """

    warm_up: float = 0.0
    clocks: Vector = field(default_factory=lambda: np.empty(0))
    last_clocks: list[float] = field(default_factory=list)
    rates: Vector = field(default_factory=lambda: np.empty(0))
    recent: list[list[list[float]]] = field(default_factory=list)
    out: list[int] = field(default_factory=list)
    first: list[int] = field(default_factory=list)
    never_waiting: list[int] = field(default_factory=list)
    spare: list[int] = field(default_factory=list)
    now: float = 0.0
    credit: float = 0.0
    spent: float = 0.0
    unfinished: int | None = None
    unfinished_was_won: bool = False

    def add(self, delay: float = 0) -> int:
        """Add a search whose first turn is due after this delay, and return its number."""
        self.clocks = np.append(self.clocks, self.now + delay)
        self.rates = np.append(self.rates, 0)
        self.recent.append([])
        return len(self.recent) - 1

    def choose(self, workers: int = 1) -> Choice | None:
        """Return the next turn. None means that every search sleeps, waits, or is far ahead of its share."""
        waiting = self.out and [search for search in self.out if search not in self.never_waiting]
        for search in self.first:
            if search not in waiting and self.clocks[search] < np.inf:
                return Choice(search, won=False)

        if self.unfinished is not None and self.unfinished not in waiting and self.clocks[self.unfinished] < np.inf:
            return Choice(self.unfinished, self.unfinished_was_won)

        clocks, rates, horizon = self.clocks, self.rates, np.inf
        if waiting or self.spare:
            clocks, rates = clocks.copy(), rates.copy()
            clocks[self.spare] = np.inf
            horizon = clocks.min() + _MOST_ADVANCE * workers
            clocks[waiting], rates[waiting] = np.inf, 0

        if self.credit > 0:
            leader = int(rates.argmax())
            if rates[leader] > 0:
                return Choice(leader, won=True)
        due = int(clocks.argmin())
        if clocks[due] < horizon:
            return Choice(due, won=False)
        idle = [search for search in sorted({*self.spare} - {*waiting}) if self.clocks[search] < np.inf]
        return Choice(min(idle, key=self.clocks.__getitem__), won=False) if idle else None

    def charge(self, choice: Choice, evaluations: int, share: Share, workers: int = 1) -> None:
        """Enter a turn in which the chosen search has asked for so many evaluations."""
        search = choice.search
        self.out.append(search)
        self.spent += evaluations / workers
        goes_on = search == self.unfinished
        if goes_on or self.unfinished is None:
            self.unfinished_was_won = choice.won
        if choice.won:
            self.credit -= evaluations / share.lead * self.spent / (self.spent + self.warm_up)
            return

        # Credit that found no leader is not saved up, beyond what keeps the workers busy.
        self.credit = (self.credit if goes_on else min(self.credit, workers - 1)) + evaluations
        if search in self.first:
            # If `now` moved on, the waiting searches would fall behind it, and go before any search that is added
            # later.
            self.clocks[search] = self.now
            return
        if search not in self.spare and not goes_on:
            self.now = float(self.clocks[search])
        self.clocks[search] += evaluations / share.weight

    def note(self, search: int, gain: float, evaluations: int, window: int) -> None:
        """Enter the gain of a turn that has been answered. The search's rate is that of its last `window` turns."""
        self.out.remove(search)
        turns = self.recent[search]
        # The window begins with a gain, so that a search's first success counts in full after a long dry spell.
        if not (gain or turns) or self.clocks[search] == np.inf:
            return
        turns.append([gain, evaluations])
        del turns[:-window]
        total_gain = total_evaluations = 0.0
        for turn_gain, turn_evaluations in turns:
            total_gain += turn_gain
            total_evaluations += turn_evaluations
        self.rates[search] = total_gain / max(1, total_evaluations)
        if not total_gain:
            turns.clear()

    def note_step(self, search: int, *, is_unfinished: bool) -> None:
        """Note whether a search that has been answered is to have the next turn too, on the same terms."""
        if self.unfinished in (None, search) or self.clocks[self.unfinished] == np.inf:
            self.unfinished = search if is_unfinished else None

    def reweigh(self, search: int, factor: float) -> None:
        """The search's weight has been multiplied by this factor, so what it has yet to wait is divided by it.

        A search is overdue if others ran ahead while it waited for answers. What it is owed then stays as it is.
        """
        if self.clocks[search] > self.now:
            self.clocks[search] = self.now + (self.clocks[search] - self.now) / factor

    def sleep(self, search: int) -> None:
        if self.clocks[search] < np.inf:
            self.last_clocks += [0.0] * (len(self.clocks) - len(self.last_clocks))
            self.last_clocks[search] = float(self.clocks[search])
        self.clocks[search], self.rates[search], self.recent[search] = np.inf, 0, []

    def wake(self, search: int) -> None:
        """Its last turn still counts. Otherwise a search that is woken again and again would starve all the others."""
        if self.clocks[search] == np.inf:
            last_clock = self.last_clocks[search] if search < len(self.last_clocks) else 0.0
            self.clocks[search] = max(self.now, last_clock)
