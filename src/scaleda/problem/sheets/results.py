"""The columns of a table of evaluations, matched with a problem by their headings and read as numbers.

A heading is looked for as it is, then without regard to case and spaces, and then without a unit in brackets. The cell
of an answer holds a number, or is empty because the answer has yet to come, or has a word that says that the
evaluation failed. Anything else is refused with its line.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.messages import some, warn
from scaleda.problem.description import Problem
from scaleda.problem.headings import COST_NAMES, Headings, option_labels
from scaleda.problem.sheets import numerals
from scaleda.problem.sheets.records import SPREADSHEET_ERROR, UNCOMPUTED
from scaleda.problem.sheets.tables import Table, loose_forms
from scaleda.problem.sheets.words import FLAGS, folded

# If no column has the cost's own heading, one of these is taken.
_OTHER_COST_NAMES = (*COST_NAMES, "fun", "value", "loss")
# This matches the loose form of a term's heading, and captures its number.
_TERM = re.compile(r"\(?(?:term|residual)s?\[?(\d+)\]?\)?")

_EMPTY = ("", "-", "–", "n/a", "na", "null", "none")
_FAILED = ("nan", "-nan", "failed", "fail", "failure", "error")
MARKED_AS_FAILED = "marked as failed"

_SHOWN_COLUMNS = 20  # A warning names at most so many ignored columns.


class Numbers(NamedTuple):
    """Some columns as numbers, with a row for each row of the table.

    Attributes:
        values: The numbers, with NaN for a cell that is empty or says that the evaluation failed.
        is_empty: Which cells are empty.
    """

    values: Matrix
    is_empty: Mask


def expected_headings(problem: Problem) -> list[str]:
    """Return the headings by which a table of this problem's evaluations is known."""
    headings = Headings.of(problem)
    terms = headings.terms(1) if problem.terms else []
    return [headings.id, *headings.variables, headings.cost, *headings.constraints, *terms]


class ResultColumns:
    """A reader of one table for one problem. It notes which columns have been asked for.

    Attributes:
        table: The table. It may be replaced by one with fewer rows.
        headings: The problem's own headings.
        missing: The places of the variables that have no column.
    """

    def __init__(self, table: Table, problem: Problem) -> None:
        self.table, self.headings, self._problem = table, Headings.of(problem), problem
        self._used: set[int] = set()
        self._exact: dict[str, list[int]] = defaultdict(list)
        for at, heading in enumerate(table.headings):
            self._exact[heading.removeprefix("'")].append(at)

        # Exact matches go first, so that no variable takes a column which has another's very name.
        own = self.headings
        names = [*own.variables, *own.constraints, own.cost, own.id, own.failure, own.feasible]
        self._found = {name: self._take(name, self._exact.get(name, [])) for name in names}
        for name in names:
            self._column_of(name)
        self.missing = [at for at, name in enumerate(own.variables) if self._found[name] is None]

    @cached_property
    def _loose(self) -> list[dict[str, list[int]]]:
        """The columns under each loose form of the headings, for each degree of looseness."""
        by_form: list[dict[str, list[int]]] = [defaultdict(list), defaultdict(list)]
        for at, heading in enumerate(self.table.headings):
            if at not in self._used:
                for columns, form in zip(by_form, loose_forms(heading), strict=True):
                    columns[form].append(at)
        return by_form

    def _take(self, name: str, candidates: list[int]) -> int | None:
        free = [at for at in candidates if at not in self._used]
        if len(free) > 1:
            raise ValueError(f"{self.table.source}: {len(free)} columns could be {name!r}; rename all but one")
        self._used.update(free)
        return free[0] if free else None

    def _column_of(self, *names: str) -> int | None:
        """Return the place of the column under the first of these headings that the table has."""
        for name in names:
            at = self._found.get(name)
            if at is None:
                at = self._take(name, self._exact.get(name, []))
            for columns in self._loose:
                if at is None:
                    at = self._take(name, columns.get(loose_forms(name)[0], []))
            if at is not None:
                self._found[name] = at
                return at
        return None

    def warn_of_unused(self, *, also_known: Sequence[str] = ()) -> None:
        """Name the columns that hold something and were never asked for. A first column of row numbers is none."""
        ignored = []
        for at, (heading, cells) in enumerate(zip(self.table.headings, self.table.columns, strict=True)):
            is_row_numbers = at == 0 and heading.strip("#") in ("", "Unnamed: 0")
            if at in self._used or is_row_numbers or heading in also_known:
                continue
            if any(cells) if isinstance(cells, list) else not np.isnan(cells).all():
                ignored.append(repr(heading) if heading else f"number {at + 1}")
        if ignored:
            names = some(ignored, _SHOWN_COLUMNS)
            warn(f"{self.table.source}: these columns are no part of the problem, and are ignored: {names}")

    # The answers.

    def costs(self) -> Numbers | None:
        """Return the column of costs, or None if there is none."""
        taken = {*self.headings.variables, *self.headings.constraints}
        at = self._column_of(self.headings.cost, *(name for name in _OTHER_COST_NAMES if name not in taken))
        return None if at is None else self._numbers([at], may_fail=True)

    def constraints(self, names: Sequence[str]) -> tuple[Numbers, list[str]]:
        """Return the columns of these constraints, and the names of those that have none and so are empty."""
        places = [self._column_of(name) for name in names]
        absent = [name for name, at in zip(names, places, strict=True) if at is None]
        return self._numbers(places, may_fail=True), absent

    def terms(self) -> Numbers | None:
        """Return the columns of terms in the order of their numbers, or None if there are none."""
        if self.table.terms is not None:
            return Numbers(self.table.terms, np.isnan(self.table.terms))
        if not self._term_places:
            return None
        return self._numbers(self._term_places, may_fail=True)

    @cached_property
    def _term_places(self) -> list[int]:
        numbered = []
        for form, places in self._loose[1].items():
            match = _TERM.fullmatch(form)
            numbered += [(int(match[1]), at) for at in places if match and at not in self._used]
        numbered.sort()
        first = min(1, numbered[0][0]) if numbered else 0
        if [number for number, _ in numbered] != list(range(first, first + len(numbered))):
            raise ValueError(f"{self.table.source}: its terms must be numbered once each and without gaps")
        self._used.update(at for _, at in numbered)
        return [at for _, at in numbered]

    def failures(self) -> dict[int, str]:
        """Return what the column of failures says, for each row in which it does not say "no"."""
        aliases = [] if "failed" in self.headings.variables else ["failed"]
        at = self._column_of(self.headings.failure, *aliases)
        failures = {}
        for row, cell in enumerate([] if at is None else self._texts(at)):
            flag = FLAGS.get(folded(cell))
            if cell.lower() not in _EMPTY and flag is not False:
                failures[row] = MARKED_AS_FAILED if flag else cell.removeprefix("'")
        return failures

    # The points.

    @property
    def has_ids(self) -> bool:
        return self._found[self.headings.id] is not None

    def ids(self) -> Vector:
        """Return each row's id, or NaN where it has none."""
        at = self._found[self.headings.id]
        ids = self._numbers([at], may_fail=False).values[:, 0]
        is_wrong = ~np.isnan(ids) & ~((ids >= 1) & (ids < 2**53) & (ids == np.rint(ids)))
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise ValueError(f"{self.table.place(row)}: the id {ids[row]:g} is no whole number from 1")
        return ids

    def points(self) -> tuple[Points, dict[int, str]]:
        """Return the points, with NaN for each empty cell, and a complaint for each row that has an unknown option."""
        options, complaints = option_labels(self._problem), dict[int, str]()
        places = [self._found[name] for name in self.headings.variables]
        points = self._numbers([None if at in options else place for at, place in enumerate(places)], False).values
        for at, labels in options.items():
            place = places[at]
            if place is None:
                continue
            cells = self._texts(place)
            indices = {cell: _index_of(cell, labels) for cell in set(cells)}
            points[:, at] = [indices[cell] for cell in cells]
            for row in np.flatnonzero(np.isnan(points[:, at])).tolist():
                if cells[row]:
                    name, known = self.headings.variables[at], some(list(map(str, labels)), 8)
                    complaints.setdefault(row, f"{name} is {cells[row][:40]!r}, which is not one of {known}")
        if np.isinf(points).any():
            row, at = np.argwhere(np.isinf(points))[0]
            raise ValueError(f"{self.table.place(row)}: {self.headings.variables[at]} is infinite")
        return points, complaints

    # Single cells.

    def _texts(self, at: int) -> list[str]:
        cells = self.table.columns[at]
        if isinstance(cells, list):
            return cells
        return ["" if np.isnan(value) else repr(value).removesuffix(".0") for value in cells.tolist()]

    def _numbers(self, places: Sequence[int | None], may_fail: bool) -> Numbers:
        """Return the columns at these places. None stands for an empty column."""
        values = np.full((len(self.table.lines), len(places)), np.nan)
        is_empty = np.ones(values.shape, bool)
        for column, at in enumerate(places):
            if at is None:
                continue
            cells = self.table.columns[at]
            if isinstance(cells, list):
                values[:, column] = self._read_column(cells, self.table.headings[at], may_fail)
                is_empty[:, column] = [cell.lower() in _EMPTY for cell in cells]
            else:
                values[:, column], is_empty[:, column] = cells, np.isnan(cells)
        return Numbers(values, is_empty)

    def _read_column(self, cells: list[str], heading: str, may_fail: bool) -> Vector:
        if self._has_plain_numbers:
            with suppress(ValueError):
                values = np.array(cells, float)
                if np.isfinite(values).all():
                    return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in _EMPTY or (may_fail and cell.lower() in _FAILED):
                continue
            try:
                values[row] = self._number(cell)
            except ValueError as error:
                hint = (
                    "; leave it empty until it is known, or write failed" if may_fail and "not a" in str(error) else ""
                )
                raise ValueError(f"{self.table.place(row)}, {heading}: {error}{hint}") from None
        return values

    def _number(self, cell: str) -> float:
        if cell == UNCOMPUTED:
            raise ValueError("it is a formula that was never computed; open the workbook in a spreadsheet, and save it")
        if SPREADSHEET_ERROR.fullmatch(cell):
            raise ValueError(f"it is the error {cell}; mend the formula")
        # Spreadsheets separate cells with semicolons in the countries that write decimal commas.
        return numerals.read_number(numerals.tidy(cell), self._marks, point_is_usual=self.table.separator != ";")

    @cached_property
    def _has_plain_numbers(self) -> bool:
        """Whether nothing suggests decimal commas, so that Python's own spelling of a number means what it says."""
        texts = (cells for cells in self.table.columns if isinstance(cells, list))
        return self.table.separator != ";" and not any("," in "".join(cells) for cells in texts)

    @cached_property
    def _marks(self) -> set[str]:
        if self._has_plain_numbers:
            return set()
        # The options of a choice are names, however much they look like numbers.
        choices = {self._found[self.headings.variables[at]] for at in option_labels(self._problem)}
        texts = (cells for at, cells in enumerate(self.table.columns) if isinstance(cells, list) and at not in choices)
        return numerals.decimal_marks(numerals.tidy(cell) for cells in texts for cell in cells)


def _index_of(cell: str, labels: Sequence[Any]) -> float:
    """Return the index of the option that a cell names, or NaN. Another case or notation will do, if only one fits."""
    texts = [str(label).strip() for label in labels]
    for spelling in (cell, cell.removeprefix("'")):
        if spelling in texts:
            return texts.index(spelling)
    if not cell:  # pandas reads the option None as a missing value, and writes that as an empty cell.
        return labels.index(None) if None in labels else np.nan
    alike = [index for index, text in enumerate(texts) if _loose_option(text) == _loose_option(cell)]
    if not alike and all(isinstance(label, bool) for label in labels):
        alike = [index for index, label in enumerate(labels) if label is FLAGS.get(folded(cell))]
    return alike[0] if len(alike) == 1 else np.nan


def _loose_option(text: str) -> float | str:
    number = numerals.tidy(text).replace(",", ".")
    with suppress(ValueError):
        return float(number)
    return folded(text.removeprefix("'"))
