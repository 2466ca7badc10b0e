"""Ask and tell for any local search.

A running script is no plain data. So a step works on a copy of the search, and its answers are kept. After a
checkpoint, it is played again from them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import SURVEY, Descending, Iterate, LocalSearch, Scene, batch_limit
from scaleda.methods.protocols import Cooperative, Elastic, Finding, Prospects
from scaleda.methods.search import ValueSearch
from scaleda.structure.script import Query, Script
from scaleda.structure.slopes import Slopes

State = TypeVar("State", bound=Stored)
_UNCHANGING = (Box, Method, Slopes, Values)


@dataclass(frozen=True, kw_only=True)
class LocalMethod(Method):
    def _search(self, box: Box) -> LocalSearch:
        raise NotImplementedError

    def _start(self, box: Box, rng: Generator) -> Search:
        return Driver(self._search(box))


@dataclass(frozen=True, kw_only=True)
class DescentMethod(LocalMethod):
    def _search(self, box: Box) -> Descending:
        raise NotImplementedError


def _copy(state: State) -> State:
    """Of all that a step may change, down to the arrays and lists, which are shared."""
    copy = object.__new__(type(state))
    vars(copy).update(vars(state))
    for name, value in vars(state).items():
        if isinstance(value, Stored) and not isinstance(value, _UNCHANGING):
            setattr(copy, name, _copy(value))
    return copy


@dataclass
class Playback(Stored, tag="local/playback"):
    """A step under way. It has ended when there is no `query`."""

    before: LocalSearch
    scene: Scene
    answers: list[list[Any]] = field(default_factory=list)  # each after the length of its query
    parts: list[Array] = field(default_factory=list)  # of the answer to a divided query

    def __post_init__(self) -> None:
        self.script: Script[None] | None = None
        self.query: Query | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"script": None, "query": None, "scene": replace(self.scene)}  # whose draws begin again

    def play(self) -> LocalSearch:
        """From the start, as far as the answers go. Returns the copy that the step works on."""
        search = _copy(self.before)
        self.script, answers, self.answers = search.step(self.scene), self.answers, []
        self._resume(None)
        for length, answer in answers:
            # Another machine's rounding may lead the script another way. It then goes on from there.
            if self.query is None or self.query.length != length:
                self.parts = []
                break
            self._resume(answer)
        return search

    def _resume(self, answer: Any) -> None:
        assert self.script is not None
        if self.query is not None:
            self.answers.append([self.query.length, answer])
        try:
            self.query = self.script.send(answer)
        except StopIteration:
            self.query = None

    def tell(self, points: Points, values: Values) -> None:
        assert self.query is not None
        answer = self.query.read(points, values)
        if self.query.divisible:
            self.parts.append(answer)
            if sum(map(len, self.parts)) < self.query.length:
                return
            answer, self.parts = np.concatenate(self.parts), []
        self._resume(answer)


@dataclass
class Driver(ValueSearch, Cooperative, Elastic, tag="local/driver"):
    """It keeps the best point that the search was shown or has tried, and surveys the box if there is none."""

    search: LocalSearch
    best: Iterate | None = None
    has_news: bool = False
    playback: Playback | None = None
    pays_anchor: bool = False  # whether the batch that is out begins with the query's anchor
    is_shifted: bool = False  # since an anchor was last paid for
    shifted_by: float = 0.0  # since the last batch
    evaluations: int = 0
    workers: int = 1
    racing: bool = False

    def _query(self) -> Query | None:
        if (playback := self.playback) is None:
            return None
        if playback.script is None:
            with np.errstate(all="ignore"):
                self.search = playback.play()
        if playback.query is None:
            self.playback = None
        return playback.query

    def ask(self, rng: Generator) -> Points:
        box = self.search.box
        if self.best is None:
            return box.uniform(SURVEY, rng)
        while (query := self._query()) is None:
            if self.converged:
                return np.empty((0, box.size))
            seed = int(rng.bit_generator.random_raw())
            scene = Scene(self.best, self.has_news, seed, self.shifted_by, self.evaluations, self.workers, self.racing)
            self.playback, self.has_news = Playback(self.search, scene), False
        points = query.points(self._rows(query))
        self.pays_anchor = query.anchor is not None and (self.is_shifted or math.isnan(query.anchor[1]))
        return np.vstack([query.anchor[0], points]) if query.anchor and self.pays_anchor else points

    def _rows(self, query: Query) -> slice:
        """Those of the next batch."""
        if not query.divisible:
            return slice(0, query.length)
        done = sum(map(len, self.playback.parts if self.playback else []))
        return slice(done, min(query.length, done + batch_limit(self.search.box, self.workers)))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.evaluations, self.shifted_by = self.evaluations + len(points), 0.0
        query, playback = self._query(), self.playback
        rows = self._rows(query) if query else slice(0, 0)
        if not query or not playback or rows.stop - rows.start + self.pays_anchor != len(points):
            self.absorb_values(points, values)  # a survey, or a batch that another release or machine asked for
            return
        if self.best is None or values.costs[values.costs.argmin()] < self.best.cost:
            self.best, self.has_news = Iterate.best_of(self.search.box, points, values), False
        if self.pays_anchor:
            self.is_shifted = False
        elif query.anchor is not None:
            values = Values.of(np.concatenate([query.anchor[1:], values.costs]))
        with np.errstate(all="ignore"):
            playback.tell(points, values)
        self._query()

    def absorb_values(self, points: Points, values: Values) -> None:
        cost = values.costs.min(initial=np.inf)
        if cost < np.inf and (self.best is None or cost <= self.best.cost or self.converged):
            self.best, self.has_news = Iterate.best_of(self.search.box, points, values), True

    @property
    def asks_afresh(self) -> bool:
        query = self._query()
        return query is not None and query.afresh

    @property
    def mean(self) -> Vector | None:
        return None if self.best is None else self.best.point

    @property
    def converged(self) -> str:
        return "" if self.best is None or self.has_news or self.playback else self.search.converged

    @property
    def stalled(self) -> str:
        return self.search.stalled

    def learned(self) -> dict[str, Any]:
        return self.search.learned()

    def shift(self, change: float) -> None:
        self.best = self.best and Iterate(self.best.point, self.best.cost + change)
        self.is_shifted, self.shifted_by = True, self.shifted_by + change

    def take_finding(self) -> Finding | None:
        finding, self.search.finding = self.search.finding, None
        return finding

    @property
    def prospects(self) -> Prospects:
        return self.search.prospects

    def widen(self, workers: int, *, racing: bool) -> None:
        self.workers, self.racing = workers, racing

    def wanted(self, answered: Mask) -> Mask:
        wanted, first = ~answered, int(self.pays_anchor)
        if (query := self._query()) is not None and query.length == len(answered) - first:
            wanted[first:] = query.wanted(answered[first:])
        return wanted
