"""The plots of the study report. Those that take a figure fill it with panels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, NullFormatter, PercentFormatter, ScalarFormatter

from scaleda.plots import style
from scaleda.study import statistics

_COLUMNS = 3


def panel_height(count: int, each: float = 2.1) -> float:
    return 0.4 + each * -(-count // _COLUMNS)


def panels(figure: Figure, count: int, **sharing: Any) -> list[Axes]:
    grid = figure.subplots(-(-count // _COLUMNS), min(count, _COLUMNS), squeeze=False, **sharing).ravel()
    for unused in grid[count:]:
        unused.remove()
    return [style.plain_axes(ax) for ax in grid[:count]]


def _legend(figure: Figure, methods: Sequence[str]) -> None:
    lines = [Line2D([], [], **style.line_style(number)) for number in range(len(methods))]
    columns = max(1, min(5, 120 // (6 + min(60, max(map(len, methods))))))
    figure.legend(lines, style.labels(methods, 60), loc="outside lower center", ncols=columns, frameon=False)


def critical_difference(subject: tuple[statistics.Ranking, Sequence[str]], ax: Axes) -> Axes:
    """Each method at its mean rank. A bar joins those that cannot be told apart."""
    ranking, methods = subject
    order, cliques = np.argsort(ranking.ranks, kind="stable"), statistics.cliques(ranking)[:8]
    top, rows = -0.45 * len(cliques) - 0.8, np.arange(len(order))
    ax.vlines(ranking.ranks[order], top, rows, color="#c5c9d0", lw=1)
    ax.hlines(rows, 0.8, ranking.ranks[order], color="#c5c9d0", lw=1)
    ax.scatter(ranking.ranks[order], rows, color=style.INK, zorder=3)
    for number, ends in enumerate(cliques):
        ax.plot(ends, [top + 0.45 * (number + 1)] * 2, color=style.ACCENT, lw=4, solid_capstyle="round", marker=".")
    ax.set_yticks(rows, [f"{style.label(methods[method], 60)} ({ranking.ranks[method]:.2f})" for method in order])
    ax.set(xlim=(0.8, len(methods) + 0.2), ylim=(len(order) - 0.4, top), xlabel="mean rank")
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    return ax


def convergence_bands(runs: Any, methods: Sequence[str], figure: Figure) -> None:
    """On each problem, each method's median error, within the band from its first to its third quartile."""
    cases = list(runs.groupby("case", sort=False))
    for ax, (case, rows) in zip(panels(figure, len(cases)), cases, strict=True):
        counts, seen = np.linspace(0, rows["nfev"].max(), 121)[1:], []
        for number, method in enumerate(methods):
            if len(own := rows[rows["label"] == method]):
                errors = np.fmax(statistics.errors_at(own, counts), own["target"].to_numpy()[:, None])
                low, middle, high = band = np.sort(errors, axis=0)[[len(own) // 4, len(own) // 2, -1 - len(own) // 4]]
                ax.plot(counts, middle, lw=1.3, **style.line_style(number))
                ax.fill_between(counts, low, high, color=style.colour(number), alpha=0.15, lw=0)
                seen.append(band[np.isfinite(band)])
        if seen:
            style.cost_scale(ax, np.concatenate(seen))
        style.evaluations_axis(ax)
        ax.locator_params(axis="x", nbins=3)
        ax.set_xlabel("")
        ax.set_title(style.label(case, 32), fontsize=9.5)
    _legend(figure, methods)


def targets_reached(runs: Any, methods: Sequence[str], figure: Figure) -> None:
    ax = panels(figure, 1)[0]
    most = (runs["nfev"] / runs["dimension"]).max()
    each = np.geomspace(min(1, most / 10), most, 150)
    for number, method in enumerate(methods):
        sized = runs[runs["label"] == method].groupby("dimension")
        if errors := [statistics.errors_at(rows, np.ceil(each * size)) for size, rows in sized]:
            ax.plot(each, statistics.share_of_targets(np.vstack(errors)).mean(axis=0), **style.line_style(number))
    ax.set(xscale="log", xlabel="evaluations per variable", ylabel="targets reached", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, methods)


def time_against_size(runs: Any, methods: Sequence[str], figure: Figure) -> None:
    ax = panels(figure, 1)[0]
    for number, method in enumerate(methods):
        own = runs[runs["label"] == method]
        times = (1e6 * own["seconds"] / own["nfev"]).groupby(own["dimension"]).median()
        ax.plot(times.index, times.to_numpy(), marker="o", **style.line_style(number))
    ax.set(xscale="log", yscale="log", xlabel="variables", ylabel="µs per evaluation")
    ax.set_xticks(sorted(runs["dimension"].unique()))
    ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    ax.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())
    _legend(figure, methods)
