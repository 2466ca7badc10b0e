"""What all our plots share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import EngFormatter, MaxNLocator

from scaleda.common.arrays import Array

INK, ACCENT, MUTED = "#1f5fa8", "#d1495b", "#8a8f98"
_COLOURS = [INK, ACCENT, "#2a9d6f", "#e09f1f", "#7b5ea7", "#2bb3c0", "#8c564b", "#d96fb0", "#6b7a1e", "#444444"]


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    return {"color": colour(number), "linestyle": ("-", "--", ":")[number // len(_COLOURS) % 3]}


def shades_above(chance: float) -> LinearSegmentedColormap:
    """White until well past the level of chance, so that luck does not look like structure."""
    return LinearSegmentedColormap.from_list(
        "", [(0, "white"), (min(0.999, 0.25 + 0.75 * chance), "#eef3fa"), (1, INK)]
    )


def plain_axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(text: object, most: int = 28) -> str:
    """Users' text as a label: short, on one line, and never read as mathematics."""
    shown = "".join(character if character.isprintable() else " " for character in str(text))
    shown = shown if len(shown) <= most else f"{shown[: most // 2]}…{shown[1 - most // 2 :]}"
    return shown.replace("$", r"\$")


def labels(texts: Iterable[object], most: int = 28) -> list[str]:
    return [label(text, most) for text in texts]


def evaluations_axis(ax: Axes) -> None:
    ax.set_xlabel("evaluations")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))


def cost_scale(ax: Axes, costs: Array) -> None:
    """Logarithmic where costs span decades, with room for 0 and below."""
    sizes = np.abs(costs[np.isfinite(costs) & (costs != 0)])
    if not len(sizes) or sizes.max() / 30 < sizes.min():
        return
    if np.nanmin(costs) > 0:
        ax.set_yscale("log")
    else:
        floor = max(sizes.min(), 1e-40 * sizes.max(), 1e-200) if np.nanmin(costs) == 0 else abs(np.nanmin(costs))
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)) * (1 if np.nanmin(costs) == 0 else 10))
        ax.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
