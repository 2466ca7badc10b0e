"""The sections of a study's report that explain a factorial design."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scaleda.common.arrays import Vector
from scaleda.plots import style
from scaleda.report.page import Cell, Section, Table, picture, plot
from scaleda.report.study_plots import panel_height, panels
from scaleda.study import factorial


def levels_of(runs: Any, factors: list[str]) -> Any:
    """Each configuration's options, as ordered categories."""

    def ordered(column: Any) -> Any:
        words = column.map(lambda level: level if isinstance(level, str) else f"{level:g}", na_action="ignore")
        order = sorted(column.dropna().unique(), key=lambda level: (isinstance(level, str), level))
        return words.astype(pd.CategoricalDtype([level if isinstance(level, str) else f"{level:g}" for level in order]))

    options = runs.drop_duplicates("label").set_index("label")[factors]
    return options.dropna(how="all").dropna(axis=1, how="all").apply(ordered)


def sections(levels: Any, ranks: Any) -> Iterator[Section]:
    ratios = factorial.signal_to_noise(ranks)
    text = "Taguchi's signal-to-noise ratio of each configuration's ranks, averaged at each level. Higher is better."
    effects = picture(partial(_main_effects, levels, ratios), panel_height(levels.shape[1]))
    yield Section("Main effects", text, [effects])
    if pairs := _crossed_pairs(levels):
        crossed = picture(partial(_interactions, levels, ratios), panel_height(len(pairs), 2.6))
        yield Section(
            "Interactions", "Lines that are not parallel: one option's effect depends on the other.", [crossed]
        )
    lines = plot(_parallel_coordinates, (levels, ranks.mean(axis=1)), 3.6)
    yield Section("Configurations", "Each line is a configuration. The best quarter is dark.", [lines])
    cluster_of = factorial.clusters(ranks)
    if cluster_of.max() < 1:
        yield Section("Clusters", "The configurations do not fall into separate clusters by their ranks.")
        return
    rows: list[list[str | Cell]] = [
        [
            str(leaf.cluster + 1),
            f"{ranks[cluster_of == leaf.cluster].mean():.1f}",
            Cell(" and ".join(leaf.conditions) or "any", "long"),
            f"{leaf.right} of {leaf.count}",
        ]
        for leaf in factorial.explain(levels, cluster_of)
    ]
    text = (
        f"DBSCAN finds {cluster_of.max() + 1} clusters of configurations that rank alike, and leaves "
        f"{(cluster_of < 0).sum()} out. A decision tree explains them."
    )
    yield Section("Clusters", text, tables=[Table(["cluster", "mean rank", "rule", "right for"], rows)])


def _level_axis(ax: Axes, factor: str, levels: Sequence[object]) -> None:
    tilt: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(len(str(level)) + 2 for level in levels) > 26 else {}
    ax.set_xticks(range(len(levels)), style.labels(levels, 18), **tilt)
    ax.set(xlabel=style.label(factor), xlim=(-0.4, len(levels) - 0.6))


def _main_effects(levels: Any, ratios: Vector, figure: Figure) -> None:
    for ax, factor in zip(panels(figure, levels.shape[1], sharey=True), levels, strict=True):
        effect = factorial.effects(levels, ratios, factor)
        ax.plot(effect.to_numpy(), marker="o", color=style.INK)
        ax.axhline(ratios.mean(), color=style.MUTED, lw=0.8, ls="--")
        _level_axis(ax, factor, effect.index)
    figure.supylabel("signal to noise (dB)", fontsize=9.5)


def _crossed_pairs(levels: Any) -> list[tuple[str, str]]:
    return [pair for pair in combinations(levels, 2) if len(levels[list(pair)].dropna())][:15]


def _interactions(levels: Any, ratios: Vector, figure: Figure) -> None:
    pairs = _crossed_pairs(levels)
    for ax, (first, second) in zip(panels(figure, len(pairs), sharey=True), pairs, strict=True):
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


def _parallel_coordinates(subject: tuple[Any, Vector], ax: Axes) -> Axes:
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
