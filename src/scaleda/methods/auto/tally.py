"""The count of a portfolio's evaluations: what they were spent on, and when they last found something better."""

from dataclasses import dataclass, field

from scaleda.common.stored import Stored
from scaleda.common.tolerances import NOTABLE_GAIN
from scaleda.common.values import Values
from scaleda.methods.auto.curve import LearningCurve
from scaleda.methods.auto.findings import PROBING

# A run has stalled if three tenths of it have lowered the cost by less than this share. A larger share lets dear
# searches begin sooner, while the cheap ones still gain.
_STALL = 0.005
_LEAST_PASSES = 4  # Before so many evaluations for each variable, one gradient could fill such a stretch.

_NOTABLE_MOVE = 1e-10  # A shorter move, as a share of the variables' scales, is no discovery however much it gains.


@dataclass
class Tally(Stored, tag="auto/tally"):
    """The counts. Some points take no evaluation, because the engine knows them already or must refuse them.

    Attributes:
        evaluations: All the points that were answered, also those. The run's schedule goes by this number.
        effort: The evaluations that were paid for, by kind of part.
        arms: The same, by the title of the search.
        last_discovery: What `evaluations` was at the last notable gain.
        paid_at_discovery: How many of those had been paid for.
        curve: The best cost of the run, at set numbers of evaluations.
    """

    evaluations: int = 0
    effort: dict[str, int] = field(default_factory=dict)
    arms: dict[str, int] = field(default_factory=dict)
    last_discovery: int = 0
    paid_at_discovery: int = 0
    curve: LearningCurve = field(default_factory=LearningCurve)

    def count(self, kind: str, title: str, values: Values) -> None:
        self.evaluations += len(values.costs)
        paid = values.evaluations
        self.effort[kind] = self.effort.get(kind, 0) + paid
        self.arms[title] = self.arms.get(title, 0) + paid

    def note_gain(self, cost_before: float, cost: float, moved: float) -> None:
        """Note a discovery if the best cost has fallen notably.

        On the way to a cost of 0 every gain is a large share of the cost, so the point must have `moved` too.
        """
        if cost_before - cost > NOTABLE_GAIN * abs(cost) and moved > _NOTABLE_MOVE:
            self.last_discovery, self.paid_at_discovery = self.evaluations, sum(self.arms.values())

    def has_just_stalled(self, best_cost: float, size: int) -> bool:
        """Enter the best cost. Return whether a stretch of the run has just ended in which it hardly fell.

        The probes' evaluations do not count, because they are not meant to gain.
        """
        searched = self.evaluations - self.effort.get(PROBING, 0)
        if searched <= 0 or not self.curve.note(best_cost, searched) or searched < _LEAST_PASSES * size:
            return False
        before, now = self.curve.bests[-2], self.curve.bests[-1]
        return before - now < _STALL * abs(now)

    @property
    def paid_since_discovery(self) -> int:
        return sum(self.arms.values()) - self.paid_at_discovery
