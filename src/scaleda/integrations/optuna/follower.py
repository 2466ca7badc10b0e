"""An asynchronous optimiser that keeps up with a study, whoever runs its trials."""

import zlib
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from scaleda.methods.base import Method
from scaleda.optimizer import Optimizer
from scaleda.problem.variables import Choice, Integer, Real

MARK = "scaleda"  # a trial's system attribute: the search's seed, and checksums of its space and of the proposal
CONSTRAINTS = "constraints"  # Optuna's own
_CURVES = 30  # completed trials, from which a pruned one's final value is estimated


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """From `constraints_func`, or since Optuna 5 from `trial.set_constraint`."""
    listed = {str(place): value for place, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}
    return listed | dict(getattr(trial, "constraints", {}))


def _kind(distribution: Any) -> Real | Choice:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(distribution.choices)
    if isinstance(distribution, IntDistribution):
        step = None if distribution.step == 1 else distribution.step
        return Integer(distribution.low, distribution.high, log=distribution.log, step=step)
    return Real(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def _checksum(thing: object) -> int:
    return zlib.crc32(repr(thing).encode())


class Follower:
    """The study is its only storage. It asks again for the trials that it did not propose, under their search's seed.

    While it gets the same points, it is that search, taken up by another process. From the first that
    differs it goes its own way, and others' trials are experiments to learn from.
    """

    def __init__(
        self, space: dict[str, BaseDistribution], constraints: list[str], method: Method, seed: int, maximize: bool
    ) -> None:
        self._space, self._constraints = space, constraints
        self._method, self._seed, self._maximize = method, seed, maximize
        self._identity = _checksum((space, constraints, method))
        self._optimizer: Optimizer | None = None
        self._replaying, self._runs, self._known = True, 0, 0
        self._unfinished: list[int] = []
        self._queued: list[int] = []
        self._best: list[Any] = []  # what was told of the best trial
        self._proposals: dict[int, dict[str, Any]] = {}  # by the trial that has each
        self._curves: deque[FrozenTrial] = deque(maxlen=_CURVES)

    def propose(self, trials: list[FrozenTrial], number: int) -> tuple[dict[str, Any], list[int]]:
        """Parameters for the trial of this number, and the mark to leave on it."""
        if self._optimizer is None:
            marks = (trial.system_attrs.get(MARK) for trial in trials)
            self._seed = next((mark[0] for mark in marks if mark and mark[1] == self._identity), self._seed)
            self._restart()
        # A queued trial gets its mark only when it starts, perhaps in another process.
        unseen = [*(trials[queued] for queued in self._queued), *trials[self._known :]]
        self._queued = [trial.number for trial in unseen if trial.state is TrialState.WAITING]
        for trial in unseen:
            if trial.state is TrialState.WAITING:
                continue
            self._learn_finished(trials)
            self._unfinished.append(trial.number)
            if self._replaying and (mark := trial.system_attrs.get(MARK)) and mark[1] == self._identity:
                self._replay(trial.number, mark, number)
        self._known = len(trials)
        self._learn_finished(trials)
        params = self._proposals[number] = self._ask()
        return params, [self._seed, self._identity, _checksum(params)]

    def _replay(self, number: int, mark: list[int], own: int) -> None:
        if _checksum(params := self._ask()) == mark[2]:
            self._proposals[number] = params
        else:
            self._replaying, self._runs = False, self._runs + 1000 * own  # so that no two processes go the same way
            self._restart()

    def _restart(self) -> None:
        """Optuna decides when a study ends, so a search that has ended is followed by another."""
        self._optimizer = Optimizer(
            {name: _kind(distribution) for name, distribution in self._space.items()},
            method=self._method,
            max_evals=2**53,
            seed=np.random.default_rng([self._seed, self._runs]),
            constraints=len(self._constraints),
            maximize=self._maximize,
            asynchronous=True,
        )
        self._runs, self._proposals = self._runs + 1, {}
        for told in self._best:
            self._optimizer.tell(*told)

    def _ask(self) -> dict[str, Any]:
        assert self._optimizer is not None
        if self._optimizer.done:
            self._best = []
            self._restart()
        return next(iter(self._optimizer.ask(1)), {})

    def _learn_finished(self, trials: list[FrozenTrial]) -> None:
        finished = [trials[number] for number in self._unfinished if trials[number].state.is_finished()]
        self._unfinished = [number for number in self._unfinished if not trials[number].state.is_finished()]
        for trial in finished:
            self._learn(trial)

    def _learn(self, trial: FrozenTrial) -> None:
        assert self._optimizer is not None
        params, value = self._proposals.pop(trial.number, None), self._value(trial)
        if not params or any(not _same(trial.params.get(name, own), own) for name, own in params.items()):
            if params:  # The proposal counts as failed. If it were offered again, it might be turned down for ever.
                self._optimizer.tell(
                    [params], [np.nan], [[np.nan] * len(self._constraints)] if self._constraints else None
                )
            if np.isnan(value) or any(trial.distributions.get(name) != d for name, d in self._space.items()):
                return
            params = {name: trial.params[name] for name in self._space}
        known = constraints_of(trial)
        unset = np.nan if np.isnan(value) else 0.0  # In Optuna, a constraint that a trial does not set is met.
        limits = [[known.get(name, unset) for name in self._constraints]] if self._constraints else None
        is_best = not np.isnan(value) and (not self._best or (value > self._best[0][1][0]) == self._maximize)
        with suppress(ValueError):  # an enqueued value may lie outside its range
            self._optimizer.tell(*(told := ([params], [value], limits)))
            if self._replaying and is_best:
                self._best = [told]

    def _value(self, trial: FrozenTrial) -> float:
        """A pruned trial is taken to go on as the completed ones did from its last step. A failure is NaN."""
        if trial.state is TrialState.COMPLETE:
            self._curves.append(trial)
            return float(trial.values[0])
        if trial.state is not TrialState.PRUNED or (step := trial.last_step) is None:
            return np.nan
        rests = [
            done.values[0] - done.intermediate_values[step] for done in self._curves if step in done.intermediate_values
        ]
        return float(trial.intermediate_values[step] + np.median(rests)) if rests else np.nan


def _same(first: Any, second: Any) -> bool:
    return bool(first == second or all(isinstance(each, float) and np.isnan(each) for each in (first, second)))
