"""A study's results as a tidy table, with one row for each run."""

import re
from types import ModuleType
from typing import TYPE_CHECKING

from scaleda.common.messages import missing_extra, warn
from scaleda.common.writing import PathLike
from scaleda.study.store import CELL, Row, mixed_code, read_rows

if TYPE_CHECKING:
    import pandas

_COLUMNS = (*CELL, "method", "error", "target", "fun", "nfev", "seconds", "status", "failure", "learned")
_OPTIONAL_COLUMNS = ("population", "tried", "code")  # The table has these only if some run has them.
_HISTORY_COLUMNS = ("history_nfev", "history_error")
_FLOAT_COLUMNS = ("error", "target", "fun", "seconds")
# A varied option cannot have a column of these names. The last is a column that the report adds.
_RESERVED = (*_COLUMNS, *_HISTORY_COLUMNS, "tried", "code", "case")


def natural(text: object) -> list[int | str]:
    """Return a key for sorting that compares the numbers within a text by value, and so puts f2 before f10."""
    parts = re.split(r"(\d+)", str(text))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def import_pandas() -> ModuleType:
    """Return pandas, or raise an ImportError that says how to install it."""
    try:
        import pandas
    except ImportError:
        raise missing_extra("analysing a study", "study") from None
    module: ModuleType = pandas
    return module


def load_study(path: PathLike) -> "pandas.DataFrame":
    """Return the results of a study as a table, with one row for each run. The study may still be running.

    Args:
        path: The file that `run_study` or `scaleda study` has written.

    Returns:
        A pandas table, sorted by its first four columns. `attrs["title"]` is the study's title, and `attrs["factors"]`
        lists the columns of the options that the plan varied. Such a column has its option's name, with `options.` in
        front if that is the name of one of the other columns:

        - `label`, `problem`, `dimension`, `seed`: Which run this is. A label names a method with its varied options.
        - `method`: The method as the plan names it.
        - `fun`, `error`: The best cost, and that cost less the problem's optimum. Both are NaN for a failed run.
        - `target`: The error at which the run was to stop, or NaN.
        - `nfev`, `seconds`: The evaluations and the time that the run took.
        - `status`: The name of a `Status`, or "RETURNED" for a user's function that ended before its budget did.
        - `failure`: The error that ended the run, or "".
        - `learned`: The summary of the result, as text.
        - `history_nfev`, `history_error`: Lists of counts of evaluations, and of the best error at each.
        - `population`, `tried`: The outcome of `bisect`, if the plan has one.
        - `code`: A digest of the user's file, if the plan names a method in one.

    Raises:
        ValueError: If the file is not a study's, is damaged, or comes from a newer release.
        OSError: If the file cannot be read.
        ImportError: If the extra `study` is not installed.
    """
    pd = import_pandas()
    title, rows = read_rows(path)
    rows.sort(key=lambda row: [natural(row[key]) for key in CELL])
    caution = mixed_code((row["label"], row.get("code")) for row in rows)
    if caution:
        warn(caution)
    factors = list(dict.fromkeys(key for row in rows for key in _levels_of(row)))
    optional = [name for name in _OPTIONAL_COLUMNS if any(name in row for row in rows)]
    columns = list(dict.fromkeys([*_COLUMNS, *factors, *optional, *_HISTORY_COLUMNS]))
    table = pd.DataFrame([row | _levels_of(row) for row in rows], columns=columns)
    table = table.astype(dict.fromkeys(_FLOAT_COLUMNS, float))
    table.attrs.update(title=title, factors=factors)
    return table


def _levels_of(row: Row) -> Row:
    """Return the run's varied options, with the names and values that they have in the table."""
    levels = {}
    for key, value in row["factors"].items():
        column = f"options.{key}" if key in _RESERVED else key
        if value is None:
            levels[column] = "none"  # pandas would take None for a missing value.
        elif isinstance(value, list | dict):
            levels[column] = str(value)  # pandas cannot group by a list.
        else:
            levels[column] = value
    return levels
