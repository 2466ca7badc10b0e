"""The values in a program's output: on its last lines, or wherever a pattern matches.

Without a pattern, the output is read backwards, line by line. If the number of values is known, reading stops once
there are enough. A vector of terms has no known length, so reading goes on up to the first line that is not all
numbers. That line might be a damaged row, and not a heading. Dropping it would shift every term, so whatever can be
read in two ways raises `Unreadable`.
"""

import io
import mmap
import os
import re
import shutil
import tempfile
from collections import deque
from itertools import pairwise
from typing import IO, NamedTuple

from scaleda.common.encoding import encoding_of
from scaleda.evaluation.programs.numerals import (
    COLOUR,
    Unreadable,
    has_decimal_commas,
    numbers_in,
    refuse_doubtful_signs,
)

# The values must lie within this many bytes of the end of an output. The limit keeps a huge log out of memory.
_TAIL_BYTES = 2**26
# If their number is known, only this many bytes are read for each. That is quicker, and leaves room for long lines.
_TAIL_BYTES_PER_VALUE = _TAIL_BYTES // 1000
# The encoding is judged from this many bytes at the start of an output. More would cost time in every evaluation.
_SAMPLE_BYTES = 2**16
# A cut at a multiple of this many bytes splits no code unit of UTF-16 or UTF-32.
_ALIGNMENT = 4
# A first column that counts up over this many rows is taken for row numbers. Over fewer, it may do so by chance.
_LEAST_NUMBERED_ROWS = 3
# Between rows of numbers, a line of stars is a banner if it is this many times as wide as a row, and else an overflow.
_BANNER_WIDTHS = 2
# A message quotes at most this many characters of a line.
_QUOTED_CHARACTERS = 200

# This matches a label such as "cost =", or the "[1]" with which R begins a vector.
_LABEL = re.compile(r"(?:[^\W\d][^=:]*[=:]|\[1\](?=\s+\S))\s*")
# R begins each further line of a vector with the index of its first value.
_R_INDEX = re.compile(r"^\[\d+\]\s+(?=\S)")
# MATLAB breaks a wide vector with headings such as "Columns 1 through 7".
_MATLAB_COLUMNS = re.compile(r"Columns? \d+.*")
# MATLAB prints a common factor, such as "1.0e+03 *", above a vector.
_MATLAB_FACTOR = re.compile(r"(\S+) \*")
# This matches a line of numbers that have overflowed their columns, or have run together.
_GARBLED = re.compile(r"(?i)(?=.*\d[.,]\d)(?:[-+\d.,ed*#\s()]|inf|ind|q?nan)+")
# This matches what programs and spreadsheets print in place of a value.
_NO_VALUE = re.compile(r"(?i)n/a|#[a-z][\w/]*[!?]?|err(or)?|null|none")
_EMPTY_CELL = re.compile(r"(^|[,;])\s*[,;]")
_USE_A_PATTERN = "a pattern can say which numbers are meant"


class Row(NamedTuple):
    """One line of output.

    Attributes:
        line: The whole line.
        label: The label with which it begins, or "".
        text: What follows the label.
        numbers: How many numbers `text` holds, or 0 if it holds anything else.
    """

    line: str
    label: str
    text: str
    numbers: int

    @classmethod
    def of(cls, line: str) -> "Row":
        match = _LABEL.match(line.strip())
        label = match[0] if match else ""
        text = _R_INDEX.sub("", line.strip().removeprefix(label))
        return cls(line, label, text, len(numbers_in(text) or ()))


def tail(file: IO[bytes], count: int | None) -> str:
    """Return as much of the end of an output as `count` values may need, in whole lines. None means any number."""
    encoding = _encoding(file)
    size = file.seek(0, os.SEEK_END)
    limit = min(_TAIL_BYTES, _TAIL_BYTES_PER_VALUE * count) if count else _TAIL_BYTES
    file.seek(max(0, size - limit) // _ALIGNMENT * _ALIGNMENT)
    text = file.read().decode(encoding, "replace").replace("\ufeff", "")
    return text if size <= limit else text.partition("\n")[2]


def last_values(text: str, count: int | None) -> list[float] | None:
    """Return the `count` values that end the text, or with None all values on its last lines of numbers.

    Returns:
        The values, or None if the text does not end in that many.

    Raises:
        Unreadable: The values can be read in two ways.
    """
    lines = [line.rstrip() for line in re.split("[\r\n]+", COLOUR.sub("", text))]
    lines = [line for line in lines if line and not _MATLAB_COLUMNS.fullmatch(line.lstrip())]
    rows = _pop_rows(lines, count) if count else _pop_table(lines)
    decimal_comma = has_decimal_commas([row.text for row in rows])
    backwards: list[float] = []
    used: list[str] = []
    while rows and (count is None or len(backwards) < count):
        used.append(rows.pop().text)
        backwards += reversed(numbers_in(used[-1], decimal_comma) or [])
    if not backwards or count not in (None, len(backwards)):
        return None
    refuse_doubtful_signs(used)
    line_above = rows[-1].line if rows else "".join(lines[-1:])
    factor = _common_factor(line_above)
    return [value * factor for value in reversed(backwards)]


def matched_values(file: IO[bytes], pattern: re.Pattern[bytes], count: int | None) -> list[float] | None:
    """Return the `count` values in the groups of a pattern's last matches, or with None those of all matches.

    A pattern without groups counts as one group. The output is searched on disk, so it may be of any size.

    Returns:
        The values, or None if the matches hold another number of them, or anything but numbers.

    Raises:
        Unreadable: The values can be read in two ways.
    """
    with tempfile.TemporaryFile() as plain:
        mentions_returns = bool(re.search(rb"\r|\\r", pattern.pattern))
        _copy_as_utf8(file, plain, keep_line_ends=mentions_returns)
        if not plain.tell():  # An empty file cannot be mapped.
            return None
        with mmap.mmap(plain.fileno(), 0, access=mmap.ACCESS_READ) as content:
            found = deque((b" ".join(match.groups(b"") or [match[0]]) for match in pattern.finditer(content)), count)
    texts = [text.decode(errors="replace") for text in found]
    decimal_comma = has_decimal_commas(texts)
    backwards: list[float] = []
    while texts and (count is None or len(backwards) < count):
        numbers = numbers_in(texts.pop(), decimal_comma)
        if not numbers:
            return None
        backwards += reversed(numbers)
    if not backwards or count not in (None, len(backwards)):
        return None
    return backwards[::-1]


def _common_factor(line: str) -> float:
    """Return the factor that MATLAB has printed on this line, or 1 if it is any other line."""
    match = _MATLAB_FACTOR.fullmatch(line.strip())
    numbers = numbers_in(match[1]) if match else None
    return numbers[0] if numbers else 1


def _pop_rows(lines: list[str], most: int) -> list[Row]:
    """Remove up to `most` rows of numbers from the end of `lines`, and return them."""
    rows: list[Row] = []
    while lines and len(rows) < most:
        row = Row.of(lines[-1])
        if not row.numbers:
            break
        rows.append(row)
        lines.pop()
    return rows[::-1]


def _pop_table(lines: list[str]) -> list[Row]:
    """Remove the table of terms from the end of `lines`, and return it. It must be clear where the table begins."""
    rows = _pop_rows(lines, len(lines))
    if not rows:
        return []
    table = _from_last_label(rows)
    lines += [row.line for row in rows[: -len(table)]]

    if lines and _is_damaged(lines[-1], Row.of("".join(lines[-2:-1])), table[0]):
        raise Unreadable(f"{_quoted(lines[-1].strip())} among its terms, which is no row of numbers")
    for row in table:
        if _EMPTY_CELL.search(row.text):
            raise Unreadable(f"{_quoted(row.text)} among its terms, which has an empty cell")
    if _is_numbered(table):
        raise Unreadable(f"rows that seem to be numbered, such as {_quoted(table[-1].text)}; {_USE_A_PATTERN}")
    return table


def _from_last_label(rows: list[Row]) -> list[Row]:
    """Return the rows that belong to the last label, or all rows if none has a label."""
    labelled = [at for at, row in enumerate(rows) if row.label]
    if not labelled:
        return rows
    last = labelled[-1]
    if last == len(rows) - 1:
        return _labelled_rows(rows)
    # A label with a single number, such as a time, stands above the vector. One with more begins the vector.
    return rows[last + 1 :] if rows[last].numbers == 1 else rows[last:]


def _labelled_rows(rows: list[Row]) -> list[Row]:
    """Return the last row, with those above it if their labels count up to its own, as `well 1 =`, `well 2 =` do."""
    last = rows[-1]
    if len(rows) == 1 or not rows[-2].label or rows[-2].numbers != last.numbers:
        return [last]
    first = max((at + 1 for at, row in enumerate(rows) if _stem(row.label) != _stem(last.label)), default=0)
    indices = [int("".join(re.findall(r"\d", row.label)) or 0) for row in rows[first:]]
    are_consecutive = all(after == before + 1 for before, after in pairwise(indices))
    if len(indices) > 1 and indices[0] <= 1 and are_consecutive and last.numbers == 1:
        return rows[first:]
    if last.numbers > 1 and rows[-2].label == last.label:  # The row above is the same vector at an earlier step.
        return [last]
    raise Unreadable(f"several labelled rows, such as {_quoted(last.line.strip())}; {_USE_A_PATTERN}")


def _stem(label: str) -> str:
    """Return a label without its digits and spaces."""
    return re.sub(r"[\d\s]+", "", label)


def _is_numbered(rows: list[Row]) -> bool:
    """Return whether rows of decimal numbers each begin with their own number, counted from 0 or from 1."""
    if len(rows) < _LEAST_NUMBERED_ROWS or not all(row.numbers > 1 and "." in row.text for row in rows):
        return False
    firsts = [row.text.split()[0].rstrip(",;") for row in rows]
    return any(firsts == [str(origin + place) for place in range(len(rows))] for origin in (0, 1))


def _is_damaged(line: str, above: Row, below: Row) -> bool:
    """Return whether a line that is not all numbers is a damaged row of the table below it, and not a heading."""
    row = Row.of(line)
    words = row.text.split()
    if row.numbers or not words:
        return False
    # Among labelled rows, a damaged one has a label like that of the next.
    if row.label or below.label:
        return bool(row.label) and _stem(row.label) == _stem(below.label)
    # Fortran fills a column that overflows with stars.
    if all(set(word) == {"*"} for word in words):
        return len(line) == len(below.line) or (bool(above.numbers) and len(line) < _BANNER_WIDTHS * len(below.line))
    if _MATLAB_FACTOR.fullmatch(line.strip()):
        return False

    cells = re.split(r"[,;\s]+", row.text)
    numeric = [cell for cell in cells if numbers_in(cell)]
    only_lacks_values = all(numbers_in(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
    has_gaps = bool(numeric) and only_lacks_values and len(cells) == below.numbers
    has_stray_word = len(cells) - 1 == len(numeric) == below.numbers and sum("." in cell for cell in numeric) > 1
    is_between_rows = not above.label and above.numbers == len(words) == below.numbers and any(map(numbers_in, words))
    return has_gaps or has_stray_word or is_between_rows or bool(_GARBLED.fullmatch(line))


def _quoted(text: str) -> str:
    return repr(text[:_QUOTED_CHARACTERS])


def _encoding(file: IO[bytes]) -> str:
    """Return the encoding of an output, from its start."""
    file.seek(0)
    sample = bytearray(file.read(_SAMPLE_BYTES))
    # A sample that ended inside a character would not be valid UTF-8.
    while not sample[-1:].isascii() and len(sample) < 2 * _SAMPLE_BYTES:
        more = file.read(_ALIGNMENT)
        if not more:
            break
        sample += more
    return encoding_of(bytes(sample))


def _copy_as_utf8(source: IO[bytes], target: IO[bytes], keep_line_ends: bool) -> None:
    """Copy an output in the encoding of the pattern, without a byte-order mark. Line ends become plain unless kept."""
    encoding = _encoding(source)
    errors = "surrogateescape" if encoding == "utf_8" else "replace"
    source.seek(0)
    reader = io.TextIOWrapper(source, encoding, errors, newline="" if keep_line_ends else None)
    writer = io.TextIOWrapper(target, "utf-8", errors, newline="")
    writer.write(reader.read(1).removeprefix("\ufeff"))
    shutil.copyfileobj(reader, writer)
    # A wrapper that is not detached closes its file when it is collected.
    reader.detach()
    writer.detach()
