"""The plots of the best point, and of what was measured there."""

import numpy as np
from matplotlib.axes import Axes

from scaleda.plots import style
from scaleda.plots.views import NUDGE, influences, places_in_range
from scaleda.result import Result

_RANGE_TICKS = [0, 0.5, 1], ["lower", "middle", "upper"]


def positions(result: Result, ax: Axes | None = None) -> Axes:
    """Draw where each variable ended within its range, and mark those on a bound.

    A variable on a logarithmic scale is placed by its logarithm. Choices and variables without a range are left out.

    Args:
        result: The result of any run.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    ax = style.plain_axes(ax)
    places, is_on_bound = places_in_range(result)
    size = len(places)
    variables = np.arange(size)
    is_named = size <= style.MOST_NAMED
    x, y = (places, variables) if is_named else (variables, places)

    area = style.dot_area(size, largest=40)
    as_pixels = size > style.MOST_VECTOR_DOTS
    for chosen, dot, colour, marker, name in (
        (~is_on_bound, area, style.INK, "o", None),
        (is_on_bound, max(area, 8), style.ACCENT, "D", "on a bound"),
    ):
        ax.scatter(x[chosen], y[chosen], dot, colour, marker=marker, lw=0, label=name, rasterized=as_pixels, zorder=3)

    if is_named:
        ax.hlines(variables, 0, 1, color="#d9dce1", lw=3)
        ax.set_yticks(variables, style.labels(result.names))
        ax.set_xticks(*_RANGE_TICKS)
        ax.set(xlim=(-0.03, 1.03), ylim=(size - 0.4, -0.6))
    else:
        ax.set_yticks(*_RANGE_TICKS)
        ax.set(xlabel="variable", ylim=(-0.04, 1.04))
    if is_on_bound.any():
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax


def sensitivity(result: Result, ax: Axes | None = None) -> Axes:
    """Draw how much worse the result gets if one variable moves by 1% of its range, for the 30 that matter most.

    The loss is local. It comes from the slopes and curvatures that the run measured at its best point.

    Args:
        result: A result with `slopes`, which `auto` measures on smooth problems.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no slopes.
    """
    losses = influences(result)
    known = np.flatnonzero(np.isfinite(losses))
    if not len(known):
        raise ValueError("this result has no slopes")
    shown = known[np.argsort(-losses[known], kind="stable")[: style.MOST_NAMED]]
    ax = style.plain_axes(ax)
    rows = np.arange(len(shown))
    ax.barh(rows, losses[shown], color=style.INK)
    ax.set_yticks(rows, style.labels(result.names[variable] for variable in shown))
    selection = f", for the first {len(shown)} of {len(known):,}" if len(known) > len(shown) else ""
    ax.set(xlabel=f"loss for a move of {NUDGE:.0%}{selection}", ylim=(len(shown) - 0.4, -0.6))
    return ax


def residuals(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the residuals or other terms at the best point, in the order in which the objective returns them.

    Args:
        result: The result of a run with `terms`.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no terms.
    """
    if result.terms is None:
        raise ValueError("this result has no terms")
    ax = style.plain_axes(ax)
    count = len(result.terms)
    area = style.dot_area(count, largest=25)
    ax.axhline(0, color=style.MUTED, lw=1)
    ax.scatter(np.arange(count), result.terms, area, style.INK, lw=0, rasterized=count > style.MOST_VECTOR_DOTS)
    ax.set(xlabel="its number", ylabel="term" if result.stderr is None else "residual")
    return ax


def correlation(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the correlations between a fit's estimates, as a matrix.

    Args:
        result: The result of a run with `terms="squares"`.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no correlations.
    """
    if result.correlation is None:
        raise ValueError("this result has no correlations")
    ax = style.plain_axes(ax)
    image = ax.imshow(result.correlation, "RdBu", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8)
    if len(result.names) <= style.MOST_NAMED:
        names = style.labels(result.names, style.SHORT_LABEL)
        ax.set_xticks(range(len(names)), names, rotation=90)
        ax.set_yticks(range(len(names)), names)
    return ax
