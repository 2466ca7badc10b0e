"""The plots of the study report. Those that take a figure fill it with panels."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, PercentFormatter, ScalarFormatter

from scaleda.arrays import Vector
from scaleda.report import style
from scaleda.study import factorial, statistics

COLUMNS = 3


def _panels(figure: Figure, count: int, **sharing: Any) -> list[Axes]:
    grid = figure.subplots(-(-count // COLUMNS), min(count, COLUMNS), squeeze=False, **sharing).ravel()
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
    for ax, (case, rows) in zip(_panels(figure, len(cases)), cases, strict=True):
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
    ax = _panels(figure, 1)[0]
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
    ax = _panels(figure, 1)[0]
    for number, method in enumerate(methods):
        own = runs[runs["label"] == method]
        times = (1e6 * own["seconds"] / own["nfev"]).groupby(own["dimension"]).median()
        ax.plot(times.index, times.to_numpy(), marker="o", **style.line_style(number))
    ax.set(xscale="log", yscale="log", xlabel="variables", ylabel="µs per evaluation")
    ax.set_xticks(sorted(runs["dimension"].unique()))
    ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    _legend(figure, methods)


def _level_axis(ax: Axes, factor: str, levels: Sequence[object]) -> None:
    tilt: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(len(str(level)) + 2 for level in levels) > 26 else {}
    ax.set_xticks(range(len(levels)), style.labels(levels, 18), **tilt)
    ax.set(xlabel=style.label(factor), xlim=(-0.4, len(levels) - 0.6))


def main_effects(levels: Any, ratios: Vector, figure: Figure) -> None:
    for ax, factor in zip(_panels(figure, levels.shape[1], sharey=True), levels, strict=True):
        effect = factorial.effects(levels, ratios, factor)
        ax.plot(effect.to_numpy(), marker="o", color=style.INK)
        ax.axhline(ratios.mean(), color=style.MUTED, lw=0.8, ls="--")
        _level_axis(ax, factor, effect.index)
    figure.supylabel("signal to noise (dB)", fontsize=9.5)


def crossed_pairs(levels: Any) -> list[tuple[str, str]]:
    return [pair for pair in combinations(levels, 2) if len(levels[list(pair)].dropna())][:15]


def interactions(levels: Any, ratios: Vector, figure: Figure) -> None:
    pairs = crossed_pairs(levels)
    for ax, (first, second) in zip(_panels(figure, len(pairs), sharey=True), pairs, strict=True):
        effect = factorial.effects(levels, ratios, first, second).unstack()
        lines = [
            ax.plot(effect[level].to_numpy(), marker="o", color=style.colour(n))[0] for n, level in enumerate(effect)
        ]
        where: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "ncols": 3,
            "columnspacing": 0.8,
            "handlelength": 1,
        }
        ax.legend(
            lines, style.labels(effect.columns, 12), title=style.label(second), fontsize=8, frameon=False, **where
        )
        _level_axis(ax, first, effect.index)
    figure.supylabel("signal to noise (dB)", fontsize=9.5)


def parallel_coordinates(subject: tuple[Any, Vector], ax: Axes) -> Axes:
    """A line for each configuration, through its options to its mean rank. The best quarter stands out."""
    levels, ranks = subject
    heights = []
    for place, factor in enumerate(levels):
        names, codes = levels[factor].cat.categories, levels[factor].cat.codes.to_numpy()
        heights.append(
            np.where(codes < 0, np.nan, (codes + 0.5) / len(names))
            + (0.5 - np.argsort(np.argsort(ranks)) / len(ranks)) / 16
        )
        for code, name in enumerate(names):
            box = {"facecolor": "white", "edgecolor": "#c5c9d0", "boxstyle": "round"}
            ax.text(
                place, (code + 0.5) / len(names), style.label(name, 18), ha="center", va="center", bbox=box, zorder=4
            )
    heights.append(1 - (ranks - ranks.min()) / (np.ptp(ranks) or 1))
    for line, good in zip(np.transpose(heights), ranks <= np.quantile(ranks, 0.25), strict=True):
        ax.plot(line, color=style.INK if good else "#c5c9d0", lw=1.4 if good else 0.8, zorder=2 + good)
    ax.set_xticks(range(len(heights)), [*style.labels(levels), "mean rank"])
    ax.set_yticks([0, 1], [f"{ranks.max():.1f}", f"{ranks.min():.1f}"])
    ax.yaxis.tick_right()
    ax.set_xlim(-0.4, len(heights) - 1)
    ax.spines[["left", "top", "bottom"]].set_visible(False)
    return ax
