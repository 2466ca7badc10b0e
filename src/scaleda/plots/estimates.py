"""The plots of what was measured at the best point."""

import numpy as np
from matplotlib.axes import Axes

from scaleda.plots import style
from scaleda.plots.views import NAMED, NUDGE, influences
from scaleda.result import Result


def sensitivity(result: Result, ax: Axes | None = None) -> Axes:
    """How much worse the result gets if one variable moves a little, for those that matter most."""
    ax, changes = style.plain_axes(ax), influences(result)
    if not len(known := np.flatnonzero(np.isfinite(changes))):
        raise ValueError("this result has no slopes")
    shown = known[np.argsort(-changes[known], kind="stable")[:NAMED]]
    ax.barh(np.arange(len(shown)), changes[shown], color=style.INK)
    ax.set_yticks(np.arange(len(shown)), style.labels(result.names[at] for at in shown))
    first = f", for the first {len(shown)} of {len(known):,}" if len(known) > len(shown) else ""
    ax.set(xlabel=f"loss for a move of {NUDGE:.0%}{first}", ylim=(len(shown) - 0.4, -0.6))
    return ax


def residuals(result: Result, ax: Axes | None = None) -> Axes:
    """The terms at the best point, in their order."""
    ax = style.plain_axes(ax)
    if result.terms is None:
        raise ValueError("this result has no terms")
    count = len(result.terms)
    ax.axhline(0, color=style.MUTED, lw=1)
    ax.scatter(
        np.arange(count), result.terms, float(np.clip(3000 / count, 0.3, 25)), style.INK, lw=0, rasterized=count > 1000
    )
    ax.set(xlabel="its number", ylabel="term" if result.stderr is None else "residual")
    return ax


def correlation(result: Result, ax: Axes | None = None) -> Axes:
    """The correlations of a fit's estimates."""
    ax = style.plain_axes(ax)
    if result.correlation is None:
        raise ValueError("this result has no correlations")
    image = ax.imshow(result.correlation, "RdBu", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8)
    if len(result.names) <= NAMED:
        ax.set_xticks(range(len(result.names)), style.labels(result.names, 18), rotation=90)
        ax.set_yticks(range(len(result.names)), style.labels(result.names, 18))
    return ax
