"""Which variables interact."""

from collections.abc import Iterator

from scaleda import plots
from scaleda.common.messages import some
from scaleda.plots.views import dependence_over_runs
from scaleda.report.answer import height_for
from scaleda.report.page import Cell, Section, Table, plot
from scaleda.result import Result

_GROUPS, _NAMES = 100, 200  # in the folded table
_OPEN_GROUPS, _OPEN_NAMES = 8, 12
_DRAWN = 12  # variables, above which a picture says more than the table


def sections(result: Result, runs: list[Result]) -> Iterator[Section]:
    if result.structure:
        yield _groups(result)
    if result.structure and result.structure.neighbours is not None:
        text = "In the cost, each variable meets only a few others. Every mark is a pair that does."
        yield Section("Neighbours", text, [plot(plots.neighbours, result, 4.6, 5.2)])
    if record := dependence_over_runs(runs):
        yield Section(
            "Strong dependence over time",
            f"By chance alone, {record[2]:.0%} of independent variables would pass the threshold in any one "
            "generation. The model echoes such accidents, which raises the count as far as the shaded band. "
            "Only what stays above the band is evidence of structure.",
            [plot(plots.strong_count, runs, 2.8), plot(plots.q_matrix, runs, max(3.6, height_for(len(result.x))))],
        )


def _groups(result: Result) -> Section:
    structure = result.structure
    sets = [
        (name, rest) for name, rest in (("independent", structure.independent), ("unknown", structure.unknown)) if rest
    ]
    for word, some_sets in (("group", structure.groups), ("overlapping set", structure.subgroups)):
        sets += [(f"{word} {number}", members) for number, members in enumerate(some_sets[:_GROUPS], 1)]

    def table(most: int, count: int, folded: str = "") -> Table:
        named = ((name, [result.names[variable] for variable in variables]) for name, variables in sets[:count])
        return Table(
            ["", "size", "variables"], [[name, f"{len(v):,}", Cell(some(v, most), "long")] for name, v in named], folded
        )

    tables = [table(_OPEN_NAMES, _OPEN_GROUPS)]
    if len(sets) > _OPEN_GROUPS or any(len(variables) > _OPEN_NAMES for _, variables in sets):
        tables.append(table(_NAMES, len(sets), "More of them"))
    text = f"{structure}."
    if structure.groups and not (structure.unknown and result.constr):
        text += " The best value of a variable in a group depends on the others in that group, and on no others."
    drawn = structure.groups and len(sets) > 1 and len(result.x) > _DRAWN
    return Section("Which variables interact", text, [plot(plots.groups, result, 4.6, 5.2)] if drawn else [], tables)
