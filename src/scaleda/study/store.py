"""A study's results: a line of JSON that names the format, and then a line for each run."""

import json
import os
from pathlib import Path
from typing import Any

from scaleda.common.writing import PathLike, cut_torn_line, replacing, require_writable
from scaleda.rules import TEXT, whole
from scaleda.storage.formats import Format, NewerFormat

FORMAT = Format("scaleda-study", 1)
_CELL_RULES = {"label": TEXT, "problem": TEXT, "dimension": whole(1), "seed": whole(0)}
CELL = tuple(_CELL_RULES)
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


def is_study(path: PathLike) -> bool:
    with Path(path).open("rb") as file:
        return f'"{FORMAT.name}"'.encode() in file.readline(200)


def read_rows(path: PathLike) -> tuple[str, list[dict[str, Any]]]:
    """The title, and the latest row in each cell."""
    title, rows, _ = _read(path)
    return title, rows


def _read(path: PathLike) -> tuple[str, list[dict[str, Any]], bool]:
    """Also whether a kill has cut the last line short. That line is left out."""
    if not is_study(path):
        raise ValueError(f"{path} does not hold the results of a study; choose another path")
    first, *lines = Path(path).read_bytes().split(b"\n")
    try:
        FORMAT.take_header(header := json.loads(first), path)
        title = str(header["title"])
    except NewerFormat:
        raise
    except _DAMAGE:
        raise ValueError(
            f"{path}, line 1 is damaged; it must be UTF-8 JSON with the format, version and title"
        ) from None
    rows, torn = {}, False
    for number, line in enumerate(lines, 2):
        try:
            if line.strip():
                row = json.loads(line)
                rows[tuple(rule.check(key, row[key]) for key, rule in _CELL_RULES.items())] = row
        except _DAMAGE:
            if not (torn := number > len(lines)):
                raise ValueError(f"{path}, line {number} is damaged; delete it, and its run will be repeated") from None
    return title, list(rows.values()), torn


class Store:
    def __init__(self, path: PathLike, title: str) -> None:
        require_writable(path, "results")
        if not Path(path).exists() or not Path(path).stat().st_size:
            with replacing(path, "study") as file:
                file.write(json.dumps({**FORMAT.header, "title": title}).encode() + b"\n")
        _, rows, torn = _read(path)
        self._path, self.done = Path(path), {row.get("fingerprint") for row in rows}
        if torn:
            cut_torn_line(path)

    def add(self, row: dict[str, Any]) -> None:
        with self._path.open("a+b") as file:
            file.seek(-1, os.SEEK_END)
            gap = b"" if file.read(1) == b"\n" else b"\n"  # an editor may have dropped the last line end
            file.write(gap + json.dumps(row).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
