"""Every point and its cost, in a CSV file, as they arrive."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from scaleda.common.arrays import Points, Vector
from scaleda.common.messages import spreadsheet_text
from scaleda.common.writing import PathLike, cut_torn_line, is_stream, naming_errors, opened_in_place, require_writable
from scaleda.problem.description import Problem


def _line(cells: Iterable[str]) -> str:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue()


class EvaluationLog:
    """A file that already has the same columns is added to."""

    def __init__(self, path: PathLike, problem: Problem) -> None:
        require_writable(path, "log")
        self._path = path
        self._naming, names = problem.naming, problem.space.labels
        cost = next(name for name in ("cost", "objective", "objective cost", "(cost)") if name not in names)
        text = _line(map(spreadsheet_text, [*names, cost]))
        # Excel reads a file as UTF-8 only if it starts with the byte-order mark.
        header = text.encode("utf-8" if text.isascii() else "utf-8-sig")
        known = not is_stream(path) and Path(path).is_file() and Path(path).stat().st_size > 0
        if known:
            with Path(path).open("rb") as file:
                if file.read(len(header)) != header:
                    raise ValueError(f"the log {path} already exists with other columns; choose another path")
            cut_torn_line(path)
        self._file = opened_in_place(Path(path)) if is_stream(path) else Path(path).open("ab")  # noqa: SIM115
        self._file.write(b"" if known else header)

    def add(self, points: Points, costs: Vector) -> None:
        with naming_errors(self._path, "log"):
            for point, cost in zip(points, costs.tolist(), strict=True):
                values = [*self._naming.plain(point), cost]
                self._file.write(_line(spreadsheet_text(v) if isinstance(v, str) else repr(v) for v in values).encode())
            self._file.flush()

    def close(self) -> None:
        with suppress(OSError):  # Each batch was flushed, so what cannot be written now has been reported.
            self._file.close()
