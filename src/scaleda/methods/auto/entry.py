"""An entry puts one row of the table to work on one part of the variables.

It is the adapter between the portfolio and an ordinary search. It starts the search, tells it what other searches have
changed, hands it only its own variables, and ends it when it has stagnated, so that it is started again.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points
from scaleda.common.stored import Stored
from scaleda.common.tolerances import SAME_RESULT
from scaleda.common.values import Values
from scaleda.methods.auto.context import Account, Context
from scaleda.methods.auto.curve import LearningCurve
from scaleda.methods.auto.findings import Findings, Stagnated
from scaleda.methods.auto.rows import Role, Row
from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Search
from scaleda.methods.protocols import Finding, cooperative, elastic
from scaleda.methods.stagnation import Stagnation
from scaleda.methods.wrappers.choices import start_with_choices


@dataclass
class Part(Stored, tag="auto/part"):
    """Some of the variables, which are searched while the others stay at their best values.

    Attributes:
        kind: What its variables have in common, such as `GROUPS`.
        variables: Their numbers.
        share: The share of their weights that its searches keep. It is below 1 where smaller parts cover it.
        is_stuck: Whether only a new start is likely to gain much there.
        confirmations: How many runs of a population in a row have ended at its best cost.
        entries: The numbers of the entries that are at work on it.
        overlapping: The numbers of the parts that share a variable with it, itself included.
    """

    kind: str
    variables: Indices
    share: float = 1.0
    is_stuck: bool = False
    confirmations: int = 0
    entries: list[int] = field(default_factory=list)
    overlapping: list[int] = field(default_factory=list)


@dataclass
class Entry(Stored, tag="auto/entry"):
    """A row of the table at work on a part.

    Attributes:
        row: The name of the row.
        part: The number of the part. Part 0 is all the variables.
        weight: Its standing weight, which is 0 once it has been retired.
        variant: The row's variant when it was entered. None, from an older checkpoint, stands for any.
        search: Its search, or None if that is to be started at its next turn.
        is_watched: Whether the entry ends the search when it stagnates.
        stagnation: The test for that.
        restarts: How many of its searches have ended.
        spent: The points that all of them have asked for.
        made_last_gain: Whether it made its part's last discovery.
        has_news: Whether another search has moved its variables since its last turn.
        slept_at: The size of the best cost when it fell asleep, or 0 while it is awake.
        account: The cost that it has to beat.
        curve: How far it has come by itself.
    """

    row: str
    part: int
    weight: float
    variant: str | None = ""
    search: Search | None = None
    is_watched: bool = False
    stagnation: Stagnation | None = None
    restarts: int = 0
    spent: int = 0
    made_last_gain: bool = False
    has_news: bool = False
    slept_at: float = 0.0
    account: Account = field(default_factory=Account)
    curve: LearningCurve = field(default_factory=LearningCurve)

    @property
    def is_whole(self) -> bool:
        return self.part == 0

    @property
    def is_polishing(self) -> bool:
        """Whether its search is a population that has only the last digits of its basin left to gain."""
        return self.stagnation is not None and self.stagnation.is_polishing

    def start(self, row: Row, situation: Situation, part: Part, context: Context, rng: Generator) -> None:
        """Start a new search with the settings that the row gives for this situation."""
        method = row.method(situation)
        if row.role is Role.POPULATION:
            self.search = start_with_choices(method, situation.box, rng)
        else:
            self.search = method._start(situation.box, rng)
        self.is_watched = row.role is Role.POPULATION and not method._endless
        self.stagnation, self.account, self.has_news = None, Account(), False
        if row.warm or row.role.starts_at_best:
            self._show_best(self.search, part, context)

    def _show_best(self, search: Search, part: Part, context: Context) -> None:
        if context.values is None:
            return
        if self.is_whole:
            search.absorb_values(context.best[None], context.values)
            return
        search.absorb(context.point[None, part.variables], np.array([context.estimate]))
        if context.untried:  # A shift of 0 tells the search that this cost is not exact.
            cooperative(search).shift(0.0)

    def ask(
        self, row: Row, part: Part, context: Context, rng: Generator, *, workers: int, asynchronous: bool
    ) -> Points:
        """Bring the search up to date, and return its next batch, in the variables of its part."""
        assert self.search is not None
        shift = context.open(self.account, whole=self.is_whole)
        if shift is not None:
            cooperative(self.search).shift(shift)
            if self.stagnation:
                self.stagnation.shift(shift)
        if self.has_news and (row.role.follows_best or row.warm):
            self._show_best(self.search, part, context)
        self.has_news = False
        elastic(self.search).widen(workers, asynchronous=asynchronous)
        return self.search.ask(rng)

    def tell(self, row: Row, part: Part, points: Points, values: Values, rng: Generator) -> None:
        """Tell the search its batch, given as whole points. If that ends the search, `search` is None afterwards."""
        assert self.search is not None
        own_points = points if self.is_whole else points.take(part.variables, axis=1)
        self.search.tell_values(own_points, values, rng)
        self.spent += len(points)
        has_converged = row.role.restarts and bool(self.search.converged)
        has_stagnated = self.is_watched and self._has_stagnated(part, values)
        if has_converged or has_stagnated:
            self.search, self.restarts = None, self.restarts + 1

    def _has_stagnated(self, part: Part, values: Values) -> bool:
        """Judge a generation. A run that ends at the part's best cost counts as a confirmation of it."""
        self.stagnation = self.stagnation or Stagnation.of(len(part.variables), len(values.costs))
        record = self.account.record
        if not self.stagnation.over(values.costs, record):
            return False
        confirms = abs(values.costs.min() - record) <= SAME_RESULT * abs(record)
        part.confirmations = part.confirmations + 1 if confirms else 0
        return True

    def take_finding(self, findings: Findings) -> Finding | None:
        """Return what its last batch has shown, if anything."""
        if self.is_whole and self.is_watched and (self.restarts or self.is_polishing) and not findings.stagnated:
            return Stagnated()
        return cooperative(self.search).take_finding()
