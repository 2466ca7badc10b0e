"""The interface through which a run has its points evaluated, and the evaluator that works in this process."""

from collections.abc import Generator
from typing import Protocol

from scaleda.common.arrays import Points
from scaleda.evaluation.calling.objective import Objective, Outcome

# Answers are handed over after about this many seconds, so that the run can look at its clock and save itself. A
# shorter time keeps a time limit more closely, and costs more overhead.
_SLICE_SECONDS = 0.05


class Evaluator(Protocol):
    """A means of evaluating batches of points, in this process or on workers."""

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        """Yield outcomes as they come, each after the row of its first point.

        An outcome with no answers and no `stop` says only that time has passed.
        """

    def close(self) -> None:
        """Release whatever the evaluator holds."""


class Serial:
    """The evaluator that calls the objective in this process, in the order of the points."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        first = 0
        while first < len(points):
            outcome = self._objective.evaluate(points[first:], _SLICE_SECONDS)
            yield first, outcome
            first += len(outcome)

    def close(self) -> None:
        pass
