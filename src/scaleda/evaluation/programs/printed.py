"""Numbers as programs print them: in C, Fortran, R, MATLAB or Python, with a label or in colour."""

import mmap
import os
import re
from collections import deque
from contextlib import suppress
from io import BytesIO
from typing import IO

_TAIL = 2**26  # bytes at the end of an output in which its values must lie; for one value, a thousandth of that
_COLOUR = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")
_LABEL = re.compile(r"^(?:[^\W\d][^=:]*[=:]|\[1\](?=\s+\S))\s*")  # such as "cost =", or R's place in a vector
_CONTINUED = re.compile(r"^\[\d+\]\s+(?=\S)")
_COLUMNS = re.compile(r"Columns? \d+.*")  # MATLAB's heading in a wide vector
_FACTOR = re.compile(r"(\S+) \*")  # and its common factor above one
_FORTRAN = re.compile(r"(?<=[\d.])[dq](?=[+-]?\d+$)|(?<=\.\d)(?=[+-]\d{3}$)|(?<=\d\d)(?=[+-]\d{3}$)")
_WRAPPER = re.compile(r"\b(?:np\.float\d+|array|tensor)\(|[][(),;\"]")


def numbers_in(text: str) -> list[float] | None:
    """None, unless the text holds numbers and nothing else."""
    words = _WRAPPER.sub(" ", _COLOUR.sub("", text)).lower().replace("−", "-").split()
    with suppress(ValueError):
        return [float("nan" if word == "na" else _FORTRAN.sub("e", word).replace("_", "?")) for word in words]
    return None


def last_values(text: str, count: int | None) -> list[float] | None:
    """The `count` values that end the text; or with None, all on its last lines of numbers."""
    lines = [line.strip() for line in re.split("[\r\n]+", _COLOUR.sub("", text))]
    lines = [line for line in lines if line and not _COLUMNS.fullmatch(line)]
    rows: deque[list[float]] = deque()
    found = 0
    while lines and (count is None or found < count):
        bare, labels = _LABEL.subn("", lines[-1])
        if not (values := numbers_in(_CONTINUED.sub("", bare))):
            break
        rows.appendleft(values)
        found += len(values)
        del lines[-1]
        if labels and count is None:
            break
    if not found or count not in (None, found):
        return None
    factor = numbers_in(match[1]) if lines and (match := _FACTOR.fullmatch(lines[-1])) else None
    return [value * (factor[0] if factor else 1) for row in rows for value in row]


def tail(file: IO[bytes], count: int | None) -> str:
    size, limit = file.seek(0, os.SEEK_END), min(_TAIL, _TAIL // 1000 * (count or 1000))
    file.seek(0)
    wide = file.read(2) == b"\xff\xfe"  # as PowerShell writes
    file.seek(max(0, size - limit) // 2 * 2)
    text = file.read().decode("utf-16-le" if wide else "utf-8", "replace").replace("\ufeff", "")
    return text if size <= limit else text.partition("\n")[2]


def matched_values(file: IO[bytes], pattern: re.Pattern[bytes], count: int | None) -> list[float] | None:
    """In the groups of the last matches, or with None of all; a pattern without groups stands for one."""
    if not file.seek(0, os.SEEK_END):
        return None
    with (
        file.getbuffer()
        if isinstance(file, BytesIO)
        else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content
    ):
        matches = deque(
            (b" ".join(match.groups(b"") or [match[0]]) for match in pattern.finditer(content)), maxlen=count
        )
    values: list[float] = []
    while matches and (count is None or len(values) < count):
        if not (found := numbers_in(matches.pop().decode(errors="replace"))):
            return None
        values += found[::-1]
    return values[::-1] if values and count in (None, len(values)) else None
