"""The values in a program's output: on its last lines, or wherever a pattern matches."""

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

_TAIL = 2**26  # bytes at the end of an output in which its values must lie; for one value, a thousandth of that
# The encoding is judged from this many bytes at the start of an output. More would cost time in every evaluation.
_SAMPLE_BYTES = 2**16
# A cut at a multiple of this many bytes splits no code unit of UTF-16 or UTF-32.
_ALIGNMENT = 4
_LABEL = re.compile(r"(?:[^\W\d][^=:]*[=:]|\[1\](?=\s+\S))\s*")  # such as "cost =", or R's place in a vector
_CONTINUED = re.compile(r"^\[\d+\]\s+(?=\S)")
_COLUMNS = re.compile(r"Columns? \d+.*")  # MATLAB's heading in a wide vector
_FACTOR = re.compile(r"(\S+) \*")  # and its common factor above one
_GARBLED = re.compile(r"(?i)(?=.*\d[.,]\d)(?:[-+\d.,ed*#\s()]|inf|ind|q?nan)+")  # overflowed, or run together
_NO_VALUE = re.compile(r"(?i)n/a|#[a-z][\w/]*[!?]?|err(or)?|null|none")
_EMPTY_CELL = re.compile(r"(^|[,;])\s*[,;]")
_USE_A_PATTERN = "a pattern can say which numbers are meant"


class Row(NamedTuple):
    line: str
    label: str
    text: str  # after the label
    numbers: int  # how many; 0 if it has anything else

    @classmethod
    def of(cls, line: str) -> "Row":
        label = match[0] if (match := _LABEL.match(line.strip())) else ""
        text = _CONTINUED.sub("", line.strip().removeprefix(label))
        return cls(line, label, text, len(numbers_in(text) or ()))


def last_values(text: str, count: int | None) -> list[float] | None:
    """The `count` values that end the text; or with None, all on its last lines of numbers."""
    lines = [line.rstrip() for line in re.split("[\r\n]+", COLOUR.sub("", text))]
    lines = [line for line in lines if line and not _COLUMNS.fullmatch(line.lstrip())]
    rows = _last_rows(lines, count) if count else _last_table(lines)
    decimal_comma = has_decimal_commas([row.text for row in rows])
    values: list[float] = []
    used: list[str] = []
    while rows and (count is None or len(values) < count):
        used.append(rows.pop().text)
        values += (numbers_in(used[-1], decimal_comma) or [])[::-1]
    if not values or count not in (None, len(values)):
        return None
    refuse_doubtful_signs(used)
    above = rows[-1].line if rows else "".join(lines[-1:])
    factor = numbers_in(match[1]) if (match := _FACTOR.fullmatch(above.strip())) else None
    return [value * (factor[0] if factor else 1) for value in reversed(values)]


def _last_rows(lines: list[str], most: int) -> list[Row]:
    """Take rows of numbers off the end of `lines`."""
    rows: list[Row] = []
    while lines and len(rows) < most and (row := Row.of(lines[-1])).numbers:
        rows.append(row)
        lines.pop()
    return rows[::-1]


def _last_table(lines: list[str]) -> list[Row]:
    """Nothing says how many rows it has, so it must be plain where it begins."""
    if not (rows := _last_rows(lines, len(lines))):
        return []
    if labelled := [at for at, row in enumerate(rows) if row.label]:
        first = labelled[-1]
        # A label begins a long vector, unless it has a single number, such as a time, and the vector follows.
        table = _labelled(rows) if first == len(rows) - 1 else rows[first + (rows[first].numbers == 1) :]
        lines += [row.line for row in rows[: -len(table)]]
        rows = table
    if lines and _is_damaged(lines[-1], Row.of("".join(lines[-2:-1])), rows[0]):
        raise Unreadable(f"{lines[-1].strip()[:200]!r} among its terms, which is no row of numbers")
    if gappy := next((row for row in rows if _EMPTY_CELL.search(row.text)), None):
        raise Unreadable(f"{gappy.text[:200]!r} among its terms, which has an empty cell")
    places = [row.text.split()[0].rstrip(",;") for row in rows if row.numbers > 1 and "." in row.text]
    if len(places) == len(rows) > 2 and any(places == [str(n + k) for n in range(len(rows))] for k in (0, 1)):
        raise Unreadable(f"rows that seem to be numbered, such as {rows[-1].text[:200]!r}; {_USE_A_PATTERN}")
    return rows


def _labelled(rows: list[Row]) -> list[Row]:
    """The last row alone; or with it those above whose labels count up to its own, as `well 1 =`, `well 2 =`."""
    last = rows[-1]
    if len(rows) == 1 or not rows[-2].label or rows[-2].numbers != last.numbers:
        return [last]
    first = max((at + 1 for at, row in enumerate(rows) if _stem(row.label) != _stem(last.label)), default=0)
    places = [int("".join(re.findall(r"\d", row.label)) or 0) for row in rows[first:]]
    counted = len(places) > 1 and places[0] <= 1 and all(after == before + 1 for before, after in pairwise(places))
    if counted and last.numbers == 1:
        return rows[first:]
    if last.numbers > 1 and rows[-2].label == last.label:  # the same vector, as it was at an earlier step
        return [last]
    raise Unreadable(f"several labelled rows, such as {last.line.strip()[:200]!r}; {_USE_A_PATTERN}")


def _stem(label: str) -> str:
    return re.sub(r"[\d\s]+", "", label)


def _is_damaged(line: str, above: Row, below: Row) -> bool:
    """Whether a line that is not all numbers is a row of the table below it, and not a heading."""
    row = Row.of(line)
    words = row.text.split()
    if row.numbers or row.label or below.label:
        return bool(words and not row.numbers and row.label and _stem(row.label) == _stem(below.label))
    if all(set(word) == {"*"} for word in words) and words:  # Fortran's overflow is as wide as its column
        return len(line) == len(below.line) or (bool(above.numbers) and len(line) < 2 * len(below.line))
    if _FACTOR.fullmatch(line.strip()):
        return False
    cells = re.split(r"[,;\s]+", row.text)
    has_gaps = any(map(numbers_in, cells)) and all(numbers_in(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
    between = not above.label and above.numbers == len(words) == below.numbers and any(map(numbers_in, words))
    numeric = [cell for cell in cells if numbers_in(cell)]
    has_stray_word = len(cells) - 1 == len(numeric) == below.numbers and sum("." in cell for cell in numeric) > 1
    return (has_gaps and len(cells) == below.numbers) or between or has_stray_word or bool(_GARBLED.fullmatch(line))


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


def tail(file: IO[bytes], count: int | None) -> str:
    encoding, size, limit = _encoding(file), file.seek(0, os.SEEK_END), min(_TAIL, _TAIL // 1000 * (count or 1000))
    file.seek(max(0, size - limit) // _ALIGNMENT * _ALIGNMENT)
    text = file.read().decode(encoding, "replace").replace("\ufeff", "")
    return text if size <= limit else text.partition("\n")[2]


def matched_values(file: IO[bytes], pattern: re.Pattern[bytes], count: int | None) -> list[float] | None:
    """In the groups of the last matches, or with None of all; a pattern without groups stands for one."""
    with tempfile.TemporaryFile() as plain:
        _copy_as_utf8(file, plain, keep_line_ends=bool(re.search(rb"\r|\\r", pattern.pattern)))
        if not plain.tell():
            return None
        with mmap.mmap(plain.fileno(), 0, access=mmap.ACCESS_READ) as content:
            found = deque((b" ".join(match.groups(b"") or [match[0]]) for match in pattern.finditer(content)), count)
    texts = [text.decode(errors="replace") for text in found]
    decimal_comma = has_decimal_commas(texts)
    values: list[float] = []
    while texts and (count is None or len(values) < count):
        if not (numbers := numbers_in(texts.pop(), decimal_comma)):
            return None
        values += numbers[::-1]
    return values[::-1] if values and count in (None, len(values)) else None


def _copy_as_utf8(source: IO[bytes], target: IO[bytes], keep_line_ends: bool) -> None:
    encoding = _encoding(source)
    errors = "surrogateescape" if encoding == "utf_8" else "replace"
    source.seek(0)
    reader = io.TextIOWrapper(source, encoding, errors, newline="" if keep_line_ends else None)
    writer = io.TextIOWrapper(target, "utf-8", errors, newline="")
    writer.write(reader.read(1).removeprefix("\ufeff"))
    shutil.copyfileobj(reader, writer)
    # Or each would close its file.
    reader.detach()
    writer.detach()
