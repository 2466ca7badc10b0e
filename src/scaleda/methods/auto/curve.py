"""How far a search has come by itself. As in successive halving, searches are compared at set expenses."""

import math
from dataclasses import dataclass, field

from scaleda.common.stored import Stored

_PER_DOUBLING = 2  # milestones, of the evaluations
_HEAD_START = 4  # milestones: a population that plans a long run is slow at first


@dataclass
class Pace(Stored, tag="auto/pace"):
    best: float = math.inf
    bests: list[float] = field(default_factory=list)  # by each milestone

    def note(self, least: float, spent: int) -> bool:
        """A batch has brought it to so many evaluations. Returns whether that passed a milestone."""
        self.best = min(self.best, least)
        passed = int(_PER_DOUBLING * math.log2(spent)) + 1 - len(self.bests)
        self.bests += [self.best] * passed
        return passed > 0

    def leads(self, others: list["Pace"]) -> bool:
        return bool(others) and all(self.best < other.best for other in others)

    def keeps_up_with(self, others: list["Pace"]) -> bool:
        """Whether it is ahead of where they were at a quarter of its evaluations."""
        milestones = max(1, len(self.bests) - _HEAD_START)
        return all(self.best < other.bests[:milestones][-1] for other in others if other.bests)
