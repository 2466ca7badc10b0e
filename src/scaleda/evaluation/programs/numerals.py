"""Numbers as programs print them: in C, Fortran, R, MATLAB or Python, and with decimal commas."""

import re
from contextlib import suppress

COLOUR = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")
_FORTRAN = re.compile(r"(?<=[\d.])[dq](?=[+-]?\d+$)|(?<=\.\d)(?=[+-]\d{3}$)|(?<=\d\d)(?=[+-]\d{3}$)")
_WRAPPER = re.compile(r"\b(?:np\.float\d+|array|tensor)\(|[][(),;\"]")
_INNER_COMMA = re.compile(r"\d,\d")
_ONE_COMMA = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?")
# In a table, a cell in quotes or between semicolons that may be one number with its thousands grouped.
_GROUPED = re.compile(r'"[+-]?\d{1,3}(,\d{3})+\.\d+"|(^(?=.*;)|;)[+-]?\d{1,3}(\s\d{3})+,\d+(?=;|$)')
# What neither two whole numbers nor a grouped thousand look like.
_NO_PAIR = re.compile(r"^0,0\d|^-0,|,0(\d|\d{3,})$|,\d+e")
# Accountants write a negative number in parentheses. Those of a call, such as array(0.5), mean no sign.
_IN_PARENTHESES = re.compile(r"(?<![\w(])\(\d*\.?\d+\)")
# The minus sign and the full-width forms of ASCII are read as ASCII. Unicode's NFKC would also turn 10² into 102.
_TO_ASCII = {ord("−"): "-"} | {ord("！") + offset: chr(ord("!") + offset) for offset in range(ord("~") - ord(" "))}


class Unreadable(ValueError):
    """The output could be read in two ways, or only in part. The message goes on from "the program printed"."""


def numbers_in(text: str, decimal_comma: bool = False) -> list[float] | None:
    """None, unless the text holds numbers and nothing else."""
    text = _plain(text)
    words = _WRAPPER.sub(" ", text.replace(",", ".") if decimal_comma else text).split()
    with suppress(ValueError):
        return [float("nan" if word == "na" else _FORTRAN.sub("e", word).replace("_", "?")) for word in words]
    return None


def has_decimal_commas(rows: list[str]) -> bool:
    """Whether the commas in these rows of numbers are decimal marks, and not separators. Where unsure, it refuses."""
    rows = [_plain(row) for row in rows]
    if not any(map(_INNER_COMMA.search, rows)):
        return False
    if grouped := next(filter(None, map(_GROUPED.search, rows)), None):
        raise Unreadable(f"{grouped[0].lstrip(';')[:40]}, which may be one number or two; have it print them ungrouped")
    # Numbers that commas separate have no blank between them without one.
    cells = [re.sub(r"\s*,\s*", ",", row).replace(";", " ").strip("[]() ").split() for row in rows]
    words = [word.strip('"') for row in cells for word in row]
    spaced = [row for row in cells if len(row) > 1 and any(map(_INNER_COMMA.search, row))]
    if all(map(_ONE_COMMA.fullmatch, words)):
        if spaced or any(map(_NO_PAIR.search, words)):
            return True
        doubtful = next(word for word in words if "," in word) if len(words) > 1 else ""
    else:
        doubtful = next((word for row in spaced for word in row if _INNER_COMMA.search(word) and "(" not in word), "")
    if doubtful:
        raise Unreadable(f"{doubtful[:40]}, which may be one number or two; have it print decimal points, ungrouped")
    return False


def refuse_doubtful_signs(rows: list[str]) -> None:
    """Raise `Unreadable` if only some numbers in these rows stand in parentheses, which may mean a minus sign."""
    text = " ".join(rows)
    enclosed = _IN_PARENTHESES.search(text)
    if enclosed and re.search(r"\d", _IN_PARENTHESES.sub("", text)):
        raise Unreadable(f"{enclosed[0][:40]}, which may be a negative number; have it print a sign, or no parentheses")


def _plain(text: str) -> str:
    text = COLOUR.sub("", text)
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    return text.lower()
