"""Bounds files: a variable in each row, as people and their spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from scaleda import numerals
from scaleda.arguments import Variables
from scaleda.files import PathLike
from scaleda.messages import unknown
from scaleda.text_files import read_text

BYTE_LIMIT, LINE_LIMIT = 2**29, 5_000_000

_HEADINGS = {
    "name": "name names variable variables var parameter parameters param label",
    "lower": "lower low lo min minimum lb from xmin",
    "upper": "upper high hi up max maximum ub to xmax",
    "start": "start starting initial init x0 guess default nominal",
    "type": "type kind dtype vartype datatype",
    "integer": "integer integrality int",
}
_COLUMN_OF = {word: column for column, words in _HEADINGS.items() for word in words.split()}
_FILLERS = {"bound", "bounds", "limit", "value", "point", "of", "the", "design", "is"}
_TYPES = {
    **dict.fromkeys(["integer", "int", "i", "whole", "discrete"], True),
    **dict.fromkeys(["continuous", "real", "float", "double", "c", ""], False),
}
_FLAGS = {**dict.fromkeys(["true", "yes", "y", "1"], True), **dict.fromkeys(["false", "no", "n", "0", ""], False)}
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE = 200  # rows from which the separator is judged


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_bounds(path: PathLike) -> Variables:
    """Read a table of `name`, `lower`, `upper`, and optionally `start` and `type`."""
    text = read_text(path, "bounds file", BYTE_LIMIT)
    if text.count("\n") > LINE_LIMIT:
        raise ValueError(f"the bounds file {path} has more than the limit of {LINE_LIMIT:,} lines")
    try:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate))
        columns, rows = _table(list(_rows(text, separator)))
        return _variables(columns, rows, separator)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None


def _rows(text: str, separator: str) -> Iterator[_Row]:
    lines = (line.strip(" \t\u00a0\n").replace("\t", " ") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines if separator == " " else io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        cells = [cell.replace("\u200b", "").strip() for cell in cells]
        if separator == " " and "#" in cells[1:]:
            del cells[cells.index("#", 1) :]
        while cells and not cells[-1]:
            cells.pop()
        if cells and cells[0].startswith("#"):  # a comment, unless it is the heading
            cells = " ".join(cells)[1:].split() if separator == " " else [cells[0][1:], *cells[1:]]
            cells = cells if _columns(cells) else []
        if separator == " " and _columns(cells):
            cells = _headings(cells)
        if any(cell.strip("-=:+_` ") for cell in cells):  # and not a rule under the heading
            yield _Row(reader.line_num, cells)


def _headings(words: list[str]) -> list[str]:
    """Where spaces separate cells, "variable name", "lower bound" and "max (mm)" are each one heading."""
    words = [word for word in words if word.lower() not in _FILLERS and word[0] not in "(["]
    return [word for word, after in pairwise([*words, ""]) if _column(word) != "name" or _column(after) != "name"]


def _fit(text: str, separator: str) -> tuple[bool, int]:
    """Whether the separator reveals a heading, and in how many rows it reveals two numbers."""
    try:
        rows = list(islice(_rows(text[: 2**18], separator), _SAMPLE))
    except csv.Error:
        return False, 0
    start = next((place for place, row in enumerate(rows) if _columns(row.cells)), None)
    return start is not None, sum(_numbers_in(row.cells) >= 2 for row in rows[start or 0 :])


def _numbers_in(cells: list[str]) -> int:
    return sum(numerals.is_number(numerals.tidy(cell)) for cell in cells)


def _column(heading: str) -> str | None:
    text = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", heading))
    words = re.findall("[a-z0-9]+", re.sub("(?<=[a-z])(?=bound|limit|value|name|guess)", " ", text.lower()))
    meanings = {_COLUMN_OF.get(word) for word in words if word not in _FILLERS}
    meanings = meanings - {"name"} or meanings  # as in "variable type"
    return meanings.pop() if len(meanings) == 1 else None


def _columns(cells: list[str]) -> list[str | None] | None:
    """What each column holds, if this row is the heading."""
    columns = [_column(cell) for cell in cells[:100]]
    return columns if {"lower", "upper"} <= set(columns) and not _numbers_in(cells) else None


def _table(rows: list[_Row]) -> tuple[list[str | None], list[_Row]]:
    """The columns, and the rows of variables. What stands above a heading is a title."""
    for place, row in enumerate(rows[:_SAMPLE]):
        if columns := _columns(row.cells):
            body = [other for other in rows[place + 1 :] if other.cells != row.cells]
            return _with_names(columns, row, body), body
    if not rows:
        return [], []
    line, cells = rows[0]
    if _numbers_in(cells) < 2:
        raise ValueError(f"line {line} is neither a variable nor a heading; the columns are name, lower, upper, start")
    names: list[str | None] = [] if _numbers_in(cells[:1]) else ["name"]
    if not names and max(map(_numbers_in, (row.cells for row in rows[:_SAMPLE]))) > 2:
        raise ValueError(f"line {line} may start with a variable's number or with its bound; add a heading")
    return [*names, "lower", "upper", "start", "type"], rows


def _with_names(columns: list[str | None], heading: _Row, body: list[_Row]) -> list[str | None]:
    """The heading's columns, checked. If none is called name, the first one of text serves."""
    for column in filter(None, columns):
        if columns.count(column) > 1:
            raise ValueError(f"line {heading.line}: two columns could be the {column}; rename one")
    if "name" not in columns and body:
        spare = [at for at, cell in enumerate(body[0].cells[: columns.index("lower")]) if cell and not columns[at]]
        if words := [at for at in spare if not _numbers_in([body[0].cells[at]])]:
            columns[words[0]] = "name"
    return columns


def _variables(columns: list[str | None], rows: list[_Row], separator: str) -> Variables:
    if not rows:
        raise ValueError("it lists no variables; write a line such as thickness,0.5,2.5 for each")
    numeric = [column for column in ("lower", "upper", "start") if column in columns]
    records = [dict(zip(columns, row.cells, strict=False)) for row in rows]
    texts = [[numerals.tidy(record.get(column, "")) for column in numeric] for record in records]
    marks = numerals.decimal_marks(text for row in texts for text in row)
    table, integer = np.full((len(rows), 3), np.nan), np.zeros(len(rows), bool)
    lines: dict[str, int] = {}
    for place, (row, record) in enumerate(zip(rows, records, strict=True)):
        name = record.get("name") or f"x{place}"
        try:
            if name in lines:
                raise ValueError(f"the name is already used on line {lines[name]}")
            _check_cells(row.cells, columns, separator)
            lines[name] = row.line
            values = [numerals.read_number(text, marks, separator != ";") if text else np.nan for text in texts[place]]
            table[place, : len(values)], integer[place] = values, _is_integer(record)
            _check(integer[place], *table[place].tolist())
        except ValueError as error:
            raise ValueError(f"line {row.line}, {name[:60]}: {error}") from None
    lower, upper, start = table.T.copy()
    return Variables(
        list(lines), lower, upper, None if np.isnan(start).all() else start, integer if integer.any() else None
    )


def _check_cells(cells: list[str], columns: list[str | None], separator: str) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    extra = len(cells) > len(columns) and not cells[len(columns)].startswith("#")
    if extra or (separator == " " and len(cells) < len(columns) and None in columns[: len(cells)]):
        raise ValueError(
            f"it has {len(cells)} cells for {len(columns)} columns; "
            "put quotes around a heading, a name or a number that holds the separator"
        )
    for column, before, cell in zip(columns[1:], cells, cells[1:], strict=False):
        if separator == "," and column in ("upper", "start") and re.fullmatch(r"0\d\d(\.\d*)?", cell):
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
