"""A plan, read, checked and unfolded into jobs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from math import isfinite, prod
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.arguments import read_ends
from scaleda.bounds_file import read_bounds
from scaleda.box import Box
from scaleda.messages import newer_format
from scaleda.methods.base import resolve
from scaleda.methods.options import Rule, at_least, number, whole
from scaleda.stopping import EVALUATIONS_PER_VARIABLE
from scaleda.study.jobs import Job, Subject, benchmark
from scaleda.study.toml_table import Table, listed
from scaleda.user_code import load_function

VERSION = 1
SHIPPED = Path(__file__).with_name("plans")
_JOB_LIMIT = 200_000

# A method's entry may give any of these for itself.
_SHARED = ("problems", "dimensions", "seeds", "max_evals", "evals_per_variable", "target")
_PLAN_KEYS = ("version", "title", "data", "methods", *_SHARED)
_METHOD_KEYS = ("method", "label", "options", "bisect", *_SHARED)
_BENCHMARK_KEYS = ("problem", "name", "instance", "official", "bounded")
_FUNCTION_KEYS = ("problem", "name", "lower", "upper", "bounds", "vectorized", "f_opt", "bounded")


def _of_type(kind: type, text: str) -> Rule:
    def read(value: object) -> object:
        if not isinstance(value, kind):
            raise ValueError
        return value

    return Rule(text, read)


_TEXT, _FLAG, _FINITE = (
    _of_type(str, "text in quotes"),
    _of_type(bool, "true or false"),
    number("a finite number", isfinite),
)


def _value(table: Table, key: str, rule: Rule, default: Any = ...) -> Any:
    with table.at(key):
        if key not in table.content and default is ...:
            raise ValueError(f"{key} is missing")
        return rule.check(key, table.content[key]) if key in table.content else default


def _values(table: Table, key: str, rule: Rule, default: Any) -> list[Any]:
    with table.at(key):
        return [rule.check(key, item) for item in listed(table.content[key])] if key in table.content else [default]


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
    if (version := _value(top, "version", whole(1), VERSION)) > VERSION:
        raise ValueError(newer_format(path, version, VERSION))
    top.allow(_PLAN_KEYS)
    if data is None and "data" in top.content:
        data = path.parent / _value(top, "data", _TEXT)
    reader = _Reader(top, Plan(_value(top, "title", _TEXT, path.stem)), seeds, data)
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
        method = _value(entry, "method", _TEXT).lower()
        with entry.at("method"):
            resolve(method)
        target = _value(self._owner(entry, "target"), "target", at_least(0), None)
        bisect = self._bisect(entry, target)
        subjects, seeds, choices = list(self._subjects(entry)), self._seeds(entry), _choices(entry)
        with entry.at("method"):
            count = len(self.plan.jobs) + len(subjects) * len(seeds) * prod(map(len, choices.values()))
            if count > _JOB_LIMIT:
                raise ValueError(f"the plan has {count:,} runs or more, and the limit is {_JOB_LIMIT:,}")
        for values in product(*choices.values()):
            options = dict(zip(choices, values, strict=True))
            factors = {key: value for key, value in options.items() if len(choices[key]) > 1}
            label = " ".join([_value(entry, "label", _TEXT, method), *(f"{k}={v}" for k, v in factors.items())])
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
        ends = _values(entry, "bisect", whole(2), None)
        with entry.at("bisect"):
            if len(ends) != 2 or ends[0] > ends[1] or target is None:
                raise ValueError("bisect needs the least and the largest population, such as [10, 2000], and a target")
        return ends

    def _seeds(self, entry: Table) -> range | list[int]:
        owner = self._owner(entry, "seeds")
        if self.seed_count is None and isinstance(owner.content.get("seeds"), list):
            return _values(owner, "seeds", whole(0), None)
        return range(self.seed_count or _value(owner, "seeds", whole(1), 5))

    def _budget(self, entry: Table, size: int) -> int:
        owner = self._owner(entry, "max_evals", "evals_per_variable")
        with owner.at("evals_per_variable"):
            if {"max_evals", "evals_per_variable"} <= owner.content.keys():
                raise ValueError("give max_evals or evals_per_variable, not both")
        each = _value(owner, "evals_per_variable", whole(1), EVALUATIONS_PER_VARIABLE)
        return int(_value(owner, "max_evals", whole(1), each * size))

    def _subjects(self, entry: Table) -> Iterator[Subject]:
        sizes = _values(self._owner(entry, "dimensions"), "dimensions", whole(1), None)
        owner = self._owner(entry, "problems")
        with owner.at("problems"):
            if "problems" not in owner.content:
                raise ValueError('the plan has no problems; add for example problems = ["mcc/f2"]')
            tables = owner.entries("problems", "problem")
        for table in tables:
            source = _value(table, "problem", _TEXT)
            source = source if ":" in source else source.lower()
            common = _value(table, "name", _TEXT, source), source
            yield from (self._function if ":" in source else self._benchmark)(table, *common, sizes)

    def _benchmark(self, table: Table, name: str, source: str, sizes: list[Any]) -> Iterator[Subject]:
        table.allow(_BENCHMARK_KEYS)
        data = str(self.data.resolve()) if self.data and _value(table, "official", _FLAG, True) else None
        instance, bounded = _value(table, "instance", whole(0), 0), _value(table, "bounded", _FLAG, True)
        for size in sizes:
            with table.at("problem"):
                size = benchmark(source, size, instance, data).dimension
            yield Subject(name, source, size, instance, data, bounded, vectorized=True)

    def _function(self, table: Table, name: str, source: str, sizes: list[Any]) -> Iterator[Subject]:
        table.allow(_FUNCTION_KEYS)
        with table.at("problem"):
            self.plan.functions[source] = load_function(source, table.path.parent)
        integrality = None
        if "bounds" in table.content:
            with table.at("bounds"):
                variables = read_bounds(table.path.parent / _value(table, "bounds", _TEXT))
                bounds, sizes = np.column_stack([variables.lb, variables.ub]).tolist(), [len(variables.lb)]
                integrality = None if variables.integrality is None else variables.integrality.tolist()
                if not np.isfinite(bounds).all():
                    raise ValueError("a study needs finite bounds")
        else:
            with table.at("problem"):
                if None in sizes or not {"lower", "upper"} <= table.content.keys():
                    raise ValueError(f"{source} needs a bounds file, or lower, upper and the plan's dimensions")
            bounds = [[_value(table, "lower", _FINITE), _value(table, "upper", _FINITE)]]
            with table.at("lower"):
                read_ends("bounds", bounds)
        flags = _value(table, "bounded", _FLAG, True), _value(table, "vectorized", _FLAG, False)
        for size in sizes:
            yield Subject(
                name,
                source,
                size,
                0,
                None,
                flags[0],
                bounds,
                integrality,
                flags[1],
                _value(table, "f_opt", _FINITE, 0.0),
            )


def _choices(entry: Table) -> dict[str, list[Any]]:
    """Each option's values. TOML has no null, so "none" stands for None."""
    options = dict(_value(entry, "options", _of_type(dict, "a table such as { population = 200 }"), {}))
    if isinstance(options.get("base"), dict):  # what TOML makes of base.threshold = 0.2
        options |= {f"base.{key}": value for key, value in options.pop("base").items()}
    with entry.at("options"):
        return {
            key: [None if str(item).lower() == "none" else item for item in listed(value)]
            for key, value in options.items()
        }
