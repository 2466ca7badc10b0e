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

from benchmarks.meter import BAND, STIFF_PENALTY, Meter
from benchmarks.task import Problem

ROOT = Path(__file__).parents[1]
_COPIES = ROOT / "results" / "commits"
_DRAFT = "draft"  # begins the version of a source that no commit has


def _git(*words: str) -> bytes:
    return subprocess.check_output(["git", *words], cwd=ROOT)


class Auto(NamedTuple):
    """Written `auto`, `auto@COMMIT`, `auto:-ROW`, `auto:+METHOD` or `auto:=MODE`.

    The mode `backbone` runs that method alone, and `backbone-third` does so for a third of the budget. With `penalty`
    or `penalty-stiff`, the constraints are hidden from `auto` in the penalty that the rivals get.
    """

    version: str
    change: str = ""
    in_checkout: bool = False

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """The version is the last commit that changed the source, so that a run outlives commits that do not."""
        if not (
            match := re.fullmatch(
                r"auto(?:@([^:]+))?(?::([+-].+|=(?:backbone|backbone-third|penalty|penalty-stiff)))?", text
            )
        ):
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
        table = import_module(f"{scaleda.__name__}.methods.auto.table")
        whole = table.TABLE
        table.TABLE = [replace(row, method=_noting(row, started)) for row in self._rows(scaleda, whole)]
        try:
            _minimize(scaleda, meter, seed, self.change[1:] if self.change.startswith("=") else "")
        finally:
            table.TABLE = whole

    def _rows(self, scaleda: ModuleType, table: list[Any]) -> list[Any]:
        name = "" if self.change.startswith("=") else self.change[1:]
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


def _minimize(scaleda: ModuleType, meter: Meter, seed: int, mode: str) -> None:
    problem = meter.problem
    settings = {"bounds": _space(scaleda, problem), "x0": problem.start, "max_evals": problem.budget, "seed": seed}
    if not problem.choices:
        settings["integrality"] = problem.integer
    if mode.startswith("backbone"):
        settings |= {"method": "backbone", "max_evals": problem.budget // (3 if mode.endswith("third") else 1)}

    if mode.startswith("penalty"):
        meter.penalty = STIFF_PENALTY if mode.endswith("stiff") else 1
        scaleda.minimize(meter.costs, vectorized=True, **settings)
    elif problem.truth:
        optimizer = scaleda.Optimizer(constraints=problem.constraints or None, **settings)
        meter.advice = lambda: optimizer.result["mean"]
        while not optimizer.done:
            values = meter.values(points := optimizer.ask())
            optimizer.tell(points, *((values[:, 0], values[:, 1:]) if problem.constraints else [values]))
    elif problem.equalities:
        lower = np.where(np.arange(problem.constraints) < problem.equalities, 0, -np.inf)
        settings |= {"constraints": NonlinearConstraint(lambda x: meter.row(x)[1:], lower, 0), "constraint_tol": BAND}
        scaleda.minimize(lambda x: meter.row(x)[0], **settings)
    else:
        settings |= {"terms": problem.terms} if problem.terms else {"constraints": problem.constraints or None}
        scaleda.minimize(meter.values, vectorized=True, **settings)


def _space(scaleda: ModuleType, problem: Problem) -> Any:
    """Return the problem's bounds, as a list of kinds if some variables are choices."""
    if not problem.choices:
        return problem.bounds
    kinds = [scaleda.Integer if whole else scaleda.Real for whole in problem.integer]
    space = [kind(*ends) for kind, ends in zip(kinds, problem.bounds.tolist(), strict=True)]
    return [scaleda.Choice(range(int(high) + 1)) for _, high in problem.bounds[: problem.choices]] + space[
        problem.choices :
    ]
