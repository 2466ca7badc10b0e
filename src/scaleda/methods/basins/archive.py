"""The archive of basins: the best point of each basin that a run has met, up to a fixed number.

Two points are in one basin unless a hill lies between them, that is, unless some point on the line between them is
worse than both (the hill-valley test: Ursem 1999). Under constraints, an infeasible stretch is a hill. The test takes a
few evaluations, so it is made only against the nearest basins, and not at all for points that nearly coincide.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.tolerances import SAME_RESULT
from scaleda.methods.local.base import Iterate, evaluate
from scaleda.structure.script import Script

# Points that differ by less than this share of each scale are in one basin without a test. A larger share saves tests,
# and merges optima that lie close together.
SAME_PLACE = 1e-3

# The line between two optima is tried at these places, the middle first. They are uneven, so that on a regular
# landscape they do not all fall into other basins.
_PLACES = ([0.47], [0.11, 0.29, 0.71, 0.87])

_TESTED_BASINS = 2  # A new point is tested against so many of the nearest basins. More would seldom find another match.
_MOST_NUMBERS = 2_000_000  # The archive holds at most so many coordinates and terms.


def distances(box: Box, points: Points, point: Vector) -> Vector:
    """Return the largest difference of each of the points from this one in any variable, as a share of its scale."""
    return np.asarray(np.abs((points - point) / box.scales_at(point)).max(axis=1))


def is_hill(costs: Vector, worse_end: Vector | float) -> Mask:
    """Return which costs rise above the worse end of their line, by more than rounding."""
    return np.asarray(costs > worse_end + SAME_RESULT * np.abs(worse_end))


def share_basin(one: Iterate, other: Iterate, rounding: float) -> Script[bool]:
    """Return whether no hill lies between two evaluated points. A rise of up to `rounding` is no hill."""
    for places in _PLACES:
        costs = yield evaluate(one.point + np.outer(places, other.point - one.point))
        if is_hill(costs, max(one.cost, other.cost) + rounding).any():
            return False
    return True


@dataclass(frozen=True)
class Archive(Stored, tag="basins/archive"):
    """The basins, best first. An archive never changes, so a step that is played again finds it as it was.

    Attributes:
        box: The box of the variables.
        capacity: The most basins that are kept. Beyond that, the worst are forgotten.
        basins: The best known point of each.
    """

    box: Box
    capacity: int
    basins: list[Iterate] = field(default_factory=list)

    @classmethod
    def of(cls, box: Box, capacity: int) -> Self:
        return cls(box, max(2, min(capacity, _MOST_NUMBERS // (box.size + box.others))))

    @cached_property
    def points(self) -> Points:
        return np.array([basin.point for basin in self.basins]).reshape(-1, self.box.size)

    @cached_property
    def costs(self) -> Vector:
        return np.array([basin.cost for basin in self.basins])

    @property
    def admission(self) -> float:
        """The cost that a new basin must beat to be kept."""
        return self.basins[-1].cost if len(self.basins) >= self.capacity else np.inf

    def nearest(self, point: Vector, count: int) -> Indices:
        """Return the places of so many basins, the nearest to this point first."""
        apart: Vector = np.linalg.norm((self.points - point) / self.box.scales_at(point), axis=1)
        return apart.argsort()[:count]

    def coinciding(self, point: Vector) -> int | None:
        """Return the place of a basin whose best point is all but this one, if there is any."""
        apart = distances(self.box, self.points, self.box.on_steps(point))
        return int(apart.argmin()) if len(apart) and apart.min() < SAME_PLACE else None

    def _locate(self, found: Iterate, rounding: float) -> Script[int | None]:
        """Return the place of the basin in which an evaluated point lies, or None if it is a new one."""
        place = self.coinciding(found.point)
        if place is not None:
            return place
        for place in self.nearest(found.point, _TESTED_BASINS).tolist():
            if (yield from share_basin(found, self.basins[place], rounding)):
                return int(place)
        return None

    def including(self, found: Iterate, rounding: float) -> Script[Self]:
        """Return the archive with this local optimum in it. If its basin is known, the better point stands for that.

        `rounding` is the error of a cost near 0, whose own size says nothing of that.
        """
        if not found.cost < self.admission or (found.values is not None and found.values.violations[0] > 0):
            return self
        found = replace(found, point=self.box.on_steps(found.point))
        place = yield from self._locate(found, rounding)
        if place is not None and not found.cost < self.basins[place].cost:
            return self
        others = [basin for number, basin in enumerate(self.basins) if number != place]
        return replace(self, basins=sorted([*others, found], key=lambda basin: basin.cost)[: self.capacity])

    def shifted(self, change: float) -> Self:
        """Return the archive after variables outside its box have changed every cost by this much."""
        return replace(self, basins=[Iterate(basin.point, basin.cost + change) for basin in self.basins])

    def beside(self, best: Iterate, scale: float) -> list[Iterate]:
        """Return the basins that are surely not that of the run's best point, without any evaluation.

        A best point that the archive has yet to see may be the top basin's again, elsewhere on a flat floor. That can
        be ruled out only if it is lower by more than the last digits of the cost, whose usual size is `scale`.
        """
        own = self.coinciding(best.point)
        if own is None and self.basins and self.costs[0] - best.cost <= SAME_RESULT * max(abs(best.cost), scale):
            own = int(self.nearest(best.point, 1)[0])
        return [basin for place, basin in enumerate(self.basins) if place != own and basin.cost >= best.cost]
