"""Results as JSON files.

A file is one object, with the header of the format and the fields of the result. Writing turns arrays into lists, and
numbers that are not finite into text. Reading gives each field its type back, and fills in defaults for the fields that
an earlier release did not write.
"""

import json
import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from scaleda.common.writing import PathLike, replacing
from scaleda.problem.naming import label_of
from scaleda.result import LATER_FIELDS, OPTIONAL_ARRAYS, Optimum, Result, result_of
from scaleda.rules import whole
from scaleda.stopping import Status
from scaleda.storage import checkpoint
from scaleda.storage.formats import Format, NewerFormat
from scaleda.structure.summary import Structure, symmetric

FORMAT = Format("scaleda-result", 3)
_NAMED = ("mean_params", "params")  # These fields hold the variables by name, and may hold options of any type.
_ZIP_SIGNATURE = b"PK"  # A checkpoint starts with these bytes, as a zip archive does.


def plain(value: Any) -> Any:
    """Return the value as strict JSON data. That has no infinity or NaN, so they become "inf", "-inf" and "nan"."""
    match value:
        case Status():
            return value.name
        case np.ndarray():
            return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
        case np.generic():
            return plain(value.item())
        case float() if not math.isfinite(value):
            return str(value)
        case Optimum():
            return plain(value._asdict())
        case Structure():
            return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
        case sparse.csr_array():  # The array is symmetric, so each pair of indices is listed once.
            return plain(np.column_stack(sparse.triu(value).nonzero()))
        case dict():
            return {key: plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
    return value


def to_json(result: Result) -> str:
    """Return the text of a result file, which has every field but `evaluations`."""
    keys = sorted({*result, *LATER_FIELDS} - {*_NAMED, "evaluations"})
    data = {key: result[key] for key in keys}
    for key in _NAMED:
        data[key] = _converted(result[key], _labelled)
    return json.dumps(FORMAT.header | plain(data), allow_nan=False)


def _converted(params: dict[str, Any] | None, convert: Callable[[Any], Any]) -> dict[str, Any] | None:
    """Return the parameters with each value converted. None and an empty dictionary stay as they are."""
    if not params:
        return params
    return {name: convert(value) for name, value in params.items()}


def _labelled(value: Any) -> Any:
    """Return a parameter as data. An array becomes a list, and an option that is no plain data becomes its label."""
    if isinstance(value, np.ndarray) and value.ndim:
        return [_labelled(item) for item in value]
    return label_of(value)


def save_result(result: Result, path: PathLike) -> None:
    """Write a result as JSON, which every later release can read. It has all the fields but `evaluations`.

    Args:
        result: What a run has returned.
        path: The file, which is replaced once the new one is wholly written.

    Raises:
        OSError: The file cannot be written.
    """
    with replacing(path, "result") as file:
        file.write(to_json(result).encode() + b"\n")


def load_result(path: PathLike) -> Result:
    """Read a result from a file. No code in it is run.

    Args:
        path: A file that `save_result` or `--output` has written, or a checkpoint, even of a run that is going on.

    Returns:
        The result. It has `evaluations` only if it comes from a checkpoint.

    Raises:
        OSError: The file cannot be read.
        ValueError: It is neither a result nor a checkpoint, is damaged, or comes from a later release.
    """
    with Path(path).open("rb") as file:
        if file.read(len(_ZIP_SIGNATURE)) == _ZIP_SIGNATURE:
            return result_of(checkpoint.load(path))
    try:
        data = json.loads(Path(path).read_bytes())
        FORMAT.take_header(data, path)
    except NewerFormat:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError(f"{path} is not a result or a checkpoint of scaleda, or it is cut short") from None
    try:
        result = _revived(data)
        repr(result)  # Printing reads fields that have no other check, and so finds damage in them.
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged result: {error!r}") from None
    return result


def _revived(data: dict[str, Any]) -> Result:
    """Return the result that a file's data describe, with each field in its own type again."""
    result = Result(deepcopy(LATER_FIELDS) | data)
    _revive_answer(result, data)
    _revive_progress(result, data)
    _revive_optional_fields(result, data)
    if data["structure"]:
        result["structure"] = _revived_structure(data["structure"], len(result.x))
    return result


def _revive_answer(result: Result, data: dict[str, Any]) -> None:
    """Convert the points, the cost, the counts and the status, and check that their sizes agree."""
    for key in ("x", "mean", "bounds"):
        result[key] = _floats(data[key])
    for key in ("fun", "constr_violation"):
        result[key] = float(data[key])
    for key in ("nfev", "nit", "nfail"):
        result[key] = whole(0).check(key, data[key])
    if not len(result.x) == len(result.names) == len(result.bounds):
        raise ValueError("x, names and bounds differ in length")
    result["status"] = Status[data["status"]]


def _revive_progress(result: Result, data: dict[str, Any]) -> None:
    """Convert what was collected during the run: the history, the optima and the traces."""
    history = data["history"]
    result["history"] = OptimizeResult(nfev=np.array(history["nfev"], int), fun=_floats(history["fun"]))
    if data["optima"]:
        result["optima"] = [Optimum(_floats(optimum["x"]), float(optimum["fun"])) for optimum in data["optima"]]
    result["traces"] = {
        name: {"nfev": np.array(trace["nfev"], int), "value": _floats(trace["value"])}
        for name, trace in data["traces"].items()
    }


def _revive_optional_fields(result: Result, data: dict[str, Any]) -> None:
    """Convert the fields that may be None or empty, such as those of fits, constraints and noise."""
    for key in OPTIONAL_ARRAYS:
        if data.get(key) is not None:
            result[key] = _floats(data[key])
    result["constr"] = [_floats(values) for values in result.constr]
    result["slack"] = [_floats(values) for values in result.slack]
    result["binding"] = [np.array(flags, bool) for flags in result.binding]
    for key in _NAMED:
        result[key] = _converted(result[key], _revived_parameter)
    for key in ("mean_cost", "mean_cost_error"):
        if data.get(key) is not None:
            result[key] = float(data[key])


def _revived_structure(saved: dict[str, Any], size: int) -> Structure:
    """Return the structure of `size` variables that these saved fields describe."""
    arrays: dict[str, Any] = {
        key: np.array(saved[key]) for key in ("strong_share", "q", "q_nfev") if saved[key] is not None
    }
    if saved.get("neighbours") is not None:
        pairs = [[whole(0).check("a neighbour", variable) for variable in pair] for pair in saved["neighbours"]]
        firsts, seconds = np.reshape(pairs, (len(pairs), 2)).T
        arrays["neighbours"] = symmetric(size, firsts, seconds)
    return Structure(**saved | arrays)


def _revived_parameter(value: Any) -> Any:
    """Return a saved list as an array, which holds objects unless every item is a number. Other values stay."""
    if not isinstance(value, list):
        return value
    objects = np.array(value, object)
    is_numeric = all(type(item) in (int, float) for item in objects.flat)
    return np.array(value) if is_numeric else objects


def _floats(values: object) -> Any:
    """Return saved numbers as an array. NumPy reads the texts "inf", "-inf" and "nan" as those numbers."""
    return np.array(values, dtype=float)
