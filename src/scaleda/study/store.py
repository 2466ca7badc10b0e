"""The file of a study's results: one line of JSON that names the format, and then one line for each run.

Lines are only ever appended, and each is flushed to disk, so a kill loses at most the line that was being written. A
run's *cell* is its label, problem, dimension and seed. If a cell has several lines, the last one counts.
"""

import json
import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from scaleda.common.writing import PathLike, cut_torn_line, replacing, require_writable
from scaleda.rules import TEXT, whole
from scaleda.storage.formats import Format, NewerFormat

Row: TypeAlias = dict[str, Any]  # A row is one run as JSON data. `load_study` lists its entries.

FORMAT = Format("scaleda-study", 1)
_CELL_RULES = {"label": TEXT, "problem": TEXT, "dimension": whole(1), "seed": whole(0)}
CELL = tuple(_CELL_RULES)
_HEADER_BYTES = 200  # The name of the format stands within so many bytes of the start.
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError)  # A damaged line raises one of these.


class _Content(NamedTuple):
    """What a file holds.

    Attributes:
        title: The title of the study.
        rows: The latest row of each cell.
        is_torn: Whether a kill has cut the last line short. That line is left out of the rows.
    """

    title: str
    rows: list[Row]
    is_torn: bool


def is_study(path: PathLike) -> bool:
    """Return whether the file begins as a study's results do."""
    with Path(path).open("rb") as file:
        return f'"{FORMAT.name}"'.encode() in file.readline(_HEADER_BYTES)


def read_rows(path: PathLike) -> tuple[str, list[Row]]:
    """Return the title of a study, and the latest row of each cell."""
    content = _read(path)
    return content.title, content.rows


def _read(path: PathLike) -> _Content:
    if not is_study(path):
        raise ValueError(f"{path} does not hold the results of a study; choose another path")
    header, *lines = Path(path).read_bytes().split(b"\n")
    title = _title_in(header, path)
    last_number = 1 + len(lines)
    rows = {}
    is_torn = False
    for number, line in enumerate(lines, 2):
        if not line.strip():
            continue
        try:
            row = json.loads(line)
            cell = tuple(rule.check(key, row[key]) for key, rule in _CELL_RULES.items())
            rows[cell] = row
        except _DAMAGE:
            if number < last_number:
                raise ValueError(f"{path}, line {number} is damaged; delete it, and its run will be repeated") from None
            is_torn = True
    return _Content(title, list(rows.values()), is_torn)


def _title_in(line: bytes, path: PathLike) -> str:
    """Check the first line of a file, and return the title that it gives."""
    try:
        header = json.loads(line)
        FORMAT.take_header(header, path)
        return str(header["title"])
    except NewerFormat:
        raise
    except _DAMAGE:
        raise ValueError(
            f"{path}, line 1 is damaged; it must be UTF-8 JSON with the format, version and title"
        ) from None


def mixed_code(runs: Iterable[tuple[str, object]]) -> str:
    """Return a caution if some label has runs from several versions of the user's file, and otherwise "".

    That happens when the file is changed and the study is not then run to its end, or is run with fewer seeds.

    Args:
        runs: The label of each run, and its entry `code`, which is text only for a user's method.
    """
    versions = defaultdict(set)
    for label, code in runs:
        if isinstance(code, str):
            versions[label].add(code)
    mixed = [repr(label) for label, codes in versions.items() if len(codes) > 1]
    if not mixed:
        return ""
    return (
        f"the runs of {', '.join(mixed)} come from several versions of the code; "
        "run the study again with all its seeds and problems, or into a new file"
    )


class Store:
    """A file of results that is open for more runs. It is created if it does not exist.

    Attributes:
        done: The fingerprints of the runs that the file held when it was opened.
    """

    def __init__(self, path: PathLike, title: str) -> None:
        require_writable(path, "results")
        self._path = Path(path)
        if not self._path.exists() or not self._path.stat().st_size:
            with replacing(path, "study") as file:
                file.write(json.dumps({**FORMAT.header, "title": title}).encode() + b"\n")
        content = _read(path)
        self.done = {row.get("fingerprint") for row in content.rows}
        if content.is_torn:
            cut_torn_line(path)

    def add(self, row: Row) -> None:
        """Append a run, and return once it is on disk."""
        with self._path.open("a+b") as file:
            file.seek(-1, os.SEEK_END)
            gap = b"" if file.read(1) == b"\n" else b"\n"  # An editor may have dropped the last line end.
            file.write(gap + json.dumps(row).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
