"""The section of a run's report that says which variables matter.

There are two sources. Slopes and curvatures are exact, but only a descent measures them, and only at the best point.
The record of evaluations is there after any run, however short, but a JSON result has lost it. Slopes rank the
variables if they are complete, or if the record gives no ranking. The record also shows the cost against each variable,
and its range among the nearly best points.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from scaleda import plots
from scaleda.common.arrays import Indices
from scaleda.common.messages import counted, some
from scaleda.plots.evaluations import LARGEST_DRAWN, draw_cost_against, draw_importance
from scaleda.plots.ranking import MOST_VARIABLES, Ranking
from scaleda.plots.record import RecordView, has_record
from scaleda.plots.style import MOST_NAMED
from scaleda.plots.views import NUDGE, cost_word, influences, option_text
from scaleda.report.page import MOST_LETTERS, MOST_ROWS, Section, height_for, panel_height, panels, picture, plot
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.result import Result

# A variable hardly matters if it has less than this share of the largest influence. The text calls it "a thousandth".
_NEGLIGIBLE = 1e-3
_MOST_LISTED = 5  # The text names so many of the variables that matter most.
_MOST_PANELS = 9  # The cost is drawn against so many variables. More would make the page long.


def sections(result: Result) -> Iterator[Section]:
    """Yield the section, unless the result has neither slopes nor a record in which the cost varies."""
    section = Section("Which variables matter")
    view = RecordView(result) if has_record(result) else None
    if view is not None and not _has_variation(view):
        view = None

    by_slopes = _ranked_by_slopes(result)
    is_free = result.bounds[:, 0] < result.bounds[:, 1]
    slopes_are_complete = len(by_slopes) > 0 and np.isfinite(result.curvatures[is_free]).all()
    if view is not None and not slopes_are_complete and view.ranking is not None:
        important = _add_ranking_by_record(section, view, view.ranking)
    elif len(by_slopes):
        important = _add_ranking_by_slopes(section, result, by_slopes)
    elif view is not None:
        section.text = _why_unranked(view)
        important = view.varied if len(view.varied) <= _MOST_PANELS else view.ranked
    else:
        return

    if view is not None:
        _add_panels(section, view, important)
        _add_ranges(section, view, important)
    yield section


def _has_variation(view: RecordView) -> bool:
    losses = view.losses[np.isfinite(view.losses)]
    return bool(len(view.varied) and losses.min() < losses.max())


def _ranked_by_slopes(result: Result) -> Indices:
    """Return the variables that have a slope, the most influential first. There are none if every influence is 0."""
    losses = influences(result)
    known = np.flatnonzero(np.isfinite(losses))
    if not losses[known].any():
        return known[:0]
    return known[np.argsort(-losses[known], kind="stable")]


def _add_ranking_by_slopes(section: Section, result: Result, order: Indices) -> Indices:
    """Add the ranking to the section, and return the variables that matter, in its order."""
    losses = influences(result)[order]
    is_small = losses < _NEGLIGIBLE * losses[0]
    # At an optimum every slope is 0, so only a curvature can show that a variable does not matter.
    has_curvature = np.isfinite(result.curvatures[order])
    important: Indices = order[~is_small]
    negligible = order[is_small & has_curvature][::-1]

    section.text = f"The most: {_names(result, important[:_MOST_LISTED])}. "
    if len(negligible):
        section.text += f"Hardly at all, by under a thousandth as much: {_names(result, negligible)}. "
    section.text += (
        f"The bars show how much worse the result gets when one variable moves by {NUDGE:.0%} of its range. "
        "That is local: it comes from slopes and curvatures that the run measured at the best design."
    )
    if not has_curvature.all():
        section.text += " Some curvatures were not measured, so those variables may matter more than is shown."
    unmeasured = int((result.bounds[:, 0] < result.bounds[:, 1]).sum()) - len(order)
    if unmeasured:
        section.text += f" Nothing was measured for {counted(unmeasured, 'variable')}."
    section.pictures.append(plot(plots.sensitivity, result, height_for(min(len(order), MOST_NAMED))))
    return important


def _add_ranking_by_record(section: Section, view: RecordView, ranking: Ranking) -> Indices:
    """Add the ranking to the section, and return the variables that matter, in its order."""
    result = view.result
    shares = ranking.shares[view.ranked]
    important: Indices = view.ranked[shares >= _NEGLIGIBLE * shares[0]]
    word = cost_word(result)
    varying = f"the logarithm of the {word}" if ranking.is_logarithmic else f"the {word}"
    predicted = f"{ranking.explained:.0%}".replace("100%", "over 99%")
    section.text = (
        f"The most: {_names(result, important[:_MOST_LISTED])}. The bars share out the variation of {varying} over "
        f"the region that the run explored. They come from a polynomial that was fitted to {len(view.spread):,} "
        f"evaluations, and predicts {predicted} of that variation."
    )
    unseen = np.setdiff1d(view.varied, view.ranked)
    if len(unseen):
        section.text += f" It has no term for {_names(result, unseen)}, but a large effect can hide a smaller one."
    if result.constr:
        section.text += " A variable may also matter through the constraints, which the bars leave out."
    section.pictures.append(plot(draw_importance, view, height_for(min(len(view.ranked), MOST_NAMED))))
    return important


def _why_unranked(view: RecordView) -> str:
    if len(view.result.x) > MOST_VARIABLES:
        return f"The run measured no slopes, and evaluations alone rank no more than {MOST_VARIABLES} variables."
    return (
        f"The evaluations do not tell. No simple model predicts their {cost_word(view.result)}, which may be rugged "
        "or noisy, or may depend on more variables than so few evaluations can show."
    )


def _names(result: Result, variables: Indices) -> str:
    return some([result.names[variable] for variable in variables])


def _add_panels(section: Section, view: RecordView, important: Indices) -> None:
    """Add a panel for each of the first variables, with the cost against it."""
    shown = important[:_MOST_PANELS]
    if not len(shown) or np.abs(view.losses[view.nearly_best]).max(initial=0) > LARGEST_DRAWN:
        return
    which = "a variable" if len(shown) == len(important) else f"one of the first {len(shown)} variables"
    section.text += (
        f"\n\nEach panel plots the {cost_word(view.result)} against {which}. "
        "The other variables change from dot to dot too, so look at the edge where the best dots lie."
    )
    if not view.result.evaluations.complete:
        section.text += " The record lacks some of the run's evaluations."
    section.pictures.append(picture(partial(_draw_panels, view, shown), panel_height(len(shown)) + 0.3))


def _draw_panels(view: RecordView, variables: Indices, figure: Figure) -> None:
    axes = panels(figure, len(variables), sharey=True)
    for ax, variable in zip(axes, variables.tolist(), strict=True):
        draw_cost_against(view, variable, ax)
    figure.supylabel(cost_word(view.result), fontsize=9.5)
    marks, names = axes[0].get_legend_handles_labels()
    figure.legend(marks, names, loc="outside lower center", ncols=len(names), frameon=False, markerscale=1.5)


def _add_ranges(section: Section, view: RecordView, important: Indices) -> None:
    """Add a table of each variable's range among the nearly best points, with the variables that matter first."""
    result = view.result
    if len(view.nearly_best) < 2:
        return
    points = view.x[view.nearly_best]
    worst = result.evaluations.fun[view.nearly_best[-1]]
    kind = "feasible evaluations" if result.constr else "evaluations"
    section.text += (
        f"\n\nThe {len(points):,} {kind} with a {cost_word(result)} of {worst:.6g} or better count as nearly best. "
        "The table gives each variable's range among them. A wide range means that there is freedom in that variable, "
        "unless the points lie around separate optima. A narrow one may only mean that the search tried nothing else."
    )
    order = np.concatenate([important, np.setdiff1d(view.varied, important)])
    rows: list[Line] = []
    for variable in order[:MOST_ROWS].tolist():
        values = points[:, variable]
        if view.is_choice[variable]:
            options = [option_text(result, variable, option) for option in np.unique(values)]
            cells = [Cell(option_text(result, variable, values[0])[:MOST_LETTERS]), Cell(""), Cell("")]
            cells.append(Cell(some(options), "long"))
        else:
            cells = [number(value, ".6g") for value in (values[0], values.min(), values.max())]
            cells.append(Cell(""))
        rows.append([result.names[variable][:MOST_LETTERS], *cells])
    heading = ["variable", "best", "lowest", "highest", "options"]
    if not view.is_choice[order].any():
        heading = heading[:-1]
        rows = [row[:-1] for row in rows]
    folded = "" if len(rows) <= MOST_NAMED else f"The ranges of {counted(len(rows), 'variable')}"
    section.tables.append(Table(heading, rows, "nearly-best", folded))
