"""Workbooks, read by calamine.

It gives an error or an uncomputed formula as an empty cell, and allocates the whole rectangle up to the
farthest cell. So the XML of a workbook is mended before calamine sees it.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from scaleda.common.messages import one_line, some, warn
from scaleda.problem.sheets.cells import rows_of
from scaleda.problem.sheets.layout import COLUMN_LIMIT, Row, has_heading, is_table
from scaleda.problem.sheets.records import UNCOMPUTED

_STRAY = "#STRAY "  # begins the cell that names the far ones
_GAP = 20_000  # rows: a cell so far below those that the sheet could fill is no part of its table
_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_KIND = re.compile(rb"""\bt=["'](\w+)["']""")
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[\s>/]"), re.compile(rb"<(?:\w+:)?v>([^<]+)")
_EXTENT = re.compile(rb"<(?:\w+:)?dimension\b[^>]*/>")
_REPEATS = re.compile(rb'(?<=number-columns-repeated=")\d{4,}|(?<=number-rows-repeated=")\d{4,}')
_EMPTY_ERROR = re.compile(rb'office:string-value=""(?=[^>]*value-type="error")')


def workbook_rows(content: bytes, limit: int) -> list[Row]:
    """Of the first worksheet that has a heading, or else of the first that is not empty. Hidden ones come last."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_mended(content, limit) if content[:2] == b"PK" else io.BytesIO(content))
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {each.name: _rows(book.get_sheet_by_name(each.name).to_python(False)) for each in listed}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is a damaged workbook, or another kind of archive ({error})") from None
    visible = [sheet.name for sheet in listed if sheet.visible == SheetVisibleEnum.Visible]
    choices = ((visible, has_heading), (visible, is_table), (sheets, has_heading), (visible, bool), (sheets, bool))
    chosen = next((name for names, suits in choices for name in names if suits(sheets[name])), None)
    if chosen is None:
        return []
    rival = has_heading if has_heading(sheets[chosen]) else bool
    if others := [name for name, rows in sheets.items() if name != chosen and (rival(rows) or has_heading(rows))]:
        warn(f"the variables are taken from the worksheet {chosen}, and not from {some(others)}")
    elif chosen not in visible:
        warn(f"the variables are taken from the hidden worksheet {chosen}")
    return list(_without_strays(sheets[chosen]))


def _rows(table: list[list[Any]]) -> list[Row]:
    return rows_of(row if row.count("") < len(row) else [] for row in table)  # most may be empty, and text is slow


def hides_errors(content: bytes) -> bool:
    """Whether it is in one of Excel's binary formats, which cannot be mended."""
    return content[:2] != b"PK" or b"xl/workbook.bin" in content


def _unpacked(content: bytes, limit: int) -> dict[str, bytes]:
    """Return the members of a ZIP archive by name. Any kind of damage raises `BadZipFile`."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.filelist) <= limit:
            return {name: archive.read(name) for name in archive.namelist()}
    except (zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise zipfile.BadZipFile(one_line(error)) from None
    raise ValueError(f"it unpacks to more than the limit of {limit // 2**20} MB")


def _mended(content: bytes, limit: int) -> io.BytesIO:
    members, copy = _unpacked(content, limit), io.BytesIO()
    recalculates = b"fullCalcOnLoad" in members.get("xl/workbook.xml", b"")
    with zipfile.ZipFile(copy, "w") as target:
        for name, xml in members.items():
            if name == "content.xml":  # OpenDocument's
                xml = _EMPTY_ERROR.sub(b"", _REPEATS.sub(b"1000", xml))
            elif name.endswith(".xml") and b"sheetData" in xml:
                xml = _mended_sheet(xml, recalculates)
            target.writestr(name, xml)
    copy.seek(0)
    return copy


def _mended_sheet(xml: bytes, recalculates: bool) -> bytes:
    """Errors and uncomputed formulas become text. Far cells give way to one that names them, below the table."""
    cells = _CELL.findall(xml)
    results = [_VALUE.findall(inside) for _, _, inside in cells if _FORMULA.search(inside)]
    # Some libraries store 0 for every formula, and ask the spreadsheet to compute them when it opens the file.
    has_stand_ins = recalculates and all(result in ([], [b"0"]) for result in results)
    last_row, strays = _GAP + 2 * len(cells), list[bytes]()

    def mend(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, inside = cell.groups(b"")
        place, kind, value = _PLACE.search(attributes), _KIND.findall(attributes), _VALUE.findall(inside)
        if place and (_column_number(place[1]) > COLUMN_LIMIT or int(place[2]) > last_row):
            strays.extend([place[1] + place[2]] if inside else [])
            return b""
        if _FORMULA.search(inside) and kind != [b"e"] and (kind != [b"str"] if not value else has_stand_ins):
            value = [UNCOMPUTED.encode()]
        elif kind != [b"e"]:
            return cell[0]
        return _text_cell(prefix, _KIND.sub(b"", attributes), b"".join(value))

    def named_strays(end: re.Match[bytes]) -> bytes:
        text = _STRAY.encode() + some([stray.decode() for stray in strays]).encode()
        cell = _text_cell(end[1], b' r="A%d"' % (last_row + 1), text)
        return b'<%srow r="%d">%s</%srow>%s' % (end[1], last_row + 1, cell, end[1], end[0])

    xml = _CELL.sub(mend, _EXTENT.sub(b"", xml))
    return re.sub(rb"</((?:\w+:)?)sheetData>", named_strays, xml) if strays else xml


def _text_cell(prefix: bytes, attributes: bytes, text: bytes) -> bytes:
    return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (prefix, attributes, prefix, text, prefix, prefix)


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - ord("A") + 1) for place, letter in enumerate(reversed(letters)))


def _without_strays(rows: list[Row]) -> Iterator[Row]:
    for row in rows:
        if row.cells[0].startswith(_STRAY):
            warn(f"these cells lie far from the table of variables, and are ignored: {row.cells[0][len(_STRAY) :]}")
        else:
            yield row
