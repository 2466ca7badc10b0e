"""The distinct optima of a result: which variables tell them apart, and their plots.

Variables have different units, so each is first turned into a *place* from 0 to 1 in its range. The *gap* between two
optima in a variable is the difference of their places. Two options of a choice have the largest gap, which is 1.
"""

import numpy as np
from matplotlib.axes import Axes

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.plots import style
from scaleda.plots.views import cost_word, over_decades
from scaleda.result import Result

# A variable tells optima apart if its gap is at least this share of the largest. A lower limit would also name the
# variables that only adjust a little, or that the search had not finished refining.
_NOTABLE_GAP = 0.1
# So many optima are drawn as lines, each in its own colour, through so many variables. More could not be followed.
MOST_LINES = 8
_MOST_AXES = 12


def places_of_optima(result: Result) -> Matrix:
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


def gaps_from_best(result: Result) -> Matrix:
    """Return each optimum's gap from the best one in each variable, with a row for each optimum."""
    places = places_of_optima(result)
    gaps: Matrix = np.abs(places - places[0])
    gaps[:, result.choices] = gaps[:, result.choices] > 0
    return gaps


def telling(gaps: Vector) -> Indices:
    """Return the variables whose gap is notable beside the largest, with the largest first."""
    count = np.count_nonzero((gaps > 0) & (gaps >= _NOTABLE_GAP * gaps.max()))
    return np.argsort(-gaps, kind="stable")[:count]


def telling_apart(gaps: Matrix) -> Indices:
    """Return the variables that tell any of these optima from the best, with the largest gap first."""
    largest = gaps.max(axis=0)
    variables = np.unique(np.concatenate([telling(row) for row in gaps]))
    return variables[np.argsort(-largest[variables], kind="stable")]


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

    Up to 12 variables are shown, with those that differ most on the left. The height is the place in the variable's
    range. The options of a choice are spaced evenly, in the order in which they were declared.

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
    shown = telling_apart(gaps_from_best(result)[:MOST_LINES])[:_MOST_AXES]
    columns = np.arange(len(shown))
    ax.vlines(columns, 0, 1, style.FAINT, lw=1, zorder=0)
    for rank, places in enumerate(places_of_optima(result)[:MOST_LINES]):
        label = f"{rank + 1}: {result.optima[rank][1]:.4g}"
        width = 2.5 if rank == 0 else 1.2
        ax.plot(columns, places[shown], "o-", color=style.colour(rank), label=label, lw=width, ms=3 * width)
    names = style.labels((result.names[variable] for variable in shown), style.SHORT_LABEL)
    ax.set_xticks(columns, names, rotation=25, ha="right")
    ax.set_yticks([0, 1], ["low", "high"])
    ax.set(xlim=(-0.3, len(shown) - 0.7), ylabel="place in the range")
    ax.legend(title=f"rank: {cost_word(result)}", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
