"""The loop of offer, evaluate and record."""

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
from scaleda.evaluation.workers.stream import Stream
from scaleda.problem.description import Answers, WrongShape
from scaleda.result import glimpse, result_of
from scaleda.stopping import Status

SKIP_HINT = "To rank failed evaluations last and go on, pass on_error='skip'."


class Observer(Protocol):
    def tick(self) -> None:
        """Some evaluations have been recorded, or some time has passed."""

    def close(self) -> None: ...


@dataclass
class Run:
    engine: Engine
    evaluator: Evaluator
    shield: Shield
    callback: Callable[[Any], object] | None = None
    log: EvaluationLog | None = None
    observers: list[Observer] = field(default_factory=list)
    failed: int = 0  # evaluations whose errors stopped it

    def finish(self) -> None:
        """Run until the engine stops. However that happens, the observers see its last state."""
        engine = self.engine
        try:
            if isinstance(engine, AsynchronousEngine) and isinstance(self.evaluator, Parallel):
                self._without_waiting(Stream(self.evaluator))
            # Islands go to a cluster whole, unless somebody wants to see each batch.
            cluster = None if self.callback or self.log else epochs.cluster_of(self.evaluator)
            while engine.status is Status.RUNNING:
                if not (cluster and self._epoch(cluster)):
                    self._batch()
        except KeyboardInterrupt:
            engine.halted = Status.INTERRUPTED
        except Exception as error:
            engine.halted, engine.error = Status.ERROR, one_line(error)
            self._attach_result(error)
            raise
        finally:
            self._close_observers()

    def _close_observers(self) -> None:
        """Close them all. If the last save fails, its error has the result, unless an earlier error is on its way."""
        earlier, failure = sys.exception(), None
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
        self.engine.halted, self.engine.error = Status.ERROR, one_line(failure)
        self._attach_result(failure)
        raise failure

    def _batch(self) -> None:
        engine = self.engine
        with self.shield:
            rows, points = engine.offer()
        if not len(points):
            return
        batch, outcomes = engine.batch, self.evaluator.evaluate(points if self.log is None else points.copy())
        try:
            for first, outcome in outcomes:
                some = slice(first, first + len(outcome))
                self._record(rows[some], points[some], outcome)
                if not len(outcome) and not self._out_of_time_and_workers():
                    continue
                if engine.batch is batch and engine.status is not Status.RUNNING:
                    break
        finally:
            outcomes.close()
        self._call_back()

    def _without_waiting(self, stream: Stream) -> None:
        """Run asynchronously: give each free worker a point, and record each answer as it comes."""
        engine = self.engine
        assert isinstance(engine, AsynchronousEngine)
        try:
            while (status := engine.status) is Status.RUNNING or (stream.out and status is not Status.MAX_TIME):
                # The engine reports MAX_EVALS early if the last points seem lost, but they may only lack a worker.
                wants_answers = status in (Status.RUNNING, Status.MAX_EVALS)
                room = min(stream.free, engine.max_evals - engine.nfev - stream.out)
                with self.shield:
                    numbers, points = engine.offer(room if status is Status.RUNNING else 0)
                stream.send(numbers, points)
                stream.ask_for_workers(engine.max_evals - engine.nfev if wants_answers else 0)
                for task, outcome in stream.arrivals():
                    self._record(task.numbers[: len(outcome)], task.points[: len(outcome)], outcome)
                    if engine.status is Status.RUNNING:
                        self._call_back()
                self._tick()
                if self._out_of_time_and_workers() or engine.time_left < 0:
                    is_unfinished = stream.out > 0 and engine.status is Status.MAX_EVALS
                    if engine.status is Status.RUNNING or is_unfinished:
                        engine.halted = Status.MAX_TIME
                    break

                # What has been started is waited for, and counted; but a hung evaluation does not hold up the end.
                is_ending = status is not Status.RUNNING or engine.nfev + stream.out >= engine.max_evals
                hung = stream.give_up(wait_for_workers=wants_answers) if is_ending else None
                if hung is None:
                    continue
                error = TimeoutError("the evaluation was still running long after the run had ended")
                for task in hung:
                    errors: dict[int, BaseException] = dict.fromkeys(range(len(task.numbers)), error)
                    self._record(task.numbers, task.points, Outcome(Answers(np.full(len(errors), np.nan)), errors))
                if engine.status is Status.RUNNING:  # The rest of the budget went to points that could never start.
                    engine.halted = Status.MAX_EVALS
                break
        finally:
            with self.shield:
                if stream.out:
                    # The engine would count points that are never answered as failed, so they are taken back.
                    ending = engine.status
                    engine.recall()
                    engine.halted = ending
                stream.close()

    def _out_of_time_and_workers(self) -> bool:
        """A run otherwise waits for one cost at least."""
        late = isinstance(self.evaluator, Parallel) and self.engine.time_left < 0
        if late and not self.evaluator.workers.count:  # type: ignore[attr-defined]
            self.engine.halted = Status.MAX_TIME
        return self.engine.halted is Status.MAX_TIME

    def _call_back(self) -> None:
        if self.callback is None:
            return
        try:
            answer = self.callback(glimpse(self.engine))
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            self.engine.halted = Status.CALLBACK

    def _record(self, numbers: Indices, points: Points, outcome: Outcome) -> None:
        engine = self.engine
        with self.shield:
            if len(outcome):
                try:
                    if self.log is not None:
                        self.log.add(points, engine.problem.totals(outcome.answers.outputs))
                finally:  # A full disk must not cost these evaluations.
                    errors = {at: one_line(error) for at, error in outcome.errors.items()}
                    engine.tell(numbers, outcome.answers, errors)
            self._tick()
        if outcome.stop is not None:
            self.failed = 1
            raise outcome.stop

    def _tick(self) -> None:
        for observer in self.observers:
            observer.tick()

    def _epoch(self, cluster: Workers) -> bool:
        if not epochs.can_send(self.engine, cluster) or not (evolved := epochs.send(self.engine, cluster)):
            return False
        with self.shield:
            epochs.receive(self.engine, evolved)
            self._tick()
        if stops := [epoch.stop for epoch in evolved if epoch.stop]:
            self.failed = len(stops)
            raise stops[0]
        return True

    def _attach_result(self, error: Exception) -> None:
        # The failed evaluation counts in the result but stays open in the checkpoint, to be tried again.
        result = result_of(self.engine)
        result["nfev"] += self.failed
        result["nfail"] += self.failed
        with suppress(AttributeError):  # an exception may refuse new attributes
            error.scaleda_result = result  # type: ignore[attr-defined]
            if self.failed and not isinstance(error, WrongShape) and SKIP_HINT not in getattr(error, "__notes__", ()):
                error.add_note(SKIP_HINT)
            error.add_note(f"The best cost so far is {result.fun:g}; this error's scaleda_result has the rest.")
