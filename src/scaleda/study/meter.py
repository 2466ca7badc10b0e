"""The meter that holds an outside optimiser to the same terms as our own methods.

The optimiser is handed `Meter.fun` in place of the objective. The meter counts each point, keeps the best cost, and
ends the run by raising `RunEnded` out of `fun`. Whatever the optimiser says about its own result is never used. These
rules are the engine's too:

- No point past the budget is evaluated. A batch that crosses the budget is cut short.
- A run that reaches its target stops at the end of that batch.
- A point outside the bounds has the cost of the nearest point inside, and integer variables are rounded.
- A cost that is NaN counts as an evaluation, and is never the best. An error in the objective fails the run.

An optimiser may catch `RunEnded` and go on, even for ever. So it runs in a thread of its own, which is left waiting
for good once the meter has refused it many times.
"""

import contextvars
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.messages import counted

# An optimiser is abandoned after this many calls past the end of its run. More calls let one that catches errors finish
# its own loop and release its memory, but keep the study waiting for one that never ends.
_MOST_REFUSALS = 1000
_OTHER_PROCESS = (
    "fun cannot be sent to another process, where its calls would not be counted; "
    "run the optimiser with one worker, and give the workers to the study"
)


class RunEnded(BaseException):
    """The run is over. As with `KeyboardInterrupt`, `except Exception` does not catch this."""


@dataclass(frozen=True)
class Task:
    """What one run is asked to do, whichever kind of method makes it.

    Attributes:
        fun: The objective.
        vectorized: Whether the objective takes a point in each row, and not one point.
        bounds: The hard limits, with a (low, high) row for each variable. They may be infinite.
        init_bounds: The finite box in which the search starts.
        integrality: Whether each variable is an integer, or None if none is.
        max_evals: The budget.
        target: The cost at which the run stops, or None.
    """

    fun: Callable[..., Any]
    vectorized: bool
    bounds: Matrix
    init_bounds: Matrix
    integrality: list[bool] | None
    max_evals: int
    target: float | None


@dataclass(frozen=True)
class Outcome:
    """What one run achieved, whichever kind of method made it.

    Attributes:
        nfev: The number of evaluations.
        seconds: The time that the run took.
        status: The reason why it ended.
        summary: What else there is to say about it.
        history_nfev: Rising counts of evaluations, of which the last is `nfev`.
        history_fun: The best cost at each of those counts.
    """

    nfev: int
    seconds: float
    status: str
    summary: str
    history_nfev: list[int]
    history_fun: list[float]


class Meter:
    """The count and the best cost of one run. Several threads may call `fun`, and are served in turn."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._done_waiting = threading.Event()
        self._began = time.perf_counter()
        self._seconds = 0.0
        self._status = ""  # This stays empty until the run ends.
        self._error: BaseException | None = None
        self._nfev = 0
        self._outside = 0  # This counts the points that lay outside the bounds.
        self._refusals = 0
        self._best = np.inf
        self._history_nfev: list[int] = []
        self._history_fun: list[float] = []

    def run(self, optimiser: Callable[[], object]) -> Outcome:
        """Call an optimiser that uses this meter's `fun`, and return what it achieved.

        Raises:
            ValueError: If the optimiser evaluated nothing, or found no finite cost.
            Exception: Whatever the objective raised, or the optimiser before its run had ended.
        """
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(self._supervise, optimiser), daemon=True).start()
        self._done_waiting.wait()
        if self._error is not None:
            raise self._error
        if not self._nfev:
            raise ValueError("the optimiser returned without calling fun")
        if not np.isfinite(self._best):
            raise ValueError("no evaluation gave a finite cost" if self._best > 0 else "the objective returned -inf")
        if self._history_nfev[-1] < self._nfev:
            self._note_best()
        summary = f"{counted(self._outside, 'point')} lay outside the bounds" if self._outside else ""
        return Outcome(self._nfev, self._seconds, self._status, summary, self._history_nfev, self._history_fun)

    def _supervise(self, optimiser: Callable[[], object]) -> None:
        """Run the optimiser. An error after the end of its run is only its way of passing on `RunEnded`."""
        error = None
        try:
            optimiser()
        except BaseException as raised:
            error = raised
        with self._lock:
            if not self._status:
                self._end("RETURNED", error)
        self._done_waiting.set()

    def fun(self, x: ArrayLike) -> float | Vector:
        """Return the cost of one point, or the costs of a batch that has a point in each row.

        Raises:
            RunEnded: If the points do not fit in the budget, the target was reached before, or the run has failed.
        """
        if os.getpid() != self._process:
            raise TypeError(_OTHER_PROCESS)
        with self._lock:
            if not self._status:
                try:
                    return self._answer(x)
                except RunEnded:
                    pass
                except BaseException as error:  # The run fails even if the optimiser would have caught the error.
                    self._end("ERROR", error)
            self._refusals += 1
        if self._refusals > _MOST_REFUSALS:
            self._done_waiting.set()
            threading.Event().wait()  # Python cannot kill a thread, but one that waits here uses no more time.
        raise RunEnded

    def _answer(self, x: ArrayLike) -> float | Vector:
        """Return the costs, and end the run if it is over. A batch that crosses the budget is cut short."""
        task, size = self._task, len(self._task.bounds)
        given = np.atleast_1d(np.asarray(x, dtype=float))
        if given.ndim > 2 or given.shape[-1] != size:
            raise ValueError(
                f"fun was given the shape {given.shape}; it takes one point of shape ({size},), "
                f"or a point in each row, as (count, {size})"
            )
        asked = given.reshape(-1, size)
        points = asked[: task.max_evals - self._nfev]
        costs = self._costs_of(points)
        self._nfev += len(points)
        lowest = float(np.fmin.reduce(costs, initial=np.inf))
        if lowest < self._best:
            self._best = lowest
            self._note_best()
        if task.target is not None and self._best <= task.target:
            self._end("TARGET")
        elif self._nfev == task.max_evals:
            self._end("MAX_EVALS")
        if len(points) < len(asked):
            raise RunEnded
        return costs if given.ndim == 2 else float(costs[0])

    def _costs_of(self, points: Points) -> Vector:
        """Return the cost of the nearest allowed point to each. A point that has no nearest costs infinity."""
        lower, upper = self._task.bounds.T
        self._outside += int(((points < lower) | (points > upper)).any(axis=1).sum())
        allowed = np.clip(points, lower, upper)
        if self._task.integrality is not None:
            whole = np.clip(np.rint(allowed), np.ceil(lower), np.floor(upper))
            allowed = np.where(self._task.integrality, whole, allowed)
        is_finite = np.isfinite(allowed).all(axis=1)
        costs = np.full(len(points), np.inf)
        if is_finite.any():
            costs[is_finite] = self._call_objective(allowed[is_finite])
        return costs

    def _call_objective(self, points: Points) -> Vector:
        objective = self._task.fun
        returned = objective(points) if self._task.vectorized else [objective(point) for point in points]
        costs = np.asarray(returned)
        if costs.size != len(points) or costs.dtype.kind not in "fiub":
            raise ValueError("the objective must return one real number for each point")
        return costs.astype(float).ravel()

    def _note_best(self) -> None:
        self._history_nfev.append(self._nfev)
        self._history_fun.append(self._best)

    def _end(self, status: str, error: BaseException | None = None) -> None:
        self._status = status
        self._seconds = time.perf_counter() - self._began
        self._error = error

    def __deepcopy__(self, memo: object) -> Self:
        """Return this very meter. Some libraries copy their objective, and a copy must add to the same count."""
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(_OTHER_PROCESS)
