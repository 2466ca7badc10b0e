"""scaleda as a sampler for Optuna.

An Optuna objective declares its parameters as it runs, so the search space is inferred from the latest completed
trials. Each space has a search of its own, a `Follower`, which learns from the study's trials and proposes new ones.
"""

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

# The search space is the parameters that this many of the latest completed trials share. With more, a conditional
# parameter is less often taken for a shared one, but a new parameter waits longer to be searched.
_RECENT_TRIALS = 20
# This many searches are kept in memory, in case a study comes back to an earlier space. Others must be replayed.
_KEPT_SEARCHES = 4


class ScaledaSampler(BaseSampler):
    """An Optuna sampler that searches together the parameters that the last 20 completed trials share.

    They may be floats, integers and categories, with steps or on log scales. The study must have one objective. Failed
    trials rank last, and a pruned one gets an estimate from its intermediate values. No trial waits for another, and a
    new sampler rebuilds its search from the study, so jobs may run in threads or in separate processes.

    Args:
        method: The name of a method, or its settings, as in `scaleda.minimize`. The default is "auto".
        options: The method's settings by name. By default it has its own.
        seed: The seed of the search. By default one is drawn. A search that the study has begun keeps its own.
        independent_sampler: The sampler for the first trial, and for parameters that only some trials have or whose
            range changes. By default they are drawn at random.
        constraints_func: A function that returns the constraint values of a finished trial, which are feasible at or
            below 0. By default the constraints are those that the trials set themselves, if any.

    Raises:
        ValueError: The method, one of its options or the seed is invalid.

    Example:
        >>> study = optuna.create_study(sampler=ScaledaSampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", -5, 5) ** 2, n_trials=50)
    """

    def __init__(
        self,
        *,
        method: str | Method = "auto",
        options: Mapping[str, object] | None = None,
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
        """Leave out the lock, which cannot be pickled, and the searches, which are rebuilt from the study."""
        return vars(self) | {"_lock": None, "_followers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled sampler. One from an earlier release lacks some attributes, which get their defaults."""
        defaults: dict[str, Any] = {"_constraints_func": None, "_warned": set()}
        vars(self).update(defaults | state, _lock=threading.Lock(), _followers={})

    def reseed_rng(self) -> None:
        """Reseed the independent sampler for a new thread. The threads share one search, which needs no new seed."""
        if self._fallback is not None:
            self._fallback.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Return the parameters to search together, and warn once of each that is left out for its changing range.

        Raises:
            ValueError: The study has several objectives.
        """
        self._raise_error_if_multi_objective(study)
        recent = _recently_completed(_all_trials(study))
        if not recent:
            return {}
        # A queued trial keeps the values that it was given, so only its other parameters are searched.
        fixed = trial.system_attrs.get("fixed_params", {})
        space = {}
        for name, distribution in recent[0].distributions.items():
            if name in fixed or distribution.single():
                continue
            ranges = [other.distributions.get(name) for other in recent]
            if all(other == distribution for other in ranges):
                space[name] = distribution
            elif None not in ranges and name not in self._warned:
                self._warned.add(name)
                warn(
                    f"the range of {name!r} has changed, so independent_sampler draws it until {_RECENT_TRIALS} trials "
                    "share one; if it depends on other parameters, suggest a share from 0 to 1, and scale that"
                )
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, object]:
        """Return the next point of the search in `search_space`, and mark the trial so that it can be replayed."""
        if not search_space:
            return {}
        with self._lock:
            trials = _all_trials(study)
            follower = self._follower(study, trials, dict(sorted(search_space.items())))
            params, mark = follower.propose(trials, trial.number)
            study._storage.set_trial_system_attr(trial._trial_id, MARK, mark)
        return params

    def _follower(self, study: Study, trials: list[FrozenTrial], space: dict[str, BaseDistribution]) -> Follower:
        """Return the search for this study and space, and forget the one that was used longest ago if need be."""
        constraints = sorted({name for trial in _recently_completed(trials) for name in constraints_of(trial)})
        # The time of the first trial tells apart two studies that have the same name.
        key = repr((study.study_name, trials[0].datetime_start, space, constraints))
        follower = self._followers.pop(key, None)
        if follower is None:
            maximize = study.direction is StudyDirection.MAXIMIZE
            follower = Follower(space, constraints, self._method, self._seed, maximize)
        self._followers = dict([*self._followers.items(), (key, follower)][-_KEPT_SEARCHES:])
        return follower

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> object:
        """Return a value for a parameter that is not in the search space."""
        # The seed depends on the trial and the name. Otherwise a sampler that is made anew for each trial would draw
        # the same value every time.
        seed = zlib.crc32(repr((self._seed, trial.number, param_name)).encode())
        sampler = self._fallback or RandomSampler(seed)
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Tell the independent sampler that a trial begins."""
        if self._fallback is not None:
            self._fallback.before_trial(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        """Store the constraint values of a finished trial, and tell the independent sampler that it has ended.

        Raises:
            ValueError: `constraints_func` returned NaN.
        """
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
    """Return all trials from the storage. Under Hyperband, the study that a sampler is given shows only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _recently_completed(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """Return the latest completed trials, newest first."""
    return list(islice((trial for trial in reversed(trials) if trial.state is TrialState.COMPLETE), _RECENT_TRIALS))
