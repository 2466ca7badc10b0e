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
from scaleda.methods.base import describe
from scaleda.problem.description import Answers
from scaleda.storage.checkpoint import load, save

_WORK_PER_SAVE = 100  # times as long as a save takes, so saving costs 1% of the run


def resume(fresh: Engine, path: PathLike, seeded: bool) -> Engine:
    """The run in the file, with the budget and the functions of `fresh`; or `fresh`, if there is no file yet."""
    if not Path(path).exists():
        return fresh
    saved = load(path)
    if difference := _difference(saved, fresh, seeded):
        raise ValueError(
            f"the checkpoint {path} belongs to a run with {difference}; "
            "use the same settings to resume it, or another path to start afresh"
        )
    standing = saved.standing()
    if standing.nfail == standing.nfev > 0:  # nothing was learned, and the objective may have been mended
        return fresh
    if saved.objective and saved.objective != fresh.objective:
        warn(
            f"the objective or its data is not the one with which the checkpoint {path} was made. "
            "If its costs have changed, the old ones will mislead this run: start afresh with another path"
        )
    saved.objective, saved.constraints_digest = fresh.objective, fresh.constraints_digest
    saved.problem.naming, saved.problem.screens = fresh.problem.naming, fresh.problem.screens
    saved.problem.constraints = fresh.problem.constraints
    if saved.problem.limits and fresh.problem.limits:  # whose names may have changed
        saved.problem.limits = replace(fresh.problem.limits, counts=saved.problem.limits.counts)
    saved.allow(fresh.budget)
    if isinstance(saved, AsynchronousEngine):
        saved.recall()
    return saved


def _difference(saved: Engine, fresh: Engine, seeded: bool) -> str:
    if saved.method != fresh.method:
        return f"the method {describe(saved.method)}, not {describe(fresh.method)}"
    if saved.space.size != fresh.space.size:
        return f"bounds for {saved.space.size} variables, not {fresh.space.size}"
    if seeded and saved.seed != fresh.seed:
        return f"the seed {saved.seed}, not {fresh.seed}"
    old, new = _problem(saved), _problem(fresh)
    if part := next((part for part in old if not np.array_equal(old[part], new[part])), ""):
        return f"other {part}"
    return (
        "other constraints: their matrices, args or keep_feasible differ" if _constraints_differ(saved, fresh) else ""
    )


def _constraints_differ(saved: Engine, fresh: Engine) -> bool:
    """Whether the saved answer may be infeasible now, though the constraints' limits are the same."""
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


def _problem(engine: Engine) -> dict[str, Any]:
    space, limits, naming = engine.space, engine.problem.limits, engine.problem.naming
    return {
        "bounds": [space.lower, space.upper],
        "integer variables": space.integer,
        "steps or scales": np.concatenate([space.stepped, space.steps, [-1], space.logarithmic]),
        "choices": repr([(each.name, each.labels) for each in naming.parameters if each.labels]),
        "names, or another order of them": space.labels if naming.as_dict else [],
        "init_bounds (or another x0)": [space.box.low * space.scale, space.box.high * space.scale],
        "constraints": np.concatenate([*limits.lowers, *limits.uppers]) if limits else [],
        "signs: one run maximises and the other minimises": engine.problem.maximize,
        "terms": str(engine.problem.terms),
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
