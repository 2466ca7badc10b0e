"""The adapter that puts any method on a part: it starts it, keeps it up to date, and starts it again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.auto.context import Account, Context
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.pace import Pace
from scaleda.methods.auto.rows import Role, Row
from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Search
from scaleda.methods.protocols import cooperative, elastic
from scaleda.methods.stagnation import Stagnation
from scaleda.methods.wrappers.choices import start_with_choices

_SAME = 1e-9  # of the cost


@dataclass
class Part(Stored, tag="auto/part"):
    """Some of the variables, which are searched while the others stay at the context."""

    kind: str
    variables: Indices
    share: float = 1.0  # of the usual weights: less, where smaller parts cover it
    confirmations: int = 0  # runs in a row that ended at its best cost
    entries: list[int] = field(default_factory=list)
    overlapping: list[int] = field(default_factory=list)  # the parts that share a variable with it, itself included


@dataclass
class Entry(Stored, tag="auto/entry"):
    """A row of the table at work on a part. A weight of 0 means that it has been retired."""

    row: str
    part: int
    weight: float
    variant: str = ""
    search: Search | None = None
    is_watched: bool = False  # for stagnation
    stagnation: Stagnation | None = None
    restarts: int = 0
    spent: int = 0
    favoured: bool = False  # whether it made its part's last discovery
    behind: bool = False  # whether another search has moved its variables since it last asked
    level: float = 0.0  # the size of the cost when it fell asleep
    account: Account = field(default_factory=Account)
    pace: Pace = field(default_factory=Pace)

    @property
    def is_whole(self) -> bool:
        return self.part == 0

    def start(self, row: Row, situation: Situation, part: Part, context: Context, rng: Generator) -> None:
        method, box, is_population = row.method(situation), situation.box, row.role is Role.POPULATION
        self.search = start_with_choices(method, box, rng) if is_population else method._start(box, rng)
        self.is_watched, self.stagnation = is_population and not method._endless, None
        self.account, self.behind = Account(), False
        if row.warm or row.role not in (Role.POPULATION, Role.MODEL):
            self._show(self.search, part, context)

    def _show(self, search: Search, part: Part, context: Context) -> None:
        if context.values is None:
            return
        if self.is_whole:
            search.absorb_values(context.best[None], context.values)
            return
        search.absorb(context.point[None, part.variables], np.array([context.estimate]))
        if context.untried:  # so that cost is not exact
            cooperative(search).shift(0.0)

    def ask(self, row: Row, part: Part, context: Context, rng: Generator, *, workers: int, racing: bool) -> Points:
        assert self.search is not None
        if (shift := context.open(self.account, whole=self.is_whole)) is not None:
            cooperative(self.search).shift(shift)
            if self.stagnation:
                self.stagnation.shift(shift)
        if self.behind and row.role.follows:
            self._show(self.search, part, context)
        self.behind = False
        elastic(self.search).widen(workers, racing=racing)
        return self.search.ask(rng)

    def tell(self, row: Row, part: Part, points: Points, values: Values, rng: Generator) -> None:
        """Afterwards it has no search, if that is to be started again."""
        assert self.search is not None
        self.search.tell_values(points if self.is_whole else points.take(part.variables, axis=1), values, rng)
        self.spent += len(points)
        is_over = row.role in (Role.POPULATION, Role.NESTED) and bool(self.search.converged)
        if self.is_watched:
            self.stagnation = self.stagnation or Stagnation.of(len(part.variables), len(points))
            if self.stagnation.over(values.costs, record := self.account.record):
                is_over, is_same = True, abs(values.costs.min() - record) <= _SAME * abs(record)
                part.confirmations = part.confirmations + 1 if is_same else 0
        if is_over:
            self.search, self.restarts = None, self.restarts + 1

    def discoveries(self, findings: Findings) -> dict[str, Any]:
        if self.is_whole and self.is_watched and self.restarts and not findings.stagnated:
            return {"stagnated": True}
        return cooperative(self.search).discoveries()
