"""What a row of the table is."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Method

AT_ONCE = 200  # the weight of a probe that goes before all searches

Weight = Callable[[Situation], float]


class Role(Enum):
    PROBE = auto()  # looks around the best point once
    MODEL = auto()  # learns from every point, and may have several batches out
    RACE = auto()  # is shown the others' centres, to choose among them
    REFINER = auto()  # follows the best point to finish what others have found, and sleeps when it has converged
    FOLLOWER = auto()  # the same, but it may find another basin
    MULTISTART = auto()  # the same from new starts, so that a copy of it does other work
    NESTED = auto()  # runs `auto` from the best point, and is started again when it has converged
    POPULATION = auto()  # samples generations, and is started again when they stagnate, unless it sees to that itself

    @property
    def follows(self) -> bool:
        return self in (Role.REFINER, Role.FOLLOWER, Role.MULTISTART)


@dataclass(frozen=True)
class Row:
    """A search that `auto` may use. Its `name` is stored in checkpoints, and its `title` is shown in `result.arms`."""

    name: str
    title: str
    method: Callable[[Situation], Method]
    weight: Weight  # its share of the turns that are not won by gains, and 0 where a part does not get it
    role: Role = Role.POPULATION
    window: int = 10  # batches over which its gain is judged
    warm: bool = False  # whether a population starts at the best point
    shared: bool = True  # whether it yields its weight to smaller parts that cover its own
    early: bool = False  # whether it has turns while the run is `modelling`
    variant: Callable[[Situation], object] = lambda _: ""  # it is started again when this changes


def when(words: str, weight: float, **exceptions: float) -> Weight:
    """This weight where all of these `Situation.words` hold; or that of the first exception whose word holds too."""

    def weigh(situation: Situation) -> float:
        if not all(situation.words[word] for word in words.split()):
            return 0
        return next((other for word, other in exceptions.items() if situation.words[word]), weight)

    return weigh
