"""The layout of a bounds file: its separator, its heading, and which column holds what."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from scaleda.problem.sheets import numerals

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
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE = 200  # rows from which the separator is judged


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(text: str) -> tuple[list[str | None], list[Row], str]:
    """What each column holds, the rows of variables, and the separator."""
    separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate))
    return *_table(list(_rows(text, separator))), separator


def _rows(text: str, separator: str) -> Iterator[Row]:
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
            yield Row(reader.line_num, cells)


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
    if any(numerals.is_number(numerals.tidy(cell)) for cell in reversed(cells)):
        return None
    columns = [_column(cell) for cell in cells[:100]]
    return columns if {"lower", "upper"} <= set(columns) else None


def _table(rows: list[Row]) -> tuple[list[str | None], list[Row]]:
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


def _with_names(columns: list[str | None], heading: Row, body: list[Row]) -> list[str | None]:
    """The heading's columns, checked. If none is called name, the first one of text serves."""
    for column in filter(None, columns):
        if columns.count(column) > 1:
            raise ValueError(f"line {heading.line}: two columns could be the {column}; rename one")
    if "name" not in columns and body:
        spare = [at for at, cell in enumerate(body[0].cells[: columns.index("lower")]) if cell and not columns[at]]
        if words := [at for at in spare if not _numbers_in([body[0].cells[at]])]:
            columns[words[0]] = "name"
    return columns
