"""One row of a sheet, read as a variable and checked.

A row comes as a mapping from each column's role, such as "lower" or "type", to the text of its cell. Errors speak of
the variable as "it", because the caller puts its line and its name before them.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.dialects import TRANSFORMS
from scaleda.problem.sheets.words import FLAGS, IS_LOGARITHMIC, TYPES, folded, meaning

Cells: TypeAlias = Mapping[str | None, str]

# The columns with these roles hold numbers.
NUMERIC = ("lower", "upper", "start", "step", "nominal")
# This text takes the place of a workbook's formula that has no value.
UNCOMPUTED = "#UNCOMPUTED!"
# People write these in a cell to say that it is empty.
_EMPTY = ("", "-", "–", "n/a")
# PEtab's tables come from pandas and R, which write these for an empty cell.
_EMPTY_IN_PETAB = ("nan", "na")
# This matches the errors that spreadsheets show in a cell, such as #REF! and Err:502.
SPREADSHEET_ERROR = re.compile(r"#([A-Z/0_]+[!?]|N/A|NV)|Err:\d+")
# The first of these marks that a cell of choices contains separates its options. Without any, spaces do.
_OPTION_SEPARATORS = ("|", ";", ", ", ",", "/")


class Listed(str):
    """The text of a cell that holds a list, as a cell of a pandas table may. `options` keeps the objects themselves."""

    options: list[Any]

    @classmethod
    def of(cls, options: list[Any]) -> "Listed":
        cell = cls(options)
        cell.options = options
        return cell


class Record(NamedTuple):
    """One variable of a sheet.

    Attributes:
        lower: Its lower bound. That of a choice is 0.
        upper: Its upper bound. That of a choice is the index of the last option.
        start: Its start, or NaN if none is given.
        integer: Whether it takes only whole numbers.
        step: The distance between its values, or 0 if it has no steps.
        log: Whether it is searched on a logarithmic scale.
        options: The options of a choice, or None.
        nominal_is_outside: Whether PEtab's nominal value was outside the bounds, and so is not the start.
    """

    lower: float
    upper: float
    start: float
    integer: bool
    step: float = 0.0
    log: bool = False
    options: list[Any] | None = None
    nominal_is_outside: bool = False


def read_record(cells: Cells, number: Callable[[str], float]) -> Record:
    """Return the variable in a row. `number` reads a cell in the notation of this sheet."""
    _refuse_errors(cells)
    cells = {column: cell for column, cell in cells.items() if cell.lower() not in _EMPTY}
    is_nominal = "nominal" in cells and "start" not in cells
    if is_nominal:
        cells["start"] = cells["nominal"]
        cells = {column: cell for column, cell in cells.items() if cell.lower() not in _EMPTY_IN_PETAB}

    kind = _kind(cells)
    if "choices" in cells:
        record = _choice(cells)
    elif kind == "choice":
        raise ValueError("it is a choice, so list its options in a column named choices, as oak|ash|elm")
    elif kind == "binary":
        record = _binary(cells)
    else:
        record = _number(cells, kind, number, is_nominal)

    # Equal bounds already fix a variable. In PEtab, though, the nominal value counts, whatever the bounds are.
    may_be_fixed = record.lower != record.upper or (is_nominal and "start" in cells)
    if may_be_fixed and (_flag(cells, "fixed") or not _flag(cells, "vary", default=True) or kind == "fixed"):
        if math.isnan(record.start):
            raise ValueError("it is fixed, so give its value as its start")
        record = record._replace(lower=record.start, upper=record.start, step=0.0)
    # PEtab does not tie the nominal value of an estimated parameter to its bounds.
    if is_nominal and (record.start < record.lower or record.start > record.upper):
        record = record._replace(start=math.nan, nominal_is_outside=True)
    # A constant needs no scale, so it may be 0 or negative even in a row that says "log".
    if record.lower == record.upper <= 0:
        record = record._replace(log=False)
    _check(record)
    return record


def _refuse_errors(cells: Cells) -> None:
    """Refuse a row in which a cell that matters shows a spreadsheet's error."""
    for column, cell in cells.items():
        if column in (None, "note") or not SPREADSHEET_ERROR.fullmatch(cell):
            continue
        if cell == UNCOMPUTED:
            raise ValueError(
                f"its {column} is a formula that was never computed; open the workbook in a spreadsheet, and save it"
            )
        raise ValueError(f"its {column} is the error {cell}; mend the formula")


def _kind(cells: Cells) -> str:
    """Return the variable's type as a key word, such as "integer", or "" if the row gives none."""
    kind = ""
    if "type" in cells:
        kind = meaning("type", cells["type"], TYPES)
    if "transform" in cells:
        kind = meaning("transform", cells["transform"], TRANSFORMS)
    if kind == "tied":
        raise ValueError("it is tied to another parameter; leave it out, and compute it from that one in the model")
    return kind


def _flag(cells: Cells, column: str, default: bool = False) -> bool:
    """Return the yes or no in a column."""
    if column not in cells:
        return default
    word = re.sub(r"[.,]0+$", "", cells[column])  # pandas writes 1 as 1.0 in a column that has gaps.
    return meaning(f"value of {column}", word, FLAGS)


def _binary(cells: Cells) -> Record:
    lower = _flag(cells, "lower")
    upper = _flag(cells, "upper", default=True)
    start = _flag(cells, "start") if "start" in cells else math.nan
    return Record(lower, upper, start, integer=True)


def _number(cells: Cells, kind: str, number: Callable[[str], float], is_nominal: bool) -> Record:
    """Return a real or whole variable. A row with a start and no bounds is a constant, unless PEtab estimates it."""
    lower, upper, start, step = (
        number(cells[column]) if column in cells else math.nan for column in ("lower", "upper", "start", "step")
    )
    is_estimated = is_nominal and _flag(cells, "vary")
    if "lower" not in cells and "upper" not in cells and not is_estimated:
        lower = upper = start
    if math.isnan(step):
        step = 0.0
    integer = _flag(cells, "integer") or kind == "integer" or (kind == "discrete" and step <= 0)
    log = _flag(cells, "log") or kind == "log" or meaning("scale", cells.get("scale", "linear"), IS_LOGARITHMIC)
    return Record(lower, upper, start, integer, step, log)


def _choice(cells: Cells) -> Record:
    for column in ("lower", "upper", "step"):
        if column in cells:
            raise ValueError(f"it has choices, so leave its {column} empty")
    options, words = _options(cells["choices"])
    if not words or len(set(words)) < len(words):
        raise ValueError("its choices must list each option once")
    start = _index_of(cells["start"], words) if "start" in cells else math.nan
    return Record(0, len(words) - 1, start, integer=True, options=options)


def _options(cell: str) -> tuple[list[Any], list[str]]:
    """Return the options in a cell, and the text of each. They become numbers only if all of them are numbers."""
    if isinstance(cell, Listed):
        return cell.options, list(map(str, cell.options))
    text = cell.strip("[]{}")
    separator = next((mark for mark in _OPTION_SEPARATORS if mark in text), None)
    stripped = (word.strip(" '\"") for word in text.split(separator))
    words = [word for word in stripped if word]
    values = list(map(_number_or_word, words))
    if any(isinstance(value, str) for value in values):
        return words, words
    return values, words


def _index_of(start: str, words: list[str]) -> int:
    """Return the index of the option that a start names. An exact match goes before one in another case or notation."""
    if start in words:
        return words.index(start)
    wanted = _number_or_word(folded(start))
    for index, word in enumerate(words):
        if _number_or_word(folded(word)) == wanted:
            return index
    raise ValueError(f"the start {start} is not one of its choices")


def _number_or_word(word: str) -> int | float | str:
    """Return an option as a number if it is one. A code with leading zeros, such as 007, stays text."""
    text = numerals.tidy(word)
    if re.fullmatch(r"[+-]?(0|[1-9]\d*)", text):
        return int(text)
    if re.fullmatch(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?|\d+e[+-]?\d+", text):
        return float(text.replace(",", "."))
    return word


def _check(record: Record) -> None:
    """Refuse a variable whose bounds, start, step and scale do not fit together."""
    lower, upper, start, integer, step, log, *_ = record
    whole = "whole " if integer else ""
    for side, value, endless in (("lower", lower, "-inf"), ("upper", upper, "inf")):
        if math.isnan(value):
            raise ValueError(f"no {side} bound; write {endless} if it has none")
    if lower > upper:
        raise ValueError(f"lower exceeds upper ({lower:g} > {upper:g})")
    if lower == math.inf or upper == -math.inf or (integer and lower > -math.inf and math.ceil(lower) > upper):
        raise ValueError(f"there is no {whole}number from {lower:g} to {upper:g}")
    if start < lower or start > upper or math.isinf(start):
        raise ValueError(f"the start {start:g} is outside the bounds {lower:g} to {upper:g}")
    if not 0 <= step < math.inf or (integer and step % 1):
        raise ValueError(f"the step {step:g} must be a {whole}number above 0")
    if step and lower == -math.inf:
        raise ValueError("steps count from the lower bound, so it must be finite")
    if log and lower <= 0:
        raise ValueError(f"a logarithmic scale needs a lower bound above 0, not {lower:g}")
