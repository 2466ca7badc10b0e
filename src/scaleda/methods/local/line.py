"""A search along one direction, by parabolas, with one trial in a batch or several."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from scaleda.common.stored import Stored

_TRIALS = 12  # in all, or three batches if that is more
_MOST_TRIALS = 15  # in a batch, however many workers there are
_WORTH = 0.02  # of the gain so far: a parabola that promises less is not worth another trial
_GROWTH = 4  # of the length from one trial to the next, beyond the longest so far
_SHRINKS = (0.02, 0.5)  # likewise below the shortest: the cost may rise far faster than a parabola
_AGREEMENT = 0.3  # between the slope and the parabola's at 0, for its vertex to be taken untried
_SPREAD = 2.5  # between neighbouring trials of a batch


@dataclass
class Line(Stored, tag="line"):
    """`lengths` are to be tried next. It has ended when one is `chosen`, which may be an untried one."""

    slope: float  # of the cost, at the length 0
    lengths: list[float]
    tried: list[list[float]] = field(default_factory=lambda: [[0.0, 0.0]])  # a length, and the change in cost
    count: int = 1  # in a batch
    chosen: float | None = None
    gain: float = 0.0

    @classmethod
    def start(cls, slope: float, count: int) -> Self:
        return cls(slope, _around(1.0, count, _spread(count)), count=count)

    def tell(self, changes: list[float]) -> None:
        count = self.count
        fresh = dict(zip(self.lengths, changes, strict=True))
        tried = self.tried = sorted(map(list, (fresh | {known[0]: known[1] for known in self.tried}).items()))
        best = min(range(len(tried)), key=lambda place: tried[place][1])
        length, change = tried[best]
        vertex, bend = self._parabola(best)
        self.gain, spread = -change, _spread(count)
        if len(tried) > max(_TRIALS, 3 * count):
            self.chosen = length
        elif not best:
            shortest = tried[1][0]
            vertex = min(max(vertex, _SHRINKS[0] * shortest), _SHRINKS[1] * shortest) / spread ** (count // 2)
        elif best == len(tried) - 1 and not vertex < _GROWTH * length:
            vertex = _GROWTH * length * spread ** (count // 2)
        elif count > 1 and abs(2 * bend * vertex + self.slope) < _AGREEMENT * -self.slope:
            self.chosen = vertex
        elif (count > 7 and best < len(tried) - 1) or not bend * (vertex - length) ** 2 > _WORTH * self.gain:
            self.chosen = length
        else:
            spread = _SPREAD ** (1 / count)
        self.lengths = _around(vertex, count, spread)
        if any(known == vertex for known, _ in tried) and self.chosen is None:
            self.chosen = length

    def _parabola(self, best: int) -> tuple[float, float]:
        """Its vertex and leading coefficient: through the best trial and its neighbours, or else by the slope."""
        tried = self.tried
        if best == 0 or len(tried) == 2:
            length, change = tried[1]
            bend = (change / length - self.slope) / length
            return (-self.slope / (2 * bend) if bend > 0 else np.inf), bend
        left, middle, right = tried[min(best, len(tried) - 2) - 1 :][:3]
        falling, rising = ((b[1] - a[1]) / (b[0] - a[0]) for a, b in ((left, middle), (middle, right)))
        bend = (rising - falling) / (right[0] - left[0])
        if not rising or bend == np.inf:  # a plateau, as where every variable has met its bound; or a failure
            return middle[0], 0.0
        return ((left[0] + middle[0] - falling / bend) / 2 if bend > 0 else np.inf), bend


def trials_for(size: int, workers: int) -> int:
    """In a batch. Several cost little beside a long gradient, and save waiting for each."""
    return max(min(7, 1 + size // 16 * 2), min(_MOST_TRIALS, workers // 2 - 1 | 1))


def _spread(count: int) -> float:
    """Many trials cover little more than five would, but more finely."""
    return float(_SPREAD ** min(1, 6 / count))


def _around(length: float, count: int, spread: float) -> list[float]:
    """The length itself comes first, and then its neighbours on either side."""
    return [length * spread ** ((place + 1) // 2 * (-1) ** place) for place in range(count)]
