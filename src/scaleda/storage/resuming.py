"""A checkpoint in use: taken up if it belongs to this run, and saved as the run goes."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.common.writing import PathLike, require_writable
from scaleda.engine.core import Engine
from scaleda.methods.base import describe
from scaleda.storage.checkpoint import load, save

_WORK_PER_SAVE = 100  # times as long as a save takes, so saving costs 1% of the run


def resume(fresh: Engine, path: PathLike, seeded: bool) -> Engine:
    """The run in the file, under the budget of `fresh`; or `fresh`, if there is no file yet."""
    require_writable(path, "checkpoint")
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
    saved.allow(fresh.budget)
    return saved


def _difference(saved: Engine, fresh: Engine, seeded: bool) -> str:
    if saved.method != fresh.method:
        return f"the method {describe(saved.method)}, not {describe(fresh.method)}"
    if saved.space.size != fresh.space.size:
        return f"bounds for {saved.space.size} variables, not {fresh.space.size}"
    if seeded and saved.seed != fresh.seed:
        return f"the seed {saved.seed}, not {fresh.seed}"
    old, new = _problem(saved), _problem(fresh)
    return next((f"other {part}" for part in old if not np.array_equal(old[part], new[part])), "")


def _problem(engine: Engine) -> dict[str, Any]:
    space, limits = engine.space, engine.limits
    return {
        "bounds": [space.lower, space.upper],
        "integer variables": space.integer,
        "init_bounds (or another x0)": [space.box.low * space.scale, space.box.high * space.scale],
        "constraints": np.concatenate([*limits.lowers, *limits.uppers]) if limits else [],
        "signs: one run maximises and the other minimises": engine.maximize,
    }


class Autosave:
    """Each save is paid for by a stretch of the run. A long wait buys several, so a burst of results is kept."""

    def __init__(self, engine: Engine, path: PathLike) -> None:
        self._engine, self._path = engine, path
        self._due = time.monotonic()

    def tick(self) -> None:
        if time.monotonic() >= self._due:
            self.close()

    def close(self) -> None:
        start = time.monotonic()
        save(self._engine, self._path)
        self._due += _WORK_PER_SAVE * (time.monotonic() - start)
