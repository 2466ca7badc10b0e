"""From the words of `scaleda run` and `scaleda ask` to the arguments of `minimize`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import scaleda
from scaleda.evaluation.calling.user_code import load_function


def objective(
    problem: str | None,
    command: str | None,
    program: dict[str, Any],
    dimension: int | None,
    instance: int,
    data: Path | None,
) -> Any:
    if (problem is None) == (command is None):
        raise ValueError("give one PROBLEM (a benchmark, file.py:function or module:function), or --command")
    if any(program.values()) and command is None:
        raise ValueError("--persistent, --template, --output-file and --pattern apply only to --command")
    if problem is not None and ":" not in problem and not problem.endswith(".py"):
        return scaleda.benchmarks.get(problem, dimension, instance, data)
    if instance or data:
        raise ValueError("--instance and --data apply only to benchmarks")
    return scaleda.Command(command, **program) if command is not None else load_function(str(problem))


def bounds(fun: Any, variables: Any, lower: float | None, upper: float | None, dimension: int | None) -> dict[str, Any]:
    """`bounds`, and with a benchmark's own, `init_bounds`."""
    if variables is not None:
        if lower is not None or upper is not None:
            raise ValueError("give --bounds, or --lower and --upper, not both")
        if dimension != len(variables.names):
            raise ValueError(f"--dimension is {dimension}, but the bounds file has {len(variables.names)} variables")
        return {"bounds": variables}
    if isinstance(fun, scaleda.benchmarks.Problem):
        if lower is None and upper is None:
            return {"bounds": fun.bounds, "init_bounds": fun.init_bounds}
        low, high = fun.init_bounds[0]
        lower, upper, dimension = low if lower is None else lower, high if upper is None else upper, fun.dimension
    missing = [
        f"--{name}" for name, value in (("lower", lower), ("upper", upper), ("dimension", dimension)) if value is None
    ]
    if missing or dimension is None:
        raise ValueError(f"your own objective needs bounds: add {', '.join(missing)}, or give --bounds FILE")
    ends = np.array([lower, upper], dtype=float)
    if not np.isfinite(ends).all():
        raise ValueError("--lower and --upper must be finite; a bounds file can give infinite bounds with a start")
    return {"bounds": np.tile(ends, (dimension, 1))}


def options(pairs: list[str]) -> dict[str, Any]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise ValueError(f"-o {wrong[0]} has no value; write -o key=value for an option, or --output for a file")
    split = (pair.split("=", 1) for pair in pairs)
    return {key.strip().replace("-", "_"): _value(value.strip()) for key, value in split}


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return None if text.lower() in ("none", "null") else text.lower()


def count(text: str | None) -> Any:
    """A number of evaluations may be written as 300000, 300_000 or 3e5."""
    return None if text is None else _value(text)


def constraints(text: str | None) -> Any:
    """Return the count of constraints, or their names, which have commas between them."""
    number = count(text)
    return [name.strip() for name in str(text).split(",")] if isinstance(number, str) else number
