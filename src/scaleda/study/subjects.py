"""The problems that a plan names: benchmarks, and users' own functions."""

from collections.abc import Callable
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.evaluation.calling.user_code import load_function
from scaleda.problem.arguments import read_ends
from scaleda.problem.sheets.reading import read_bounds
from scaleda.rules import TEXT, number, of_type, whole
from scaleda.study.jobs import Subject, benchmark
from scaleda.study.toml_table import Table

_BENCHMARK_KEYS = ("problem", "name", "instance", "official", "bounded")
_FUNCTION_KEYS = ("problem", "name", "lower", "upper", "bounds", "vectorized", "f_opt", "bounded")
_FLAG = of_type(bool, "true or false")
_FINITE = number("a finite number", isfinite)


def read_subjects(
    table: Table, sizes: list[Any], data: Path | None, functions: dict[str, Callable[..., Any]]
) -> list[Subject]:
    """One problem, at each size. A user's function is loaded into `functions`."""
    source = table.value("problem", TEXT)
    if ":" not in source:
        table.allow(_BENCHMARK_KEYS)
        return _benchmarks(table, source.lower(), sizes, data)
    table.allow(_FUNCTION_KEYS)
    with table.at("problem"):
        functions[source] = load_function(source, table.path.parent)
    common = {
        "bounded": table.value("bounded", _FLAG, True),
        "vectorized": table.value("vectorized", _FLAG, False),
        "f_opt": table.value("f_opt", _FINITE, 0.0),
    }
    boxes = [_box_in_file(table)] if "bounds" in table.content else _cubes(table, source, sizes)
    return [Subject(table.value("name", TEXT, source), source, **box, **common) for box in boxes]


def _benchmarks(table: Table, source: str, sizes: list[Any], data: Path | None) -> list[Subject]:
    folder = str(data.resolve()) if data and table.value("official", _FLAG, True) else None
    instance, bounded = table.value("instance", whole(0), 0), table.value("bounded", _FLAG, True)
    with table.at("problem"):
        sizes = [benchmark(source, size, instance, folder).dimension for size in sizes]
    name = table.value("name", TEXT, source)
    return [Subject(name, source, size, instance, folder, bounded, vectorized=True) for size in sizes]


def _box_in_file(table: Table) -> dict[str, Any]:
    with table.at("bounds"):
        variables = read_bounds(table.path.parent / table.value("bounds", TEXT))
        bounds = np.column_stack([variables.lb, variables.ub])
        if not np.isfinite(bounds).all():
            raise ValueError("a study needs finite bounds")
        if variables.step is not None or variables.log is not None or variables.choices:
            raise ValueError("a study takes real and whole numbers only, with no steps, scales or choices")
    integrality = None if variables.integrality is None else variables.integrality.tolist()
    return {"dimension": len(bounds), "bounds": bounds.tolist(), "integrality": integrality}


def _cubes(table: Table, source: str, sizes: list[Any]) -> list[dict[str, Any]]:
    with table.at("problem"):
        if None in sizes or not {"lower", "upper"} <= table.content.keys():
            raise ValueError(f"{source} needs a bounds file, or lower, upper and the plan's dimensions")
    bounds = [[table.value("lower", _FINITE), table.value("upper", _FINITE)]]
    with table.at("lower"):
        read_ends("bounds", bounds)
    return [{"dimension": size, "bounds": bounds} for size in sizes]
