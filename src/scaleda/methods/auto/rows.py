"""What a row of the table is: a search that `auto` may use, with all that the portfolio needs to know about it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Method


class Role(Enum):
    """How a search works with the others. The portfolio treats all searches of one role alike."""

    PROBE = auto()
    """It looks around the best point once, and reports a finding."""
    MODEL = auto()
    """It learns from every point that is evaluated, and may have several batches out at once."""
    RACE = auto()
    """It is shown the centres of the others, and chooses among them under noise."""
    REFINER = auto()
    """It follows the best point to finish what others have found, and sleeps when it has converged."""
    FOLLOWER = auto()
    """It follows the best point too, but may find another basin from there."""
    GLOBAL = auto()
    """It starts local runs in other basins, and is told where the other searches have ended."""
    NESTED = auto()
    """It runs `auto` inside itself from the best point, and is started again when it has converged."""
    POPULATION = auto()
    """It samples generations, and is started again when they stagnate, unless it sees to that itself."""

    @property
    def follows_best(self) -> bool:
        """Whether it is shown the best point whenever another search has moved that."""
        return self in (Role.REFINER, Role.FOLLOWER, Role.GLOBAL)

    @property
    def starts_at_best(self) -> bool:
        """Whether it is shown the best point when it starts."""
        return self not in (Role.POPULATION, Role.MODEL)

    @property
    def restarts(self) -> bool:
        """Whether it is started again when it has converged, and does not sleep."""
        return self in (Role.POPULATION, Role.NESTED)

    @property
    def only_measures(self) -> bool:
        """Whether its purpose is knowledge, so that a gain of its is luck and wins no turn."""
        return self in (Role.PROBE, Role.RACE)

    @property
    def explores(self) -> bool:
        """Whether a gain of its is a discovery of its own, and not the finishing of another's."""
        return self in (Role.FOLLOWER, Role.GLOBAL, Role.NESTED, Role.POPULATION)

    @property
    def is_urgent(self) -> bool:
        """Whether the run's progress waits on it, so that its points go to workers first."""
        return self in (Role.PROBE, Role.RACE, Role.REFINER)

    @property
    def can_be_copied(self) -> bool:
        """Whether a second one beside it would try other points."""
        return self in (Role.GLOBAL, Role.NESTED, Role.POPULATION)


def _one_variant(situation: Situation) -> object:
    return ""


def _free(situation: Situation) -> float:
    return 0.0


@dataclass(frozen=True)
class Row:
    """A search that `auto` may use.

    Attributes:
        name: Its name in checkpoints and on the scoreboard.
        title: Its name in `result.arms`.
        method: A function that returns its settings for a situation.
        weight: A function that returns its weight in a situation, which is 0 where it does not apply.
        role: How it works with the others.
        price: A function that returns about how many evaluations it takes before it pays anything.
        window: The number of its last batches over which its gain is judged. It should span a whole step or more.
        finishes_steps: Whether, with many variables, it keeps the turn until its step has ended, as all refiners do.
        warm: Whether it is shown the best point, at its start and whenever that moves, though its role is not.
        yields_to_parts: Whether it gives up most of its weight where smaller parts cover the same variables.
        in_opening: Whether it has turns during the opening.
        in_backbone: Whether it is part of the backbone, or serves it. The other rows are specialists.
        variant: A function of the situation. The search is started anew whenever its value changes.
    """

    name: str
    title: str
    method: Callable[[Situation], Method]
    weight: Callable[[Situation], float]
    role: Role = Role.POPULATION
    price: Callable[[Situation], float] = _free
    window: int = 10
    finishes_steps: bool = False
    warm: bool = False
    yields_to_parts: bool = True
    in_opening: bool = False
    in_backbone: bool = False
    variant: Callable[[Situation], object] = _one_variant

    def weight_in(self, situation: Situation) -> float:
        """Return its weight, which is 0 if it must wait for the end of the opening, or has no part in this run."""
        if situation.is_in_opening and not self.in_opening:
            return 0.0
        if situation.findings.backbone_only and not self.in_backbone:
            return 0.0
        return float(self.weight(situation))
