"""An arm: one way to improve some of the variables while the others stay at the best point."""

from typing import ClassVar, NamedTuple

from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.stored import Stored


class Standing(NamedTuple):
    """What a batch's costs are measured against."""

    least: float  # among them
    record: float  # the cost of the best point before them
    offset: float  # the part of any cost that is due to the other variables


class Arm(Stored):
    """The other variables may move between batches, so costs can be compared only within one."""

    title: ClassVar[str]
    window: ClassVar[int] = 4  # turns over which its gain is judged
    refines: ClassVar[bool] = False  # whether it only finishes what others have found

    def ask(self, best: Vector, rng: Generator) -> Points:
        """Values for its variables. `best` holds theirs at the best point."""
        raise NotImplementedError

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        raise NotImplementedError

    def overtaken(self) -> None:
        """Another arm has moved its variables."""

    @property
    def promise(self) -> float:
        """A gain that its last batch made certain, though no point has it yet."""
        return 0.0

    @property
    def appetite(self) -> float:
        """Its claim on evaluations, relative to a fresh arm's. At 0 it sleeps until it is overtaken."""
        return 1.0
