"""A search's learning curve: the best cost that it had found by itself, at set numbers of evaluations.

Two searches that have had different shares of a run can be compared on it at equal expense, as in successive halving
(Jamieson and Talwalkar 2016).
"""

import math
from dataclasses import dataclass, field

from scaleda.common.stored import Stored

_MILESTONES_PER_DOUBLING = 2  # More would compare more finely, and consult the table more often.

# A population that plans a long run is slow at first, so it is compared with where the others were this many milestones
# earlier. Four milestones are a quarter of the evaluations.
_HEAD_START = 4


@dataclass
class LearningCurve(Stored, tag="auto/pace"):
    """`best` is the search's own best cost, and `bests` holds what that was at each milestone."""

    best: float = math.inf
    bests: list[float] = field(default_factory=list)

    def note(self, least: float, spent: int) -> bool:
        """Enter a batch's least cost, after `spent` evaluations in all. Return whether that passed a milestone."""
        self.best = min(self.best, least)
        passed = int(_MILESTONES_PER_DOUBLING * math.log2(spent)) + 1 - len(self.bests)
        self.bests += [self.best] * passed
        return passed > 0

    def leads(self, others: list["LearningCurve"]) -> bool:
        """Whether it has come further than all the others, whatever that took."""
        return bool(others) and all(self.best < other.best for other in others)

    def keeps_up_with(self, others: list["LearningCurve"]) -> bool:
        """Whether it is ahead of where the others were after a quarter of its evaluations."""
        milestones = max(1, len(self.bests) - _HEAD_START)
        return all(self.best < other.bests[:milestones][-1] for other in others if other.bests)
