"""A record of something over a run, in bounded memory."""

from dataclasses import dataclass, field
from typing import Any

from scaleda.common.stored import Stored

_CAPACITY = 256


@dataclass
class Trace(Stored, tag="trace"):
    """Evenly spaced samples, and always the latest. When full, it drops every second one."""

    evaluations: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    offered: int = 0
    stride: int = 1

    def add(self, evaluations: int, value: object) -> None:
        if self.offered and (self.offered - 1) % self.stride:
            del self.evaluations[-1], self.values[-1]
        if len(self.values) == _CAPACITY:
            self.evaluations, self.values = self.evaluations[::2], self.values[::2]
            self.stride *= 2
        self.evaluations.append(evaluations)
        self.values.append(value)
        self.offered += 1

    def table(self) -> dict[str, list[Any]]:
        return {"nfev": list(self.evaluations), "value": list(self.values)}
