"""Reading a sheet of variables from a text file, a workbook, PEST's control file or a pandas table.

Every source becomes a `Sheet`, each of its rows a `Record`, and the records together become `Variables`. What can be
read in two ways is refused, and what is left out is named in a warning.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.common.arrays import Array, Vector
from scaleda.common.messages import some, warn
from scaleda.common.writing import PathLike
from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.cells import frame_rows
from scaleda.problem.sheets.dialects import ControlFile, read_control_file
from scaleda.problem.sheets.layout import Sheet, sheet_in_rows, sheet_in_text
from scaleda.problem.sheets.records import NUMERIC, Record, read_record
from scaleda.problem.sheets.text import WORKBOOKS, as_text, read_bytes
from scaleda.problem.sheets.workbooks import hides_errors, workbook_rows
from scaleda.problem.variables import Variables

# A sheet is held in memory whole, so a larger file, or a workbook that unpacks to more, is refused.
BYTE_LIMIT = 2**29
# Each line becomes several Python objects, so very many short lines would also fill the memory.
LINE_LIMIT = 5_000_000
# A warning names at most this many ignored columns. That is more than usual, since any of them may matter.
_SHOWN_COLUMNS = 20

# A last row with one of these names may hold the sums of the columns.
_TOTALS = ("total", "grand total", "sum")
# This matches what is left of a number such as 1,000 when its comma is taken to end a cell.
_THOUSANDS = re.compile(r"0\d\d(\.\d*)?")


def read_bounds(path: PathLike) -> Variables:
    """Read a sheet that has a variable in each row.

    The columns are `name`, `lower` and `upper`, and any of `start`, `type`, `step`, `scale`, `fixed` and `choices`.
    They may come in any order, and under other common headings. PEtab's and PEST's tables of parameters are read too.
    A `UserWarning` names whatever the sheet holds that is not used.

    Args:
        path: A text file, an Excel or OpenDocument workbook, or PEST's control file. Text may be in UTF-8, UTF-16,
            UTF-32 or Windows-1252, with commas, semicolons, tabs, bars or spaces between its cells.

    Returns:
        The variables in the order of their rows. Pass them as `bounds`.

    Raises:
        OSError: The file, or a table that a control file names, cannot be read.
        ValueError: The sheet has a mistake, can be read in two ways, or is larger than 512 MB or 5,000,000 lines. The
            message names the line and the variable.
    """
    content = read_bytes(path, "bounds file", BYTE_LIMIT)
    if content.startswith(WORKBOOKS):
        return _read_workbook(content, path)
    text = _checked_text(content, path)
    control = read_control_file(text)
    if control is None:
        return _variables(_text_records(text, path))
    return _variables(_pest_records(control, path))


def read_frame(frame: Any, argument: str = "bounds") -> Variables:
    """Read a pandas table as a sheet. Messages call it by the name of the `argument` that it was passed as."""
    with _located(argument):
        sheet = sheet_in_rows(frame_rows(frame, argument))
        return _variables(_sheet_records(sheet, argument))


def _read_workbook(content: bytes, path: PathLike) -> Variables:
    with _located(path):
        records = _sheet_records(sheet_in_rows(workbook_rows(content, BYTE_LIMIT)), path)
    fixed = [name for name, record in records.items() if record.lower == record.upper]
    if fixed and hides_errors(content):
        caution = "an error such as #REF! looks empty in this format, but not in .xlsx"
        warn(f"{path}: {some(fixed)} read as fixed; {caution}")
    return _variables(records)


def _checked_text(content: bytes, path: PathLike) -> str:
    text = as_text(content, f"the bounds file {path}")
    if text.count("\n") > LINE_LIMIT:
        raise ValueError(f"the bounds file {path} has more than the limit of {LINE_LIMIT:,} lines")
    return text


def _text_records(text: str, path: PathLike) -> dict[str, Record]:
    with _located(path):
        return _sheet_records(sheet_in_text(text), path)


def _pest_records(control: ControlFile, path: PathLike) -> dict[str, Record]:
    """Return the parameters of PEST's control file, followed by those of each table that it names."""
    if not control.table and not control.external:
        raise ValueError(f"{path} is a control file of PEST, but lists nothing under * parameter data")
    records = _text_records(control.table, path) if control.table else {}
    for name in control.external:
        table = Path(path).parent / name
        more = _text_records(_checked_text(read_bytes(table, "table of parameters", BYTE_LIMIT), table), table)
        repeated = sorted(records.keys() & more.keys())
        if repeated:
            raise ValueError(f"{table}: {path} already has {some(repeated)} from another table")
        records |= more
    if control.has_priors:
        warn(f"{path}: PEST's prior information is not applied, so the objective must add it itself")
    return records


@contextmanager
def _located(source: object) -> Iterator[None]:
    """Put the name of the file or the argument before any error about a sheet."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        mark = "," if str(error).startswith("line") else ":"
        raise ValueError(f"{source}{mark} {error}") from None


def _sheet_records(sheet: Sheet, source: object) -> dict[str, Record]:
    """Return the variables of a sheet by name, and warn of all in it that is left out."""
    sheet = _without_factors(sheet)
    # The title of a section has nothing but a name, and some variable follows it.
    titles = {row.line: "".join(row.cells) for row in sheet.rows[:-1] if _is_title(row.cells, sheet)}
    body = sheet._replace(rows=[row for row in sheet.rows if row.line not in titles])
    if not body.rows:
        raise ValueError("it lists no variables; write a line such as thickness,0.5,2.5 for each")
    records = _row_records(body)
    _check_for_totals(body, records, source)
    for remark in _left_out(sheet, titles, records):
        warn(f"{source}: {remark}")
    return records


def _row_records(sheet: Sheet) -> dict[str, Record]:
    """Read every row as a variable. One without a name is called after its place, as x0."""
    rows = [dict(zip(sheet.columns, row.cells, strict=False)) for row in sheet.rows]
    marks = numerals.decimal_marks(numerals.tidy(row.get(column, "")) for row in rows for column in NUMERIC)

    def number(cell: str) -> float:
        # Spreadsheets separate cells with semicolons in the countries that write decimal commas.
        return numerals.read_number(numerals.tidy(cell), marks, point_is_usual=sheet.separator != ";")

    records: dict[str, Record] = {}
    lines: dict[str, int] = {}
    for place, (row, cells) in enumerate(zip(sheet.rows, rows, strict=True)):
        name = cells.get("name") or f"x{place}"
        try:
            if name in lines:
                raise ValueError(f"the name is already used on line {lines[name]}")
            _check_alignment(row.cells, sheet.columns, sheet.separator)
            records[name] = read_record(cells, number)
        except ValueError as error:
            raise ValueError(f"line {row.line}, {name[:60]}: {error}") from None
        lines[name] = row.line
    return records


def _variables(records: dict[str, Record]) -> Variables:
    """Gather the records into arrays. An array that would say nothing, such as steps that are all 0, is None."""
    table = [(each.lower, each.upper, each.start, each.integer, each.step, each.log) for each in records.values()]
    lower, upper, start, integer, step, log = np.array(table, float).T.copy()
    choices = {at: record.options for at, record in enumerate(records.values()) if record.options}
    return Variables(
        names=list(records),
        lb=lower,
        ub=upper,
        x0=None if np.isnan(start).all() else start,
        integrality=_if_any(integer > 0),
        step=_if_any(step),
        log=_if_any(log > 0),
        choices=choices or None,
    )


def _if_any(column: Array) -> Array | None:
    return column if column.any() else None


def _is_title(cells: list[str], sheet: Sheet) -> bool:
    return bool(sheet.headings) and sum(map(bool, cells)) == 1 and not numerals.is_number(numerals.tidy(cells[-1]))


def _cells_at(at: int, sheet: Sheet) -> Iterator[str]:
    """Yield the cells of one column that are not empty."""
    return (row.cells[at] for row in sheet.rows if at < len(row.cells) and row.cells[at])


def _without_factors(sheet: Sheet) -> Sheet:
    """Take its role from a `scale` column of numbers. Those are factors for some other program, not "log" or "lin"."""
    if "scale" in sheet.columns:
        at = sheet.columns.index("scale")
        if all(numerals.is_number(numerals.tidy(cell)) for cell in _cells_at(at, sheet)):
            return sheet._replace(columns=[*sheet.columns[:at], None, *sheet.columns[at + 1 :]])
    return sheet


def _check_alignment(cells: list[str], columns: list[str | None], separator: str) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    has_extra = len(cells) > len(columns) and not cells[len(columns)].startswith("#")
    # Between spaces, an unknown heading in a short row may be the second word of the heading before it.
    may_be_shifted = separator == " " and len(cells) < len(columns) and None in columns[: len(cells)]
    if has_extra or may_be_shifted:
        raise ValueError(
            f"it has {len(cells)} cells for {len(columns)} columns; "
            "put quotes around a heading, a name or a number that holds the separator"
        )
    for column, before, cell in zip(columns[1:], cells, cells[1:], strict=False):
        if separator == "," and column in ("upper", "start") and _THOUSANDS.fullmatch(cell):
            raise ValueError(f"{before},{cell} may be one number or two; write it without a thousands separator")


def _check_for_totals(sheet: Sheet, records: dict[str, Record], source: object) -> None:
    """Refuse a last row that holds the sums of the columns, or warn of one that may."""
    *others, last_name = records
    if last_name.lower().rstrip("s:") not in _TOTALS or len(others) < 2:
        return
    place = f"line {sheet.rows[-1].line}, {last_name}"
    lower, upper = np.array([(record.lower, record.upper) for record in records.values()], float).T
    if _ends_in_its_sum(lower) and _ends_in_its_sum(upper):
        raise ValueError(f"{place}: it holds the sums of the columns; delete it, or rename it")
    # With these columns, the bounds are not always the numbers in the cells, so the sums cannot be checked.
    if {"fixed", "vary", "choices"} & set(sheet.columns):
        warn(f"{source}, {place}: it is read as a variable; delete it if it holds the sums of the columns")


def _ends_in_its_sum(column: Vector) -> bool:
    if not np.isfinite(column).all():
        return False
    shares = column / len(column)  # Dividing first keeps the sum from overflowing.
    return bool(np.isclose(shares[:-1].sum(), shares[-1]))


def _left_out(sheet: Sheet, titles: dict[int, str], records: dict[str, Record]) -> Iterator[str]:
    """Yield a remark for each kind of content that the sheet has and the variables do not."""
    ignored = []
    for at, (heading, column) in enumerate(zip(sheet.headings, sheet.columns, strict=False)):
        is_row_numbers = at == 0 and not heading.strip("#")
        if column is None and not is_row_numbers and any(_cells_at(at, sheet)):
            ignored.append(repr(heading) if heading else f"number {at + 1}")
    if ignored:
        yield f"these columns are not understood, and are ignored: {some(ignored, _SHOWN_COLUMNS)}"

    # A scale of 1 and an offset of 0 change nothing, so they need no remark.
    for column, heading, neutral in (("factor", "scale", r"\+?1"), ("offset", "offset", "[+-]?0")):
        cells = _cells_at(sheet.columns.index(column), sheet) if column in sheet.columns else ()
        if any(not re.fullmatch(rf"{neutral}(\.0*)?(e[+-]?0+)?", numerals.tidy(cell)) for cell in cells):
            yield f"PEST's {heading} is not applied, so the model must apply it itself"

    if titles:
        rows = [f"{title} (line {line})" for line, title in titles.items()]
        yield f"these rows have no bounds, and are read as titles of sections: {some(rows)}"
    if sheet.comments:
        rows = [f"{' '.join(row.cells[:2])[:40]} (line {row.line})" for row in sheet.comments]
        yield f"these rows start with #, and are read as comments; remove it if they are variables: {some(rows)}"
    outside = [name for name, record in records.items() if record.nominal_is_outside]
    if outside:
        yield f"these nominal values lie outside their bounds, and are not used as starts: {some(outside)}"
