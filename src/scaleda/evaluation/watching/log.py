"""The log of a run: a CSV file that gets a row for each point and its cost, as the answers arrive."""

import csv
import io
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from scaleda.common.arrays import Points, Vector
from scaleda.common.messages import spreadsheet_text
from scaleda.common.writing import PathLike, cut_torn_line, is_stream, naming_errors, opened_in_place, require_writable
from scaleda.problem.description import Problem
from scaleda.problem.headings import cost_heading


def _line(cells: Iterable[str]) -> str:
    """Return one row of CSV, with its line ending."""
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue()


def _header(names: Sequence[str]) -> bytes:
    """Return the first line of a log for variables with these names."""
    text = _line(map(spreadsheet_text, [*names, cost_heading(names)]))
    # Excel reads a file as UTF-8 only if it starts with the byte-order mark.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _require_header(path: PathLike, header: bytes) -> None:
    """Refuse an existing file that does not start with this header."""
    with Path(path).open("rb") as file:
        if file.read(len(header)) != header:
            raise ValueError(f"the log {path} already exists with other columns; choose another path")


class EvaluationLog:
    """An open log. An existing file with the same columns is added to, and one with other columns is refused."""

    def __init__(self, path: PathLike, problem: Problem) -> None:
        require_writable(path, "log")
        self._path = path
        self._naming = problem.naming
        header = _header(problem.space.labels)
        is_continued = not is_stream(path) and Path(path).is_file() and Path(path).stat().st_size > 0
        if is_continued:
            _require_header(path, header)
            cut_torn_line(path)
        self._file = opened_in_place(Path(path)) if is_stream(path) else Path(path).open("ab")  # noqa: SIM115
        if not is_continued:
            self._file.write(header)

    def add(self, points: Points, costs: Vector) -> None:
        """Write a row for each point, and flush the file."""
        with naming_errors(self._path, "log"):
            for point, cost in zip(points, costs.tolist(), strict=True):
                values = [*self._naming.plain(point), cost]
                cells = (spreadsheet_text(value) if isinstance(value, str) else repr(value) for value in values)
                self._file.write(_line(cells).encode())
            self._file.flush()

    def close(self) -> None:
        """Close the file."""
        with suppress(OSError):  # Each batch was flushed, so what cannot be written now has been reported.
            self._file.close()
