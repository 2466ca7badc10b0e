"""The translation of the options of `scaleda run` and `scaleda ask` into the arguments of `minimize`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import scaleda
from scaleda.common.arrays import Matrix
from scaleda.evaluation.calling.user_code import load_function


def objective(
    problem: str | None,
    command: str | None,
    program: dict[str, Any],
    dimension: int | None,
    instance: int,
    data: Path | None,
) -> Any:
    """Return the benchmark, the user's function or the `Command` that the options name.

    Args:
        problem: A benchmark's name, `file.py:function` or `module:function`. It must be None if `command` is given.
        command: The command line of a program that computes the cost.
        program: The other arguments of `Command`.
        dimension: The number of variables of a benchmark, or None for its usual number.
        instance: The seed of a benchmark's shifts and rotations.
        data: The folder of a benchmark's official data.
    """
    if (problem is None) == (command is None):
        raise ValueError("give one PROBLEM (a benchmark, file.py:function or module:function), or --command")
    if any(program.values()) and command is None:
        raise ValueError("--persistent, --template, --output-file and --pattern apply only to --command")
    if problem is not None and ":" not in problem and not problem.endswith(".py"):
        return scaleda.benchmarks.get(problem, dimension, instance, data)
    if instance or data:
        raise ValueError("--instance and --data apply only to benchmarks")
    if command is not None:
        return scaleda.Command(command, **program)
    return load_function(str(problem))


def bounds(fun: Any, variables: Any, lower: float | None, upper: float | None, dimension: int | None) -> dict[str, Any]:
    """Return the argument `bounds`, and also `init_bounds` if a benchmark keeps its own bounds.

    Args:
        fun: The objective. A benchmark supplies the dimension, and any bound that is not given.
        variables: What `read_bounds` made of the bounds file, or None if there is no such file.
        lower: The lower bound of every variable.
        upper: The upper bound of every variable.
        dimension: The number of variables. With a bounds file, it must be the number in that file.
    """
    if variables is not None:
        if lower is not None or upper is not None:
            raise ValueError("give --bounds, or --lower and --upper, not both")
        if dimension != len(variables.names):
            raise ValueError(f"--dimension is {dimension}, but the bounds file has {len(variables.names)} variables")
        return {"bounds": variables}

    if isinstance(fun, scaleda.benchmarks.Problem):
        if lower is None and upper is None:
            return {"bounds": fun.bounds, "init_bounds": fun.init_bounds}
        own_lower, own_upper = fun.init_bounds[0]
        lower = own_lower if lower is None else lower
        upper = own_upper if upper is None else upper
        dimension = fun.dimension
    return {"bounds": _equal_bounds(lower, upper, dimension)}


def _equal_bounds(lower: float | None, upper: float | None, dimension: int | None) -> Matrix:
    """Return a row with the same two bounds for each variable, or say which options are missing."""
    given = {"--lower": lower, "--upper": upper, "--dimension": dimension}
    missing = [flag for flag, value in given.items() if value is None]
    if missing:
        raise ValueError(f"your own objective needs bounds: add {', '.join(missing)}, or give --bounds FILE")
    assert dimension is not None
    ends = np.array([lower, upper], dtype=float)
    if not np.isfinite(ends).all():
        raise ValueError("--lower and --upper must be finite; a bounds file can give infinite bounds with a start")
    return np.tile(ends, (dimension, 1))


def options(pairs: list[str]) -> dict[str, Any]:
    """Return the method's options from texts of the form `key=value`. A key may have hyphens for underscores."""
    values = {}
    for pair in pairs:
        if "=" not in pair:
            raise ValueError(f"-o {pair} has no value; write -o key=value for an option, or --output for a file")
        key, text = pair.split("=", 1)
        values[key.strip().replace("-", "_")] = _value(text.strip())
    return values


def _value(text: str) -> Any:
    """Return the number that a text spells, None for "none" or "null", and otherwise the text in lower case."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    word = text.lower()
    return None if word in ("none", "null") else word


def count(text: str | None) -> Any:
    """Return a count that is written as 300000, 300_000 or 3e5. Whether it is valid is not checked here."""
    return None if text is None else _value(text)


def constraints(text: str | None) -> Any:
    """Return the count of constraints, or their names, which have commas between them."""
    number = count(text)
    if isinstance(number, str):
        return [name.strip() for name in str(text).split(",")]
    return number
