"""scaleda as a sampler for Optuna."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.messages import missing_extra
from scaleda.engine.core import seed_number
from scaleda.methods.base import Method, resolve
from scaleda.optimizer import Optimizer

try:
    from optuna import Study
    from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError:
    raise missing_extra("ScaledaSampler", "optuna") from None

__all__ = ["ScaledaSampler"]

_REPEAT_EVERY = 32  # stopgaps, after which a point is handed out again in case its trial was abandoned


class ScaledaSampler(BaseSampler):
    """Samples together the floats and integers that all completed trials share.

    Other parameters, and the first trial, come from `independent_sampler` (by default at random).
    Failed and pruned trials rank last. Trials from elsewhere, as in a reloaded study, are a warm start.
    """

    def __init__(
        self,
        *,
        method: str | Method = "auto",
        options: Mapping[str, Any] | None = None,
        seed: int | None = None,
        independent_sampler: BaseSampler | None = None,
    ) -> None:
        self._method, self._seed = resolve(method, options), seed_number(seed)
        self._fallback = independent_sampler or RandomSampler(self._seed % 2**32)
        self._studies: dict[str, _Follower] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_studies": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._fallback.reseed_rng()  # threads share one search, so only the fallback needs this

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            follower = self._studies.get(study.study_name)
            trials = study.get_trials(deepcopy=False)
            if follower is None or len(trials) < follower.known:  # or the name now belongs to a new study
                follower = self._studies[study.study_name] = _Follower(self._method, self._seed, study.direction)
            follower.catch_up(trials)
            return dict(follower.space or {})

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            search = self._studies[study.study_name].search
            params = search.propose(trial.number) if search else {}
        return {name: value for name, value in params.items() if name in search_space}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._fallback.before_trial(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        self._fallback.after_trial(study, trial, state, values)


class _Axis:
    """A parameter as a variable: its logarithm, the number of its step, or itself."""

    def __init__(self, distribution: Any) -> None:
        self.low: float = distribution.low
        self.high: float = distribution.high
        self.log: bool = distribution.log
        self.step, self.whole = None if self.log else distribution.step, isinstance(distribution, IntDistribution)
        margin = 0.5 if self.whole and self.log else 0
        self.ends = self.variable(self.low - margin), self.variable(self.high + margin)

    def variable(self, value: float) -> float:
        return math.log(value) if self.log else round((value - self.low) / self.step) if self.step else value

    def value(self, variable: float) -> float:
        value = math.exp(variable) if self.log else self.low + variable * self.step if self.step else variable
        return min(max(round(value) if self.whole else value, self.low), self.high)


class _Search:
    """The engine's batches, handed out a point at a time."""

    def __init__(self, space: dict[str, Any], method: Method, seed: int, maximize: bool) -> None:
        self._axes = {name: _Axis(distribution) for name, distribution in space.items()}
        self._arguments: dict[str, Any] = {
            "bounds": [axis.ends for axis in self._axes.values()],
            "integrality": [axis.step is not None for axis in self._axes.values()],
            "method": method,
            "max_evals": 2**53,
            "seed": np.random.default_rng(seed),
            "maximize": maximize,
        }
        self._restart()

    def _restart(self) -> None:
        self._engine = Optimizer(**self._arguments)._engine
        self._waiting: list[tuple[int, Vector]] = []
        self._running: dict[int, tuple[int, dict[str, Any]]] = {}  # by trial: a row, and its parameters
        self._stopgaps = 0

    def propose(self, number: int) -> dict[str, Any]:
        if self._engine.ending:  # Optuna decides when a study ends
            self._restart()
        if not self._waiting and self._running:
            self._stopgaps += 1
            if self._stopgaps % _REPEAT_EVERY:
                return self._stopgap()
        if not self._waiting:
            rows, points = self._engine.offer()
            self._waiting = list(zip(rows.tolist(), points, strict=True))[::-1]
        row, point = self._waiting.pop()
        self._running[number] = row, self._params(point)
        return self._running[number][1]

    def _stopgap(self) -> dict[str, Any]:
        """A point near the best, for a job that would otherwise wait for the batch to end."""
        space, best, rng = self._engine.space, self._engine.ledger.x, self._arguments["seed"]
        if best is None:
            return {}
        return self._params(space.decode(rng.normal(space.encode(best[None]), 10 ** rng.uniform(-3, -0.5)))[0])

    def _params(self, point: Vector) -> dict[str, Any]:
        return {name: axis.value(x) for (name, axis), x in zip(self._axes.items(), point.tolist(), strict=True)}

    def learn(self, trial: FrozenTrial) -> None:
        cost = np.array([trial.value if trial.state is TrialState.COMPLETE else np.nan], dtype=float)
        row, params = self._running.pop(trial.number, (-1, {}))
        if params and all(trial.params.get(name, value) == value for name, value in params.items()):
            self._running = {number: task for number, task in self._running.items() if task[0] != row}
            self._waiting = [task for task in self._waiting if task[0] != row]
            self._stopgaps = 0
            self._engine.record(np.array([row]), cost)
        elif np.isfinite(cost[0]):
            point = np.array([[axis.variable(trial.params[name]) for name, axis in self._axes.items()]], dtype=float)
            if ((self._engine.space.lower <= point) & (point <= self._engine.space.upper)).all():
                self._engine.absorb(point, cost, None)


class _Follower:
    """Keeps up with one study. When the shared parameters change, a new search starts from all trials so far."""

    def __init__(self, method: Method, seed: int, direction: StudyDirection) -> None:
        self._method, self._seed, self._maximize = method, seed, direction is StudyDirection.MAXIMIZE
        self.space: dict[str, BaseDistribution] | None = None
        self.search: _Search | None = None
        self.known = 0
        self._unfinished: list[int] = []

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        fresh = [trials[number] for number in (*self._unfinished, *range(self.known, len(trials)))]
        self.known, self._unfinished = len(trials), [trial.number for trial in fresh if not trial.state.is_finished()]
        before = self.space
        for trial in fresh:
            if trial.state is TrialState.COMPLETE:
                shared = trial.distributions if self.space is None else self.space
                self.space = {
                    name: d for name, d in shared.items() if _is_range(d) and trial.distributions.get(name) == d
                }
        if self.space != before:
            seed = self._seed + len(trials)  # so that a reloaded study does not repeat its first points
            self.search, fresh = (
                _Search(self.space, self._method, seed, self._maximize) if self.space else None,
                trials,
            )
        for trial in fresh:
            if self.search and trial.state.is_finished():
                self.search.learn(trial)


def _is_range(distribution: BaseDistribution) -> bool:
    return isinstance(distribution, FloatDistribution | IntDistribution) and not distribution.single()
