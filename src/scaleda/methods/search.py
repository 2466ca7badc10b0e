"""A method at work. It sees scaled free variables, and costs that are never NaN."""

from typing import Any

from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values


class Search(Stored):
    """Only `ask` and `tell` are needed. All else has a default, and `protocols.py` has what is optional."""

    def ask(self, rng: Generator) -> Points:
        """The next batch, in a new array. It may leave the box. If the last was never told, this replaces it."""
        raise NotImplementedError

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        """Learn from the whole of the last batch. A point outside the box has the cost of the nearest inside."""
        raise NotImplementedError

    def absorb(self, points: Points, costs: Vector) -> None:
        """Learn from points that were not asked for, between batches."""

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        """`tell`, for a search that uses terms or constraints too."""
        self.tell(points, values.costs, rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        self.absorb(points, values.costs)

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
        """Why the search cannot go on, if it cannot."""
        return ""

    @property
    def stalled(self) -> str:
        """Why going on looks useless. This stops only a run that was given no budget."""
        return ""

    def learned(self) -> dict[str, Any]:
        """Any of `structure`, `optima` (points and costs), `effort`, `traces` and `slopes`, for the result."""
        return {}


class ValueSearch(Search):
    """One that uses terms or constraints, and takes a bare cost as values without them."""

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.tell_values(points, Values.of(costs), rng)

    def absorb(self, points: Points, costs: Vector) -> None:
        self.absorb_values(points, Values.of(costs))
