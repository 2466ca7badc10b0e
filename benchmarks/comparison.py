"""Two solvers on the same tasks."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.meter import SHARES
from benchmarks.store import Runs
from benchmarks.task import Task

_LEVEL = 1e-6  # relative: costs that differ by less are level
_NOTHING = 1e-20  # and so are those that differ by less than this
_JUDGED = np.array(SHARES) >= 0.1  # the readings that count towards a lead


class Duel(NamedTuple):
    """The first solver against the second, on one task."""

    ours: float  # the median reading at the end
    theirs: float
    outcome: int  # 1 if ours is better, 0 if level, -1 if worse
    ratio: float  # of the evaluations that the median runs took to the worse of those two readings
    lead: float  # from -1 to 1: how much more often a run of ours is ahead of one of theirs than behind


class Verdict(NamedTuple):
    better: int
    level: int
    worse: int
    ratio: float  # the geometric mean
    lead: float
    p_value: float  # of Wilcoxon's signed-rank test on the tasks' leads

    def __str__(self) -> str:
        return f"{self.better}, {self.level}, {self.worse} | {self.ratio:.2f} | {self.lead:+.2f} | {self.p_value:.2g}"


def readings(runs: Runs, task: Task) -> np.ndarray:
    """A row for each seed that was run, with the share of the budget that it spent in the last column."""
    return np.array([[*run.readings, run.spent] for run in runs.values() if run.task == task.name])


def ahead(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return np.where(np.isclose(ours, theirs, _LEVEL, _NOTHING), 0, np.where(ours < theirs, 1, -1))


def _share_to_reach(median: np.ndarray, target: float) -> float:
    """Between two readings the cost is taken to fall linearly in the logarithm of the evaluations."""
    *costs, spent = median
    if target == 0 and costs[-1] == 0:
        return float(spent)
    after = int(np.argmax(ahead(np.array(costs), target) >= 0))
    if not after or not np.isfinite(costs[after - 1]):
        return SHARES[after]
    way = min(1, (costs[after - 1] - target) / (costs[after - 1] - costs[after]))
    return float(min(spent, SHARES[after - 1] ** (1 - way) * SHARES[after] ** way))


def duel(ours: np.ndarray, theirs: np.ndarray) -> Duel:
    own, other = np.median(ours, axis=0), np.median(theirs, axis=0)
    target = max(own[-2], other[-2])
    signs = ahead(ours[:, None, :-1], theirs[None, :, :-1])
    # Of two runs that have both solved it, the quicker is ahead.
    both_solved = (ours[:, None, :-1] == 0) & (theirs[None, :, :-1] == 0)
    signs = np.where(both_solved, np.sign(theirs[None, :, -1:] - ours[:, None, -1:]), signs)
    ratio = _share_to_reach(own, target) / _share_to_reach(other, target)
    return Duel(own[-2], other[-2], int(ahead(own[-2], other[-2])), ratio, float(signs[..., _JUDGED].mean()))


def duels(ours: Runs, theirs: Runs, tasks: list[Task]) -> dict[str, Duel]:
    """On the tasks that both have run."""
    pairs = {task.name: (readings(ours, task), readings(theirs, task)) for task in tasks}
    return {name: duel(*pair) for name, pair in pairs.items() if all(map(len, pair))}


def verdict(found: list[Duel]) -> Verdict:
    outcomes, leads = [each.outcome for each in found], np.array([each.lead for each in found])
    p_value = stats.wilcoxon(leads[leads != 0]).pvalue if np.count_nonzero(leads) > 1 else 1.0
    ratio = stats.gmean([each.ratio for each in found])
    return Verdict(*map(outcomes.count, (1, 0, -1)), float(ratio), float(leads.mean()), float(p_value))
