"""Results as JSON."""

import json
import math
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
_NAMED = ("mean_params", "params")


def plain(value: Any) -> Any:
    """`value` as strict JSON data, which has no infinity or NaN: they become "inf", "-inf" and "nan"."""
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
        case sparse.csr_array():  # which is symmetric
            return plain(np.column_stack(sparse.triu(value).nonzero()))
        case dict():
            return {key: plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
    return value


def to_json(result: Result) -> str:
    data = {key: result[key] for key in sorted({*result, *LATER_FIELDS} - {*_NAMED, "evaluations"})}
    named = {key: result[key] and {name: _labelled(value) for name, value in result[key].items()} for key in _NAMED}
    return json.dumps(FORMAT.header | plain(data | named), allow_nan=False)


def _labelled(value: Any) -> Any:
    """A parameter as data. An array is a list, and an option that is no plain data is its label."""
    return [_labelled(item) for item in value] if isinstance(value, np.ndarray) and value.ndim else label_of(value)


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
        if file.read(2) == b"PK":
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
        repr(result)  # which reads every field that has no other check
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged result: {error!r}") from None
    return result


def _parameter(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    array = np.array(value, object)
    return array if any(type(item) not in (int, float) for item in array.flat) else np.array(value)


def _revived(data: dict[str, Any]) -> Result:
    def floats(values: object) -> Any:
        return np.array(values, dtype=float)

    result = Result(deepcopy(LATER_FIELDS) | data)
    result.update({key: floats(data[key]) for key in ("x", "mean", "bounds")})
    result.update({key: float(data[key]) for key in ("fun", "constr_violation")})
    result.update({key: whole(0).check(key, data[key]) for key in ("nfev", "nit", "nfail")})
    if not len(result.x) == len(result.names) == len(result.bounds):
        raise ValueError("x, names and bounds differ in length")
    result["status"] = Status[data["status"]]
    result["history"] = OptimizeResult(nfev=np.array(data["history"]["nfev"], int), fun=floats(data["history"]["fun"]))
    result["optima"] = data["optima"] and [Optimum(floats(o["x"]), float(o["fun"])) for o in data["optima"]]
    result["traces"] = {
        name: {"nfev": np.array(trace["nfev"], int), "value": floats(trace["value"])}
        for name, trace in data["traces"].items()
    }
    result.update({key: floats(data[key]) for key in OPTIONAL_ARRAYS if data.get(key) is not None})
    result["constr"] = list(map(floats, result.constr))
    result["slack"] = list(map(floats, result.slack))
    result["binding"] = [np.array(flags, bool) for flags in result.binding]
    for key in _NAMED:
        result[key] = result[key] and {name: _parameter(value) for name, value in result[key].items()}
    result.update({key: float(data[key]) for key in ("mean_cost", "mean_cost_error") if data.get(key) is not None})
    if found := data["structure"]:
        arrays = {key: np.array(found[key]) for key in ("strong_share", "q", "q_nfev") if found[key] is not None}
        if found.get("neighbours") is not None:
            pairs = [[whole(0).check("a neighbour", variable) for variable in pair] for pair in found["neighbours"]]
            arrays["neighbours"] = symmetric(len(result.x), *np.reshape(pairs, (len(pairs), 2)).T)
        result["structure"] = Structure(**found | arrays)
    return result
