"""An asynchronous optimiser that keeps up with an Optuna study, whoever runs its trials.

The study is the only storage. Each trial that a search proposes gets a mark, with the search's seed and a checksum of
the proposal. A new `Follower`, perhaps in another process, takes that seed and replays the study: it asks for a point
for each marked trial, and tells the results in their order. While its points match the checksums, it is the same
search, and goes on where that one stopped. At the first mismatch it starts a search of its own, and from then on it
treats the trials of others as experiments to learn from.
"""

import zlib
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from scaleda.methods.base import Method
from scaleda.optimizer import Optimizer
from scaleda.problem.variables import Choice, Integer, Real

# A trial's system attribute of this name holds its mark: the seed, and checksums of the search and of the proposal.
MARK = "scaleda"
# Optuna's own samplers store the values of `constraints_func` under this name.
CONSTRAINTS = "constraints"
# A pruned trial's final value is estimated from this many of the latest completed trials. More would be steadier,
# but would reach back to trials that were much worse.
_LEARNING_CURVES = 30
# Each trial number has this many seeds for the restarts of a search that leaves the replay there. So two processes
# that leave it at different trials never share a seed.
_SEEDS_PER_TRIAL = 1000
# Optuna decides when a study ends, so the optimiser gets a budget that it never reaches.
_NO_LIMIT = 2**53


class _Evaluation(NamedTuple):
    """What the optimiser is told of one trial."""

    params: dict[str, Any]
    value: float
    constraints: list[float]


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Return a trial's constraint values by name, from `constraints_func` or from Optuna 5's `set_constraint`."""
    listed = {str(place): value for place, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}
    return listed | dict(getattr(trial, "constraints", {}))


class Follower:
    """The search of one space within a study.

    Args:
        space: The parameters to search, with their distributions.
        constraints: The names of the constraints, as `constraints_of` gives them.
        method: The method's settings.
        seed: The seed, unless the study already has trials of this search.
        maximize: Whether higher values are better.
    """

    def __init__(
        self, space: dict[str, BaseDistribution], constraints: list[str], method: Method, seed: int, maximize: bool
    ) -> None:
        self._space = space
        self._constraints = constraints
        self._method = method
        self._seed = seed
        self._maximize = maximize
        self._identity = _checksum((space, constraints, method))
        self._optimizer: Optimizer | None = None
        self._replaying = True
        # Each restart draws from another random stream, which has this number.
        self._stream = 0
        # This many trials have been looked at. The two lists hold the numbers of those that must be looked at again.
        self._seen = 0
        self._unfinished: list[int] = []
        self._queued: list[int] = []
        # A search that leaves the replay begins with the best trial so far.
        self._best: _Evaluation | None = None
        # The points that were asked for and not yet told are kept by the number of their trial.
        self._proposals: dict[int, dict[str, Any]] = {}
        self._completed: deque[FrozenTrial] = deque(maxlen=_LEARNING_CURVES)

    def propose(self, trials: list[FrozenTrial], number: int) -> tuple[dict[str, Any], list[int]]:
        """Catch up with all `trials`, and return the parameters and the mark for the trial of this `number`."""
        if self._optimizer is None:
            marks = filter(None, map(self._mark_of, trials))
            self._seed = next((seed for seed, _, _ in marks), self._seed)
            self._restart()
        # A queued trial gets its mark only when it starts, perhaps in another process.
        unseen = [*(trials[queued] for queued in self._queued), *trials[self._seen :]]
        self._queued = [trial.number for trial in unseen if trial.state is TrialState.WAITING]
        for trial in unseen:
            if trial.state is TrialState.WAITING:
                continue
            self._learn_finished(trials)
            self._unfinished.append(trial.number)
            mark = self._mark_of(trial)
            if self._replaying and mark:
                self._replay(trial.number, mark, number)
        self._seen = len(trials)
        self._learn_finished(trials)
        params = self._ask()
        self._proposals[number] = params
        return params, [self._seed, self._identity, _checksum(params)]

    def _mark_of(self, trial: FrozenTrial) -> list[int] | None:
        """Return a trial's mark if a search with this space, these constraints and this method proposed it."""
        mark: list[int] | None = trial.system_attrs.get(MARK)
        return mark if mark and mark[1] == self._identity else None

    def _replay(self, number: int, mark: list[int], current_number: int) -> None:
        """Ask for the point of a trial that another sampler proposed, and leave the replay if it differs."""
        _, _, proposal_checksum = mark
        params = self._ask()
        if _checksum(params) == proposal_checksum:
            self._proposals[number] = params
            return
        self._replaying = False
        self._stream += _SEEDS_PER_TRIAL * current_number
        self._restart()

    def _restart(self) -> None:
        """Begin a new search, with a random stream of its own."""
        self._optimizer = Optimizer(
            {name: _variable(distribution) for name, distribution in self._space.items()},
            method=self._method,
            max_evals=_NO_LIMIT,
            seed=np.random.default_rng([self._seed, self._stream]),
            constraints=len(self._constraints),
            maximize=self._maximize,
            asynchronous=True,
        )
        self._stream += 1
        self._proposals = {}
        if self._best:
            self._tell(self._best)

    def _ask(self) -> dict[str, Any]:
        """Return the next point, or {} if there is none for now. A search that has ended is followed by a fresh one."""
        assert self._optimizer is not None
        if self._optimizer.done:
            self._best = None
            self._restart()
        return next(iter(self._optimizer.ask(1)), {})

    def _tell(self, evaluation: _Evaluation) -> None:
        assert self._optimizer is not None
        constraints = [evaluation.constraints] if self._constraints else None
        self._optimizer.tell([evaluation.params], [evaluation.value], constraints)

    def _learn_finished(self, trials: list[FrozenTrial]) -> None:
        """Tell the optimiser of the trials that have finished since it last looked."""
        finished = [trials[number] for number in self._unfinished if trials[number].state.is_finished()]
        self._unfinished = [number for number in self._unfinished if not trials[number].state.is_finished()]
        for trial in finished:
            self._learn(trial)

    def _learn(self, trial: FrozenTrial) -> None:
        """Tell the optimiser of one trial: as the answer to a proposal if it followed one, or else as an experiment."""
        params = self._proposals.pop(trial.number, None)
        value = self._final_value(trial)
        if params and not all(_same(trial.params.get(name, own), own) for name, own in params.items()):
            # The proposal counts as failed. If it were offered again, it might be turned down for ever.
            self._tell(_Evaluation(params, np.nan, [np.nan] * len(self._constraints)))
            params = None
        if not params:
            is_in_space = all(trial.distributions.get(name) == own for name, own in self._space.items())
            if np.isnan(value) or not is_in_space:
                return
            params = {name: trial.params[name] for name in self._space}

        known = constraints_of(trial)
        unset = np.nan if np.isnan(value) else 0.0  # In Optuna, a constraint that a trial does not set is met.
        evaluation = _Evaluation(params, value, [known.get(name, unset) for name in self._constraints])
        is_best = not np.isnan(value) and (self._best is None or (value > self._best.value) == self._maximize)
        with suppress(ValueError):  # A queued value may lie outside its range.
            self._tell(evaluation)
            if self._replaying and is_best:
                self._best = evaluation

    def _final_value(self, trial: FrozenTrial) -> float:
        """Return a trial's value, or NaN for a failure.

        A pruned trial is assumed to change from its last step on as much as the median completed trial did.
        """
        if trial.state is TrialState.COMPLETE:
            self._completed.append(trial)
            return float(trial.values[0])
        step = trial.last_step
        if trial.state is not TrialState.PRUNED or step is None:
            return np.nan
        comparable = [other for other in self._completed if step in other.intermediate_values]
        if not comparable:
            return np.nan
        changes = [other.values[0] - other.intermediate_values[step] for other in comparable]
        return float(trial.intermediate_values[step] + np.median(changes))


def _variable(distribution: Any) -> Real | Choice:
    """Return the variable that corresponds to one of Optuna's distributions."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(distribution.choices)
    if isinstance(distribution, IntDistribution):
        step = None if distribution.step == 1 else distribution.step
        return Integer(distribution.low, distribution.high, log=distribution.log, step=step)
    return Real(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def _checksum(thing: object) -> int:
    """Return a checksum that, unlike `hash`, is the same in every process."""
    return zlib.crc32(repr(thing).encode())


def _same(first: Any, second: Any) -> bool:
    """Return whether two values of a parameter are equal. NaN may be an option of a category, and equals itself."""
    return bool(first == second or all(isinstance(each, float) and np.isnan(each) for each in (first, second)))
