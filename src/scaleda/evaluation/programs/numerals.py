"""Numbers as programs print them: in C, Fortran, R, MATLAB or Python, and with decimal commas.

A comma may separate two numbers, or be the decimal mark of one. `has_decimal_commas` decides that for all rows of an
answer together, and `numbers_in` then reads each row.
"""

import re

# This matches a terminal's codes for colours and for moving the cursor.
COLOUR = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")
# This matches where an "e" belongs in Fortran's exponents: 1.5d+03, 1.5q+03, and 0.15-103 with no letter at all.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dq](?=[+-]?\d+$)|(?<=\.\d)(?=[+-]\d{3}$)|(?<=\d\d)(?=[+-]\d{3}$)")
# This matches what surrounds and separates the numbers in a printed list, array or tensor.
_PUNCTUATION = re.compile(r"\b(?:np\.float\d+|array|tensor)\(|[][(),;\"]")
_COMMA_BETWEEN_DIGITS = re.compile(r"\d,\d")
# This matches a word that could be one number with a decimal comma, or with none.
_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?")
# This matches a cell in quotes or between semicolons that may be one number with its thousands grouped.
_GROUPED = re.compile(r'"[+-]?\d{1,3}(,\d{3})+\.\d+"|(^(?=.*;)|;)[+-]?\d{1,3}(\s\d{3})+,\d+(?=;|$)')
# This matches a comma that must be decimal, because it fits neither two whole numbers nor a grouped thousand.
_SURELY_DECIMAL = re.compile(r"^0,0\d|^-0,|,0(\d|\d{3,})$|,\d+e")
# Accountants write a negative number in parentheses. Those of a call, such as array(0.5), mean no sign.
_IN_PARENTHESES = re.compile(r"(?<![\w(])\(\d*\.?\d+\)")
# The minus sign and the full-width forms of ASCII are read as ASCII. Unicode's NFKC would also turn 10² into 102.
_TO_ASCII = {ord("−"): "-"} | {ord("！") + offset: chr(ord("!") + offset) for offset in range(ord("~") - ord(" "))}


class Unreadable(ValueError):
    """The output can be read in two ways, or only in part. The message completes "the program printed ..."."""


def numbers_in(text: str, decimal_comma: bool = False) -> list[float] | None:
    """Return the numbers in the text, or None if it holds anything else."""
    text = _plain(text)
    if decimal_comma:
        text = text.replace(",", ".")
    try:
        return [_number(word) for word in _PUNCTUATION.sub(" ", text).split()]
    except ValueError:
        return None


def _number(word: str) -> float:
    if word == "na":  # R prints this for a missing value.
        return float("nan")
    if "_" in word:  # Python would read a name such as 1_2 as the number 12.
        raise ValueError(word)
    return float(_FORTRAN_EXPONENT.sub("e", word))


def has_decimal_commas(rows: list[str]) -> bool:
    """Return whether the commas in these rows of numbers are decimal marks, and not separators.

    Raises:
        Unreadable: They could be either.
    """
    rows = [_plain(row) for row in rows]
    if not any(map(_COMMA_BETWEEN_DIGITS.search, rows)):
        return False
    grouped = next(filter(None, map(_GROUPED.search, rows)), None)
    if grouped:
        raise Unreadable(f"{grouped[0].lstrip(';')[:40]}, which may be one number or two; have it print them ungrouped")

    # If commas are the separators, a row is one word once the blanks around them are gone. So a comma inside a word,
    # in a row of several words, is no separator.
    split_rows = [re.sub(r"\s*,\s*", ",", row).replace(";", " ").strip("[]() ").split() for row in rows]
    words = [word.strip('"') for row in split_rows for word in row]
    inner_commas = [word for row in split_rows if len(row) > 1 for word in row if _COMMA_BETWEEN_DIGITS.search(word)]
    if not all(map(_COMMA_NUMBER.fullmatch, words)):
        # The commas cannot all be decimal. Inside parentheses, as in Fortran's complex numbers, they are separators.
        doubtful = [word for word in inner_commas if "(" not in word]
    elif inner_commas or any(map(_SURELY_DECIMAL.search, words)):
        return True
    else:
        # A single word such as 1,5 is read as two numbers. The caller refuses it if it expected one.
        doubtful = [word for word in words if "," in word and len(words) > 1]
    if doubtful:
        raise Unreadable(f"{doubtful[0][:40]}, which may be one number or two; have it print decimal points, ungrouped")
    return False


def refuse_doubtful_signs(rows: list[str]) -> None:
    """Raise `Unreadable` if only some numbers in these rows stand in parentheses, which may mean a minus sign."""
    text = " ".join(rows)
    enclosed = _IN_PARENTHESES.search(text)
    if enclosed and re.search(r"\d", _IN_PARENTHESES.sub("", text)):
        raise Unreadable(f"{enclosed[0][:40]}, which may be a negative number; have it print a sign, or no parentheses")


def _plain(text: str) -> str:
    """Return the text in lower case, without colours, and with ASCII for other forms of digits and signs."""
    text = COLOUR.sub("", text)
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    return text.lower()
