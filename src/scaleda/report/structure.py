"""The sections of a run's report that show which variables interact."""

from collections.abc import Iterator

from scaleda import plots
from scaleda.common.messages import some
from scaleda.plots.views import dependence_over_runs
from scaleda.report.page import LOW_PICTURE, Section, height_for, plot
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.result import Result
from scaleda.structure.summary import Structure

# The open table shows so many sets, with so many names in each. It should be read at a glance.
_OPEN_SETS = 8
_OPEN_NAMES = 12
# The folded table shows so many sets of each kind, with so many names in each. More would make the page large.
_FOLDED_SETS = 100
_FOLDED_NAMES = 200
_MOST_UNDRAWN = 12  # Up to this many variables, a picture of the groups would say no more than the table.
_MATRIX_SIZE = {"height": 4.6, "width": 5.2}


def sections(result: Result, runs: list[Result]) -> Iterator[Section]:
    """Yield the structure that the best run found, and the dependence that all the runs recorded over time."""
    if result.structure:
        yield _groups(result)
    if result.structure and result.structure.neighbours is not None:
        text = "In the cost, each variable meets only a few others. Every mark is a pair that does."
        yield Section("Neighbours", text, [plot(plots.neighbours, result, **_MATRIX_SIZE)])
    dependence = dependence_over_runs(runs)
    if dependence is not None:
        text = (
            f"By chance alone, {dependence.chance:.0%} of independent variables would pass the threshold in any one "
            "generation. The model echoes such accidents, which raises the count as far as the shaded band. "
            "Only what stays above the band is evidence of structure."
        )
        count = plot(plots.strong_count, runs, LOW_PICTURE)
        matrix = plot(plots.q_matrix, runs, height=max(3.6, height_for(len(result.x))))
        yield Section("Strong dependence over time", text, [count, matrix])


def _groups(result: Result) -> Section:
    structure = result.structure
    sets = _sets_of(structure)
    heading = ["set", "size", "variables"]
    first_rows = _rows(sets[:_OPEN_SETS], result.names, _OPEN_NAMES)
    is_abridged = len(sets) > _OPEN_SETS or any(len(variables) > _OPEN_NAMES for _, variables in sets)
    if is_abridged:
        all_rows = _rows(sets, result.names, _FOLDED_NAMES)
        tables = [Table(heading, first_rows), Table(heading, all_rows, "groups", folded="More of them")]
    else:
        tables = [Table(heading, first_rows, "groups")]

    text = f"{structure}."
    if structure.groups and not (structure.unknown and result.constr):
        text += " The best value of a variable in a group depends on the others in that group, and on no others."
    pictures = []
    if structure.groups and len(sets) > 1 and len(result.x) > _MOST_UNDRAWN:
        pictures.append(plot(plots.groups, result, **_MATRIX_SIZE))
    return Section("Which variables interact", text, pictures, tables)


def _sets_of(structure: Structure) -> list[tuple[str, list[int]]]:
    """Return a title and the variables for each set that the structure knows."""
    sets = []
    if structure.independent:
        sets.append(("independent", structure.independent))
    if structure.unknown:
        sets.append(("unknown", structure.unknown))
    sets += [(f"group {place}", group) for place, group in enumerate(structure.groups[:_FOLDED_SETS], 1)]
    sets += [(f"overlapping set {place}", each) for place, each in enumerate(structure.subgroups[:_FOLDED_SETS], 1)]
    return sets


def _rows(sets: list[tuple[str, list[int]]], names: list[str], most_names: int) -> list[Line]:
    rows: list[Line] = []
    for title, variables in sets:
        members = some([names[variable] for variable in variables], most_names)
        rows.append([title, number(len(variables), ","), Cell(members, "long")])
    return rows
