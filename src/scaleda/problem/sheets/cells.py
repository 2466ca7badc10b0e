"""Tables whose cells have types, as in workbooks and data frames, turned into rows of text."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scaleda.problem.sheets.layout import Row, has_heading
from scaleda.problem.sheets.records import Listed
from scaleda.problem.sheets.words import column_of


def frame_rows(frame: Any) -> list[Row]:
    """Its index gives the names, unless a column does. Each variable may also be a column."""
    index = list(getattr(frame, "index", []))
    table = [list(frame.columns), *frame.to_numpy().tolist()]
    if any(isinstance(name, str) for name in index) and "name" not in (column_of(str(cell)) for cell in table[0]):
        table = [[name, *cells] for name, cells in zip(["name", *index], table, strict=True)]
    for rows in (rows_of(table), rows_of(zip(*table, strict=True))):
        if has_heading(rows):
            return rows
    return rows_of(table[1:])


def rows_of(table: Iterable[Sequence[Any]]) -> list[Row]:
    rows = []
    for line, values in enumerate(table, 1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return Listed.of(value.tolist() if isinstance(value, np.ndarray) else list(value))
    if isinstance(value, float) and not np.isnan(value):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.125 could be read as 1125
    return "" if value is None or str(value) in ("nan", "<NA>") else str(value).strip()
