"""One row of a sheet, read as a variable."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.dialects import TRANSFORMS
from scaleda.problem.sheets.words import FLAGS, IS_LOGARITHMIC, TYPES, folded, meaning

NUMERIC = ("lower", "upper", "start", "step", "nominal")
UNCOMPUTED = "#UNCOMPUTED!"  # stands in a workbook's cell for a formula that has no value
_NOTHING = ("", "-", "–", "n/a")
_ERROR = re.compile(r"#([A-Z/0_]+[!?]|N/A|NV)|Err:\d+")  # as spreadsheets show them


class Listed(str):
    """A cell that holds a list of objects, as one of a data frame may."""

    options: list[Any]

    @classmethod
    def of(cls, options: list[Any]) -> "Listed":
        cell = cls(options)
        cell.options = options
        return cell


class Record(NamedTuple):
    lower: float
    upper: float
    start: float  # NaN if none is given
    integer: bool
    step: float = 0.0
    log: bool = False
    options: list[Any] | None = None
    nominal_is_outside: bool = False


def read_record(cells: Mapping[str | None, str], number: Callable[[str], float]) -> Record:
    """`cells` holds the text under each kind of column, and `number` reads it as this sheet writes numbers."""
    for column, cell in cells.items():
        if column not in (None, "note") and _ERROR.fullmatch(cell):
            raise ValueError(
                f"its {column} is a formula that was never computed; open the workbook in a spreadsheet, and save it"
                if cell == UNCOMPUTED
                else f"its {column} is the error {cell}; mend the formula"
            )
    cells = {column: cell for column, cell in cells.items() if cell.lower() not in _NOTHING}
    is_nominal = "nominal" in cells and "start" not in cells
    if is_nominal:  # PEtab's tables come from pandas and R, which have their own words for an empty cell.
        cells["start"] = cells["nominal"]
        cells = {column: cell for column, cell in cells.items() if cell.lower() not in ("nan", "na")}

    def flag(column: str, usually: bool = False) -> bool:
        if column not in cells:
            return usually
        return meaning(f"value of {column}", re.sub(r"[.,]0+$", "", cells[column]), FLAGS)  # pandas writes 1.0

    def value(column: str) -> float:
        return number(cells[column]) if column in cells else math.nan

    kind = meaning("type", cells["type"], TYPES) if "type" in cells else ""
    kind = meaning("transform", cells["transform"], TRANSFORMS) if "transform" in cells else kind
    if kind == "tied":
        raise ValueError("it is tied to another parameter; leave it out, and compute it from that one in the model")
    if "choices" in cells:
        record = _choice(cells)
    elif kind == "choice":
        raise ValueError("it is a choice, so list its options in a column named choices, as oak|ash|elm")
    elif kind == "binary":
        record = Record(flag("lower"), flag("upper", True), flag("start") if "start" in cells else math.nan, True)
    else:
        lower, upper, start, step = map(value, ("lower", "upper", "start", "step"))
        is_estimated = is_nominal and "vary" in cells and flag("vary")
        if "lower" not in cells and "upper" not in cells and not is_estimated:  # a constant
            lower = upper = start
        integer = flag("integer") or kind == "integer" or (kind == "discrete" and not step > 0)
        log = flag("log") or kind == "log" or meaning("scale", cells.get("scale", "linear"), IS_LOGARITHMIC)
        record = Record(lower, upper, start, integer, 0.0 if math.isnan(step) else step, log)
    may_be_fixed = record.lower != record.upper or (is_nominal and "start" in cells)
    if may_be_fixed and (flag("fixed") or not flag("vary", True) or kind == "fixed"):
        if math.isnan(record.start):
            raise ValueError("it is fixed, so give its value as its start")
        record = record._replace(lower=record.start, upper=record.start, step=0.0)
    if is_nominal and (record.start < record.lower or record.start > record.upper):
        # PEtab does not tie the nominal value of an estimated parameter to its bounds.
        record = record._replace(start=math.nan, nominal_is_outside=True)
    if record.lower == record.upper <= 0:  # a constant needs no scale
        record = record._replace(log=False)
    _check(record)
    return record


def _choice(cells: Mapping[str | None, str]) -> Record:
    if given := [column for column in ("lower", "upper", "step") if column in cells]:
        raise ValueError(f"it has choices, so leave its {given[0]} empty")
    if isinstance(listed := cells["choices"], Listed):
        options, words = listed.options, list(map(str, listed.options))
    else:
        text = listed.strip("[]{}")
        separator = next((mark for mark in ("|", ";", ", ", ",", "/") if mark in text), None)
        words = [word for word in (word.strip(" '\"") for word in text.split(separator)) if word]
        options = words if str in map(type, map(_option, words)) else list(map(_option, words))
    if not words or len({*words}) < len(words):
        raise ValueError("its choices must list each option once")
    start = math.nan
    if "start" in cells:
        places = [at for at, word in enumerate(words) if word == cells["start"]]
        places += [at for at, word in enumerate(words) if _option(folded(word)) == _option(folded(cells["start"]))]
        if not places:
            raise ValueError(f"the start {cells['start']} is not one of its choices")
        start = places[0]
    return Record(0, len(words) - 1, start, True, options=options)


def _option(word: str) -> Any:
    if re.fullmatch(r"[+-]?(0|[1-9]\d*)", text := numerals.tidy(word)):
        return int(text)
    return float(text.replace(",", ".")) if re.fullmatch(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?|\d+e[+-]?\d+", text) else word


def _check(record: Record) -> None:
    lower, upper, start, integer, step, log, *_ = record
    for side, value, endless in (("lower", lower, "-inf"), ("upper", upper, "inf")):
        if math.isnan(value):
            raise ValueError(f"no {side} bound; write {endless} if it has none")
    if lower > upper:
        raise ValueError(f"lower exceeds upper ({lower:g} > {upper:g})")
    if lower == math.inf or upper == -math.inf or (integer and lower > -math.inf and math.ceil(lower) > upper):
        raise ValueError(f"there is no {'whole ' if integer else ''}number from {lower:g} to {upper:g}")
    if start < lower or start > upper or math.isinf(start):
        raise ValueError(f"the start {start:g} is outside the bounds {lower:g} to {upper:g}")
    if not 0 <= step < math.inf or (integer and step % 1):
        raise ValueError(f"the step {step:g} must be a {'whole ' if integer else ''}number above 0")
    if step and lower == -math.inf:
        raise ValueError("steps count from the lower bound, so it must be finite")
    if log and lower <= 0:
        raise ValueError(f"a logarithmic scale needs a lower bound above 0, not {lower:g}")
