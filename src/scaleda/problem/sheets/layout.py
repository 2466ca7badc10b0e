"""The layout of a sheet: its separator, its heading, and the role of each column.

Each candidate separator is tried on the start of the text. The winner is the one that reveals a heading, and then the
one that reveals the most rows with two numbers. The heading is the first row that has no number and names both bounds,
or names a variable and its choices. Whatever stands above it is a title.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.dialects import columns_under
from scaleda.problem.sheets.words import FILLERS, column_of, folded, is_usual

# No heading is looked for beyond this column, so that a very wide row costs little time.
COLUMN_LIMIT = 100
# The separator and the heading are judged from this many rows. More would allow longer titles, but slow every read.
SAMPLE_ROWS = 200
# Those rows are taken from this many characters, so that a huge file is not split once for each separator.
_SAMPLE_CHARACTERS = 2**18
# A row that describes a variable has at least this many numbers: its two bounds.
_BOUNDS = 2

# Of separators that fit equally well, the earlier one wins.
SEPARATORS = ("\t", ";", "|", ",", " ")
# In a name such as "# of ribs", the hash means "number", and starts no comment.
_COUNT = re.compile(r"#\s*(of|de|di|van|der|\d)(\b|\d)", re.IGNORECASE)
# A row of only these characters is a rule under the heading, or the fence of a block of Markdown.
_RULE_CHARACTERS = "-=:+_` "


class Row(NamedTuple):
    """The cells of one row, with the number of its line in the file."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A table whose layout is known.

    Attributes:
        columns: The role of each column, such as "lower", or None if it is not understood.
        rows: The rows below the heading.
        headings: The heading's cells as they were written. It is empty if there is no heading.
        separator: The character between cells. It is empty unless the sheet came from text.
        comments: The rows that `#` turns into comments, but that look like variables.
    """

    columns: list[str | None]
    rows: list[Row]
    headings: list[str]
    separator: str = ""
    comments: Sequence[Row] = ()


def sheet_in_text(text: str) -> Sheet:
    """Split text at the separator that fits it best, and find its layout."""
    separator = max(SEPARATORS, key=lambda candidate: _separator_score(text, candidate))
    rows = list(split_rows(text, separator))
    comments = [row for row in rows if _is_comment(row.cells) and _has_bounds(row.cells[1:])]
    sheet = sheet_in_rows([row for row in rows if not _is_comment(row.cells)])
    return sheet._replace(separator=separator, comments=comments)


def sheet_in_rows(rows: list[Row]) -> Sheet:
    """Find the layout of rows that are already split into cells."""
    for place, heading in enumerate(rows[:SAMPLE_ROWS]):
        columns = _heading_roles(heading.cells)
        if not columns:
            continue
        # Tables that were pasted together repeat their heading.
        body = [row for row in rows[place + 1 :] if row.cells != heading.cells]
        if body and _holds_units(dict(zip(columns, body[0].cells, strict=False))):
            body = body[1:]
        return Sheet(_resolved_roles(columns, heading, body), body, heading.cells)
    return _sheet_without_heading(rows)


def has_heading(rows: list[Row]) -> bool:
    """Return whether one of the first rows is a heading."""
    return any(_heading_roles(row.cells) for row in rows[:SAMPLE_ROWS])


def is_table(rows: list[Row]) -> bool:
    """Return whether the first row looks like a variable, as in a table without a heading."""
    return bool(rows) and _has_bounds(rows[0].cells)


def _sheet_without_heading(rows: list[Row]) -> Sheet:
    """Give the columns their default order. The name may be left out."""
    if not rows:
        return Sheet([], [], [])
    line, cells = rows[0]
    if not _has_bounds(cells):
        raise ValueError(f"line {line} is neither a variable nor a heading; the columns are name, lower, upper, start")
    columns: list[str | None] = ["lower", "upper", "start", "type"]
    if not _count_numbers(cells[:1]):
        return Sheet(["name", *columns], rows, [])
    if any(_count_numbers(row.cells) > _BOUNDS for row in rows[:SAMPLE_ROWS]):
        raise ValueError(f"line {line} may start with a variable's number or with its bound; add a heading")
    return Sheet(columns, rows, [])


def _separator_score(text: str, separator: str) -> tuple[bool, int]:
    """Return whether the separator reveals a heading, and in how many rows it reveals two numbers."""
    all_rows = split_rows(text[:_SAMPLE_CHARACTERS], separator)
    try:
        rows = list(islice((row for row in all_rows if not _is_comment(row.cells)), SAMPLE_ROWS))
    except csv.Error:
        return False, 0
    heading = next((place for place, row in enumerate(rows) if _heading_roles(row.cells)), None)
    return heading is not None, sum(_has_bounds(row.cells) for row in rows[heading or 0 :])


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that have content, with their cells stripped and without empty cells at the end."""
    is_spaced = separator == " "
    lines: Iterator[str] = io.StringIO(text)
    if is_spaced:
        lines = (line.strip(" \t\u00a0\n").replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        cells = [cell.replace("\u200b", "").strip() for cell in cells]
        if is_spaced and "#" in cells[1:]:
            del cells[cells.index("#", 1) :]
        while cells and not cells[-1]:
            cells.pop()
        if cells and cells[0].startswith("#"):
            # NumPy and gnuplot write the heading as a comment.
            bare = " ".join(cells)[1:].split() if is_spaced else [cells[0][1:], *cells[1:]]
            if _heading_roles(bare):
                cells = bare
        if is_spaced and _heading_roles(cells) and not _is_comment(cells):
            cells = _one_word_headings(cells)
        if any(cell.strip(_RULE_CHARACTERS) for cell in cells):
            yield Row(reader.line_num, cells)


def _one_word_headings(words: list[str]) -> list[str]:
    """Keep one word for each heading, where spaces have split "variable name", "lower bound" or "max (mm)"."""
    words = [word for word in words if word.lower() not in FILLERS and word[0] not in "(["]
    return [word for word, after in pairwise([*words, ""]) if column_of(word) != "name" or column_of(after) != "name"]


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (_COUNT.match(cells[0]) and _has_bounds(cells[1:]))


def _count_numbers(cells: list[str]) -> int:
    return sum(numerals.is_number(numerals.tidy(cell)) for cell in cells)


def _has_bounds(cells: list[str]) -> bool:
    return _count_numbers(cells) >= _BOUNDS


def _heading_roles(cells: list[str]) -> list[str | None] | None:
    """Return the role of each column if this row is a heading, and otherwise None."""
    # Most rows end in a number, so a search from the end stops soonest.
    if any(numerals.is_number(numerals.tidy(cell)) for cell in reversed(cells)):
        return None
    columns = columns_under(cells[:COLUMN_LIMIT])
    if {"lower", "upper"} <= set(columns) or {"name", "choices"} <= set(columns):
        return columns
    return None


def _holds_units(cells: dict[str | None, str]) -> bool:
    """Return whether a row, given by the roles of its cells, has units in place of bounds and names no variable."""
    name = cells.get("name", "")
    is_unnamed = name in ("", "-") or name[0] in "([" or column_of(name) == "note"
    has_units = all(re.match(r"[^\W\d]|[%°(\[]", cells.get(end, "")) for end in ("lower", "upper"))
    return is_unnamed and has_units and not _count_numbers(list(cells.values())) and not cells.get("type")


def _resolved_roles(columns: list[str | None], heading: Row, body: list[Row]) -> list[str | None]:
    """Give each role to one column at most, and find the starts and the names where no heading says so."""
    # Of two columns with one role, the one under a usual English heading keeps it.
    for role in set(columns) - {None, "note"}:
        rivals = [at for at, other in enumerate(columns) if other == role]
        best = [at for at in rivals if is_usual(heading.cells[at])] or rivals
        if len(best) > 1:
            raise ValueError(f"line {heading.line}: two columns could be the {role}; rename one")
        for at in set(rivals) - set(best):
            columns[at] = None

    # In a sheet that can fix variables, a column called "value" holds what they are fixed at.
    headings = [folded(cell) for cell in heading.cells[: len(columns)]]
    has_start = "start" in columns or "nominal" in columns
    can_fix = "fixed" in columns or "vary" in columns
    if can_fix and not has_start and "value" in headings:
        columns[headings.index("value")] = "start"

    # The first spare column of text to the left of the bounds serves as the names.
    if "name" not in columns:
        first_row = next((row.cells for row in body if len(row.cells) > 1), [])
        for at, cell in enumerate(first_row[: columns.index("lower")]):
            if cell and columns[at] in (None, "note") and not _count_numbers([cell]):
                columns[at] = "name"
                break
    return columns
