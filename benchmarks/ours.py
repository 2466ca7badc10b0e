"""`auto` as a solver: in the checkout or at any commit, whole, or with one row of its table left out or added."""

import hashlib
import io
import re
import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import NonlinearConstraint

from benchmarks.meter import BAND, Meter

ROOT = Path(__file__).parents[1]
_COPIES = ROOT / "results" / "commits"
_DRAFT = "draft"  # begins the version of a source that no commit has


def _git(*words: str) -> bytes:
    return subprocess.check_output(["git", *words], cwd=ROOT)


class Auto(NamedTuple):
    """Written `auto`, `auto@COMMIT`, `auto:-near` or `auto@COMMIT:+maps`."""

    version: str
    change: str = ""
    in_checkout: bool = False

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """The version is the last commit that changed the source, so that a run outlives commits that do not."""
        if not (match := re.fullmatch(r"auto(?:@([^:]+))?(?::([+-].+))?", text)):
            return None
        commit, change = match[1], match[2] or ""
        if commit and commit.startswith(_DRAFT):
            return cls(commit, change)
        if not commit and _git("status", "--porcelain", "src"):
            source = b"".join(path.read_bytes() for path in sorted(ROOT.glob("src/**/*.py")))
            return cls(_DRAFT + hashlib.sha256(source).hexdigest()[:7], change, in_checkout=True)
        return cls(_git("log", "-1", "--format=%H", commit or "HEAD", "--", "src").decode()[:7], change, not commit)

    def __str__(self) -> str:
        return f"auto@{self.version}" + (f":{self.change}" if self.change else "")

    def package(self) -> ModuleType:
        return import_module("scaleda") if self.in_checkout else _copy_of(self.version)

    def solve(self, meter: Meter, seed: int, started: set[str]) -> None:
        """The names of the rows that get a turn are added to `started`."""
        scaleda = self.package()
        if not (Path(scaleda.__path__[0]) / "methods/auto/table.py").exists():
            _minimize(scaleda, meter, seed)
            return
        table = import_module(f"{scaleda.__name__}.methods.auto.table")
        whole = table.TABLE
        table.TABLE = [replace(row, method=_noting(row, started)) for row in self._rows(scaleda, whole)]
        try:
            _minimize(scaleda, meter, seed)
        finally:
            table.TABLE = whole

    def _rows(self, scaleda: ModuleType, table: list[Any]) -> list[Any]:
        name = self.change[1:]
        if self.change.startswith("+"):
            rows = import_module(f"{scaleda.__name__}.methods.auto.rows")
            method = import_module(f"{scaleda.__name__}.methods.base").resolve(name)
            return [*table, rows.Row(name, name, lambda _: method, lambda situation: situation.is_unconstrained)]
        if name and name not in [row.name for row in table]:
            raise ValueError(f"{self} has no such row; there are {', '.join(row.name for row in table)}")
        return [row for row in table if row.name != name]


def _noting(row: Any, started: set[str]) -> Callable[[Any], Any]:
    return lambda situation: started.add(row.name) or row.method(situation)


@cache
def _copy_of(commit: str) -> ModuleType:
    """The package as it was then, under another name: the problems come from today's."""
    folder = _COPIES / (name := f"scaleda_{commit}")
    if not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(_git("archive", f"{commit}:src/scaleda"))) as archive:
            archive.extractall(folder, filter="data")
        for path in folder.rglob("*.py"):
            path.write_bytes(re.sub(rb"\bscaleda\b", name.encode(), path.read_bytes()))
    sys.path.append(str(_COPIES))
    return import_module(name)


def _minimize(scaleda: ModuleType, meter: Meter, seed: int) -> None:
    """A release that knows no terms gets their total, and one that knows no choices gets integers."""
    problem, is_first_release = meter.problem, not hasattr(scaleda, "Choice")
    settings = {"x0": problem.start, "integrality": problem.integer, "max_evals": problem.budget, "seed": seed}
    if problem.truth:
        optimizer = scaleda.Optimizer(problem.bounds, **settings)
        meter.advice = lambda: optimizer.result["mean"]
        while not optimizer.done:
            optimizer.tell(points := optimizer.ask(), meter.values(points))
    elif problem.equalities:
        lower = np.where(np.arange(problem.constraints) < problem.equalities, 0, -np.inf)
        settings |= {"constraints": NonlinearConstraint(lambda x: meter.row(x)[1:], lower, 0), "constraint_tol": BAND}
        scaleda.minimize(lambda x: meter.row(x)[0], problem.bounds, **settings)
    elif problem.choices and not is_first_release:
        kinds = [scaleda.Integer if whole else scaleda.Real for whole in problem.integer]
        space = {f"x{at}": kinds[at](*ends) for at, ends in enumerate(problem.bounds.tolist())}
        space |= {f"x{at}": scaleda.Choice(range(int(problem.bounds[at, 1]) + 1)) for at in range(problem.choices)}
        scaleda.minimize(lambda named: meter.cost(list(named.values())), space, max_evals=problem.budget, seed=seed)
    elif problem.terms and is_first_release:
        scaleda.minimize(meter.costs, problem.bounds, vectorized=True, **settings)
    else:
        settings |= {"terms": problem.terms} if problem.terms else {"constraints": problem.constraints or None}
        scaleda.minimize(meter.values, problem.bounds, vectorized=True, **settings)
