"""The adapter that puts any method on a part: it starts it, keeps it up to date, and starts it again."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.rows import Row, Situation, Start
from scaleda.methods.base import Search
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
    stagnation: Stagnation | None = None
    restarts: int = 0
    spent: int = 0
    favoured: bool = False  # whether it made its part's last discovery
    level: float = 0.0  # the size of the cost when it fell asleep
    # Since it last asked:
    record: float = np.inf  # the context's cost then
    gained: float = 0.0  # what its own variables have gained
    version: int = -1  # what the context's would be if nothing else had moved
    behind: bool = False  # whether another search has moved its variables

    def start(self, row: Row, situation: Situation, part: Part, context: Context, rng: Generator) -> None:
        method, box = row.method(situation), situation.box
        self.search = start_with_choices(method, box, rng) if row.generational else method._start(box, rng)
        self.stagnation, self.version, self.behind = None, context.version, False
        if row.start is not Start.ANYWHERE:
            self._show(self.search, part, context)

    def _show(self, search: Search, part: Part, context: Context) -> None:
        if context.values is None:
            return
        if not self.part:
            search.absorb_values(context.best[None], context.values)
            return
        search.absorb(context.point[None, part.variables], np.array([context.estimate]))
        if context.untried:  # so that cost is not exact
            search.shift(0.0)

    def ask(self, row: Row, part: Part, context: Context, workers: int, racing: bool, rng: Generator) -> Points:
        search = self.search
        assert search is not None
        if self.part and self.version != context.version:
            search.shift(change := context.estimate - (self.record - self.gained))
            if self.stagnation:
                self.stagnation.shift(change)
        if self.behind and row.start is Start.FOLLOWING:
            self._show(search, part, context)
        self.record = context.estimate if self.part else context.cost
        self.gained, self.version, self.behind = 0.0, context.version, False
        search.widen(workers, racing)
        return search.ask(rng)

    def tell(self, row: Row, part: Part, points: Points, values: Values, record: float, rng: Generator) -> None:
        search = self.search
        assert search is not None
        search.tell_values(points, values, rng)
        self.spent += len(points)
        if row.generational and row.watched:
            self.stagnation = self.stagnation or Stagnation.of(points.shape[1], len(points))
            if self.stagnation.over(values.costs, record):
                same = abs(values.costs.min() - record) <= _SAME * abs(record)
                part.confirmations = part.confirmations + 1 if same else 0
                self.search, self.restarts = None, self.restarts + 1
                return
        if row.start is not Start.FOLLOWING and row.restarts and search.converged:
            self.search, self.restarts = None, self.restarts + 1
