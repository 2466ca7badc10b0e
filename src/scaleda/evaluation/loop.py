"""The loop of offer, evaluate and record."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from scaleda.common.arrays import Indices
from scaleda.common.messages import one_line
from scaleda.engine.core import Engine
from scaleda.evaluation import epochs
from scaleda.evaluation.log import EvaluationLog
from scaleda.evaluation.objective import Outcome
from scaleda.evaluation.parallel import Workers
from scaleda.evaluation.serial import Evaluator
from scaleda.evaluation.signals import Shield
from scaleda.result import glimpse, result_of
from scaleda.stopping import Status


class Observer(Protocol):
    def tick(self) -> None:
        """Some evaluations have been recorded."""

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
            with suppress(KeyboardInterrupt), self.shield:
                for observer in self.observers:
                    observer.close()

    def _batch(self) -> None:
        engine = self.engine
        with self.shield:
            rows, points = engine.offer()
        outcomes = self.evaluator.evaluate(points)
        try:
            for first, outcome in outcomes:
                self._record(rows[first : first + len(outcome.costs)], outcome)
                if engine.batch is not None and engine.status is not Status.RUNNING:
                    break
        finally:
            outcomes.close()
        if self.callback is not None:
            try:
                stop = self.callback(glimpse(engine)) is True
            except StopIteration:
                stop = True
            engine.halted = Status.CALLBACK if stop else None

    def _record(self, rows: Indices, outcome: Outcome) -> None:
        engine = self.engine
        with self.shield:
            if self.log is not None and engine.batch is not None:
                self.log.add(engine.space.decode(engine.batch.points[rows]), outcome.costs)
            if len(rows):
                errors = {rows[place]: one_line(error) for place, error in outcome.errors.items()}
                engine.record(rows, outcome.costs, outcome.residuals, errors)
            for observer in self.observers:
                observer.tick()
        if outcome.stop is not None:
            self.failed = 1
            raise outcome.stop

    def _epoch(self, cluster: Workers) -> bool:
        if not epochs.can_send(self.engine) or not (evolved := epochs.send(self.engine, cluster)):
            return False
        with self.shield:
            epochs.receive(self.engine, evolved)
            for observer in self.observers:
                observer.tick()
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
            error.add_note(f"The best cost so far is {result.fun:g}; this error's scaleda_result has the rest.")
