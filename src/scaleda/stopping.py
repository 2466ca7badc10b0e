"""When a run ends, and why."""

import math
from dataclasses import dataclass
from enum import IntEnum

from scaleda.common.stored import Stored
from scaleda.rules import NONE, POSITIVE, number, whole

EVALUATIONS_PER_VARIABLE = 10_000
FAILURES_AT_START = 100  # if the first so many evaluations all fail, the rest would too


class Status(IntEnum):
    """Why a run stopped."""

    RUNNING = -1
    CONVERGED = 0
    TARGET = 1
    MAX_EVALS = 2
    MAX_TIME = 3
    CALLBACK = 4
    INTERRUPTED = 5
    UNBOUNDED = 6
    ALL_FAILED = 7
    ERROR = 8


REASONS = {
    Status.RUNNING: "The run has not ended",
    Status.CONVERGED: "The search has converged",
    Status.TARGET: "The target was reached",
    Status.MAX_EVALS: "The budget of evaluations (max_evals) is spent",
    Status.MAX_TIME: "The time limit (max_time) has passed",
    Status.CALLBACK: "The callback stopped the run",
    Status.INTERRUPTED: "The run was interrupted",
    Status.UNBOUNDED: "The objective returned an infinitely good cost",
    Status.ALL_FAILED: "Every evaluation failed",
    Status.ERROR: "An error stopped the run",
}


@dataclass(frozen=True)
class Budget(Stored, tag="budget"):
    """The limits as the user gave them."""

    max_evals: int | None = None
    target: float | None = None
    max_time: float | None = None

    def __post_init__(self) -> None:
        rules = {"max_evals": whole(1), "target": number("a number", lambda v: not math.isnan(v)), "max_time": POSITIVE}
        for name, rule in rules.items():
            object.__setattr__(self, name, (rule | NONE).check(name, getattr(self, name)))

    @property
    def given(self) -> bool:
        return self.max_evals is not None or self.max_time is not None

    def evaluations(self, size: int, endless: bool) -> int:
        """The hard limit on evaluations."""
        if self.max_evals is not None:
            return self.max_evals
        return 2**62 if endless and self.given else EVALUATIONS_PER_VARIABLE * size
