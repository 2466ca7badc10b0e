"""Workbooks, read by calamine.

calamine gives an error or an uncomputed formula as an empty cell, which would fix a variable in silence. It also
allocates the whole rectangle up to the farthest cell, so one stray cell could fill the memory. The XML inside a
workbook is therefore patched before calamine sees it: errors become text, and far cells are removed.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from scaleda.common.messages import one_line, some, warn
from scaleda.problem.sheets.cells import rows_of
from scaleda.problem.sheets.layout import COLUMN_LIMIT, Row, has_heading, is_table
from scaleda.problem.sheets.records import UNCOMPUTED

# The cell that lists the removed far cells begins with this text.
_STRAY = "#STRAY "
# A cell this many rows below the longest table that the worksheet's cells could form is no part of that table.
# A larger gap would allow more empty rows, but calamine allocates all of them.
_GAP_ROWS = 20_000
# A table may leave a row empty after each cell.
_ROWS_PER_CELL = 2
# A table of evaluations may have so many columns for terms and notes. More would let a stray cell take more memory.
_SPARE_COLUMNS = 1000

# These patterns match Excel's XML, whose tags may have a namespace prefix.
_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_CELL_TYPE = re.compile(rb"""\bt=["'](\w+)["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_DIMENSION = re.compile(rb"<(?:\w+:)?dimension\b[^>]*/>")
_END_OF_DATA = re.compile(rb"</((?:\w+:)?)sheetData>")

# OpenDocument stores a run of equal cells or rows as a count. Longer runs than this are cut to it, to save memory.
_MOST_REPEATS = b"1000"
_LONG_REPEAT = re.compile(rb'(?<=number-columns-repeated=")\d{4,}|(?<=number-rows-repeated=")\d{4,}')
# OpenDocument gives an error an empty value. Without that attribute, calamine reads the text that the cell shows.
_EMPTY_ERROR = re.compile(rb'office:string-value=""(?=[^>]*value-type="error")')


def workbook_rows(content: bytes, limit: int) -> list[Row]:
    """Return the rows of the worksheet that holds the variables, and warn if another might have been meant.

    Args:
        content: The bytes of the workbook.
        limit: The most bytes to which it may unpack.
    """
    sheets, visible = _worksheets(content, limit, COLUMN_LIMIT)
    preferences = ((visible, has_heading), (visible, is_table), (sheets, has_heading), (visible, bool), (sheets, bool))
    chosen = next((name for names, suits in preferences for name in names if suits(sheets[name])), None)
    if chosen is None:
        return []
    # Beside a worksheet with a heading, only others with a heading are rivals. Otherwise any with content is one.
    is_rival = has_heading if has_heading(sheets[chosen]) else bool
    rivals = [name for name, rows in sheets.items() if name != chosen and is_rival(rows)]
    if rivals:
        warn(f"the variables are taken from the worksheet {chosen}, and not from {some(rivals)}")
    elif chosen not in visible:
        warn(f"the variables are taken from the hidden worksheet {chosen}")
    return list(_without_strays(sheets[chosen]))


def rows_under_heading(content: bytes, limit: int, width: int, score: Callable[[list[Row]], int]) -> list[Row]:
    """Return the rows of the worksheet that holds evaluations, and warn if another might have been meant.

    Args:
        content: The bytes of the workbook.
        limit: The most bytes to which it may unpack.
        width: About how many columns the table needs.
        score: A function that returns how many of the expected headings a worksheet has.
    """
    sheets, visible = _worksheets(content, limit, width + _SPARE_COLUMNS)
    scores = {name: (score(rows), name in visible) for name, rows in sheets.items()}
    if not scores:
        return []
    chosen = max(scores, key=scores.__getitem__)
    rivals = [name for name in sheets if name != chosen and scores[name][0] == scores[chosen][0] > 0]
    if rivals:
        warn(f"the evaluations are taken from the worksheet {chosen}, and not from {some(rivals)}")
    return list(_without_strays(sheets[chosen]))


def hides_errors(content: bytes) -> bool:
    """Return whether the workbook is in one of Excel's binary formats, which cannot be patched."""
    return not _is_archive(content) or b"xl/workbook.bin" in content


def _is_archive(content: bytes) -> bool:
    return content.startswith(b"PK")


def _worksheets(content: bytes, limit: int, columns: int) -> tuple[dict[str, list[Row]], list[str]]:
    """Return the rows of every worksheet by its name, up to so many columns, and the names of the visible ones."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        file = _patched(content, limit, columns) if _is_archive(content) else io.BytesIO(content)
        book = CalamineWorkbook.from_filelike(file)
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        loaded = (book.get_sheet_by_name(each.name, load_merged_cells=False) for each in listed)
        sheets = {sheet.name: _rows(sheet.to_python(False)) for sheet in loaded}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is a damaged workbook, or another kind of archive ({error})") from None
    return sheets, [sheet.name for sheet in listed if sheet.visible == SheetVisibleEnum.Visible]


def _rows(table: list[list[Any]]) -> list[Row]:
    # Most rows may be empty, and turning their cells into text would be slow.
    return rows_of(row if row.count("") < len(row) else [] for row in table)


def _unpacked(content: bytes, limit: int) -> dict[str, bytes]:
    """Return the members of a ZIP archive by name. Any kind of damage raises `BadZipFile`."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.filelist) <= limit:
            return {name: archive.read(name) for name in archive.namelist()}
    except (zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise zipfile.BadZipFile(one_line(error)) from None
    raise ValueError(f"it unpacks to more than the limit of {limit // 2**20} MB")


def _patched(content: bytes, limit: int, columns: int) -> io.BytesIO:
    """Return a copy of a zipped workbook, with the XML of its worksheets patched."""
    members = _unpacked(content, limit)
    recalculates = b"fullCalcOnLoad" in members.get("xl/workbook.xml", b"")
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name, xml in members.items():
            if name == "content.xml":  # OpenDocument keeps all of its worksheets here.
                xml = _EMPTY_ERROR.sub(b"", _LONG_REPEAT.sub(_MOST_REPEATS, xml))
            elif name.endswith(".xml") and b"sheetData" in xml:
                xml = _patched_sheet(xml, recalculates, columns)
            target.writestr(name, xml)
    copy.seek(0)
    return copy


def _patched_sheet(xml: bytes, recalculates: bool, columns: int) -> bytes:
    """Turn errors and uncomputed formulas into text, and replace far cells by one below the table that lists them.

    `recalculates` says that the workbook asks to have its formulas computed when it is opened. A cell beyond so many
    `columns` is far.
    """
    cells = _CELL.findall(xml)
    results = [_VALUE.findall(inside) for _, _, inside in cells if _FORMULA.search(inside)]
    # Some libraries store 0 for every formula, and ask the spreadsheet to compute them when it opens the file.
    has_dummy_results = recalculates and all(result in ([], [b"0"]) for result in results)
    last_row = _GAP_ROWS + _ROWS_PER_CELL * len(cells)
    strays: list[bytes] = []

    def patch(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, inside = cell.groups(b"")
        reference = _REFERENCE.search(attributes)
        if reference and (_column_number(reference[1]) > columns or int(reference[2]) > last_row):
            if inside:
                strays.append(reference[1] + reference[2])
            return b""
        cell_type, value = _CELL_TYPE.findall(attributes), _VALUE.findall(inside)
        # A formula whose result is text may rightly have an empty one.
        lacks_result = has_dummy_results if value else cell_type != [b"str"]
        if cell_type == [b"e"]:
            text = b"".join(value)
        elif lacks_result and _FORMULA.search(inside):
            text = UNCOMPUTED.encode()
        else:
            return cell[0]
        return _text_cell(prefix, _CELL_TYPE.sub(b"", attributes), text)

    def list_strays(end: re.Match[bytes]) -> bytes:
        prefix = end[1]
        text = _STRAY.encode() + some([stray.decode() for stray in strays]).encode()
        cell = _text_cell(prefix, b' r="A%d"' % (last_row + 1), text)
        return b'<%srow r="%d">%s</%srow>%s' % (prefix, last_row + 1, cell, prefix, end[0])

    xml = _CELL.sub(patch, _DIMENSION.sub(b"", xml))
    return _END_OF_DATA.sub(list_strays, xml) if strays else xml


def _text_cell(prefix: bytes, attributes: bytes, text: bytes) -> bytes:
    return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (prefix, attributes, prefix, text, prefix, prefix)


def _column_number(letters: bytes) -> int:
    """Return the number of a column from its letters: A is 1, and AA is 27."""
    return sum(26**place * (letter - ord("A") + 1) for place, letter in enumerate(reversed(letters)))


def _without_strays(rows: list[Row]) -> Iterator[Row]:
    """Yield the rows, but turn the one that lists far cells into a warning."""
    for row in rows:
        if row.cells[0].startswith(_STRAY):
            warn(f"these cells lie far from the table of variables, and are ignored: {row.cells[0][len(_STRAY) :]}")
        else:
            yield row
