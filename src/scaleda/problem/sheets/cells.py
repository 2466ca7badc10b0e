"""Tables whose cells have types: workbooks and data frames."""

import io
import zipfile
from collections.abc import Iterable
from typing import Any

from scaleda.common.messages import some, warn
from scaleda.problem.sheets.layout import Row, has_heading
from scaleda.problem.sheets.words import column_of


def workbook_rows(content: bytes, limit: int) -> list[Row]:
    """Of the first worksheet that has a heading, or else of the first that is not empty."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if (
            content.startswith(b"PK")
            and sum(m.file_size for m in zipfile.ZipFile(io.BytesIO(content)).filelist) > limit
        ):
            raise ValueError(f"it unpacks to more than the limit of {limit // 2**20} MB")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is a damaged workbook, or another kind of archive ({error})") from None
    names = [name for name, rows in sheets.items() if has_heading(rows)] or [
        name for name, rows in sheets.items() if rows
    ]
    if len(names) > 1:
        warn(f"the variables are taken from the worksheet {names[0]}, and not from {some(names[1:])}")
    return sheets[names[0]] if names else []


def frame_rows(frame: Any) -> list[Row]:
    """Its index gives the names, unless a column does. Each variable may also be a column."""
    index = list(getattr(frame, "index", []))
    table = [list(frame.columns), *frame.to_numpy().tolist()]
    if any(isinstance(name, str) for name in index) and "name" not in (column_of(str(cell)) for cell in table[0]):
        table = [[name, *cells] for name, cells in zip(["name", *index], table, strict=True)]
    for rows in (_rows(table), _rows(zip(*table, strict=True))):
        if has_heading(rows):
            return rows
    return _rows(table[1:])


def _rows(table: Iterable[Iterable[Any]]) -> list[Row]:
    rows = []
    for line, values in enumerate(table, 1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "|".join(map(_text, value))
    if isinstance(value, float) and value == value:
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.125 could be read as 1125
    return "" if value is None or str(value) in ("nan", "<NA>") else str(value).strip()
