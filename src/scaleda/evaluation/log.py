"""Every point and its cost, in a CSV file, as they arrive."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from scaleda.common.arrays import Points, Vector
from scaleda.common.messages import spreadsheet_text
from scaleda.common.writing import PathLike, cut_torn_line, require_writable


class EvaluationLog:
    """A file that already has the same columns is added to."""

    def __init__(self, path: PathLike, names: Sequence[str]) -> None:
        require_writable(path, "log")
        text = io.StringIO()
        cost = next(name for name in ("cost", "objective", "objective cost", "(cost)") if name not in names)
        csv.writer(text).writerow(map(spreadsheet_text, [*names, cost]))
        # Excel reads a file as UTF-8 only if it starts with the byte-order mark.
        header = text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
        known = Path(path).is_file() and Path(path).stat().st_size > 0
        if known:
            with Path(path).open("rb") as file:
                if file.read(len(header)) != header:
                    raise ValueError(f"the log {path} already exists with other columns; choose another path")
            cut_torn_line(path)
        self._file = Path(path).open("ab")  # noqa: SIM115  it lives as long as the run
        self._file.write(b"" if known else header)

    def add(self, points: Points, costs: Vector) -> None:
        for point, cost in zip(points.tolist(), costs.tolist(), strict=True):
            self._file.write(",".join(map(repr, [*point, cost])).encode() + b"\r\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()
