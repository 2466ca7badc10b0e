"""The sections of a run's report that give the best design, and say how far to trust it."""

from collections.abc import Iterator

import numpy as np

from scaleda import plots
from scaleda.common.messages import counted
from scaleda.plots.style import MOST_NAMED
from scaleda.plots.views import cost_word, places_in_range
from scaleda.readout import limits_of, mean_cost, recommended, values_as_text
from scaleda.report.page import LOW_PICTURE, MOST_LETTERS, MOST_ROWS, Section, height_for, plot
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.result import Result
from scaleda.stopping import Status

# A gain below this share of the cost is not counted as progress. A larger share calls a run converged sooner.
_NOTABLE_GAIN = 1e-6
# Near a cost of 0, every gain is a large share. So a gain must also exceed this share of the run's first cost.
_NOTABLE_BESIDE_START = 1e-18


def best_design(result: Result) -> Section:
    """Return the section that gives each variable's value, with its standard error after a fit."""
    size = len(result.x)
    design = recommended(result)
    texts = values_as_text(design)
    choices = set(result.choices)
    has_errors = design.stderr is not None
    rows = []
    for variable in range(min(size, MOST_ROWS)):
        is_choice = variable in choices
        value = Cell(texts[variable][:MOST_LETTERS], value=None if is_choice else design.x[variable])
        error = [_standard_error(result.stderr[variable])] if has_errors else []
        span = "a choice" if is_choice else _range(*result.bounds[variable])
        rows.append([result.names[variable][:MOST_LETTERS], value, *error, span])

    if size <= MOST_NAMED:
        folded = ""
    elif size <= MOST_ROWS:
        folded = "Every value"
    else:
        folded = f"{MOST_ROWS:,} of the values; the result has all"
    heading = ["variable", "value", "standard error", "range"] if has_errors else ["variable", "value", "range"]
    return Section("The best design", _cautions(result), tables=[Table(heading, rows, "best-design", folded)])


def _range(lower: float, upper: float) -> str:
    return "fixed" if lower == upper else f"{lower:g} to {upper:g}"


def _standard_error(stderr: float) -> Cell:
    if np.isinf(stderr):
        return Cell("not fixed by the data", "marked", stderr)
    if np.isnan(stderr):
        return Cell("not measured", value=stderr)
    return Cell(f"± {stderr:.3g}", value=stderr)


def _cautions(result: Result) -> str:
    """Return what a reader must know before using the best design, if anything."""
    text = ""
    if result.constr_violation > 0:
        text += "No point met all the constraints. This one breaks them least."
    if result.mean_cost is not None:
        text += f" The objective is noisy, so this is result.mean. Fresh evaluations there gave {mean_cost(result)}."
    elif result.structure and "noisy" in result.structure.note:
        text += " The objective is noisy, so this is only the luckiest point: result.mean is a better estimate."
    if result.stderr_note:
        text += f" Some standard errors are missing: {result.stderr_note}."
    return text


def convergence(result: Result) -> Section:
    """Return the section that says whether more evaluations would help."""
    title = "Has it converged?"
    costs = result.history.fun
    if not len(costs):
        return Section(title, f"No. {result.message}")
    pictures = [plot(plots.convergence, result, LOW_PICTURE)] if costs[0] != costs[-1] else []
    return Section(title, f"{_verdict(result)} {result.message}", pictures)


def _verdict(result: Result) -> str:
    """Return whether the run has converged, in words. It seems so if its second half has gained nothing notable."""
    if result.status is Status.TARGET:
        return "It has reached the target that it was set, and did not look further."
    counts, costs = result.history.nfev, result.history.fun
    first, last = costs[0], costs[-1]
    word = cost_word(result)
    notable = max(_NOTABLE_GAIN * abs(last), _NOTABLE_BESIDE_START * abs(first))

    settled = int(counts[np.argmax(np.abs(costs - last) <= notable)])
    if settled <= result.nfev / 2 or result.status is Status.CONVERGED:
        return (
            f"It seems so: the {word} has hardly changed since evaluation {settled:,} of {result.nfev:,}. More "
            "evaluations would help only if a better optimum lies elsewhere, which no search can rule out."
        )

    before_last_quarter = costs[max(0, np.searchsorted(counts, 0.75 * result.nfev, "right") - 1)]
    if abs(before_last_quarter - last) > notable:
        return (
            f"No. The last quarter of the run took the {word} from {before_last_quarter:.6g} to {last:.6g}, "
            "so more evaluations would probably help."
        )
    if abs(last) <= notable:
        return f"It seems so: the {word} has fallen from {first:.3g} to {last:.3g}, which is 0 beside that."
    return f"It is too early to say: the last notable gain came at evaluation {settled:,} of {result.nfev:,}."


def limits(result: Result) -> Section:
    """Return the section on the bounds and constraints that the best design touches."""
    places, is_on_bound = places_in_range(result)
    rows: list[Line] = []
    for variable in np.flatnonzero(is_on_bound)[:MOST_ROWS]:
        state = Cell(f"on its {'upper' if places[variable] else 'lower'} bound", "marked")
        rows.append([result.names[variable][:MOST_LETTERS], number(result.x[variable], ".10g"), state])
    text = "No variable ended on a bound."
    if rows:
        text = f"{counted(int(is_on_bound.sum()), 'variable')} ended on a bound, so a wider range may do better."

    constraints = limits_of(result)
    if constraints:
        binding = sum(limit.binds for limit in constraints)
        text += f" {binding:,} of {counted(len(constraints), 'constraint')} {'binds' if binding == 1 else 'bind'}."
        if binding:
            text += " Easing one that binds may do better."
    for limit in constraints[:MOST_ROWS]:
        state = Cell(limit.state, "marked" if limit.binds else "")
        rows.append([limit.name[:MOST_LETTERS], number(limit.value, ".6g"), state])

    section = Section("What holds it back", text)
    if np.isfinite(places).any():
        section.pictures.append(plot(plots.positions, result, height_for(len(places))))
    if rows:
        folded = "" if len(rows) <= MOST_NAMED else "Which"
        section.tables.append(Table(["name", "value", "state"], rows, "what-holds-it-back", folded))
    return section


def failures(result: Result) -> Iterator[Section]:
    """Yield the section on failed evaluations, if there were any."""
    if not result.nfail:
        return
    causes = sorted(result.failures.items(), key=lambda item: -item[1])
    rows = [[number(count, ","), Cell(cause, "long")] for cause, count in causes]
    tables = [Table(["times", "cause"], rows, "failures")] if rows else []
    text = f"{result.nfail:,} of {counted(result.nfev, 'evaluation')} failed."
    yield Section("What failed, and why", text, tables=tables)
