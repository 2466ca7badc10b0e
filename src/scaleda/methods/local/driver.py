"""The driver, which runs any local search by ask and tell.

A local search has one method, `step`, which is a *script*: a generator that yields *queries* for points to be
evaluated, and is sent their *answers*. The driver's `ask` returns the points of the waiting query. Its `tell_values`
makes the answer from their values, and resumes the script until the next query. A long query is spread over several
batches. When a step ends, the driver begins the next, and hands it a *scene*: a fixed record of the best point, a seed
and the workers, which is all that the step may know of the run.

The driver also stands between the search and the others that share its run:

- A best point that comes from outside is *news*. The next scene says so, and it wakes a search that had converged.
- If the search owns only some of the variables, a move of the others changes all its costs by an estimated amount, a
  *shift*. A query may name an *anchor*, the point whose cost is to be subtracted from those of its points. The driver
  adds the anchor to the batch if its cost is unknown or has shifted, and otherwise supplies the known cost for free.

A running generator cannot be saved. So each step works on a copy of the search, and a `Playback` keeps the original,
the scene and the answers so far. After a checkpoint, the step is played again from those, with no new evaluation.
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

_MOST_ENDINGS = 8  # Only the latest so many ends of other searches wait for a step.

# A step never alters an object of these classes that it began with, so the copy of a search can share them.
_UNCHANGING = (Box, Method, Slopes, Values)


@dataclass(frozen=True, kw_only=True)
class LocalMethod(Method):
    """The settings of a local search. A subclass writes `_search`, and is then a method like any other."""

    def _search(self, box: Box) -> LocalSearch:
        """Return the search, before its first step."""
        raise NotImplementedError

    def _start(self, box: Box, rng: Generator) -> Search:
        return Driver(self._search(box))


@dataclass(frozen=True, kw_only=True)
class DescentMethod(LocalMethod):
    """The settings of a descent, which other local searches can also run from starts of their own."""

    def _search(self, box: Box) -> Descending:
        raise NotImplementedError


def _copy(state: State) -> State:
    """Copy the state, and the stored objects in it that a step may alter. Arrays and lists are shared."""
    copy = object.__new__(type(state))
    vars(copy).update(vars(state))
    for name, value in vars(state).items():
        if isinstance(value, Stored) and not isinstance(value, _UNCHANGING):
            setattr(copy, name, _copy(value))
    return copy


@dataclass
class Playback(Stored, tag="local/playback"):
    """A step under way, with all that is needed to play it again.

    Attributes:
        before: The search as it was when the step began.
        scene: The step's scene.
        answers: For each query that has been answered, a pair of its length and its answer.
        parts: The parts of the answer so far, if the waiting query is spread over several batches.
        script: The running step, which is not stored. It is None until `play` is called.
        query: The query on which the script waits, which is not stored either. It is None once the step has ended.
    """

    before: LocalSearch
    scene: Scene
    answers: list[list[Any]] = field(default_factory=list)
    parts: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.script: Script[None] | None = None
        self.query: Query | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A copy of the scene has no random generator yet, so the replay draws the same numbers from the seed.
        return vars(self) | {"script": None, "query": None, "scene": replace(self.scene)}

    def play(self) -> LocalSearch:
        """Run the step from its start, as far as the answers go. Return the copy of the search that it works on."""
        search = _copy(self.before)
        self.script = search.step(self.scene)
        recorded = self.answers
        self.answers = []  # Each answer is recorded again as it is sent.
        self._resume(None)
        for length, answer in recorded:
            # Another machine's rounding may lead the script another way. The remaining answers are then dropped.
            if self.query is None or self.query.length != length:
                self.parts = []
                break
            self._resume(answer)
        return search

    def _resume(self, answer: Any) -> None:
        """Record the answer to the waiting query, and run the script until its next query or its end."""
        assert self.script is not None
        if self.query is not None:
            self.answers.append([self.query.length, answer])
        try:
            self.query = self.script.send(answer)
        except StopIteration:
            self.query = None

    def tell(self, points: Points, values: Values) -> None:
        """Take a batch of the waiting query. If that completes its answer, resume the script."""
        assert self.query is not None
        answer = self.query.read(points, values)
        if self.query.divisible:
            self.parts.append(answer)
            if sum(map(len, self.parts)) < self.query.length:
                return
            answer = np.concatenate(self.parts)
            self.parts = []
        self._resume(answer)


@dataclass
class Driver(ValueSearch, Cooperative, Elastic, tag="local/driver"):
    """A local search in the form of an ordinary search, with ask and tell.

    Attributes:
        search: The local search. During a step, this is the copy that the step works on.
        best: The best point that the search has tried or been shown. Until there is one, the driver asks for uniform
            points.
        has_news: Whether `best` has come from outside the search since its last step began.
        playback: The step under way, or None between steps.
        pays_anchor: Whether the batch that is out begins with its query's anchor.
        is_shifted: Whether there has been a shift since an anchor was last evaluated.
        shifted_by: The sum of the shifts since the last batch.
        evaluations: How many points the driver has been told.
        workers: How many workers are free for its batches.
        asynchronous: Whether the run is asynchronous, so that a batch need not wait for all of its points.
        endings: The points at which other searches have ended since its last step began.
    """

    search: LocalSearch
    best: Iterate | None = None
    has_news: bool = False
    playback: Playback | None = None
    pays_anchor: bool = False
    is_shifted: bool = False
    shifted_by: float = 0.0
    evaluations: int = 0
    workers: int = 1
    asynchronous: bool = False
    endings: list[Iterate] = field(default_factory=list)

    def _query(self) -> Query | None:
        """Return the waiting query, or None between steps.

        A step that is new, or was loaded from a checkpoint, is played first. A step that has ended is dropped.
        """
        playback = self.playback
        if playback is None:
            return None
        if playback.script is None:
            with np.errstate(all="ignore"):  # Scripts meet infinite costs, and test their own results for NaN.
                self.search = playback.play()
        if playback.query is None:
            self.playback = None
        return playback.query

    def ask(self, rng: Generator) -> Points:
        """Return the next batch of the waiting query. It is empty if the search has converged."""
        box = self.search.box
        if self.best is None:
            return box.uniform(SURVEY, rng)

        query = self._query()
        while query is None:  # A step may end without any query, so it can take several to get one.
            if self.converged:
                return np.empty((0, box.size))
            while self.endings:
                self.search.note_ending(self.endings.pop())
            seed = int(rng.bit_generator.random_raw())
            scene = Scene(
                self.best, self.has_news, seed, self.shifted_by, self.evaluations, self.workers, self.asynchronous
            )
            self.playback = Playback(self.search, scene)
            self.has_news = False
            query = self._query()

        points = query.points(self._rows(query))
        if query.anchor is None:
            self.pays_anchor = False
            return points
        anchor_point, anchor_cost = query.anchor
        self.pays_anchor = self.is_shifted or math.isnan(anchor_cost)
        return np.vstack([anchor_point, points]) if self.pays_anchor else points

    def _rows(self, query: Query) -> slice:
        """Return the rows of the query that make up its next batch."""
        if not query.divisible:
            return slice(0, query.length)
        done = sum(map(len, self.playback.parts)) if self.playback else 0
        return slice(done, min(query.length, done + batch_limit(self.search.box, self.workers)))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        """Keep the best point, and pass the batch on to the step that asked for it."""
        self.evaluations += len(points)
        self.shifted_by = 0.0
        query = self._query()
        playback = self.playback
        rows = self._rows(query) if query else slice(0, 0)
        expected_count = rows.stop - rows.start + self.pays_anchor
        if query is None or playback is None or len(points) != expected_count:
            # No step waits for these points. They are the uniform ones, or another release or machine asked for them.
            self.absorb_values(points, values)
            return

        if self.best is None or values.costs[values.costs.argmin()] < self.best.cost:
            self.best = Iterate.best_of(self.search.box, points, values)
            self.has_news = False
        if self.pays_anchor:
            self.is_shifted = False
        elif query.anchor is not None:  # The script expects the anchor's cost first, whether or not it was evaluated.
            known_cost = query.anchor[1:]
            values = Values.of(np.concatenate([known_cost, values.costs]))
        with np.errstate(all="ignore"):
            playback.tell(points, values)
        self._query()  # This drops the step if it has ended.

    def absorb_values(self, points: Points, values: Values) -> None:
        """Take the best of these points as news, unless it is worse. A search that has converged takes it even then."""
        cost = values.costs.min(initial=np.inf)
        if cost < np.inf and (self.best is None or cost <= self.best.cost or self.converged):
            self.best = Iterate.best_of(self.search.box, points, values)
            self.has_news = True

    @property
    def asks_afresh(self) -> bool:
        query = self._query()
        return query is not None and query.afresh

    @property
    def mean(self) -> Vector | None:
        return None if self.best is None else self.best.point

    @property
    def converged(self) -> str:
        if self.best is None or self.has_news or self.playback:
            return ""
        return self.search.converged

    @property
    def stalled(self) -> str:
        return self.search.stalled

    def learned(self) -> dict[str, Any]:
        return self.search.learned()

    def shift(self, change: float) -> None:
        """Note a shift. The best point's cost follows it, and its other values are dropped as out of date."""
        if self.best is not None:
            self.best = Iterate(self.best.point, self.best.cost + change)
        self.is_shifted = True
        self.shifted_by += change

    def take_finding(self) -> Finding | None:
        finding = self.search.finding
        self.search.finding = None
        return finding

    @property
    def prospects(self) -> Prospects:
        return self.search.prospects

    def note_ending(self, point: Vector, values: Values) -> None:
        """Keep it until the next step begins, since a step under way must find the search as it was."""
        self.endings = [*self.endings[1 - _MOST_ENDINGS :], Iterate(point, float(values.costs[0]), values)]

    @property
    def is_midway(self) -> bool:
        return self.playback is not None

    def widen(self, workers: int, *, asynchronous: bool) -> None:
        self.workers = workers
        self.asynchronous = asynchronous

    def wanted(self, answered: Mask) -> Mask:
        """Return the rows that are still worth waiting for. The query decides, but an anchor is always waited for."""
        wanted = ~answered
        first = int(self.pays_anchor)
        query = self._query()
        if query is not None and query.length == len(answered) - first:
            wanted[first:] = query.wanted(answered[first:])
        return wanted
