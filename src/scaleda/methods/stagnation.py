"""When one run of a population method has nothing more to give."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored

_FLAT, _FLAT_GENERATIONS = 1e-14, 5  # so many generations whose costs differ only by rounding end a run
_HOPELESS = 1e-4  # costs that spread over less than this share of the gap to the best will not close it
_NARROWING, _HEADWAY = 0.1, 1e-3  # milestones: the costs' spread falls to this share, or their median by this
_CRAWL = 1.5  # times the patience: a run that passes no milestone for so long only creeps along a kink


@dataclass
class Stagnation(Stored, tag="stagnation"):
    patience: int  # generations without a better median or a new record
    median: float = np.inf  # the lowest so far
    best: float = np.inf
    idle: int = 0
    flat: int = 0
    spread: float = np.inf  # of the costs at the last milestone,
    level: float = np.inf  # their median there,
    crawling: int = 0  # and the generations since

    @classmethod
    def of(cls, size: int, population: int) -> Self:
        """More patient where the model has more to learn, and where a generation teaches it less."""
        return cls(120 + 2 * min(size, 200) + min(2000, 20 * size // population))

    def shift(self, change: float) -> None:
        self.median, self.best, self.level = self.median + change, self.best + change, self.level + change

    def over(self, costs: Vector, record: float) -> bool:
        """Judge a generation. `record` is the best cost known before it."""
        ranked = np.sort(costs)
        least, median, most = float(ranked[0]), float(ranked[len(ranked) // 2]), float(ranked[3 * len(ranked) // 4])
        self.idle = 0 if median < self.median or least < record else self.idle + 1
        self.median, self.best = min(self.median, median), min(self.best, least)
        if most == least or most - least <= max(_FLAT * abs(least), _HOPELESS * (least - record)):
            self.flat += 1
        self.crawling += 1
        if most - least < _NARROWING * self.spread or median + _HEADWAY * abs(median) < self.level:
            self.spread, self.level, self.crawling = most - least, median, 0
        return self.flat >= _FLAT_GENERATIONS or self.idle > self.patience or self.crawling > _CRAWL * self.patience
