"""The section of a run's report that lists its distinct optima, and the variables that tell them apart."""

from collections.abc import Iterator

import numpy as np

from scaleda import plots
from scaleda.common.arrays import Indices, Matrix
from scaleda.common.messages import counted, some
from scaleda.plots.basins import MOST_LINES, gaps_from_best, telling, telling_apart
from scaleda.plots.views import cost_word, option_text
from scaleda.report.page import LOW_PICTURE, MOST_LETTERS, MOST_ROWS, Section, plot
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.result import Result

_TITLE = "Distinct optima"
_MOST_COLUMNS = 5  # The table gives the values of so many variables. More would not fit across the page.
_MOST_NAMED_IN_A_ROW = 3


def sections(result: Result) -> Iterator[Section]:
    """Yield the section, unless the method lists no optima."""
    if not result.optima:
        return
    if len(result.optima) == 1:
        yield Section(_TITLE, "The run met only one. That does not prove that there is no other.")
        return

    gaps = gaps_from_best(result)
    leading = telling_apart(gaps[:MOST_LINES])
    section = Section(_TITLE, _text(result, leading), [plot(plots.optima_variables, result)])
    if len(result.optima) <= MOST_LINES:
        section.tables.append(Table(*_listing(result, gaps, leading), "optima"))
    else:
        section.pictures.append(plot(plots.optima, result, LOW_PICTURE))
        section.tables.append(Table(*_listing(result, gaps[:MOST_LINES], leading)))
        gaps = gaps[:MOST_ROWS]
        folded = "Every optimum" if len(result.optima) <= MOST_ROWS else f"The best {MOST_ROWS:,}"
        section.tables.append(Table(*_listing(result, gaps, telling_apart(gaps)), "optima", folded))
    yield section


def _text(result: Result, leading: Indices) -> str:
    count = len(result.optima)
    which = "They" if count <= MOST_LINES else f"The best {MOST_LINES}"
    text = f"The run met {count:,} distinct optima. {which} differ most in {_names(result, leading, _MOST_COLUMNS)}."
    is_free = result.bounds[:, 0] < result.bounds[:, 1]
    alike = np.setdiff1d(np.flatnonzero(is_free), leading)
    if len(alike):
        text += f" They are much alike in {_names(result, alike, _MOST_COLUMNS)}."
    text += (
        "\n\nA difference is measured against the variable's range. A variable that has no effect may differ too, by "
        "chance. An optimum that the run met only in passing may still be improved a little."
    )
    if len(result.x) > _MOST_COLUMNS:
        text += f" The table gives {counted(min(len(leading), _MOST_COLUMNS), 'variable')}, and result.optima has all."
    return text


def _listing(result: Result, gaps: Matrix, leading: Indices) -> tuple[list[str], list[Line]]:
    """Return the heading and the rows of a table of the first optima, which has a row for each row of `gaps`."""
    has_room_for_all = len(result.x) <= _MOST_COLUMNS
    columns = list(range(len(result.x))) if has_room_for_all else leading[:_MOST_COLUMNS].tolist()
    names = [result.names[variable][:MOST_LETTERS] for variable in columns]
    rows: list[Line] = []
    for rank, ((x, fun), own_gaps) in enumerate(zip(result.optima, gaps, strict=False), 1):
        values = [_value(result, variable, x[variable]) for variable in columns]
        differences = Cell(_names(result, telling(own_gaps), _MOST_NAMED_IN_A_ROW), "long")
        rows.append([number(rank), number(fun, ".8g"), *values, differences])
    return ["rank", cost_word(result), *names, "differs from the best in"], rows


def _value(result: Result, variable: int, value: float) -> Cell:
    if variable in result.choices:
        return Cell(option_text(result, variable, value)[:MOST_LETTERS])
    return number(value, ".6g")


def _names(result: Result, variables: Indices, most: int) -> str:
    return some([result.names[variable] for variable in variables], most)
