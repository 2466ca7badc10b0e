"""The layout of a sheet: its separator, its heading, and which column holds what."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.dialects import columns_under
from scaleda.problem.sheets.words import FILLERS, column_of, folded, is_usual

COLUMN_LIMIT = 100  # beyond which no heading is looked for
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE = 200  # rows from which the separator is judged
_COUNT = re.compile(r"#\s*(of|de|di|van|der|\d)(\b|\d)", re.IGNORECASE)  # "# of ribs" is a name, and no comment


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    columns: list[str | None]  # what each holds, if that is understood
    rows: list[Row]
    headings: list[str]
    separator: str = ""
    comments: list[Row] = []  # noqa: RUF012  those that look like variables


def sheet_in_text(text: str) -> Sheet:
    separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate))
    rows = list(_rows(text, separator))
    comments = [row for row in rows if _is_comment(row.cells) and _numbers_in(row.cells[1:]) >= 2]
    sheet = sheet_in_rows([row for row in rows if not _is_comment(row.cells)])
    return sheet._replace(separator=separator, comments=comments)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (_COUNT.match(cells[0]) and _numbers_in(cells[1:]) >= 2)


def has_heading(rows: list[Row]) -> bool:
    return any(_columns(row.cells) for row in rows[:_SAMPLE])


def is_table(rows: list[Row]) -> bool:
    """Whether it begins as a table without a heading does."""
    return bool(rows) and _numbers_in(rows[0].cells) >= 2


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
            bare = " ".join(cells)[1:].split() if separator == " " else [cells[0][1:], *cells[1:]]
            cells = bare if _columns(bare) else cells
        if separator == " " and _columns(cells) and not _is_comment(cells):
            cells = _headings(cells)
        if any(cell.strip("-=:+_` ") for cell in cells):  # and not a rule under the heading
            yield Row(reader.line_num, cells)


def _headings(words: list[str]) -> list[str]:
    """Where spaces separate cells, "variable name", "lower bound" and "max (mm)" are each one heading."""
    words = [word for word in words if word.lower() not in FILLERS and word[0] not in "(["]
    return [word for word, after in pairwise([*words, ""]) if column_of(word) != "name" or column_of(after) != "name"]


def _fit(text: str, separator: str) -> tuple[bool, int]:
    """Whether the separator reveals a heading, and in how many rows it reveals two numbers."""
    try:
        rows = list(islice((row for row in _rows(text[: 2**18], separator) if not _is_comment(row.cells)), _SAMPLE))
    except csv.Error:
        return False, 0
    start = next((place for place, row in enumerate(rows) if _columns(row.cells)), None)
    return start is not None, sum(_numbers_in(row.cells) >= 2 for row in rows[start or 0 :])


def _numbers_in(cells: list[str]) -> int:
    return sum(numerals.is_number(numerals.tidy(cell)) for cell in cells)


def _columns(cells: list[str]) -> list[str | None] | None:
    """What each column holds, if this row is the heading."""
    if any(numerals.is_number(numerals.tidy(cell)) for cell in reversed(cells)):
        return None
    columns = columns_under(cells[:COLUMN_LIMIT])
    return columns if {"lower", "upper"} <= set(columns) or {"name", "choices"} <= set(columns) else None


def sheet_in_rows(rows: list[Row]) -> Sheet:
    """What stands above a heading is a title."""
    for place, row in enumerate(rows[:_SAMPLE]):
        if columns := _columns(row.cells):
            body = [other for other in rows[place + 1 :] if other.cells != row.cells]
            body = body[1:] if body and _holds_units(dict(zip(columns, body[0].cells, strict=False))) else body
            return Sheet(_settled(columns, row, body), body, row.cells)
    if not rows:
        return Sheet([], [], [])
    line, cells = rows[0]
    if _numbers_in(cells) < 2:
        raise ValueError(f"line {line} is neither a variable nor a heading; the columns are name, lower, upper, start")
    names: list[str | None] = [] if _numbers_in(cells[:1]) else ["name"]
    if not names and max(map(_numbers_in, (row.cells for row in rows[:_SAMPLE]))) > 2:
        raise ValueError(f"line {line} may start with a variable's number or with its bound; add a heading")
    return Sheet([*names, "lower", "upper", "start", "type"], rows, [])


def _holds_units(cells: dict[str | None, str]) -> bool:
    name, ends = cells.get("name", ""), [cells.get("lower", ""), cells.get("upper", "")]
    unnamed = name in ("", "-") or name[0] in "([" or column_of(name) == "note"
    worded = all(re.match(r"[^\W\d]|[%°(\[]", end) for end in ends)
    return unnamed and worded and not _numbers_in(list(cells.values())) and not cells.get("type")


def _settled(columns: list[str | None], heading: Row, body: list[Row]) -> list[str | None]:
    """The heading's columns, checked. If none is called name, the first one of text serves."""
    for column in {*columns} - {None, "note"}:
        rivals = [at for at, other in enumerate(columns) if other == column]
        best = [at for at in rivals if is_usual(heading.cells[at])] or rivals
        if len(best) > 1:
            raise ValueError(f"line {heading.line}: two columns could be the {column}; rename one")
        for at in {*rivals} - {*best}:
            columns[at] = None
    plain = [folded(cell) for cell in heading.cells[: len(columns)]]
    if (
        not {"start", "nominal"} & {*columns} and "value" in plain and {"fixed", "vary"} & {*columns}
    ):  # what it is fixed at
        columns[plain.index("value")] = "start"
    first = next((row.cells for row in body if len(row.cells) > 1), [])
    if "name" not in columns:
        spare = [
            at for at, cell in enumerate(first[: columns.index("lower")]) if cell and columns[at] in (None, "note")
        ]
        if words := [at for at in spare if not _numbers_in([first[at]])]:
            columns[words[0]] = "name"
    return columns
