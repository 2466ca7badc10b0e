"""A plan, which is read from TOML, checked, and unfolded into one job for each run.

Every mistake that can be found without evaluating anything is found here, and is reported with its line.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.common.box import Box
from scaleda.common.messages import unknown
from scaleda.common.writing import PathLike
from scaleda.methods.base import Method, resolve
from scaleda.rules import TEXT, at_least, of_type, whole
from scaleda.stopping import EVALUATIONS_PER_VARIABLE
from scaleda.storage.formats import Format
from scaleda.study.jobs import Job, Subject, UserCode
from scaleda.study.rivals import Rival, with_options
from scaleda.study.subjects import read_subjects
from scaleda.study.toml_table import Table, listed

FORMAT = Format("scaleda-plan", 1)
SHIPPED = Path(__file__).with_name("plans")

_DEFAULT_SEEDS = 5  # More seeds tell closer methods apart, and take longer.
_JOB_LIMIT = 200_000  # All jobs are held in memory, so a slip such as seeds = 1e9 must be caught before they are made.

# These keys stand at the top of a plan, and a method's entry may give any of them for itself.
_SHARED_KEYS = ("problems", "dimensions", "seeds", "max_evals", "evals_per_variable", "target")
_PLAN_KEYS = ("version", "title", "data", "methods", *_SHARED_KEYS)
_METHOD_KEYS = ("method", "label", "options", "bisect", *_SHARED_KEYS)


@dataclass
class Plan:
    """All that a study is to do.

    Attributes:
        title: The title of its report.
        jobs: Its runs.
        user_code: The objectives and rivals that those runs take from the user's files.
    """

    title: str
    jobs: list[Job] = field(default_factory=list)
    user_code: UserCode = field(default_factory=UserCode)


def shipped_plans() -> list[str]:
    """Return the names of the plans that come with the package."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def find_plan(plan: PathLike) -> Path:
    """Return the file of a plan, which is given by its path or by the name of a shipped plan."""
    path = Path(plan)
    if path.is_file() or path.suffix == ".toml":
        return path
    if str(plan) not in shipped_plans():
        raise ValueError(f"there is no such file, and it is an {unknown('plan', str(plan), shipped_plans())}")
    return SHIPPED / f"{plan}.toml"


def read_plan(path: Path, seeds: int | None = None, data: Path | None = None) -> Plan:
    """Return the plan in a file. `seeds` and `data`, if they are given, take the place of the plan's own.

    Raises:
        PlanError: If the plan has a mistake.
        UserCodeError: If a file that it names raises an error when it is imported.
    """
    top = Table.read(path)
    FORMAT.require(top.value("version", whole(1), FORMAT.version), path)
    top.allow(_PLAN_KEYS)
    if data is None and "data" in top.content:
        data = path.parent / top.value("data", TEXT)
    plan = Plan(top.value("title", TEXT, path.stem))
    with top.at("methods"):
        if "methods" not in top.content:
            raise ValueError('the plan has no methods; add for example methods = ["auto", "umda"]')
        entries = top.entries("methods", "method")

    cells = set()
    for entry in entries:
        for job in _Entry(entry, top, plan, seeds, data).jobs():
            if job.cell in cells:
                with entry.at("method"):
                    raise ValueError(f"{job.label!r} runs twice on {job.subject.name}; give each entry its own label")
            cells.add(job.cell)
            plan.jobs.append(job)
    return plan


@dataclass
class _Entry:
    """One entry of a plan's `methods`.

    Attributes:
        table: The entry itself.
        top: The top table of the plan, which has the defaults for the shared keys.
        plan: The plan so far.
        seed_count: The number of seeds that replaces the plan's, or None.
        data: The folder of official benchmark data, or None.
    """

    table: Table
    top: Table
    plan: Plan
    seed_count: int | None
    data: Path | None

    def jobs(self) -> Iterator[Job]:
        """Yield a job for each combination of the options' levels, each problem and each seed."""
        self.table.allow(_METHOD_KEYS)
        name, method, code = self._method()
        target = self._owner("target").value("target", at_least(0), None)
        bisect = self._bisect(target)
        subjects = list(self._subjects())
        seeds = self._seeds()
        levels = self._levels()
        self._require_room(len(subjects) * len(seeds) * prod(map(len, levels.values())))

        for values in product(*levels.values()):
            options = dict(zip(levels, values, strict=True))
            factors = {key: value for key, value in options.items() if len(levels[key]) > 1}
            words = [self.table.value("label", TEXT, name), *(f"{key}={value}" for key, value in factors.items())]
            label = " ".join(words)
            self._check_options(method, options, bisect, subjects)
            for subject in subjects:
                budget = self._budget(subject.dimension)
                for seed in seeds:
                    yield Job(label, name, options, subject, seed, budget, target, bisect, factors, code)

    def _owner(self, *keys: str) -> Table:
        """Return the table whose values of these shared keys apply: the entry if it has any, and otherwise the top."""
        return self.table if any(key in self.table.content for key in keys) else self.top

    def _method(self) -> tuple[str, Method | Callable[..., Any], str | None]:
        """Return the method's name, the method itself, and the digest of its file if it is a rival."""
        name = self.table.value("method", TEXT)
        with self.table.at("method"):
            if ":" not in name and not name.endswith(".py"):
                return name.lower(), resolve(name.lower()), None
            rivals = self.plan.user_code.rivals
            if name not in rivals:
                rivals[name] = Rival.read(name, self.table.path.parent)
            with rivals[name].loaded(seed=0) as method:
                return name, method, rivals[name].file.digest()

    def _bisect(self, target: float | None) -> list[int] | None:
        if "bisect" not in self.table.content:
            return None
        ends = self.table.values("bisect", whole(2), None)
        with self.table.at("bisect"):
            if len(ends) != 2 or ends[0] > ends[1] or target is None:
                raise ValueError("bisect needs the least and the largest population, such as [10, 2000], and a target")
        return ends

    def _subjects(self) -> Iterator[Subject]:
        sizes = self._owner("dimensions").values("dimensions", whole(1), None)
        owner = self._owner("problems")
        with owner.at("problems"):
            if "problems" not in owner.content:
                raise ValueError('the plan has no problems; add for example problems = ["mcc/f2"]')
            tables = owner.entries("problems", "problem")
        for table in tables:
            yield from read_subjects(table, sizes, self.data, self.plan.user_code.objectives)

    def _seeds(self) -> range | list[int]:
        if self.seed_count is not None:
            return range(self.seed_count)
        owner = self._owner("seeds")
        if isinstance(owner.content.get("seeds"), list):
            return owner.values("seeds", whole(0), None)
        return range(owner.value("seeds", whole(1), _DEFAULT_SEEDS))

    def _budget(self, size: int) -> int:
        owner = self._owner("max_evals", "evals_per_variable")
        with owner.at("evals_per_variable"):
            if {"max_evals", "evals_per_variable"} <= owner.content.keys():
                raise ValueError("give max_evals or evals_per_variable, not both")
        per_variable = owner.value("evals_per_variable", whole(1), EVALUATIONS_PER_VARIABLE)
        return int(owner.value("max_evals", whole(1), per_variable * size))

    def _levels(self) -> dict[str, list[Any]]:
        """Return the values that each option takes. TOML has no null, so "none" stands for None."""
        options = dict(self.table.value("options", of_type(dict, "a table such as { population = 200 }"), {}))
        if isinstance(options.get("base"), dict):  # TOML reads base.threshold = 0.2 as a table within the table.
            options |= {f"base.{key}": value for key, value in options.pop("base").items()}
        levels = {}
        with self.table.at("options"):
            json.dumps(options, default=_refuse_date)
            for key, value in options.items():
                levels[key] = [None if str(item).lower() == "none" else item for item in listed(value)]
        return levels

    def _require_room(self, count: int) -> None:
        """Refuse this many more jobs if they would take the plan past its limit."""
        total = len(self.plan.jobs) + count
        with self.table.at("method"):
            if total > _JOB_LIMIT:
                raise ValueError(f"the plan has {total:,} runs or more, and the limit is {_JOB_LIMIT:,}")

    def _check_options(
        self,
        method: Method | Callable[..., Any],
        options: dict[str, Any],
        bisect: list[int] | None,
        subjects: list[Subject],
    ) -> None:
        """Refuse options that the method does not take, or with which it cannot start at one of the sizes."""
        if bisect:
            options = options | {"population": bisect[0]}
        with self.table.at("options" if "options" in self.table.content else "method"):
            settings = with_options(method, options)
            if isinstance(settings, Method):
                for size in {subject.dimension for subject in subjects}:
                    settings._start(Box.cube(size, 1, 1), np.random.default_rng(0))


def _refuse_date(value: object) -> None:
    """Raise an error for a date or a time, which are the only values that TOML has and a study's JSON lacks."""
    raise ValueError(f"{value} is read as a date or a time; put it in quotes")
