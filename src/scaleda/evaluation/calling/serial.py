"""Evaluation in this process."""

from collections.abc import Generator
from typing import Protocol

from scaleda.common.arrays import Points
from scaleda.evaluation.calling.objective import Objective, Outcome

_SLICE = 0.05  # seconds between reports, at which the run looks at its clock and may save


class Evaluator(Protocol):
    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        """Outcomes as they come, each with the place of its first point. An empty one says that time has passed."""

    def close(self) -> None: ...


class Serial:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def evaluate(self, points: Points) -> Generator[tuple[int, Outcome], None, None]:
        first = 0
        while first < len(points):
            outcome = self._objective.evaluate(points[first:], _SLICE)
            yield first, outcome
            first += len(outcome)

    def close(self) -> None:
        pass
