"""Tables of evaluations, from a text file, a workbook or pandas.

The caller knows which headings to expect. The heading row is the first that has most of them, and the separator is the
one that reveals it. Whatever stands above it is a title. Cells stay text until a column is read, so a column that
nobody needs may hold anything.
"""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.messages import some
from scaleda.common.writing import PathLike
from scaleda.problem.naming import label_of
from scaleda.problem.sheets.layout import SAMPLE_ROWS, SEPARATORS, Row, split_rows
from scaleda.problem.sheets.reading import BYTE_LIMIT, LINE_LIMIT
from scaleda.problem.sheets.records import SPREADSHEET_ERROR
from scaleda.problem.sheets.text import WORKBOOKS, as_text, read_bytes
from scaleda.problem.sheets.words import folded
from scaleda.problem.sheets.workbooks import rows_under_heading
from scaleda.problem.variables import element_names

# A column holds numbers, with NaN for an empty cell, or else the text of each cell.
Column: TypeAlias = Vector | list[str]

# This matches a unit at the end of a heading, as in "heat (°C)". An index, as in "gains[0]", is none.
_UNIT = re.compile(r"\s*(\(.*\)|\[[^\]]*[^\d,\s\]][^\]]*\])$")


class NoHeading(ValueError):
    """A file has none of the expected headings, and so is no table of this problem."""


@dataclass(frozen=True)
class Table:
    """Cells under headings.

    Attributes:
        source: What messages call the table.
        headings: The heading of each column.
        columns: The cells of each column.
        lines: The number by which messages call each row.
        line_word: What they call a row.
        separator: The character between cells. It is empty unless the table came from text.
        terms: The terms as one matrix, if they come from a record and not under headings.
    """

    source: str
    headings: list[str]
    columns: list[Column]
    lines: Sequence[int]
    line_word: str = "line"
    separator: str = ""
    terms: Matrix | None = None

    def place(self, row: int) -> str:
        """Return how a message names a row."""
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def only(self, rows: Indices) -> "Table":
        """Return a table of just these rows."""
        listed = rows.tolist()
        columns = [[cells[row] for row in listed] if isinstance(cells, list) else cells[rows] for cells in self.columns]
        lines, terms = [self.lines[row] for row in listed], None if self.terms is None else self.terms[rows]
        return Table(self.source, self.headings, columns, lines, self.line_word, self.separator, terms)


def loose_forms(heading: str) -> tuple[str, str]:
    """Return a heading without regard to case, accents and spaces, and then also without its unit."""
    text = folded(heading.removeprefix("'").removeprefix("#")).strip()
    return re.sub(r"[\s_]+", "", text), re.sub(r"[\s_]+", "", _UNIT.sub("", text))


def read_table(path: PathLike, what: str, expected: Collection[str], width: int) -> Table:
    """Return the table in a text file or a workbook.

    Args:
        path: The file.
        what: What errors call it, such as "sheet of results".
        expected: The headings that it may have.
        width: About how many columns it needs.

    Raises:
        OSError: The file cannot be read.
        ValueError: It has none of the headings, or a row has more cells than the heading.
    """
    content = read_bytes(path, what, BYTE_LIMIT)
    known = {loose_forms(heading)[0] for heading in expected}
    try:
        if content.startswith(WORKBOOKS):
            separator = ""
            rows = rows_under_heading(content, BYTE_LIMIT, width, lambda rows: _best_heading(rows, known)[0])
        else:
            separator, rows = _text_rows(as_text(content, "it"), known)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    matches, place = _best_heading(rows, known)
    if not matches:
        raise NoHeading(f"{path} has no heading that names its columns; expected are {some(list(expected), 8)}")
    return _under_heading(str(path), rows[place].cells, rows[place + 1 :], separator)


def _text_rows(text: str, known: set[str]) -> tuple[str, list[Row]]:
    """Return the separator that reveals the most of the known headings, and the rows that it gives."""
    if text.count("\n") > LINE_LIMIT:
        raise ValueError(f"it has more than the limit of {LINE_LIMIT:,} lines")

    def matches(separator: str) -> int:
        try:
            return _best_heading(list(islice(split_rows(text, separator), SAMPLE_ROWS)), known)[0]
        except csv.Error:
            return 0

    separator = max(SEPARATORS, key=matches)
    return separator, list(split_rows(text, separator))


def _best_heading(rows: list[Row], known: set[str]) -> tuple[int, int]:
    """Return how many known headings the likeliest heading row has, and its place. Of equals, the first wins."""
    most, place = 0, 0
    for at, row in enumerate(rows[:SAMPLE_ROWS]):
        if most and row.cells[-1][-1].isdigit() and row.cells[0][0:1].isdigit():
            continue  # This is a row of numbers, which would only take time.
        count = sum(not known.isdisjoint(loose_forms(cell)) for cell in row.cells)
        if count > most:
            most, place = count, at
    return most, place


def _under_heading(source: str, headings: list[str], rows: list[Row], separator: str) -> Table:
    if separator == " " and headings[0] == "#":  # NumPy writes the heading as a comment.
        headings = headings[1:]
    # Sheets that were pasted together repeat their heading.
    body = [row for row in rows if row.cells[-len(headings) :] != headings and not _is_comment(row.cells, headings)]
    for line, cells in body:
        if len(cells) > len(headings) and separator and not cells[len(headings)].startswith("#"):
            raise ValueError(
                f"{source}, line {line}: it has {len(cells)} cells for {len(headings)} columns; "
                "give each column a heading, and put quotes around a number or a text that holds the separator"
            )
    width = len(headings) if separator else max(len(headings), *(len(row.cells) for row in body), 0)
    padded = [[*row.cells[:width], *[""] * (width - len(row.cells))] for row in body]
    columns: list[Column] = [[cells[at] for cells in padded] for at in range(width)]
    headings = [*headings, *[""] * (width - len(headings))]
    return Table(source, headings, columns, [row.line for row in body], separator=separator)


def _is_comment(cells: list[str], headings: list[str]) -> bool:
    """Return whether a row is a comment. A whole row that begins with an option such as "#10" is none."""
    if not cells[0].startswith("#") or SPREADSHEET_ERROR.fullmatch(cells[0]):
        return False
    return len(cells) == 1 or cells[0][1:2] in ("", " ") or loose_forms(headings[0])[0] == "id"


def frame_table(frame: Any, source: str) -> Table:
    """Return a pandas table. Its index counts as a column if it has a name."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    named = [pair for heading, values in frame.items() for pair in _frame_columns(str(heading), values)]
    return Table(source, [pair[0] for pair in named], [pair[1] for pair in named], range(len(frame)), "row")


def _frame_columns(heading: str, values: Any) -> Iterator[tuple[str, Column]]:
    """Yield one column of a pandas table with its heading, or a column for each element if it holds arrays."""
    if values.dtype.kind in "fiu":
        yield heading, values.to_numpy(float, na_value=np.nan)
        return
    cells = values.tolist()
    shapes = {cell.shape if isinstance(cell, np.ndarray) else () for cell in cells}
    if len(shapes) == 1 and () not in shapes:
        elements = np.array(cells).reshape(len(cells), -1).T.tolist()
        for name, element in zip(element_names(heading, shapes.pop()), elements, strict=True):
            yield name, list(map(cell_text, element))
        return
    yield (
        heading,
        ["" if is_missing else cell_text(cell) for cell, is_missing in zip(cells, values.isna(), strict=True)],
    )


def cell_text(value: object) -> str:
    """Return the text of a value, which reads back exactly."""
    return str(label_of(value)).strip()
