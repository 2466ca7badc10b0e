"""The section of a run's report that lists its distinct optima, and the variables that tell them apart."""

from collections.abc import Iterator, Sequence

import numpy as np

from scaleda import plots
from scaleda.common.messages import counted, some
from scaleda.optima import distinguishing_variables
from scaleda.plots.basins import MOST_LINES
from scaleda.plots.views import cost_word, option_text
from scaleda.report.page import LOW_PICTURE, MOST_LETTERS, MOST_ROWS, Section, plot
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.result import Optimum, Result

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

    section = Section(_TITLE, _text(result), [plot(plots.optima_variables, result)])
    if len(result.optima) <= MOST_LINES:
        section.tables.append(_table(result, result.optima, "optima"))
    else:
        folded = "Every optimum" if len(result.optima) <= MOST_ROWS else f"The best {MOST_ROWS:,}"
        section.pictures.append(plot(plots.optima, result, LOW_PICTURE))
        section.tables.append(_table(result, result.optima[:MOST_LINES]))
        section.tables.append(_table(result, result.optima[:MOST_ROWS], "optima", folded))
    yield section


def _text(result: Result) -> str:
    count = len(result.optima)
    best = result.optima[:MOST_LINES]
    leading = distinguishing_variables(result, best)
    which = "They" if count <= MOST_LINES else f"The best {MOST_LINES}"
    text = f"The run met {count:,} distinct optima. {which} differ most in {_names(result, leading)}."

    # A small difference does not count as alike if it is all that tells one optimum from the best.
    differing = set(leading).union(*(_differences_from_best(result, optimum) for optimum in best))
    free = np.flatnonzero(result.bounds[:, 0] < result.bounds[:, 1]).tolist()
    alike = [variable for variable in free if variable not in differing]
    if alike:
        text += f" They are much alike in {_names(result, alike)}."
    text += (
        "\n\nA difference is measured against the variable's range. A variable that has no effect may differ too, by "
        "chance. An optimum that the run met only in passing may still be improved a little."
    )
    if len(result.x) > _MOST_COLUMNS:
        text += f" The table gives {counted(min(len(leading), _MOST_COLUMNS), 'variable')}, and result.optima has all."
    return text


def _differences_from_best(result: Result, optimum: Optimum) -> list[int]:
    return distinguishing_variables(result, [result.optima[0], optimum])


def _table(result: Result, optima: Sequence[Optimum], name: str = "", folded: str = "") -> Table:
    """Return a table of these optima. It has every variable if there is room, or else those that differ most."""
    columns = list(range(len(result.x)))
    if len(columns) > _MOST_COLUMNS:
        columns = distinguishing_variables(result, optima)[:_MOST_COLUMNS]
    rows: list[Line] = []
    for rank, optimum in enumerate(optima, 1):
        values = [_value(result, variable, optimum.x[variable]) for variable in columns]
        differences = _names(result, _differences_from_best(result, optimum), _MOST_NAMED_IN_A_ROW)
        rows.append([number(rank), number(optimum.fun, ".8g"), *values, Cell(differences, "long")])
    names = [result.names[variable][:MOST_LETTERS] for variable in columns]
    return Table(["rank", cost_word(result), *names, "differs from the best in"], rows, name, folded)


def _value(result: Result, variable: int, value: float) -> Cell:
    if variable in result.choices:
        return Cell(option_text(result, variable, value)[:MOST_LETTERS])
    return number(value, ".6g")


def _names(result: Result, variables: Sequence[int], most: int = _MOST_COLUMNS) -> str:
    return some([result.names[variable] for variable in variables], most)
