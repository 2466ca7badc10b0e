"""The plots of a result's distinct optima."""

import numpy as np
from matplotlib.axes import Axes

from scaleda.common.arrays import Matrix, Points
from scaleda.optima import distinguishing_variables
from scaleda.plots import style
from scaleda.plots.views import cost_word, over_decades
from scaleda.result import Result

# So many optima are drawn as lines, each in its own colour, through so many variables. More could not be followed.
MOST_LINES = 8
_MOST_AXES = 12


def _places_of_optima(result: Result) -> Matrix:
    """Return the place of each optimum in each variable's range, with a row for each optimum.

    A variable that lacks a bound has no range. It gets one around its values at the optima, as wide as the largest of
    them or 1, so that a difference in the last digits stays small.
    """
    # All are halved, so that no range overflows.
    points: Points = np.array([x for x, _ in result.optima]) / 2
    lower, upper = result.bounds.T / 2
    is_logarithmic = over_decades(result)
    for values in (points, lower, upper):
        values[..., is_logarithmic] = np.log(values[..., is_logarithmic])

    has_range = np.isfinite(lower) & np.isfinite(upper)
    least, most = points.min(axis=0), points.max(axis=0)
    own_widths = np.max([most - least, np.abs(points).max(axis=0), np.full_like(least, 0.5)], axis=0)
    widths = np.where(has_range, upper - lower, own_widths)
    starts = np.where(has_range, lower, (least + most - own_widths) / 2)
    return np.asarray((points - starts) / np.where(widths > 0, widths, 1))


def optima(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the cost of each distinct optimum against its distance from the best one.

    Args:
        result: A result with `optima`, which `auto` and `maps` list.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no optima.
    """
    if not result.optima:
        raise ValueError("this result has no optima")
    ax = style.plain_axes(ax)
    points = np.array([x for x, _ in result.optima])
    costs = np.array([fun for _, fun in result.optima])
    distances = np.linalg.norm(points - points[0], axis=1)
    ax.scatter(distances[1:], costs[1:], color=style.INK)
    ax.scatter(distances[:1], costs[:1], 160, style.ACCENT, marker="*", label="best")
    ax.set(xlabel="distance from the best", ylabel=cost_word(result))
    ax.legend(frameon=False)
    return ax


def optima_variables(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each of the 8 best optima as a line through the variables that tell them apart.

    The variables that differ most are on the left, and up to 12 are shown. If there is room for all the others, they
    follow. The height is the place in the variable's range. The options of a choice are spaced evenly, in their order.

    Args:
        result: A result with at least two `optima`, which `auto` and `maps` list.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has fewer than two optima.
    """
    if len(result.optima or ()) < 2:
        raise ValueError("this result has fewer than two optima")
    ax = style.plain_axes(ax)
    shown = distinguishing_variables(result, result.optima[:MOST_LINES])[:_MOST_AXES]
    free = np.flatnonzero(result.bounds[:, 0] < result.bounds[:, 1]).tolist()
    if len(free) <= _MOST_AXES:
        shown += [variable for variable in free if variable not in shown]
    columns = np.arange(len(shown))
    ax.vlines(columns, 0, 1, style.FAINT, lw=1, zorder=0)
    for rank, places in enumerate(_places_of_optima(result)[:MOST_LINES]):
        label = f"{rank + 1}: {result.optima[rank][1]:.4g}"
        width = 2.5 if rank == 0 else 1.2
        ax.plot(columns, places[shown], "o-", color=style.colour(rank), label=label, lw=width, ms=3 * width)
    names = style.labels((result.names[variable] for variable in shown), style.SHORT_LABEL)
    ax.set_xticks(columns, names, rotation=25, ha="right")
    ax.set_yticks([0, 1], ["low", "high"])
    ax.set(xlim=(-0.3, len(shown) - 0.7), ylabel="place in the range")
    ax.legend(title=f"rank: {cost_word(result)}", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
