"""What a `Search` may offer beyond ask and tell. Each protocol is a base class whose methods have defaults.

`Cooperative` is for a search that shares a run with others, as in `auto`. `Elastic` is for one that suits its batches
to the workers. `Concurrent` is for one that can have several batches out at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.search import Search

# These are values of `Prospects.lead`. A larger one finishes a good search sooner, and starves the others for longer.
DOUBTFUL_LEAD = 0.25  # This is for a search whose model does not predict its gains.
PROMISING_LEAD = 2.5  # This is for a search that is evidently on its way to an optimum.
SMOOTH_LEAD = 6  # This is for a descent on a smooth cost, which no other search comes near.

_QUORUM = 0.8  # This share of a generation is enough to learn from. The slowest fifth would double the wait.


class Prospects(NamedTuple):
    """A search's own view of the evaluations that it deserves.

    Attributes:
        priority: A factor on its weight. It is 1 for a fresh search, and falls towards 0 as it grows less hopeful.
        lead: How many evaluations it may have while it gains fastest, for each that all searches share by weight.
        pending_gain: A gain that its last batch has made certain, though no evaluated point has it yet.
        own_progress: What an evaluation gains on a path of its own, which is still behind the best point.
        worth: A factor on its gains, where they leave the run better placed than equal gains of other searches.
    """

    priority: float = 1.0
    lead: float = 1.0
    pending_gain: float = 0.0
    own_progress: float = 0.0
    worth: float = 1.0


@dataclass(frozen=True)
class Finding(Stored):
    """Something that a search has learned about the problem, and that others may need to know."""


@dataclass(frozen=True)
class SlowDescent(Finding, tag="finding/slow"):
    """A descent's gains have stopped falling fast, so it is not about to finish."""


@dataclass(frozen=True)
class PatternRefuted(Finding, tag="finding/refuted"):
    """A term has changed, though by its pattern it depends on no variable that moved."""


class Cooperative:
    """A search that shares the evaluations with others."""

    def shift(self, change: float) -> None:
        """Note that variables which are not its own have moved, and changed every cost by about this much."""

    def take_finding(self) -> Finding | None:
        """Return what its last batch has shown about the problem, if anything."""
        return None

    @property
    def prospects(self) -> Prospects:
        return Prospects()

    def note_ending(self, point: Vector, values: Values) -> None:
        """Note that another search of the same variables has ended at this point, which may be a local optimum."""

    @property
    def is_midway(self) -> bool:
        """Whether it is in the middle of a step, which would be worth less if the best point moved before its end."""
        return False

    @property
    def expected_cost(self) -> float:
        """Under noise, the least cost that luck could bring at its `mean`."""
        return np.inf


class Elastic:
    """A search that suits its batches to the workers, and need not wait for all of them."""

    def widen(self, workers: int, *, asynchronous: bool) -> None:
        """Note that so many workers are free for its next batch.

        In an `asynchronous` run, the search is asked which answers it still wants.
        """

    def wanted(self, answered: Mask) -> Mask:
        """Return the rows of its batch that are still worth waiting for. Those never answered are told as failures."""
        return ~answered

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        """Learn from points of its own distribution that came too late for their batch, or beside it."""


class Quorum(Elastic):
    """A search whose batches are generations, and to which most of a generation is enough."""

    def wanted(self, answered: Mask) -> Mask:
        return ~answered & (np.count_nonzero(answered) < _QUORUM * len(answered))


_UNCOOPERATIVE = Cooperative()
_RIGID = Elastic()


def cooperative(search: Search | None) -> Cooperative:
    """Return the search itself if it has this protocol, and otherwise the defaults."""
    return search if isinstance(search, Cooperative) else _UNCOOPERATIVE


def elastic(search: Search | None) -> Elastic:
    """Return the search itself if it has this protocol, and otherwise the defaults."""
    return search if isinstance(search, Elastic) else _RIGID


class Request(NamedTuple):
    """A batch that a concurrent search asks for.

    Attributes:
        ticket: The number under which it is to be answered.
        points: Its points.
        urgent: Whether the run's progress waits on it.
        is_noisy: Whether the objective is noisy, so that equal points are draws of their own.
        afresh: Whether it repeats known points on purpose.
    """

    ticket: int
    points: Points
    urgent: bool
    is_noisy: bool = False
    afresh: bool = False


class Concurrent(Search):
    """A search that can have several batches out at once, each under a ticket."""

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        """Return one more batch. Unless it must be urgent there always is one, if the search can go on."""
        raise NotImplementedError

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        """Learn from the batch under this ticket."""
        raise NotImplementedError

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        """Return the rows of the batch under this ticket that are still worth waiting for."""
        raise NotImplementedError

    def absorb_late(self, points: Points, values: Values) -> None:
        """Learn from points that were answered after their batch had been closed."""
        self.absorb_values(points, values)

    def withdraw(self) -> None:
        """Note that no batch which is out will be answered."""
        raise NotImplementedError
