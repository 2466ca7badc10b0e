"""The best design, and how far to trust it."""

from collections.abc import Iterator

import numpy as np

from scaleda import plots
from scaleda.common.messages import counted, some
from scaleda.plots.views import NAMED, NUDGE, influences, places_in_range
from scaleda.readout import limits_of, mean_cost, recommended, values_as_text
from scaleda.report.page import Cell, Section, Table, plot
from scaleda.result import Result
from scaleda.stopping import Status

ROWS, LETTERS = 1000, 80  # limits that keep a page small and readable
_NOTABLE = 1e-6  # of the cost: a smaller gain is not counted as progress
_NEGLIGIBLE = 1e-3  # of the largest influence


def height_for(count: int) -> float:
    return 0.9 + 0.2 * count if count <= NAMED else 2.8


def best_design(result: Result) -> Section:
    size, values, choices = len(result.x), values_as_text(recommended(result)), set(result.choices)
    errors = [] if recommended(result).stderr is None else ["standard error"]
    rows: list[list[str | Cell]] = []
    for at in range(min(size, ROWS)):
        lower, upper = result.bounds[at]
        span = "a choice" if at in choices else "fixed" if lower == upper else f"{lower:g} to {upper:g}"
        rows.append(
            [result.names[at][:LETTERS], values[at][:LETTERS], *(_error(result.stderr[at]) for _ in errors), span]
        )
    folded = "" if size <= NAMED else "Every value" if size <= ROWS else f"{ROWS:,} of the values; the result has all"
    text = "No point met all the constraints. This one breaks them least." if result.constr_violation > 0 else ""
    if result.mean_cost is not None:
        text += f" The objective is noisy, so this is result.mean. Fresh evaluations there gave {mean_cost(result)}."
    elif result.structure and "noisy" in result.structure.note:
        text += " The objective is noisy, so this is only the luckiest point: result.mean is a better estimate."
    if result.stderr_note:
        text += f" Some standard errors are missing: {result.stderr_note}."
    return Section("The best design", text, tables=[Table(["variable", "value", *errors, "range"], rows, folded)])


def _error(stderr: float) -> Cell:
    if np.isinf(stderr):
        return Cell("not fixed by the data", "marked")
    return Cell("not measured" if np.isnan(stderr) else f"± {stderr:.3g}")


def convergence(result: Result) -> Section:
    if not len(counts := result.history.nfev):
        return Section("Has it converged?", f"No. {result.message}")
    costs, word = result.history.fun, "value" if result.maximize else "cost"
    # Near 0 every gain is a large share of the cost, so it must also be more than rounding in the first costs.
    notable = max(_NOTABLE * abs(costs[-1]), 1e-18 * abs(costs[0]))
    settled = int(counts[np.argmax(np.abs(costs - costs[-1]) <= notable)])
    earlier = costs[max(0, np.searchsorted(counts, 0.75 * result.nfev, "right") - 1)]
    if result.status is Status.TARGET:
        verdict = "It has reached the target that it was set, and did not look further."
    elif settled <= result.nfev / 2 or result.status is Status.CONVERGED:
        verdict = (
            f"It seems so: the {word} has hardly changed since evaluation {settled:,} of {result.nfev:,}. More "
            "evaluations would help only if a better optimum lies elsewhere, which no search can rule out."
        )
    elif abs(earlier - costs[-1]) > notable:
        verdict = (
            f"No. The last quarter of the run took the {word} from {earlier:.6g} to {costs[-1]:.6g}, "
            "so more evaluations would probably help."
        )
    elif abs(costs[-1]) <= notable:
        verdict = f"It seems so: the {word} has fallen from {costs[0]:.3g} to {costs[-1]:.3g}, which is 0 beside that."
    else:
        verdict = f"It is too early to say: the last notable gain came at evaluation {settled:,} of {result.nfev:,}."
    pictures = [plot(plots.convergence, result, 2.8)] if costs[0] != costs[-1] else []
    return Section("Has it converged?", f"{verdict} {result.message}", pictures)


def sensitivities(result: Result) -> Iterator[Section]:
    changes = influences(result)
    if not len(known := np.flatnonzero(np.isfinite(changes))) or not changes[known].any():
        return
    order = known[np.argsort(-changes[known], kind="stable")]
    small = changes[order] < _NEGLIGIBLE * changes[order[0]]
    # At an optimum every slope is 0, so only a curvature can show that a variable does not matter.
    slight = [result.names[at] for at in order[small & np.isfinite(result.curvatures[order])][::-1]]
    text = f"The most: {some([result.names[at] for at in order[~small][:5]])}. "
    text += f"Hardly at all, by under a thousandth as much: {some(slight)}. " if slight else ""
    text += (
        f"The picture shows how much worse the result gets when one variable moves by {NUDGE:.0%} of its range. "
        "That is local: it comes from slopes and curvatures that the run measured at the best design."
    )
    if np.isnan(result.curvatures[known]).any():
        text += " Some curvatures were not measured, so those variables may matter more than is shown."
    if missing := int((result.bounds[:, 0] < result.bounds[:, 1]).sum()) - len(known):
        text += f" Nothing was measured for {counted(missing, 'variable')}."
    yield Section("Which variables matter", text, [plot(plots.sensitivity, result, height_for(min(len(known), NAMED)))])


def limits(result: Result) -> Section:
    places, bound = places_in_range(result)
    rows: list[list[str | Cell]] = [
        [
            result.names[at][:LETTERS],
            f"{result.x[at]:.10g}",
            Cell(f"on its {'upper' if places[at] else 'lower'} bound", "marked"),
        ]
        for at in np.flatnonzero(bound)[:ROWS]
    ]
    text = "No variable ended on a bound."
    if rows:
        text = f"{counted(int(bound.sum()), 'variable')} ended on a bound, so a wider range may do better."
    if constraints := limits_of(result):
        count = sum(limit.binds for limit in constraints)
        text += f" {count:,} of {counted(len(constraints), 'constraint')} " + ("binds." if count == 1 else "bind.")
        text += " Easing one that binds may do better." if count else ""
        rows += [
            [limit.name[:LETTERS], f"{limit.value:.6g}", Cell(limit.state, "marked") if limit.binds else limit.state]
            for limit in constraints[:ROWS]
        ]
    tables = [Table(["", "value", ""], rows, "" if len(rows) <= NAMED else "Which")] if rows else []
    pictures = [plot(plots.positions, result, height_for(len(places)))] if np.isfinite(places).any() else []
    return Section("What holds it back", text, pictures, tables)


def failures(result: Result) -> Iterator[Section]:
    if result.nfail:
        causes = sorted(result.failures.items(), key=lambda item: -item[1])
        tables = [Table(["times", "cause"], [[f"{count:,}", Cell(cause, "long")] for cause, count in causes])]
        text = f"{result.nfail:,} of {counted(result.nfev, 'evaluation')} failed."
        yield Section("What failed, and why", text, tables=tables if causes else [])
