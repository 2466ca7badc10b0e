"""A sheet with a variable in each row: a text file, a workbook or a data frame."""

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

BYTE_LIMIT, LINE_LIMIT = 2**29, 5_000_000

_TOTALS = ("total", "grand total", "sum")
_THOUSANDS = re.compile(r"0\d\d(\.\d*)?")  # what is left of 1,000 when its comma is taken to end a cell


def read_bounds(path: PathLike) -> Variables:
    """Read a table of `name`, `lower` and `upper`, and any of `start`, `type`, `step`, `scale`, `fixed`, `choices`."""
    content = read_bytes(path, "bounds file", BYTE_LIMIT)
    if content.startswith(WORKBOOKS):
        return _read_workbook(content, path)
    text = _checked_text(content, path)
    control = read_control_file(text)
    return _variables(_text_records(text, path) if control is None else _pest_records(control, path))


def read_frame(frame: Any, argument: str = "bounds") -> Variables:
    """Read a pandas table as a sheet. Messages call it by the name of the `argument` that it was passed as."""
    with _located(argument):
        return _variables(_sheet_records(sheet_in_rows(frame_rows(frame, argument)), argument))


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
    # A title of a section has nothing but a name, and some variable follows it.
    titles = {row.line: "".join(row.cells) for row in sheet.rows[:-1] if _is_title(row.cells, sheet)}
    body = sheet._replace(rows=[row for row in sheet.rows if row.line not in titles])
    if not body.rows:
        raise ValueError("it lists no variables; write a line such as thickness,0.5,2.5 for each")
    records = _records(body)
    names = list(records)
    if names[-1].lower().rstrip("s:") in _TOTALS and len(names) > 2:
        last = f"line {body.rows[-1].line}, {names[-1]}"
        lower, upper = np.array([(record.lower, record.upper) for record in records.values()], float).T
        if _ends_in_its_sum(lower) and _ends_in_its_sum(upper):
            raise ValueError(f"{last}: it holds the sums of the columns; delete it, or rename it")
        if {"fixed", "vary", "choices"} & {*sheet.columns}:  # the bounds are then not the numbers in the cells
            warn(f"{source}, {last}: it is read as a variable; delete it if it holds the sums of the columns")
    for remark in _left_out(sheet, titles):
        warn(f"{source}: {remark}")
    unused = [name for name, record in records.items() if record.nominal_is_outside]
    if unused:
        warn(f"{source}: these nominal values lie outside their bounds, and are not used as starts: {some(unused)}")
    return records


def _variables(records: dict[str, Record]) -> Variables:
    table = [(each.lower, each.upper, each.start, each.integer, each.step, each.log) for each in records.values()]
    lower, upper, start, integer, step, log = np.array(table, float).T.copy()
    names = list(records)
    choices = {at: record.options for at, record in enumerate(records.values()) if record.options}
    x0 = None if np.isnan(start).all() else start
    return Variables(names, lower, upper, x0, _if_any(integer > 0), _if_any(step), _if_any(log > 0), choices or None)


def _if_any(column: Array) -> Array | None:
    return column if column.any() else None


def _is_title(cells: list[str], sheet: Sheet) -> bool:
    return bool(sheet.headings) and sum(map(bool, cells)) == 1 and not numerals.is_number(numerals.tidy(cells[-1]))


def _cells_at(at: int, sheet: Sheet) -> Iterator[str]:
    return (row.cells[at] for row in sheet.rows if at < len(row.cells) and row.cells[at])


def _without_factors(sheet: Sheet) -> Sheet:
    """A `scale` that holds numbers is a factor for some other program."""
    if "scale" in sheet.columns:
        at = sheet.columns.index("scale")
        if all(numerals.is_number(numerals.tidy(cell)) for cell in _cells_at(at, sheet)):
            return sheet._replace(columns=[*sheet.columns[:at], None, *sheet.columns[at + 1 :]])
    return sheet


def _records(sheet: Sheet) -> dict[str, Record]:
    rows = [dict(zip(sheet.columns, row.cells, strict=False)) for row in sheet.rows]
    marks = numerals.decimal_marks(numerals.tidy(row.get(column, "")) for row in rows for column in NUMERIC)

    def number(cell: str) -> float:
        return numerals.read_number(numerals.tidy(cell), marks, sheet.separator != ";")

    records, lines = {}, dict[str, int]()
    for place, (row, cells) in enumerate(zip(sheet.rows, rows, strict=True)):
        name = cells.get("name") or f"x{place}"
        try:
            if lines.setdefault(name, row.line) != row.line:
                raise ValueError(f"the name is already used on line {lines[name]}")
            _check_cells(row.cells, sheet.columns, sheet.separator)
            records[name] = read_record(cells, number)
        except ValueError as error:
            raise ValueError(f"line {row.line}, {name[:60]}: {error}") from None
    return records


def _left_out(sheet: Sheet, titles: dict[int, str]) -> Iterator[str]:
    headings = [
        repr(heading) if heading else f"number {at + 1}"
        for at, (heading, column) in enumerate(zip(sheet.headings, sheet.columns, strict=False))
        if column is None and (heading.strip("#") or at) and any(_cells_at(at, sheet))
    ]
    if headings:
        yield f"these columns are not understood, and are ignored: {some(headings, 20)}"
    for column, neutral in (("factor", r"\+?1"), ("offset", "[+-]?0")):
        cells = _cells_at(sheet.columns.index(column), sheet) if column in sheet.columns else ()
        if any(not re.fullmatch(rf"{neutral}(\.0*)?(e[+-]?0+)?", numerals.tidy(cell)) for cell in cells):
            yield f"PEST's {column.replace('factor', 'scale')} is not applied, so the model must apply it itself"
    if titles:
        rows = [f"{title} (line {line})" for line, title in titles.items()]
        yield f"these rows have no bounds, and are read as titles of sections: {some(rows)}"
    if sheet.comments:
        rows = [f"{' '.join(row.cells[:2])[:40]} (line {row.line})" for row in sheet.comments]
        yield f"these rows start with #, and are read as comments; remove it if they are variables: {some(rows)}"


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
