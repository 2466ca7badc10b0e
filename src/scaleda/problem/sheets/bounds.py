"""Bounds files: a variable in each row, as people and their spreadsheets save them."""

import csv
import re
import unicodedata

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.messages import unknown
from scaleda.common.writing import PathLike
from scaleda.problem.arguments import Variables
from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.layout import Row, read_table
from scaleda.problem.sheets.text import read_text

BYTE_LIMIT, LINE_LIMIT = 2**29, 5_000_000

_TYPES = {
    **dict.fromkeys(["integer", "int", "i", "whole", "discrete"], True),
    **dict.fromkeys(["continuous", "real", "float", "double", "c", ""], False),
}
_TOTALS = ("total", "grand total", "sum")
_THOUSANDS = re.compile(r"0\d\d(\.\d*)?")  # what is left of 1,000 when its comma is taken to end a cell
_FLAGS = {**dict.fromkeys(["true", "yes", "y", "1"], True), **dict.fromkeys(["false", "no", "n", "0", ""], False)}


def read_bounds(path: PathLike) -> Variables:
    """Read a table of `name`, `lower`, `upper`, and optionally `start` and `type`."""
    text = read_text(path, "bounds file", BYTE_LIMIT)
    if text.count("\n") > LINE_LIMIT:
        raise ValueError(f"the bounds file {path} has more than the limit of {LINE_LIMIT:,} lines")
    try:
        return _variables(*read_table(text))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None


def _variables(columns: list[str | None], rows: list[Row], separator: str) -> Variables:
    if not rows:
        raise ValueError("it lists no variables; write a line such as thickness,0.5,2.5 for each")
    records = [dict(zip(columns, row.cells, strict=False)) for row in rows]
    texts = [[numerals.tidy(record.get(column, "")) for column in ("lower", "upper", "start")] for record in records]
    marks = numerals.decimal_marks(text for row in texts for text in row)
    table, integer = [], []
    lines: dict[str, int] = {}
    for place, (row, record) in enumerate(zip(rows, records, strict=True)):
        name = record.get("name") or f"x{place}"
        try:
            if name in lines:
                raise ValueError(f"the name is already used on line {lines[name]}")
            _check_cells(row.cells, columns, separator)
            lines[name] = row.line
            values = [numerals.read_number(text, marks, separator != ";") if text else np.nan for text in texts[place]]
            integer.append(_is_integer(record))
            _check(integer[-1], *values)
            table.append(values)
        except ValueError as error:
            raise ValueError(f"line {row.line}, {name[:60]}: {error}") from None
    lower, upper, start = np.array(table).T.copy()
    if name.lower().rstrip("s:") in _TOTALS and len(rows) > 2 and _ends_in_its_sum(lower) and _ends_in_its_sum(upper):
        raise ValueError(f"line {rows[-1].line}, {name}: it holds the sums of the columns; delete it, or rename it")
    return Variables(
        list(lines), lower, upper, None if np.isnan(start).all() else start, np.array(integer) if any(integer) else None
    )


def _ends_in_its_sum(column: Vector) -> bool:
    return bool(np.isfinite(column).all() and np.isclose((column[:-1] / len(column)).sum(), column[-1] / len(column)))


def _check_cells(cells: list[str], columns: list[str | None], separator: str) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    extra = len(cells) > len(columns) and not cells[len(columns)].startswith("#")
    if extra or (separator == " " and len(cells) < len(columns) and None in columns[: len(cells)]):
        raise ValueError(
            f"it has {len(cells)} cells for {len(columns)} columns; "
            "put quotes around a heading, a name or a number that holds the separator"
        )
    for column, before, cell in zip(columns[1:], cells, cells[1:], strict=False):
        if separator == "," and column in ("upper", "start") and _THOUSANDS.fullmatch(cell):
            raise ValueError(f"{before},{cell} may be one number or two; write it without a thousands separator")


def _is_integer(record: dict[str | None, str]) -> bool:
    column, known = ("integer", _FLAGS) if "integer" in record else ("type", _TYPES)
    if (word := unicodedata.normalize("NFKC", record.get(column, "")).lower()) not in known:
        raise ValueError(unknown("type", word, filter(None, known)))
    return known[word]


def _check(integer: bool, lower: float, upper: float, start: float) -> None:
    for side, value, endless in (("lower", lower, "-inf"), ("upper", upper, "inf")):
        if value != value:
            raise ValueError(f"no {side} bound; write {endless} if it has none")
    if lower > upper:
        raise ValueError(f"lower exceeds upper ({lower:g} > {upper:g})")
    if lower == np.inf or upper == -np.inf or (integer and np.ceil(lower) > upper):
        raise ValueError(f"there is no {'whole ' if integer else ''}number from {lower:g} to {upper:g}")
    if start < lower or start > upper or abs(start) == np.inf:
        raise ValueError(f"the start {start:g} is outside the bounds {lower:g} to {upper:g}")
