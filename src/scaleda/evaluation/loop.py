"""The loop of a run: the engine offers points, an evaluator answers them, and the engine is told the answers.

The loop has three forms:

- As a rule, it evaluates one batch at a time.
- An asynchronous run gives each worker a new point as soon as it is free (`workers/stream.py`).
- The island model on a cluster sends whole islands to the workers, for an epoch at a time (`workers/epochs.py`).

Signals are held back while the engine offers points or takes answers, so that an interrupted run can be saved and
resumed. An error that ends the run carries the result so far, as its attribute `scaleda_result`.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from scaleda.common.arrays import Indices, Points
from scaleda.common.messages import one_line, warn
from scaleda.engine.asynchronous import AsynchronousEngine
from scaleda.engine.core import Engine
from scaleda.evaluation.calling.objective import Outcome
from scaleda.evaluation.calling.serial import Evaluator
from scaleda.evaluation.watching.log import EvaluationLog
from scaleda.evaluation.watching.signals import Shield
from scaleda.evaluation.workers import epochs
from scaleda.evaluation.workers.base import Workers
from scaleda.evaluation.workers.parallel import Parallel
from scaleda.evaluation.workers.stream import Stream, Task
from scaleda.problem.description import Answers, WrongShape
from scaleda.result import glimpse, result_of
from scaleda.stopping import Status

SKIP_HINT = "To rank failed evaluations last and go on, pass on_error='skip'."


class Observer(Protocol):
    """Something that follows a run, such as the progress bar or the writer of checkpoints."""

    def tick(self) -> None:
        """Take note that some evaluations have been recorded, or that some time has passed."""

    def close(self) -> None:
        """Take note that the run has ended, for whatever reason."""


@dataclass
class Run:
    """One run of an engine to its end.

    Attributes:
        engine: The engine, which proposes the points and decides when to stop.
        evaluator: The means by which the points are evaluated.
        shield: The guard that holds signals back while the engine changes.
        callback: The user's function that sees the progress, and may stop the run.
        log: The file that gets every point and its cost.
        observers: Those that are told of each step, and of the end.
        failed: The number of evaluations whose errors have stopped the run. The engine has not counted them.
    """

    engine: Engine
    evaluator: Evaluator
    shield: Shield
    callback: Callable[[Any], object] | None = None
    log: EvaluationLog | None = None
    observers: list[Observer] = field(default_factory=list)
    failed: int = 0

    def finish(self) -> None:
        """Run until the engine stops. However that happens, the observers see its last state."""
        engine = self.engine
        try:
            if isinstance(engine, AsynchronousEngine) and isinstance(self.evaluator, Parallel):
                self._run_asynchronously(engine, Stream(self.evaluator))
            # Islands go to a cluster whole, unless a callback or a log must see each batch.
            cluster = None if self.callback or self.log else epochs.cluster_of(self.evaluator)
            while engine.status is Status.RUNNING:
                if cluster and self._try_epoch(cluster):
                    continue
                self._run_batch()
        except KeyboardInterrupt:
            engine.halted = Status.INTERRUPTED
        except Exception as error:
            self._halt_for(error)
            raise
        finally:
            self._close_observers()

    def _run_batch(self) -> None:
        """Evaluate the points that the engine offers, and record the answers as they come."""
        engine = self.engine
        with self.shield:
            numbers, points = engine.offer()
        if not len(points):
            return
        batch = engine.batch
        # The objective may write to its argument, and the log needs the points as they were.
        outcomes = self.evaluator.evaluate(points if self.log is None else points.copy())
        try:
            for first, outcome in outcomes:
                rows = slice(first, first + len(outcome))
                self._record(numbers[rows], points[rows], outcome)
                if not len(outcome) and not self._halt_if_stranded():
                    continue
                if engine.batch is batch and engine.status is not Status.RUNNING:
                    break
        finally:
            outcomes.close()
        self._call_back()

    def _run_asynchronously(self, engine: AsynchronousEngine, stream: Stream) -> None:
        """Give each free worker a point, and record each answer as it comes.

        When the engine stops, the points that are out are still waited for and counted, unless the time is up or their
        evaluations hang.
        """
        try:
            while True:
                status = engine.status
                if status is not Status.RUNNING and (not stream.out or status is Status.MAX_TIME):
                    break
                # The engine reports MAX_EVALS early if the last points seem lost, but they may only lack a worker.
                wants_answers = status in (Status.RUNNING, Status.MAX_EVALS)
                self._send_points(engine, stream, status)
                stream.ask_for_workers(engine.max_evals - engine.nfev if wants_answers else 0)
                self._record_arrivals(stream)

                if self._halt_if_stranded() or engine.time_left < 0:
                    is_unfinished = stream.out > 0 and engine.status is Status.MAX_EVALS
                    if engine.status is Status.RUNNING or is_unfinished:
                        engine.halted = Status.MAX_TIME
                    break

                is_ending = status is not Status.RUNNING or engine.nfev + stream.out >= engine.max_evals
                hung = stream.give_up(wait_for_workers=wants_answers) if is_ending else None
                if hung is not None:
                    self._end_without(hung)
                    break
        finally:
            self._close_stream(engine, stream)

    def _send_points(self, engine: AsynchronousEngine, stream: Stream, status: Status) -> None:
        """Send as many new points as the workers and the budget have room for, or none if the run has stopped."""
        room = min(stream.free, engine.max_evals - engine.nfev - stream.out)
        with self.shield:
            numbers, points = engine.offer(room if status is Status.RUNNING else 0)
        stream.send(numbers, points)

    def _record_arrivals(self, stream: Stream) -> None:
        """Record the answers that have arrived. If there are none, wait a short time for one."""
        for task, outcome in stream.arrivals():
            answered = len(outcome)
            self._record(task.numbers[:answered], task.points[:answered], outcome)
            if self.engine.status is Status.RUNNING:
                self._call_back()
        self._tick()

    def _end_without(self, hung: list[Task]) -> None:
        """Record the points of the hung tasks as failed, and end the run."""
        error = TimeoutError("the evaluation was still running long after the run had ended")
        for task in hung:
            count = len(task.numbers)
            errors: dict[int, BaseException] = dict.fromkeys(range(count), error)
            self._record(task.numbers, task.points, Outcome(Answers(np.full(count, np.nan)), errors))
        if self.engine.status is Status.RUNNING:  # The rest of the budget went to points that could never start.
            self.engine.halted = Status.MAX_EVALS

    def _close_stream(self, engine: AsynchronousEngine, stream: Stream) -> None:
        """Cancel the points that are still out, and keep the reason for which the run has ended."""
        with self.shield:
            if stream.out:
                # The engine would count points that are never answered as failed, so they are taken back.
                ending = engine.status
                engine.recall()
                engine.halted = ending
            stream.close()

    def _try_epoch(self, cluster: Workers) -> bool:
        """Evolve the islands on the cluster until their next migration, and return whether that was possible."""
        if not epochs.can_send(self.engine, cluster):
            return False
        evolved = epochs.send(self.engine, cluster)
        if not evolved:
            return False
        with self.shield:
            epochs.receive(self.engine, evolved)
            self._tick()
        stops = [epoch.stop for epoch in evolved if epoch.stop]
        if stops:
            self.failed = len(stops)
            raise stops[0]
        return True

    def _halt_if_stranded(self) -> bool:
        """Halt a parallel run that is out of time and has no worker. Return whether the run is halted for time.

        A run otherwise waits for at least one cost, which would never come without a worker.
        """
        evaluator = self.evaluator
        if isinstance(evaluator, Parallel) and self.engine.time_left < 0 and not evaluator.workers.count:
            self.engine.halted = Status.MAX_TIME
        return self.engine.halted is Status.MAX_TIME

    def _call_back(self) -> None:
        """Show the callback the progress, and halt the run if it returns True or raises `StopIteration`."""
        if self.callback is None:
            return
        try:
            answer = self.callback(glimpse(self.engine))
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            self.engine.halted = Status.CALLBACK

    def _record(self, numbers: Indices, points: Points, outcome: Outcome) -> None:
        """Give an outcome's answers to the log and the engine, and then raise its `stop`, if it has one.

        Args:
            numbers: The numbers under which the engine knows the points that were answered.
            points: Those points, one in each row.
            outcome: Their outcome. If it has no answers, the observers are still told that time has passed.
        """
        engine = self.engine
        with self.shield:
            if len(outcome):
                try:
                    if self.log is not None:
                        self.log.add(points, engine.problem.totals(outcome.answers.outputs))
                finally:  # A full disk must not cost these evaluations.
                    errors = {row: one_line(error) for row, error in outcome.errors.items()}
                    engine.tell(numbers, outcome.answers, errors)
            self._tick()
        if outcome.stop is not None:
            self.failed = 1
            raise outcome.stop

    def _tick(self) -> None:
        for observer in self.observers:
            observer.tick()

    def _close_observers(self) -> None:
        """Close all the observers, even if one of them cannot write its file.

        Such a failure is then raised with the result attached. If an earlier error is already ending the run, that one
        has the result, and the failure is at most a warning.
        """
        earlier = sys.exception()
        failure = None
        with suppress(KeyboardInterrupt), self.shield:
            for observer in self.observers:
                try:
                    observer.close()
                except OSError as error:
                    failure = error
        if failure is None:
            return
        if self.engine.halted is Status.ERROR and earlier is not None:
            if str(failure) != str(earlier):
                warn(str(failure))
            return
        self._halt_for(failure)
        raise failure

    def _halt_for(self, error: Exception) -> None:
        """Halt the run because of an error, and attach the result so far to that error, with notes for the user."""
        self.engine.halted = Status.ERROR
        self.engine.error = one_line(error)
        # A failed evaluation counts in the result but stays open in the checkpoint, to be tried again.
        result = result_of(self.engine)
        result["nfev"] += self.failed
        result["nfail"] += self.failed
        with suppress(AttributeError):  # An exception may refuse new attributes.
            error.scaleda_result = result  # type: ignore[attr-defined]
            could_be_skipped = self.failed > 0 and not isinstance(error, WrongShape)
            if could_be_skipped and SKIP_HINT not in getattr(error, "__notes__", ()):
                error.add_note(SKIP_HINT)
            error.add_note(f"The best cost so far is {result.fun:g}; this error's scaleda_result has the rest.")
