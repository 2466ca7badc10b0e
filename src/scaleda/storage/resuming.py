"""A checkpoint in use: taken up if it belongs to this run, and saved as the run goes."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.engine.asynchronous import AsynchronousEngine
from scaleda.engine.core import Engine
from scaleda.methods.base import Method, describe
from scaleda.problem.description import Answers, Problem
from scaleda.storage.checkpoint import load, save

# The run works so many times as long as a save takes before the next. Less would lose less to a kill, and slow the run.
_WORK_PER_SAVE = 100


def resume(fresh: Engine, path: PathLike, seeded: bool) -> Engine:
    """Return the run in the file, with the budget and the functions of `fresh`; or `fresh`, if there is no file yet."""
    if not Path(path).exists():
        return fresh
    saved = load(path)
    difference = difference_from(saved, fresh.method, fresh.problem, fresh.seed if seeded else None)
    if not difference and _constraints_differ(saved, fresh):
        difference = "other constraints: their matrices, args or keep_feasible differ"
    if difference:
        raise ValueError(
            f"the checkpoint {path} belongs to a run with {difference}; "
            "use the same settings to resume it, or another path to start afresh. "
            "A new run can start from its evaluations, with evaluated= or --evaluated"
        )
    standing = saved.standing()
    if standing.nfail == standing.nfev > 0:  # Nothing was learned, and the objective may have been mended.
        return fresh
    if saved.objective and saved.objective != fresh.objective:
        warn(
            f"the objective or its data is not the one with which the checkpoint {path} was made. "
            "If its costs have changed, the old ones will mislead this run: start afresh with another path"
        )
    saved.objective, saved.constraints_digest = fresh.objective, fresh.constraints_digest
    saved.problem.naming, saved.problem.screens = fresh.problem.naming, fresh.problem.screens
    saved.problem.constraints = fresh.problem.constraints
    if saved.problem.limits and fresh.problem.limits:  # Their names may have changed.
        saved.problem.limits = replace(fresh.problem.limits, counts=saved.problem.limits.counts)
    saved.allow(fresh.budget)
    if isinstance(saved, AsynchronousEngine):
        saved.recall()
    return saved


def difference_from(saved: Engine, method: Method, problem: Problem, seed: int | None) -> str:
    """Return in words how the saved run differs from one with these settings, or "". A seed of None suits any run."""
    if saved.method != method:
        return f"the method {describe(saved.method)}, not {describe(method)}"
    if saved.space.size != problem.space.size:
        return f"bounds for {saved.space.size} variables, not {problem.space.size}"
    if seed not in (None, saved.seed):
        return f"the seed {saved.seed}, not {seed}"
    old, new = _parts(saved.problem), _parts(problem)
    return next((f"other {part}" for part in old if not np.array_equal(old[part], new[part])), "")


def _constraints_differ(saved: Engine, fresh: Engine) -> bool:
    """Return whether the saved answer may be infeasible now, though the constraints' limits are the same."""
    if saved.constraints_digest and saved.constraints_digest != fresh.constraints_digest:
        return True
    if saved.problem.limits is None or fresh.problem.limits is None:
        return False
    old, new = saved.problem.limits.linear, fresh.problem.limits.linear
    if old and new and not (np.array_equal(old.matrix, new.matrix) and np.array_equal(old.kept, new.kept)):
        return True
    if saved.constraints_digest and saved.objective == fresh.objective:
        return False
    # The functions have changed, or the file cannot tell. What matters is whether the answer is still feasible.
    best, problem = saved.standing(), fresh.problem
    if best.x is None or best.violation > 0 or not problem.constraints:
        return False
    tables = [constraint.values(best.x[None], problem.given) for constraint in problem.constraints]
    return bool(problem.values(Answers(np.zeros(1), tables)).violations[0] > 0)


def _parts(problem: Problem) -> dict[str, Any]:
    """Return what must not change in a resumed run, under the words by which a message calls it."""
    space, limits, naming = problem.space, problem.limits, problem.naming
    return {
        "bounds": [space.lower, space.upper],
        "integer variables": space.integer,
        "steps or scales": np.concatenate([space.stepped, space.steps, [-1], space.logarithmic]),
        "choices": repr([(each.name, each.labels) for each in naming.parameters if each.labels]),
        "names, or another order of them": space.labels if naming.as_dict else [],
        "init_bounds (or another x0)": [space.box.low * space.scale, space.box.high * space.scale],
        "constraints": np.concatenate([*limits.lowers, *limits.uppers]) if limits else [],
        "signs: one run maximises and the other minimises": problem.maximize,
        "terms": str(problem.terms),
    }


class Autosave:
    """Each save is paid for by a stretch of the run. A long wait buys several, so a burst of results is kept."""

    def __init__(self, engine: Engine, path: PathLike) -> None:
        self._engine, self._path = engine, path
        self._due, self._saved = time.monotonic(), -1

    def tick(self) -> None:
        if time.monotonic() >= self._due and self._engine.nfev != self._saved:
            self.close()

    def close(self) -> None:
        start = time.monotonic()
        save(self._engine, self._path)
        self._saved = self._engine.nfev
        self._due += _WORK_PER_SAVE * (time.monotonic() - start)
