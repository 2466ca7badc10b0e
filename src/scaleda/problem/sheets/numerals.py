"""Numbers as people in different countries type them, and as spreadsheets save them.

A cell is first brought to one spelling by `tidy`. A comma or a point may be a decimal mark, or may group thousands, so
`decimal_marks` gathers the evidence of the whole sheet, and `read_number` refuses a number that is still in doubt.
"""

import math
import re
import unicodedata
from collections.abc import Iterable

# Word processors replace the hyphen and the apostrophe with these characters.
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "’": "'", "∞": "inf"})
# This matches thousands that are grouped beyond doubt, as in 1 500, 1_500 and 1'500.
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ _']\d{3})+(?:[.,]\d+)?")
# This matches a number with at most one comma or point.
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?")
# This matches a number whose one mark may be decimal or may group thousands, as in 1,500.
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# For each decimal mark, this matches numbers whose thousands are grouped by the other mark, as in 1,500.25.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:\.\d{3})+,\d*|(?:\.\d{3}){2,})"),
}
_INFINITY = re.compile(r"[+-]?inf(?:inity)?")


def tidy(cell: str) -> str:
    """Return the cell with one spelling for signs, exponents, spaces and digits."""
    if not cell or (cell.isascii() and _PLAIN.fullmatch(cell)):
        return cell
    if any(unicodedata.category(character) == "No" for character in cell):
        return cell  # Normalising would turn 10² into 102.
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().lower()
    text = text.removeprefix("'")  # Excel marks a number that is stored as text in this way.
    text = re.sub(r"^([+-]) +", r"\1", text)
    text = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text)  # Fortran writes 1.5D+03.
    return re.sub("[ _']", "", text) if _SPACED.fullmatch(text) else text


def is_number(text: str) -> bool:
    """Return whether a tidy cell is a number in some country's notation."""
    return bool(_PLAIN.fullmatch(text) or _INFINITY.fullmatch(text) or _mark_of_grouped(text))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that some tidy cell shows, beyond doubt, to be decimal."""
    marks = set()
    for text in filter(None, texts):
        if not _PLAIN.fullmatch(text):
            marks.add(_mark_of_grouped(text))
        elif not _TWO_READINGS.fullmatch(text):
            marks.update(mark for mark in ".," if mark in text)
    return marks - {""}


def read_number(text: str, marks: set[str], point_is_usual: bool) -> float:
    """Return the value of a tidy cell.

    1,000 is one if the sheet's other numbers have decimal commas. Otherwise it is refused, since a comma that groups
    thousands may be the only comma in the sheet. 1.000 is one unless the sheet looks continental.

    Args:
        text: The cell, after `tidy`.
        marks: The sheet's decimal marks, from `decimal_marks`.
        point_is_usual: Whether a point is taken to be decimal where the sheet gives no evidence.
    """
    if _TWO_READINGS.fullmatch(text):
        mark = "." if "." in text else ","
        is_usual = mark == "." and point_is_usual and "," not in marks
        if marks != {mark} and not is_usual:
            raise _ambiguous(text, mark)
    if _INFINITY.fullmatch(text):
        return float(text)
    if not _PLAIN.fullmatch(text):
        mark = _mark_of_grouped(text)
        if not mark:
            raise ValueError(f"{text[:40]!r} is not a number")
        text = text.replace("," if mark == "." else ".", "")
    value = float(text.replace(",", "."))
    if math.isinf(value):
        raise ValueError(f"{text[:40]} is too large; write inf for no bound")
    return value


def _mark_of_grouped(text: str) -> str:
    """Return the decimal mark of a number whose thousands are grouped, and "" for any other text."""
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)), "")


def _ambiguous(text: str, mark: str) -> ValueError:
    whole, fraction = text.split(mark)
    small = f"{whole}.{fraction}".rstrip("0").rstrip(".")
    words = " (one or a thousand)" if text.lstrip("+-") == f"1{mark}000" else ""
    return ValueError(f"{text} is ambiguous: it may be {small} or {whole}{fraction}{words}; write it as one of these")
