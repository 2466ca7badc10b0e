"""scaleda as a sampler for Optuna."""

import math
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any

from scaleda.common.messages import missing_extra, warn
from scaleda.engine.core import seed_number
from scaleda.methods.base import Method, resolve

try:
    from optuna import Study
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState

    from scaleda.integrations.optuna.follower import CONSTRAINTS, MARK, Follower, constraints_of
except ImportError:
    raise missing_extra("ScaledaSampler", "optuna") from None

__all__ = ["ScaledaSampler"]

_RECENT = 20  # completed trials, whose shared parameters are the search space
_KEPT = 4  # searches, in case a study comes back to an earlier space


class ScaledaSampler(BaseSampler):
    """Samples together the parameters that the latest completed trials share.

    Other parameters, and the first trial, come from `independent_sampler` (by default at random).
    `constraints_func` gives a finished trial's constraint values, which are feasible at or below 0.
    """

    def __init__(
        self,
        *,
        method: str | Method = "auto",
        options: Mapping[str, Any] | None = None,
        seed: int | None = None,
        independent_sampler: BaseSampler | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._method, self._seed = resolve(method, options), seed_number(seed)
        self._fallback = independent_sampler
        self._constraints_func = constraints_func
        self._followers: dict[str, Follower] = {}
        self._warned: set[str] = set()
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_followers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_constraints_func": None, "_warned": set()} | state, _lock=threading.Lock(), _followers={})

    def reseed_rng(self) -> None:
        if self._fallback is not None:  # threads share one search, so only this needs it
            self._fallback.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        recent = _recent(_all_trials(study))
        # A queued trial keeps the values that it was given, so only its other parameters are searched.
        fixed = trial.system_attrs.get("fixed_params", {})
        space = {}
        for name, distribution in recent[0].distributions.items() if recent else ():
            if name in fixed or distribution.single():
                continue
            ranges = [other.distributions.get(name) for other in recent]
            if all(other == distribution for other in ranges):
                space[name] = distribution
            elif None not in ranges and name not in self._warned:
                self._warned.add(name)
                warn(
                    f"the range of {name!r} has changed, so independent_sampler draws it until {_RECENT} trials share "
                    "one; if it depends on other parameters, suggest a share from 0 to 1, and scale that"
                )
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            trials, space = _all_trials(study), dict(sorted(search_space.items()))
            constraints = sorted({name for other in _recent(trials) for name in constraints_of(other)})
            key = repr((study.study_name, trials[0].datetime_start, space, constraints))
            follower = self._followers.pop(key, None)
            follower = follower or Follower(
                space, constraints, self._method, self._seed, study.direction is StudyDirection.MAXIMIZE
            )
            self._followers = dict([*self._followers.items(), (key, follower)][-_KEPT:])
            params, mark = follower.propose(trials, trial.number)
            study._storage.set_trial_system_attr(trial._trial_id, MARK, mark)
        return params

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        # By the trial and the name, or a sampler that is made anew for each trial would draw the same value each time.
        seed = zlib.crc32(repr((self._seed, trial.number, param_name)).encode())
        return (self._fallback or RandomSampler(seed)).sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._fallback is not None:
            self._fallback.before_trial(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if self._constraints_func is not None and state in (TrialState.COMPLETE, TrialState.PRUNED):
            constraints = [float(value) for value in self._constraints_func(trial)]
            if any(map(math.isnan, constraints)):
                raise ValueError(
                    f"constraints_func returned {constraints} for trial {trial.number}; no value may be NaN"
                )
            study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, constraints)
        if self._fallback is not None:
            self._fallback.after_trial(study, trial, state, values)


def _all_trials(study: Study) -> list[FrozenTrial]:
    """From the storage: under Hyperband, the study that a sampler is given shows one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _recent(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    return list(islice((trial for trial in reversed(trials) if trial.state is TrialState.COMPLETE), _RECENT))
