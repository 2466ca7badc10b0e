"""The test that ends one run of a population method, so that it can restart.

It reads only the costs of each generation. Their *spread* is the distance from the lowest to the upper quartile. A run
is over as soon as one of three things holds:

- It is flat. In several generations the spread was mere rounding, or tiny beside the gap to the best cost known.
- It is idle. For `patience` generations, neither the median nor the best cost has reached a new low.
- It crawls. For even longer it has passed no milestone, which is a much smaller spread or a notably lower median.
  Such a run gains a little all the time, as it does along a kink.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored
from scaleda.common.tolerances import SUM_ROUNDING

# So many flat generations end a run, in a row or not. With fewer, a few chance ties could end it.
_FLAT_GENERATIONS = 5

# A spread below this share of the gap to the best cost will not close that gap. A larger share leaves a poor basin
# sooner, and gives up on more runs that would have caught up.
_HOPELESS_SPREAD = 1e-4

# A run passes a milestone when its spread falls to the first share of what it was, or its median falls by the second
# share of itself. It may take so many times its patience over one. Asking for more ends a crawl sooner, but also a slow
# descent that would have paid.
_MILESTONE_SPREAD = 0.1
_MILESTONE_GAIN = 1e-3
_MILESTONE_PATIENCE = 1.5

# A run has settled in one basin once its spread is below this share of its costs. A larger share lets other searches
# take over sooner, and more often from a run that still has a real gain to make.
_POLISHING_SPREAD = 1e-3

# A settled run counts as polishing when it has passed no milestone for this share of its patience. A smaller share
# would also catch runs that converge at a fair rate.
_POLISHING_PATIENCE = 0.25

# The patience is a sum of generations: a fixed number, some for each variable, and enough for some evaluations of each
# variable. More patience lets a model finish learning its shape, and delays the restart of a run that is stuck.
_BASE_PATIENCE = 120
_GENERATIONS_PER_VARIABLE = 2
_MOST_VARIABLES_COUNTED = 200
_EVALUATIONS_PER_VARIABLE = 20
_MOST_GENERATIONS_FOR_EVALUATIONS = 2000


@dataclass
class Stagnation(Stored, tag="stagnation"):
    """The progress of one run.

    Attributes:
        patience: The number of idle generations in a row that a run may have.
        median: The lowest median of any generation.
        best: The lowest cost of the run.
        idle: The generations since the last new low of the median, or the last new record.
        flat: The number of flat generations so far.
        spread: The spread of the costs at the last milestone.
        level: The median of the costs at the last milestone.
        crawling: The generations since the last milestone.
    """

    patience: int
    median: float = np.inf
    best: float = np.inf
    idle: int = 0
    flat: int = 0
    spread: float = np.inf
    level: float = np.inf
    crawling: int = 0

    @classmethod
    def of(cls, size: int, population: int) -> Self:
        """Return the test for a new run. Many variables mean more to learn, and a small population learns slowly."""
        for_size = _GENERATIONS_PER_VARIABLE * min(size, _MOST_VARIABLES_COUNTED)
        for_population = min(_MOST_GENERATIONS_FOR_EVALUATIONS, _EVALUATIONS_PER_VARIABLE * size // population)
        return cls(_BASE_PATIENCE + for_size + for_population)

    @property
    def is_polishing(self) -> bool:
        """Whether the run has settled in one basin, and is slow to gain the last digits there."""
        has_settled = self.spread < _POLISHING_SPREAD * abs(self.level)
        return has_settled and self.crawling > _POLISHING_PATIENCE * self.patience

    def shift(self, change: float) -> None:
        """Note that variables outside this run have moved, and changed every cost by this much."""
        self.median += change
        self.best += change
        self.level += change

    def over(self, costs: Vector, record: float) -> bool:
        """Take note of a generation, and return whether the run is over. `record` is the best cost known before it."""
        ranked = np.sort(costs)
        least = float(ranked[0])
        median = float(ranked[len(ranked) // 2])
        upper_quartile = float(ranked[3 * len(ranked) // 4])
        spread = upper_quartile - least

        has_gained = median < self.median or least < record
        self.idle = 0 if has_gained else self.idle + 1
        self.median = min(self.median, median)
        self.best = min(self.best, least)

        # The first test is for infinite costs, whose spread is NaN.
        if upper_quartile == least or spread <= max(SUM_ROUNDING * abs(least), _HOPELESS_SPREAD * (least - record)):
            self.flat += 1

        self.crawling += 1
        if spread < _MILESTONE_SPREAD * self.spread or median + _MILESTONE_GAIN * abs(median) < self.level:
            self.spread, self.level = spread, median
            self.crawling = 0

        return (
            self.flat >= _FLAT_GENERATIONS
            or self.idle > self.patience
            or self.crawling > _MILESTONE_PATIENCE * self.patience
        )
