"""Whether points that are out will ever be told. Nobody says so, and it must be read from how the caller behaves."""

from dataclasses import dataclass
from time import monotonic

from scaleda.common.stored import Stored

# A point is given up once so many times as many answers have overtaken it as the slowest that came back, and so many
# more. Larger numbers give up fewer slow points, and end a run with a lost one later.
_TIMES_SLOWEST, _LEAST_OVERTAKEN = 2, 8

# All points are given up after a silence that is so many times as long as the run before it, and at least so long.
_TIMES_RUN, _LEAST_SILENCE_SECONDS = 2, 10.0


@dataclass
class Losses(Stored, tag="losses"):
    """A caller who keeps a queue full asks for its whole capacity only when it is empty. That holds until refuted.

    Attributes:
        capacity: How many points the caller asked for when none was out.
        emptied: How many points had been issued when the queue last seemed empty.
        refuted: Whether the caller has shown that it keeps no such queue.
        slowest: The most answers that came while one point was out.
    """

    capacity: int = 0
    emptied: int = 0
    refuted: bool = False
    slowest: int = 0

    def __post_init__(self) -> None:
        self._began = self._last_answer = monotonic()
        self._has_heard = False

    def asked(self, count: int, out: int, issued: int) -> bool:
        """Note a request for `count` points. Return whether it shows that the caller holds none of those `out`."""
        if not out:
            self.capacity = count or self.capacity
            return False
        if count > self.capacity:
            self.refuted = True
        if count == self.capacity:
            self.emptied = issued
        return count == self.capacity and not self.refuted

    def answered(self, number: int, overtaken: int) -> None:
        """Note the answer for the point with this number, which so many other answers have overtaken."""
        if number < self.emptied:
            self.refuted = True
        self.slowest = max(self.slowest, overtaken)
        self._last_answer, self._has_heard = monotonic(), True

    def is_hopeless(self, overtaken: int) -> bool:
        """Return whether to give up a point that so many answers have overtaken."""
        longest_silence = max(_LEAST_SILENCE_SECONDS, _TIMES_RUN * (self._last_answer - self._began))
        is_silent = self._has_heard and monotonic() - self._last_answer > longest_silence
        return is_silent or overtaken > _TIMES_SLOWEST * self.slowest + _LEAST_OVERTAKEN
