"""When a run ends, and why."""

import math
from dataclasses import dataclass
from enum import IntEnum

from scaleda.common.stored import Stored
from scaleda.rules import NONE, POSITIVE, number, whole

EVALUATIONS_PER_VARIABLE = 10_000  # This is the budget of a run that is given none.

# If the first so many evaluations all fail, the run ends. More would find a small region in which the objective works,
# and waste more on an objective that is broken.
FAILURES_AT_START = 100

_NO_LIMIT = 2**62


class Status(IntEnum):
    """Why a run stopped. `result.message` says the same in words, with the details.

    Attributes:
        RUNNING: The run has not ended.
        CONVERGED: The method has nothing more to try, or has judged that going on is useless.
        TARGET: A feasible point has reached `target`.
        MAX_EVALS: The evaluations of `max_evals` are spent.
        MAX_TIME: The seconds of `max_time` have passed.
        CALLBACK: The callback has asked to stop.
        INTERRUPTED: The user has pressed Ctrl-C.
        UNBOUNDED: The objective has returned an infinitely good cost at a feasible point.
        ALL_FAILED: The first 100 evaluations have all failed.
        ERROR: An error has stopped the run.
        STALLED: The last `patience` evaluations have found no better point.
    """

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
    STALLED = 9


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
    Status.STALLED: "The evaluations allowed without a gain (patience) are spent",
}

_RULES = {
    "max_evals": whole(1),
    "target": number("a number", lambda value: not math.isnan(value)),
    "max_time": POSITIVE,
    "patience": whole(1),
}


@dataclass(frozen=True)
class Budget(Stored, tag="budget"):
    """The limits as the user gave them. None stands for no limit.

    Attributes:
        max_evals: The most evaluations.
        target: The cost at which to stop, with the user's sign.
        max_time: The most seconds.
        patience: The most evaluations in a row without a gain.
    """

    max_evals: int | None = None
    target: float | None = None
    max_time: float | None = None
    patience: int | None = None

    def __post_init__(self) -> None:
        for name, rule in _RULES.items():
            object.__setattr__(self, name, (rule | NONE).check(name, getattr(self, name)))

    @property
    def given(self) -> bool:
        """Whether the user has said how long to go on, so that the method is not to give up by itself."""
        return self.max_evals is not None or self.max_time is not None or self.patience is not None

    def evaluations(self, size: int, endless: bool) -> int:
        """Return the hard limit on evaluations, for `size` variables. An `endless` method can use any budget."""
        if self.max_evals is not None:
            return self.max_evals
        return _NO_LIMIT if endless and self.max_time is not None else EVALUATIONS_PER_VARIABLE * size
