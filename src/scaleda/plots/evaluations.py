"""The plots of a run's record of evaluations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scaleda.common.messages import unknown
from scaleda.plots import style
from scaleda.plots.record import RecordView, evenly
from scaleda.plots.views import cost_word, option_text
from scaleda.result import Result

# So many of the nearly best evaluations are drawn, and so many of the failed ones. More would only lie on each other.
_MOST_MARKED = 200
# A panel has its dots as pixels if they are more than this, since a report has many panels.
_MOST_VECTOR_DOTS = 100
# The axis of costs ends at this quantile if the worst cost is so many times further from the best. Showing a long tail
# would flatten all the other costs into one line.
_SHOWN_QUANTILE = 0.8
_LONG_TAIL = 3
LARGEST_DRAWN = 1e300  # Matplotlib's own arithmetic overflows on an axis that reaches much further.
_MOST_OPTION_TICKS = 12


def importance(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each variable's share of the variation in cost among the evaluations, for the 30 that matter most.

    The shares come from a sparse polynomial that is fitted to the evaluations. Unlike `sensitivity`, they need no
    slopes, and they describe the whole region that the run has explored.

    Args:
        result: A result with its `evaluations`, from a run or a checkpoint.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no evaluations, or they are too few or too irregular to rank the variables.
    """
    return draw_importance(RecordView(result), ax)


def draw_importance(view: RecordView, ax: Axes | None) -> Axes:
    """Draw `importance` from a view, whose ranking several plots can share."""
    if view.ranking is None:
        raise ValueError("the evaluations of this result are too few, or too irregular, to rank its variables")
    ax = style.plain_axes(ax)
    shown = view.ranked[: style.MOST_NAMED]
    rows = np.arange(len(shown))
    bars = ax.barh(rows, view.ranking.shares[shown], color=style.INK)
    ax.bar_label(bars, fmt=style.percentage, padding=3)
    ax.set_yticks(rows, style.labels(view.result.names[variable] for variable in shown))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel=f"share of the variation in {cost_word(view.result)}", ylim=(len(shown) - 0.4, -0.6))
    ax.margins(x=0.08)
    return ax


def cost_against(result: Result, ax: Axes | None = None, *, variable: int | str | None = None) -> Axes:
    """Draw the cost of the evaluations against one variable, and shade its range among the nearly best.

    A long run is thinned to about a thousand evaluations. Those that failed are marked along the edge, as are costs
    that are too bad for the scale.

    Args:
        result: A result with its `evaluations`, from a run or a checkpoint.
        ax: The axes to draw on. By default they are those of a new figure.
        variable: The name or the index of the variable. By default it is the one that matters most, or the first if
            the variables cannot be ranked.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no evaluations, or no such variable.
    """
    view = RecordView(result)
    if variable is None:
        index = int(view.ranked[0]) if len(view.ranked) else 0
    elif isinstance(variable, str):
        if variable not in result.names:
            raise ValueError(unknown("variable", variable, result.names))
        index = list(result.names).index(variable)
    elif variable in range(len(result.x)):
        index = int(variable)
    else:
        raise ValueError(f"variable is {variable!r}; it must be a name, or an index from 0 to {len(result.x) - 1}")
    ax = style.plain_axes(ax)
    draw_cost_against(view, index, ax)
    ax.set_ylabel(cost_word(result))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return ax


def draw_cost_against(view: RecordView, variable: int, ax: Axes) -> None:
    """Draw `cost_against` from a view, without the legend and the label of costs, which several panels can share."""
    result = view.result
    values, costs = view.x[:, variable], result.evaluations.fun
    nearly_best = evenly(view.nearly_best, _MOST_MARKED)
    others = np.setdiff1d(view.spread, view.nearly_best)
    is_off_scale = view.losses[others] > _worst_shown(view)
    is_feasible = result.evaluations.feasible[others]
    failed = evenly(np.flatnonzero(~np.isfinite(costs)), _MOST_MARKED)

    count = len(others) + len(nearly_best)
    area = style.dot_area(count, largest=14)
    as_pixels = count > _MOST_VECTOR_DOTS
    for rows, colour, name in (
        (others[~is_off_scale & ~is_feasible], style.FAINT, "infeasible"),
        (others[~is_off_scale & is_feasible], style.INK, "evaluated"),
        (nearly_best, style.ACCENT, "nearly best"),
    ):
        if len(rows):
            ax.scatter(values[rows], costs[rows], area, colour, lw=0, label=name, rasterized=as_pixels)

    bad_edge, arrow = (0, "v") if result.maximize else (1, "^")
    for rows, marker, colour, name in (
        (others[is_off_scale], arrow, style.MUTED, "off the scale"),
        (failed, "x", "black", "failed"),
    ):
        if len(rows):
            ax.plot(
                values[rows],
                np.full(len(rows), bad_edge),
                marker,
                color=colour,
                ms=3,
                label=name,
                transform=ax.get_xaxis_transform(),
                clip_on=False,
                rasterized=as_pixels,
            )

    if view.is_choice[variable]:
        _option_axis(view, variable, ax)
    elif len(nearly_best):
        good_values = values[view.nearly_best]
        ax.axvspan(good_values.min(), good_values.max(), color=style.ACCENT, alpha=0.12, lw=0.8, zorder=0)
    if view.is_logarithmic[variable]:
        ax.set_xscale("log")
    elif not view.is_choice[variable]:
        is_whole = bool((values % 1 == 0).all())
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=is_whole, steps=[1, 2, 5, 10]))
    ax.set_xlabel(style.label(result.names[variable]))


def _worst_shown(view: RecordView) -> float:
    """Return the worst loss that the axis shows."""
    losses = view.losses[view.spread]
    best = losses.min()
    usual = np.quantile(view.ordinary_losses, _SHOWN_QUANTILE, method="higher")
    has_long_tail = losses.max() / _LONG_TAIL - best / _LONG_TAIL > usual - best > 0
    return min(float(usual if has_long_tail else losses.max()), LARGEST_DRAWN)


def _option_axis(view: RecordView, variable: int, ax: Axes) -> None:
    """Name the options of a choice along the axis, if they are few."""
    options = np.unique(view.x[:, variable])
    ax.set_xlim(options[0] - 0.5, options[-1] + 0.5)
    if len(options) <= _MOST_OPTION_TICKS:
        names = style.labels((option_text(view.result, variable, option) for option in options), style.SHORT_LABEL)
        ax.set_xticks(options, names, rotation=25, ha="right")
