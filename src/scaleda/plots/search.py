"""The plots of how a search went: its progress, where its evaluations went, and what its method recorded."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scaleda.plots import style
from scaleda.plots.views import cost_word
from scaleda.result import Result

_FEWEST_UNMARKED = 3  # A line of fewer points gets markers, since it might not be seen otherwise.
_MOST_IN_LEGEND = 10  # Past this many islands the colours repeat, and a legend would mislead.


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the best cost against evaluations. The scale is logarithmic if the costs span decades.

    Args:
        result: The result of any run.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    ax = style.plain_axes(ax)
    history = result.history
    marker = "o" if len(history.fun) < _FEWEST_UNMARKED else ""
    ax.step(history.nfev, history.fun, where="post", color=style.INK, marker=marker)
    style.cost_scale(ax, history.fun)
    style.evaluations_axis(ax)
    ax.set_ylabel(f"best {cost_word(result)}")
    return ax


def effort(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the shares of the evaluations that went to each part of the variables, and to each kind of search.

    Args:
        result: A result of `auto`.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no record of effort.
    """
    if not result.effort:
        raise ValueError("this result has no record of effort")
    ax = style.plain_axes(ax)
    total = sum(result.effort.values())
    first_row = 0
    names_by_row: dict[int, str] = {}
    for spent, colour, title in ((result.effort, style.INK, "by variables"), (result.arms, style.MUTED, "by search")):
        uses = sorted(spent, key=spent.get, reverse=True)
        shares = [spent[use] / total for use in uses]
        bars = ax.barh(first_row + np.arange(len(uses)), shares, color=colour, label=title)
        ax.bar_label(bars, fmt=style.percentage, padding=3)
        names_by_row |= dict(enumerate(uses, first_row))
        first_row += len(uses) + 1
    ax.set_yticks(list(names_by_row), style.labels(names_by_row.values(), 50))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="share of evaluations", ylim=(first_row - 1, -1))
    ax.margins(x=0.1)
    ax.legend(loc="lower right", frameon=False)
    return ax


def islands(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each island's best cost, just before each migration.

    Args:
        result: A result of `islands`.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no record of islands.
    """
    ax = _trace(result, "islands", f"islands' best {cost_word(result)}", ax)
    style.cost_scale(ax, result.traces["islands"]["value"])
    if 1 < len(ax.lines) <= _MOST_IN_LEGEND:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def dimension(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the dimension of REMEDA's embedding against evaluations.

    Args:
        result: A result of `remeda`.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no record of the dimension.
    """
    ax = _trace(result, "dimension", "dimension", ax)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    return ax


def degrees_of_freedom(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the degrees of freedom that did best in each generation. Fewer mean heavier tails.

    Args:
        result: A result of `trp`.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no record of the degrees of freedom.
    """
    ax = _trace(result, "df", "degrees of freedom", ax)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _trace(result: Result, key: str, title: str, ax: Axes | None) -> Axes:
    """Draw `result.traces[key]` as steps. Only the trace of islands has several lines."""
    trace = result.traces.get(key)
    if not trace:
        raise ValueError(f"this result has no record of the {title}")
    ax = style.plain_axes(ax)
    marker = "." if len(trace["nfev"]) < _FEWEST_UNMARKED else ""
    lines = ax.step(trace["nfev"], trace["value"], where="post", lw=1.2, marker=marker)
    for place, line in enumerate(lines):
        line.set(color=style.colour(place), label=f"island {place + 1}" if len(lines) > 1 else title)
    ax.set_ylabel(title)
    style.evaluations_axis(ax)
    return ax
