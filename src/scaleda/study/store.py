"""A study's results: a line of JSON that names the format, and then a line for each run."""

import json
import os
from pathlib import Path
from typing import Any

from scaleda.files.formats import Format, NewerFormat
from scaleda.files.writing import PathLike, cut_torn_line, replacing, require_writable

FORMAT = Format("scaleda-study", 1)
CELL = ("label", "problem", "dimension", "seed")


def is_study(path: PathLike) -> bool:
    with Path(path).open("rb") as file:
        return f'"{FORMAT.name}"'.encode() in file.readline(200)


def read_rows(path: PathLike) -> tuple[str, list[dict[str, Any]]]:
    """The title, and the latest row in each cell. A last line that a kill cut short is left out."""
    if not is_study(path):
        raise ValueError(f"{path} does not hold the results of a study; choose another path")
    *lines, last = Path(path).read_bytes().split(b"\n")
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    number = 1
    try:
        header = json.loads(lines[0] if lines else last)
        FORMAT.take_header(header, path)
        title = str(header["title"])
        for number, line in enumerate(lines[1:], 2):  # noqa: B007  the error names it
            if line.strip():
                row = json.loads(line)
                rows[tuple(row[key] for key in CELL)] = row
    except NewerFormat:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path}, line {number} is damaged; delete that line, and its run will be repeated") from None
    return title, list(rows.values())


class Store:
    def __init__(self, path: PathLike, title: str) -> None:
        require_writable(path, "results")
        if not Path(path).exists() or not Path(path).stat().st_size:
            with replacing(path) as file:
                file.write(json.dumps({**FORMAT.header, "title": title}).encode() + b"\n")
        self.done = {row.get("fingerprint") for row in read_rows(path)[1]}
        cut_torn_line(path)
        self._path = Path(path)

    def add(self, row: dict[str, Any]) -> None:
        with self._path.open("ab") as file:
            file.write(json.dumps(row).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
