"""Workbooks and pandas tables, turned into rows of text.

Their cells have types. As text, they go through the same reader as a CSV file, and so obey the same rules.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scaleda.common.messages import some, warn
from scaleda.problem.sheets.dialects import columns_under
from scaleda.problem.sheets.layout import Row, has_heading
from scaleda.problem.sheets.records import Listed


def frame_rows(frame: Any, argument: str) -> list[Row]:
    """Return the rows of a pandas table, which may have a variable in each row or in each column.

    An index of text gives the names, unless a column does. A warning calls the table by the name of its `argument`.
    """
    index = getattr(frame, "index", [])
    table = [list(frame.columns), *frame.to_numpy().tolist()]
    # The index keeps its own heading if that means a name, because PEtab's tables are known by theirs.
    index_heading = str(getattr(index, "name", None))
    if columns_under([index_heading]) != ["name"]:
        index_heading = "name"
    roles = columns_under([index_heading, *map(str, frame.columns)])
    if any(isinstance(label, str) for label in index) and "name" not in roles[1:]:
        table = [[label, *cells] for label, cells in zip([index_heading, *index], table, strict=True)]
    for rows in (rows_of(table), rows_of(zip(*table, strict=True))):
        if has_heading(rows):
            return rows
    headings = [repr(heading) for heading in frame.columns if isinstance(heading, str)]
    if headings:
        warn(
            f"{argument}: the headings {some(headings)} are not understood, so each row is read as a variable "
            "with its lower bound first; label the bounds 'lower' and 'upper'"
        )
    return rows_of(table[1:])


def rows_of(table: Iterable[Sequence[Any]]) -> list[Row]:
    """Return the rows that are not empty, as text and numbered from 1."""
    rows = []
    for line, values in enumerate(table, 1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _text(value: Any) -> str:
    """Return the text of a cell. A number reads back exactly, and a missing value is empty."""
    if isinstance(value, np.ndarray):
        return Listed.of(value.tolist())
    if isinstance(value, list | tuple):
        return Listed.of(list(value))
    if isinstance(value, float) and not np.isnan(value):
        text = repr(value).removesuffix(".0")
        # With exactly three decimals, 1.125 could also be read as 1125. A fourth settles it.
        return f"{text}0" if re.search(r"\.\d{3}$", text) else text
    if value is None or str(value) in ("nan", "<NA>"):
        return ""
    return str(value).strip()
