"""A plan, read, checked and unfolded into jobs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.common.box import Box
from scaleda.methods.base import resolve
from scaleda.rules import TEXT, at_least, of_type, whole
from scaleda.stopping import EVALUATIONS_PER_VARIABLE
from scaleda.storage.formats import Format
from scaleda.study.jobs import Job, Subject
from scaleda.study.subjects import read_subjects
from scaleda.study.toml_table import Table, listed

FORMAT = Format("scaleda-plan", 1)
SHIPPED = Path(__file__).with_name("plans")
_JOB_LIMIT = 200_000

# A method's entry may give any of these for itself.
_SHARED = ("problems", "dimensions", "seeds", "max_evals", "evals_per_variable", "target")
_PLAN_KEYS = ("version", "title", "data", "methods", *_SHARED)
_METHOD_KEYS = ("method", "label", "options", "bisect", *_SHARED)


def shipped_plans() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


@dataclass
class Plan:
    title: str
    jobs: list[Job] = field(default_factory=list)
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)


def read_plan(path: Path, seeds: int | None = None, data: Path | None = None) -> Plan:
    """`seeds` and `data` take the place of the plan's own."""
    top = Table.read(path)
    FORMAT.require(top.value("version", whole(1), FORMAT.version), path)
    top.allow(_PLAN_KEYS)
    if data is None and "data" in top.content:
        data = path.parent / top.value("data", TEXT)
    reader = _Reader(top, Plan(top.value("title", TEXT, path.stem)), seeds, data)
    with top.at("methods"):
        if "methods" not in top.content:
            raise ValueError('the plan has no methods; add for example methods = ["auto", "umda"]')
        entries = top.entries("methods", "method")
    cells = set()
    for entry in entries:
        for job in reader.jobs(entry):
            if job.cell in cells:
                with entry.at("method"):
                    raise ValueError(f"{job.label!r} runs twice on {job.subject.name}; give each entry its own label")
            cells.add(job.cell)
            reader.plan.jobs.append(job)
    return reader.plan


@dataclass
class _Reader:
    top: Table
    plan: Plan
    seed_count: int | None
    data: Path | None

    def _owner(self, entry: Table, *keys: str) -> Table:
        return entry if any(key in entry.content for key in keys) else self.top

    def jobs(self, entry: Table) -> Iterator[Job]:
        entry.allow(_METHOD_KEYS)
        method = entry.value("method", TEXT).lower()
        with entry.at("method"):
            resolve(method)
        target = self._owner(entry, "target").value("target", at_least(0), None)
        bisect = self._bisect(entry, target)
        subjects, seeds, choices = list(self._subjects(entry)), self._seeds(entry), _choices(entry)
        with entry.at("method"):
            count = len(self.plan.jobs) + len(subjects) * len(seeds) * prod(map(len, choices.values()))
            if count > _JOB_LIMIT:
                raise ValueError(f"the plan has {count:,} runs or more, and the limit is {_JOB_LIMIT:,}")
        for values in product(*choices.values()):
            options = dict(zip(choices, values, strict=True))
            factors = {key: value for key, value in options.items() if len(choices[key]) > 1}
            label = " ".join([entry.value("label", TEXT, method), *(f"{k}={v}" for k, v in factors.items())])
            with entry.at("options"):
                settings = resolve(method, options | ({"population": bisect[0]} if bisect else {}))
                for size in {subject.dimension for subject in subjects}:
                    settings._start(Box.cube(size, 1, 1), np.random.default_rng(0))
            for subject in subjects:
                budget = self._budget(entry, subject.dimension)
                yield from (
                    Job(label, method, options, subject, seed, budget, target, bisect, factors) for seed in seeds
                )

    def _bisect(self, entry: Table, target: float | None) -> list[int] | None:
        if "bisect" not in entry.content:
            return None
        ends = entry.values("bisect", whole(2), None)
        with entry.at("bisect"):
            if len(ends) != 2 or ends[0] > ends[1] or target is None:
                raise ValueError("bisect needs the least and the largest population, such as [10, 2000], and a target")
        return ends

    def _seeds(self, entry: Table) -> range | list[int]:
        owner = self._owner(entry, "seeds")
        if self.seed_count is None and isinstance(owner.content.get("seeds"), list):
            return owner.values("seeds", whole(0), None)
        return range(self.seed_count or owner.value("seeds", whole(1), 5))

    def _budget(self, entry: Table, size: int) -> int:
        owner = self._owner(entry, "max_evals", "evals_per_variable")
        with owner.at("evals_per_variable"):
            if {"max_evals", "evals_per_variable"} <= owner.content.keys():
                raise ValueError("give max_evals or evals_per_variable, not both")
        each = owner.value("evals_per_variable", whole(1), EVALUATIONS_PER_VARIABLE)
        return int(owner.value("max_evals", whole(1), each * size))

    def _subjects(self, entry: Table) -> Iterator[Subject]:
        sizes = self._owner(entry, "dimensions").values("dimensions", whole(1), None)
        owner = self._owner(entry, "problems")
        with owner.at("problems"):
            if "problems" not in owner.content:
                raise ValueError('the plan has no problems; add for example problems = ["mcc/f2"]')
            tables = owner.entries("problems", "problem")
        for table in tables:
            yield from read_subjects(table, sizes, self.data, self.plan.functions)


def _choices(entry: Table) -> dict[str, list[Any]]:
    """Each option's values. TOML has no null, so "none" stands for None."""
    options = dict(entry.value("options", of_type(dict, "a table such as { population = 200 }"), {}))
    if isinstance(options.get("base"), dict):  # what TOML makes of base.threshold = 0.2
        options |= {f"base.{key}": value for key, value in options.pop("base").items()}
    with entry.at("options"):
        return {
            key: [None if str(item).lower() == "none" else item for item in listed(value)]
            for key, value in options.items()
        }
