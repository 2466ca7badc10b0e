"""A study's results as a tidy table."""

import re
from typing import Any

from scaleda.common.messages import missing_extra
from scaleda.common.writing import PathLike
from scaleda.study.store import CELL, read_rows

_COLUMNS = (*CELL, "method", "error", "target", "fun", "nfev", "seconds", "status", "failure", "learned")
_LISTS = ("history_nfev", "history_error")


def natural(text: object) -> list[Any]:
    """A key that puts f2 before f10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", str(text)))]


def load_study(path: PathLike) -> Any:
    """A pandas DataFrame with a row for each run, and a column for each option that was varied.

    `attrs` holds the `title`, and the names of those options as `factors`.
    """
    try:
        import pandas as pd
    except ImportError:
        raise missing_extra("analysing a study", "study") from None
    title, rows = read_rows(path)
    rows.sort(key=lambda row: [natural(row[key]) for key in CELL])
    factors = list(dict.fromkeys(key for row in rows for key in row["factors"]))
    searched = ["population", "tried"] if any("tried" in row for row in rows) else []
    columns = list(dict.fromkeys([*_COLUMNS, *factors, *searched, *_LISTS]))
    records = [row | {key: "none" if value is None else value for key, value in row["factors"].items()} for row in rows]
    table = pd.DataFrame(records, columns=columns)
    table = table.astype(dict.fromkeys(("error", "target", "fun", "seconds"), float))
    table.attrs.update(title=title, factors=factors)
    return table
