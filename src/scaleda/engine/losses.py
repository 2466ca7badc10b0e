"""Whether points that are out will ever be told. Nobody says so: it must be read from how the caller behaves."""

from dataclasses import dataclass
from time import monotonic

from scaleda.common.stored import Stored

_LATE = 2  # times as many answers as the slowest point so far was overtaken by
_LEAST_LATE = 8  # answers
_LEAST_SILENCE = 10.0  # seconds


@dataclass
class Losses(Stored, tag="losses"):
    """A caller who keeps a queue full asks for its `capacity` only when it is empty. That holds until it is refuted."""

    capacity: int = 0
    emptied: int = 0  # points had been issued when the queue last seemed empty
    refuted: bool = False
    slowest: int = 0  # the most answers that came while one point was out

    def __post_init__(self) -> None:
        self._first = self._last = monotonic()
        self._heard = False

    def asked(self, count: int, out: int, issued: int) -> bool:
        """Whether this request shows that the caller holds none of the points that are `out`."""
        if not out:
            self.capacity = count or self.capacity
            return False
        self.refuted = self.refuted or count > self.capacity
        self.emptied = issued if count == self.capacity else self.emptied
        return count == self.capacity and not self.refuted

    def answered(self, number: int, overtaken: int) -> None:
        self.refuted = self.refuted or number < self.emptied
        self.slowest, self._last, self._heard = max(self.slowest, overtaken), monotonic(), True

    def is_hopeless(self, overtaken: int) -> bool:
        """For a point that so many answers have overtaken; or for all, after a silence far longer than the run."""
        silent = self._heard and monotonic() - self._last > max(_LEAST_SILENCE, _LATE * (self._last - self._first))
        return silent or overtaken > _LATE * self.slowest + _LEAST_LATE
