"""The interface of a search, which is the state of a method during one run.

A search sees only the free variables, on a common scale, and costs that are never NaN: a failed evaluation costs
infinity. It knows nothing of the budget or the clock.
"""

from typing import Any, NamedTuple

from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values


class Known(NamedTuple):
    """Points that were evaluated before the search was first asked, in the order of their arrival.

    Attributes:
        points: The points. One that lies outside the box has the values of that very place.
        values: Their values.
        is_fit: Which of them the search could have asked for itself. The others lie outside the box or between its
            steps, or lack their terms. They may inform a model, but must not be taken for the best point.
        has_start: Whether the user has also given a start, which is evaluated next.
    """

    points: Points
    values: Values
    is_fit: Mask
    has_start: bool = False


class Search(Stored):
    """A search proposes a batch of points in `ask`, and learns their costs in `tell`.

    A subclass needs only those two. Everything else here has a default, and `protocols.py` has what else it may offer.
    """

    def ask(self, rng: Generator) -> Points:
        """Return the next batch, in a new array.

        The points may lie outside the box. If the last batch was never told, this one replaces it.
        """
        raise NotImplementedError

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        """Learn from the whole of the last batch. A point outside the box has the cost of the nearest inside."""
        raise NotImplementedError

    def absorb(self, points: Points, costs: Vector) -> None:
        """Learn from points that were not asked for, between batches."""

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        """Learn from the last batch. A search that uses terms or constraints overrides this in place of `tell`."""
        self.tell(points, values.costs, rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        """Learn from points that were not asked for. A search that uses terms or constraints overrides this."""
        self.absorb(points, values.costs)

    def warm_start(self, known: Known) -> None:
        """Learn from earlier evaluations, before the first batch. By default those that are fit are absorbed."""
        if known.is_fit.any():
            self.absorb_values(known.points[known.is_fit], known.values[known.is_fit])

    def suspect_noise(self) -> None:
        """Note that a point which was evaluated twice gave other values the second time."""

    @property
    def asks_afresh(self) -> bool:
        """Whether the batch that is out repeats points on purpose, so that no remembered cost may answer for them."""
        return False

    @property
    def mean(self) -> Vector | None:
        """The centre of the model, if there is one yet."""
        return None

    @property
    def converged(self) -> str:
        """The reason why the search cannot go on, or "" if it can."""
        return ""

    @property
    def stalled(self) -> str:
        """The reason why going on looks useless, or "". This stops only a run that was given no budget."""
        return ""

    def learned(self) -> dict[str, Any]:
        """Return what the search has learned, for the result.

        The keys are any of `structure`, `optima` (points and costs), `dimension`, `effort`, `traces` and `slopes`.
        """
        return {}


class ValueSearch(Search):
    """A search that implements `tell_values` and `absorb_values`. Bare costs reach it as values with no tables."""

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.tell_values(points, Values.of(costs), rng)

    def absorb(self, points: Points, costs: Vector) -> None:
        self.absorb_values(points, Values.of(costs))
