"""The plots of which variables interact."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from scaleda.common.arrays import Indices
from scaleda.plots import style
from scaleda.plots.views import Dependence, dependence_over_runs
from scaleda.result import Result
from scaleda.structure.record import with_echo

# These limits trade the detail of a picture against the size of its file.
_MOST_NEIGHBOUR_PIXELS = 200
_MOST_GROUPS = 400
_MOST_SUBGROUPS = 1200
_MOST_Q_ROWS = 400
# The Q matrix is merged into so many periods. With more, each would have too few generations for luck to even out.
_MOST_PERIODS = 12
# An overlapping set is drawn only if it spans at most this many times its size. A scattered one would hide the others.
_MOST_SCATTER = 2


def neighbours(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the pairs of variables that interact, as a matrix in the variables' own order.

    With more than 200 variables, one pixel stands for several pairs.

    Args:
        result: A result with `structure.neighbours`, which `auto` finds if each variable meets only a few others.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no pattern of neighbours.
    """
    if not result.structure or result.structure.neighbours is None:
        raise ValueError("this result has no pattern of neighbours")
    ax = style.plain_axes(ax)
    size = len(result.x)
    pixels = min(size, _MOST_NEIGHBOUR_PIXELS)
    rows, columns = np.array(result.structure.neighbours.nonzero(), np.int64) * pixels // size
    image = np.full((pixels, pixels), np.nan)
    image[rows, columns] = 1
    extent = (-0.5, size - 0.5, size - 0.5, -0.5)
    ax.imshow(image, cmap=ListedColormap([style.INK]), extent=extent, interpolation="none")
    ax.set(xlabel="variable", ylabel="its neighbours")
    return ax


def groups(result: Result, ax: Axes | None = None) -> Axes:
    """Draw which variables share a group, as a matrix that is ordered by group.

    Each group is a square on the diagonal, with any overlapping sets inside it. The independent variables follow, and
    then those of which nothing is known.

    Args:
        result: A result with a `structure`, which `auto` and the EDA-MCC family give.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no structure.
    """
    structure = result.structure
    if not structure:
        raise ValueError("this result has no structure")
    ax = style.plain_axes(ax)
    size = len(result.x)
    place_in_chain = {variable: place for place, variable in enumerate(_along_chains(structure.subgroups))}
    ordered = [sorted(group, key=lambda variable: place_in_chain.get(variable, -1)) for group in structure.groups]
    end_of_drawn = _draw_groups(ax, ordered[:_MOST_GROUPS], structure.subgroups)
    end_of_groups = sum(map(len, structure.groups))
    end_of_known = size - len(structure.unknown)

    # The groups that are too many to draw become one line.
    undrawn = [end_of_drawn, end_of_groups]
    ax.plot(undrawn, undrawn, color=style.INK, lw=2 if end_of_groups > end_of_drawn else 0)
    if size <= style.MOST_NAMED:
        for place in range(end_of_groups, end_of_known):
            _square(ax, place, 1, color=style.MUTED, lw=0)
        order = chain(*ordered, structure.independent, structure.unknown)
        names = style.labels((result.names[variable] for variable in order), style.SHORT_LABEL)
        ax.set_xticks(np.arange(size) + 0.5, names, rotation=90)
        ax.set_yticks(np.arange(size) + 0.5, names)
    else:
        if end_of_known > end_of_groups:
            independent = [end_of_groups, end_of_known]
            ax.plot(independent, independent, color=style.MUTED, lw=1.5, label="independent")
        ax.set_xlabel("variables, ordered by group")
        ax.locator_params(nbins=5)
    if structure.unknown:
        _square(ax, end_of_known, size - end_of_known, color="#e4e6ea", lw=0, label="unknown")

    labelled, _ = ax.get_legend_handles_labels()
    if labelled:
        ax.legend(loc="upper right", frameon=False)
    ax.spines[["top", "right"]].set_visible(True)
    ax.set(xlim=(0, size), ylim=(size, 0), aspect="equal")
    return ax


def _draw_groups(ax: Axes, groups: list[list[int]], subgroups: list[list[int]]) -> int:
    """Draw the groups one after another along the diagonal, and return the place where they end."""
    start = 0
    for number, group in enumerate(groups):
        colour = style.colour(number)
        place_of = {variable: place for place, variable in enumerate(group, start)}
        inside = [subgroup for subgroup in subgroups if subgroup[0] in place_of]
        _square(ax, start, len(group), color=colour, lw=0.5, alpha=0.15 if inside else 1)
        for subgroup in inside[:_MOST_SUBGROUPS]:
            places = [place_of[variable] for variable in subgroup]
            span = max(places) - min(places) + 1
            if span <= _MOST_SCATTER * len(places):
                _square(ax, min(places), span, color=colour, lw=0.5, alpha=0.6)
        start += len(group)
    return start


def _square(ax: Axes, start: int, side: int, **looks: Any) -> None:
    """Draw a square on the diagonal."""
    ax.add_patch(Rectangle((start, start), side, side, **looks))


def _along_chains(subgroups: list[list[int]]) -> list[int]:
    """Return the variables of overlapping sets, in an order that keeps each set together where that can be done.

    The reverse Cuthill–McKee ordering puts sets that overlap next to each other. Each variable then goes to the mean
    place of the sets that hold it.
    """
    if not subgroups:
        return []
    variables = np.concatenate(subgroups)
    owners = np.repeat(np.arange(len(subgroups)), list(map(len, subgroups)))
    holds = csr_array((np.ones(len(variables)), (owners, variables)))
    overlaps = (holds @ holds.T).tocsr()
    place_of_set = np.argsort(reverse_cuthill_mckee(overlaps, symmetric_mode=True))
    distinct = np.unique(variables)
    mean_places = (place_of_set @ holds)[distinct] / holds.sum(axis=0)[distinct]
    ordered: list[int] = distinct[np.argsort(mean_places, kind="stable")].tolist()
    return ordered


def strong_count(results: Result | Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw how many variables EDA-MCC found strongly dependent over time, beside what chance would give.

    The model samples its own accidental correlations again. That *echo* raises the count as far as the shaded band, so
    only a count above the band is evidence of structure.

    Args:
        results: One result of the EDA-MCC family, or several to average.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If no result has a record of dependence.
    """
    q, ends, chance = _dependence(results)
    ax = style.plain_axes(ax)
    size = q.shape[1]
    ax.stairs(q.sum(axis=1), [0, *ends], color=style.INK, lw=1.5, baseline=None, label="found")
    ax.axhline(chance * size, color=style.ACCENT, ls="--", label="expected by chance")
    ax.axhspan(chance * size, with_echo(chance) * size, color=style.ACCENT, alpha=0.1, lw=0, label="its echo")
    ax.set(ylabel="strongly dependent variables", ylim=(-0.02 * size, 1.03 * size))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    style.evaluations_axis(ax)
    return ax


def q_matrix(results: Result | Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw how often EDA-MCC found each variable strongly dependent in each period. What chance explains stays pale.

    Args:
        results: One result of the EDA-MCC family, or several to average.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If no result has a record of dependence.
    """
    q, ends, chance = _dependence(results)
    ax = style.plain_axes(ax)
    size = q.shape[1]
    # Neighbouring variables are averaged, and then neighbouring periods.
    variable_edges = _edges(size, _MOST_Q_ROWS)
    period_edges = _edges(len(ends), _MOST_PERIODS)
    shares = np.add.reduceat(q, variable_edges[:-1], axis=1) / np.diff(variable_edges)
    shares = np.add.reduceat(shares, period_edges[:-1]) / np.diff(period_edges)[:, None]
    counts = [0, *ends[period_edges[1:] - 1]]

    shades = style.shades_above(with_echo(chance))
    mesh = ax.pcolormesh(counts, variable_edges - 0.5, shares.T, cmap=shades, vmin=0, vmax=1, rasterized=True)
    key = ax.figure.colorbar(mesh, ax=ax, label="share of generations", format=PercentFormatter(1)).ax
    key.axhline(chance, color=style.ACCENT, lw=2)
    key.annotate(
        "chance",
        (0, chance),
        (-3, 0),
        textcoords="offset points",
        color=style.ACCENT,
        ha="right",
        va="center",
        rotation=90,
    )
    if size <= style.MOST_NAMED:
        first = results if isinstance(results, Result) else results[0]
        ax.set_yticks(range(size), style.labels(first.names))
    else:
        ax.set_ylabel("variable")
    ax.set_ylim(size - 0.5, -0.5)
    style.evaluations_axis(ax)
    return ax


def _dependence(results: Result | Sequence[Result]) -> Dependence:
    dependence = dependence_over_runs(results)
    if dependence is None:
        raise ValueError("this result has no record of dependence")
    return dependence


def _edges(count: int, most: int) -> Indices:
    """Return the edges that cut `count` things into at most `most` stretches of nearly equal length."""
    return np.unique(np.linspace(0, count, most + 1).astype(np.int64))
