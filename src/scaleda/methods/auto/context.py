"""The point that searches on parts vary: the context vector of cooperative coevolution (Potter and De Jong 1994)."""

from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Indices, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values


@dataclass
class Context(Stored, tag="auto/context"):
    """`best` has been evaluated. While searches on several parts are out, their gains come in apart.

    `point` then has them all, and is expected to cost `estimate`. The next batch starts with it.
    """

    best: Vector
    point: Vector
    values: Values | None = None
    cost: float = np.inf
    estimate: float = np.inf
    version: int = 0  # of `point`

    @property
    def untried(self) -> bool:
        return self.estimate < self.cost

    def improve(self, point: Vector, values: Values) -> None:
        """A new best point. It becomes the context, unless that is expected to be better still."""
        self.best, self.values, self.cost = point, values, float(values.costs[0])
        if not self.untried:
            self.fall_back()

    def merge(self, variables: Indices, values: Vector, gain: float) -> None:
        self.point = self.point.copy()
        self.point[variables] = values
        self.estimate, self.version = min(self.estimate - gain, np.nextafter(self.cost, -np.inf)), self.version + 1

    def fall_back(self) -> None:
        self.point, self.estimate, self.version = self.best, self.cost, self.version + 1
