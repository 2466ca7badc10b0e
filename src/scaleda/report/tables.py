"""The tables of a report, and their copies as CSV and as LaTeX.

The CSV is for computing with, so it has one value in each cell, with all its digits. The LaTeX is for printing, so it
looks as the page does. Names come from the user's files, and in neither form can they act as a formula or a command.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isnan
from pathlib import Path

from scaleda.common.writing import PathLike, naming_errors, replacing, require_writable
from scaleda.problem.headings import as_cell

_LATEX_OF = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these two would be read as part of the line break before them.
    "[": "{[}",
    "*": "{*}",
    "†": r"\dag{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "≠": r"$\neq$",
    "–": "--",
}
_NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?)(?:e([+-]\d+))?")


@dataclass(frozen=True)
class Cell:
    """One entry of a table.

    Attributes:
        text: What is shown.
        kind: A class of the page's style sheet. "long" wraps, "best" is bold and shaded, and "marked" is red.
        value: The number that the text shows, or None if the text is a name or words.
    """

    text: str
    kind: str = ""
    value: float | None = None


Line = Sequence[str | Cell]  # A line is one row of a table, in which plain text stands for a cell of that text.


def number(value: float, form: str = "", kind: str = "") -> Cell:
    """Return the cell of a number, which is shown in this format."""
    return Cell(format(value, form), kind, value)


@dataclass(frozen=True)
class Table:
    """A table of a report.

    Attributes:
        heading: The name of each column.
        rows: Its rows.
        name: The name of its files. A table without one only abridges another, and is not saved.
        folded: A title behind which the page hides the table until it is clicked, or "".
        tidy: The table to save as CSV in its place, if its own cells hold several values each.
    """

    heading: Sequence[str]
    rows: Sequence[Line]
    name: str = ""
    folded: str = ""
    tidy: "Table | None" = None

    @property
    def cells(self) -> list[list[Cell]]:
        """The rows, with every entry as a cell."""
        return [[entry if isinstance(entry, Cell) else Cell(entry) for entry in row] for row in self.rows]


def prepare_folder(folder: PathLike) -> None:
    """Create the folder for the tables, and raise OSError if it cannot be written to."""
    with naming_errors(folder, "tables in"):
        Path(folder).mkdir(parents=True, exist_ok=True)
    require_writable(Path(folder) / "table.csv", "table")


def save_tables(tables: Iterable[Table], folder: PathLike) -> None:
    """Write each named table into the folder, as NAME.csv and NAME.tex."""
    prepare_folder(folder)
    for table in tables:
        if not table.name:
            continue
        with replacing(Path(folder) / f"{table.name}.csv", "table") as file:
            # Excel takes a file for UTF-8 only if it begins with a byte order mark.
            file.write(as_csv(table).encode("utf-8-sig", errors="replace"))
        with replacing(Path(folder) / f"{table.name}.tex", "table") as file:
            file.write(as_latex(table).encode(errors="replace"))


def as_csv(table: Table) -> str:
    """Return the table as CSV. Text that a spreadsheet would compute or convert has an apostrophe in front."""
    table = table.tidy or table
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_kept_as_text, table.heading))
    for row in table.cells:
        writer.writerow(map(_csv_cell, row))
    return text.getvalue()


def _csv_cell(cell: Cell) -> str:
    if cell.value is None:
        return _kept_as_text(cell.text)
    return "" if isnan(cell.value) else str(cell.value)


def _kept_as_text(text: str) -> str:
    is_truth_value = text.strip().lower() in ("true", "false")
    return f"'{text}" if is_truth_value else as_cell(text)


def as_latex(table: Table) -> str:
    """Return the table as a `tabular` environment, which needs no package. Columns of numbers are set to the right."""
    rows = table.cells
    alignment = ""
    for column in range(len(table.heading)):
        has_numbers = any(row[column].value is not None for row in rows)
        alignment += "r" if has_numbers else "l"
    heading = " & ".join(map(_escaped, table.heading))
    body = [" & ".join(map(_latex_cell, row)) + r" \\" for row in rows]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading + r" \\", r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _latex_cell(cell: Cell) -> str:
    text = _escaped(cell.text)
    if cell.value is not None:
        text = _NUMBER.sub(_as_mathematics, text)
    return rf"{{\bfseries\boldmath {text}}}" if cell.kind == "best" else text


def _escaped(text: str) -> str:
    """Return LaTeX that prints the text as it is, on one line."""
    pieces = []
    for character, following in zip(text, text[1:] + " ", strict=False):
        if not character.isprintable():
            pieces.append(" ")
        elif character == following == "-":
            pieces.append("-{}")  # LaTeX would join two hyphens into a dash.
        else:
            pieces.append(_LATEX_OF.get(character, character))
    return "".join(pieces)


def _as_mathematics(found: re.Match[str]) -> str:
    mantissa, exponent = found.groups()
    mantissa = mantissa.replace(",", "{,}")
    if exponent is None:
        return f"${mantissa}$"
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
