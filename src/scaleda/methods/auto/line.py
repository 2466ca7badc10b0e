"""A search along one direction, in small batches."""

from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Points, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.differences import ray

_ROUNDS, _REFINEMENTS = 7, 2


@dataclass
class Line(Stored):
    """`lengths` starts with 0, because each batch measures its own origin. `chosen` is None until it ends."""

    origin: Vector
    direction: Vector
    slope: float  # of the cost, at the origin
    lengths: list[float]
    tried: list[list[float]] = field(default_factory=lambda: [[0.0, 0.0]])  # a length, and the change in cost
    rounds: int = 0
    refinements: int = 0
    chosen: float | None = None
    gain: float = 0.0

    def points(self) -> Points:
        return ray(self.origin, self.direction, np.array(self.lengths))

    def tell(self, costs: list[float]) -> None:
        fresh = {length: min(np.inf, cost - costs[0]) for length, cost in zip(self.lengths, costs, strict=True)}
        self.tried = sorted(map(list, (fresh | {known[0]: known[1] for known in self.tried}).items()))
        self.rounds += 1
        best = min(range(len(self.tried)), key=lambda place: self.tried[place][1])
        (length, change), count = self.tried[best], len(self.lengths) - 1
        self.gain, ratio = -change, 2.0 ** (1 + self.rounds * 3 / count)
        if self.rounds == _ROUNDS or self.refinements == _REFINEMENTS or (best == 0 and self.rounds == 3):
            self.chosen = length
        elif best == 0:
            self.lengths = [0.0, *(self.tried[1][0] / ratio**power for power in range(1, count + 1))]
        elif best == len(self.tried) - 1:
            self.lengths = [0.0, *(length * ratio**power for power in range(1, count + 1))]
        else:
            self._close_in(*self.tried[best - 1 : best + 2])

    def _close_in(self, left: list[float], middle: list[float], right: list[float]) -> None:
        """Take the vertex of the parabola through a bracket if it has the right slope at 0; else look closer."""
        falling, rising = (
            (middle[1] - left[1]) / (middle[0] - left[0]),
            (right[1] - middle[1]) / (right[0] - middle[0]),
        )
        bend = (rising - falling) / (right[0] - left[0])
        if not rising:  # a plateau, as where every variable has met its bound
            self.chosen = middle[0]
            return
        vertex = (left[0] + middle[0] - falling / bend) / 2 if 0 < bend < np.inf else (middle[0] + right[0]) / 2
        if abs(2 * bend * vertex + self.slope) < 0.3 * -self.slope:
            self.chosen = vertex
            return
        self.refinements += 1
        count = len(self.lengths) - 2
        around = (left[0] + (right[0] - left[0]) * (place + 0.9) / (count + 1) for place in range(count))
        self.lengths = [0.0, vertex, *around]
