"""The colours, labels and scales that all our plots share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import EngFormatter, MaxNLocator

from scaleda.common.arrays import Array

INK = "#1f5fa8"  # Data have this colour.
ACCENT = "#d1495b"  # What the reader should notice has this colour.
MUTED = "#8a8f98"  # Data that matter less have this colour.
FAINT = "#c5c9d0"  # Lines that only guide the eye have this colour.
_COLOURS = [INK, ACCENT, "#2a9d6f", "#e09f1f", "#7b5ea7", "#2bb3c0", "#8c564b", "#d96fb0", "#6b7a1e", "#444444"]
_DASHES = ("-", "--", ":")

MOST_NAMED = 30  # An axis shows the names of up to this many variables. More names would overlap.
# A label is cut to so many letters, and to fewer where many stand side by side.
_USUAL_LABEL = 28
SHORT_LABEL = 18
# More dots than this are drawn as pixels. As shapes they are sharper, but each one makes the file larger.
MOST_VECTOR_DOTS = 1000
_TOTAL_DOT_AREA = 3000  # The dots of a plot share this many square points, so that many do not merge into a blot.
_LEAST_DOT_AREA = 0.3

_LOGARITHMIC_SPAN = 30  # Costs get a logarithmic scale once the largest is this many times the smallest.
# A scale that must reach 0 is linear below these limits: a share of the largest cost, and an absolute size.
_LEAST_RELATIVE_COST = 1e-40
_LEAST_COST = 1e-200


def colour(number: int) -> str:
    """Return the colour of the line or group with this number."""
    return _COLOURS[number % len(_COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    """Return the arguments of `plot` for the line with this number. Dashes tell lines apart once colours repeat."""
    rounds = number // len(_COLOURS)
    return {"color": colour(number), "linestyle": _DASHES[rounds % len(_DASHES)]}


def shades_above(chance: float) -> LinearSegmentedColormap:
    """Return colours for shares from 0 to 1 that stay pale until well past `chance`, so that luck does not show."""
    end_of_pale = min(0.999, 0.25 + 0.75 * chance)
    return LinearSegmentedColormap.from_list("", [(0, "white"), (end_of_pale, "#eef3fa"), (1, INK)])


def dot_area(count: int, largest: float) -> float:
    """Return the area of each of so many dots, in square points."""
    return float(np.clip(_TOTAL_DOT_AREA / count, _LEAST_DOT_AREA, largest))


def plain_axes(ax: Axes | None) -> Axes:
    """Return the axes without their top and right edges. None stands for the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(text: object, most: int = _USUAL_LABEL) -> str:
    """Return the user's text as a label, which is short, has one line, and is never read as mathematics."""
    shown = "".join(character if character.isprintable() else " " for character in str(text))
    if len(shown) > most:
        half = most // 2
        shown = f"{shown[:half]}…{shown[1 - half :]}"
    return shown.replace("$", r"\$")


def labels(texts: Iterable[object], most: int = _USUAL_LABEL) -> list[str]:
    """Return the `label` of each text."""
    return [label(text, most) for text in texts]


def percentage(share: float) -> str:
    """Return a share in whole percent. One that would round to 0 is "<1%"."""
    return f"{share:.0%}" if share >= 0.005 else "<1%"


def evaluations_axis(ax: Axes) -> None:
    """Make the horizontal axis one of evaluations, with ticks such as 20k."""
    ax.set_xlabel("evaluations")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))


def cost_scale(ax: Axes, costs: Array) -> None:
    """Make the vertical axis logarithmic if these costs span decades. If some are 0 or less, it is linear near 0."""
    sizes = np.abs(costs[np.isfinite(costs) & (costs != 0)])
    if not len(sizes) or sizes.max() / _LOGARITHMIC_SPAN < sizes.min():
        return
    lowest = np.nanmin(costs)
    if lowest > 0:
        ax.set_yscale("log")
        return
    if lowest == 0:
        linear_below = _decade_of(max(sizes.min(), _LEAST_RELATIVE_COST * sizes.max(), _LEAST_COST))
    else:
        linear_below = 10 * _decade_of(-lowest)  # The best costs then lie in the linear part.
    ax.set_yscale("symlog", linthresh=linear_below)
    ax.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]


def _decade_of(size: float) -> float:
    """Return the largest power of ten that does not exceed this size."""
    return float(10 ** np.floor(np.log10(size)))
