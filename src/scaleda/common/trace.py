"""A record of how some quantity changes over a run, in bounded memory."""

from dataclasses import dataclass, field
from typing import Any

from scaleda.common.stored import Stored

# A trace holds at most this many samples. More give a finer plot, and larger results and checkpoints.
_CAPACITY = 256


@dataclass
class Trace(Stored, tag="trace"):
    """Evenly spaced samples of a quantity, and always the latest one. When it is full, every second sample is dropped.

    Attributes:
        evaluations: The number of evaluations at each sample.
        values: The value of each sample.
        offered: How many samples have been added, including those that were dropped.
        stride: One sample in this many is kept.
    """

    evaluations: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    offered: int = 0
    stride: int = 1

    def add(self, evaluations: int, value: object) -> None:
        """Add a sample. It replaces the last one, if that was kept only for being the latest."""
        last_is_off_stride = self.offered > 0 and (self.offered - 1) % self.stride != 0
        if last_is_off_stride:
            del self.evaluations[-1], self.values[-1]
        if len(self.values) == _CAPACITY:
            self.evaluations, self.values = self.evaluations[::2], self.values[::2]
            self.stride *= 2
        self.evaluations.append(evaluations)
        self.values.append(value)
        self.offered += 1

    def table(self) -> dict[str, list[Any]]:
        """Return the samples in the form of `result.traces`."""
        return {"nfev": list(self.evaluations), "value": list(self.values)}
