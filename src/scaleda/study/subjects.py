"""The problems that a plan names, which are benchmarks or the user's own functions."""

from collections.abc import Callable
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from scaleda.evaluation.calling.user_code import load_function
from scaleda.problem.arguments import read_ends
from scaleda.problem.sheets.reading import read_bounds
from scaleda.rules import TEXT, number, of_type, whole
from scaleda.study.jobs import Subject, benchmark
from scaleda.study.toml_table import Table
from scaleda.study.user_files import UserFile, named_in

_BENCHMARK_KEYS = ("problem", "name", "instance", "official", "bounded")
_FUNCTION_KEYS = ("problem", "name", "lower", "upper", "bounds", "vectorized", "f_opt", "bounded")
_FLAG = of_type(bool, "true or false")
_FINITE = number("a finite number", isfinite)


def read_subjects(
    table: Table, sizes: list[int | None], data: Path | None, objectives: dict[str, Callable[..., Any]]
) -> list[Subject]:
    """Return one problem of a plan, at each of its sizes.

    Args:
        table: The problem's entry in the plan.
        sizes: The plan's dimensions. None stands for a benchmark's usual size.
        data: The folder of official benchmark data, or None.
        objectives: The user's functions that are loaded so far. A new one is added.
    """
    source = table.value("problem", TEXT)
    if ":" not in source:
        table.allow(_BENCHMARK_KEYS)
        return _benchmarks(table, source.lower(), sizes, data)
    table.allow(_FUNCTION_KEYS)
    if source not in objectives:
        with table.at("problem"):
            objectives[source] = _load_objective(source, table.path.parent)
    unsized = Subject(
        name=table.value("name", TEXT, source),
        source=source,
        dimension=0,
        bounded=table.value("bounded", _FLAG, True),
        vectorized=table.value("vectorized", _FLAG, False),
        f_opt=table.value("f_opt", _FINITE, 0.0),
    )
    if "bounds" in table.content:
        return [_with_bounds_file(unsized, table)]
    return _with_equal_bounds(unsized, table, sizes)


def _benchmarks(table: Table, source: str, sizes: list[int | None], data: Path | None) -> list[Subject]:
    is_official = table.value("official", _FLAG, True)
    folder = str(data.resolve()) if data and is_official else None
    instance = table.value("instance", whole(0), 0)
    bounded = table.value("bounded", _FLAG, True)
    with table.at("problem"):
        dimensions = [benchmark(source, size, instance, folder).dimension for size in sizes]
    name = table.value("name", TEXT, source)
    return [Subject(name, source, dimension, instance, folder, bounded, vectorized=True) for dimension in dimensions]


def _load_objective(reference: str, folder: Path) -> Callable[..., Any]:
    """Return the function `file.py:NAME` or `module:NAME`. A file is taken as it is now, even if it ran before."""
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py") or not name:
        return load_function(reference, folder)
    module = UserFile.read(folder / path).execute()
    function: Callable[..., Any] = named_in(module, name, "function")
    if not callable(function):
        raise ValueError(f"{reference} is a {type(function).__name__}, not a function")
    # The function goes to workers with its code, because a worker on another machine could not import the file.
    cloudpickle.register_pickle_by_value(module)
    return function


def _with_bounds_file(subject: Subject, table: Table) -> Subject:
    """Return the subject with the size and the bounds that its file gives."""
    with table.at("bounds"):
        if table.content.keys() & {"lower", "upper"}:
            raise ValueError("give a bounds file, or lower and upper, not both")
        variables = read_bounds(table.path.parent / table.value("bounds", TEXT))
        bounds = np.column_stack([variables.lb, variables.ub])
        if not np.isfinite(bounds).all():
            raise ValueError("a study needs finite bounds")
        if variables.step is not None or variables.log is not None or variables.choices:
            raise ValueError("a study takes real and whole numbers only, with no steps, scales or choices")
    integrality = None if variables.integrality is None else variables.integrality.tolist()
    return replace(subject, dimension=len(bounds), bounds=bounds.tolist(), integrality=integrality)


def _with_equal_bounds(subject: Subject, table: Table, sizes: list[int | None]) -> list[Subject]:
    """Return the subject at each size, with `lower` and `upper` as the bounds of every variable."""
    with table.at("problem"):
        if None in sizes or not {"lower", "upper"} <= table.content.keys():
            raise ValueError(f"{subject.source} needs a bounds file, or lower, upper and the plan's dimensions")
    bounds = [[table.value("lower", _FINITE), table.value("upper", _FINITE)]]
    with table.at("lower"):
        read_ends("bounds", bounds)
    return [replace(subject, dimension=size, bounds=bounds) for size in sizes if size is not None]
