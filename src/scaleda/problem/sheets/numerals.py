"""Numbers as people in different countries type them, and as spreadsheets save them."""

import re
import unicodedata
from collections.abc import Iterable

_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "’": "'", "∞": "inf"})
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ _']\d{3})+(?:[.,]\d+)?")
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?")
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:\.\d{3})+,\d*|(?:\.\d{3}){2,})"),
}
_INFINITY = re.compile(r"[+-]?inf(?:inity)?")


def tidy(cell: str) -> str:
    """One spelling for signs, exponents, spaces and digits."""
    if not cell or (cell.isascii() and _PLAIN.fullmatch(cell)):
        return cell
    if any(unicodedata.category(character) == "No" for character in cell):
        return cell  # 10² must not become 102
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().lower().removeprefix("'")
    text = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", re.sub(r"^([+-]) +", r"\1", text))
    return re.sub("[ _']", "", text) if _SPACED.fullmatch(text) else text


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _INFINITY.fullmatch(text) or _grouped_mark(text))


def _grouped_mark(text: str) -> str:
    """The decimal mark, if this is a number whose thousands are grouped."""
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)), "")


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some number shows, beyond doubt, to be decimal."""
    marks = set()
    for text in filter(None, texts):
        if not _PLAIN.fullmatch(text):
            marks.add(_grouped_mark(text))
        elif not _TWO_READINGS.fullmatch(text):
            marks.add("." if "." in text else "," if "," in text else "")
    return marks - {""}


def read_number(text: str, marks: set[str], point_is_usual: bool) -> float:
    """The value of a tidy number, in a file whose decimal marks are `marks`.

    1,000 is one if the file's other numbers have decimal commas; otherwise nobody can tell, since a
    comma that groups thousands may be the only one there is. 1.000 is one unless the file looks continental.
    """
    if _TWO_READINGS.fullmatch(text):
        mark = text[-4]
        if marks != {mark} and not (mark == "." and point_is_usual and "," not in marks):
            whole, fraction = text.split(mark)
            small = f"{whole}.{fraction}".rstrip("0").rstrip(".")
            words = " (one or a thousand)" if text.lstrip("+-") == f"1{mark}000" else ""
            raise ValueError(
                f"{text} is ambiguous: it may be {small} or {whole}{fraction}{words}; write it as one of these"
            )
    if not _PLAIN.fullmatch(text):
        if _INFINITY.fullmatch(text):
            return float(text)
        if not (mark := _grouped_mark(text)):
            raise ValueError(f"{text[:40]!r} is not a number")
        text = text.replace("," if mark == "." else ".", "")
    if abs(value := float(text.replace(",", "."))) == float("inf"):
        raise ValueError(f"{text[:40]} is too large; write inf for no bound")
    return value
