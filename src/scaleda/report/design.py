"""The sections of a study's report that explain a factorial design.

`scaleda.study.factorial` does the analysis, and explains the words *configuration*, `levels` and `ranks`.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scaleda.common.arrays import Matrix, Vector
from scaleda.plots import style
from scaleda.report.page import Section, panel_height, panels, picture
from scaleda.report.tables import Cell, Line, Table, number
from scaleda.study import factorial

_MOST_PAIRS = 15  # Interactions are drawn for so many pairs of options. More would make the page long.
_AXIS_LETTERS = 26  # So many letters fit side by side below a panel. The names of longer levels are tilted.
# Lines that share a level are spread over this share of the height, so that they can be told apart.
_LINE_SPREAD = 1 / 16


def levels_of(runs: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Return the varied options of each configuration, as ordered categories. Other methods are left out."""
    options = runs.drop_duplicates("label").set_index("label")[factors]
    return options.dropna(how="all").dropna(axis=1, how="all").apply(_as_categories)


def _as_categories(column: pd.Series) -> pd.Series:
    """Return the levels of one option as text, with numbers in rising order before words."""
    order = sorted(column.dropna().unique(), key=lambda level: (isinstance(level, str), level))
    categories = pd.CategoricalDtype(list(dict.fromkeys(map(_level_text, order))))
    return column.map(_level_text, na_action="ignore").astype(categories)


def _level_text(level: str | float) -> str:
    return str(level) if isinstance(level, str | bool | np.bool_) else f"{level:g}"


def sections(levels: pd.DataFrame, ranks: Matrix) -> Iterator[Section]:
    """Yield the main effects, the interactions, a picture of all configurations, and their clusters."""
    ratios = factorial.signal_to_noise(ranks)
    text = "Taguchi's signal-to-noise ratio of each configuration's ranks, averaged at each level. Higher is better."
    effects = picture(partial(_main_effects, levels, ratios), panel_height(levels.shape[1]))
    yield Section("Main effects", text, [effects])

    pairs = _crossed_pairs(levels)
    if pairs:
        text = "Lines that are not parallel: one option's effect depends on the other."
        crossed = picture(partial(_interactions, levels, ratios, pairs), panel_height(len(pairs), each=2.6))
        yield Section("Interactions", text, [crossed])

    lines = picture(partial(_parallel_coordinates, levels, ranks.mean(axis=1)), height=3.6)
    yield Section("Configurations", "Each line is a configuration. The best quarter is dark.", [lines])
    yield _clusters(levels, ranks)


def _clusters(levels: pd.DataFrame, ranks: Matrix) -> Section:
    cluster_of = factorial.clusters(ranks)
    if cluster_of.max() < 1:
        return Section("Clusters", "The configurations do not fall into separate clusters by their ranks.")
    rows: list[Line] = []
    for leaf in factorial.explain(levels, cluster_of):
        mean_rank = number(ranks[cluster_of == leaf.cluster].mean(), ".1f")
        rule = Cell(" and ".join(leaf.conditions) or "any", "long")
        rows.append([number(leaf.cluster + 1), mean_rank, rule, f"{leaf.right} of {leaf.total}"])
    text = (
        f"DBSCAN finds {cluster_of.max() + 1} clusters of configurations that rank alike, and leaves "
        f"{(cluster_of < 0).sum()} out. A decision tree explains them."
    )
    return Section("Clusters", text, tables=[Table(["cluster", "mean rank", "rule", "right for"], rows, "clusters")])


def _level_axis(ax: Axes, factor: str, levels: Sequence[object]) -> None:
    positions, labels = range(len(levels)), style.labels(levels, style.SHORT_LABEL)
    if sum(len(str(level)) + 2 for level in levels) > _AXIS_LETTERS:
        ax.set_xticks(positions, labels, rotation=25, ha="right")
    else:
        ax.set_xticks(positions, labels)
    ax.set(xlabel=style.label(factor), xlim=(-0.4, len(levels) - 0.6))


def _main_effects(levels: pd.DataFrame, ratios: Vector, figure: Figure) -> None:
    for ax, factor in zip(panels(figure, levels.shape[1], sharey=True), levels, strict=True):
        effect = factorial.effects(levels, ratios, factor)
        ax.plot(effect.to_numpy(), marker="o", color=style.INK)
        ax.axhline(ratios.mean(), color=style.MUTED, lw=0.8, ls="--")
        _level_axis(ax, factor, effect.index)
    figure.supylabel("signal to noise (dB)", fontsize=9.5)


def _crossed_pairs(levels: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the pairs of options that some method varies together."""
    pairs = [pair for pair in combinations(levels, 2) if len(levels[list(pair)].dropna())]
    return pairs[:_MOST_PAIRS]


def _interactions(levels: pd.DataFrame, ratios: Vector, pairs: list[tuple[str, str]], figure: Figure) -> None:
    """Draw a panel for each pair, with the first option along the axis and a line for each level of the second."""
    for ax, (first, second) in zip(panels(figure, len(pairs), sharey=True), pairs, strict=True):
        effect = factorial.effects(levels, ratios, first, second).unstack()
        lines = []
        for place, level in enumerate(effect):
            lines += ax.plot(effect[level].to_numpy(), marker="o", color=style.colour(place))
        ax.legend(
            lines,
            style.labels(effect.columns, 12),
            title=style.label(second),
            fontsize=8,
            frameon=False,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
            columnspacing=0.8,
            handlelength=1,
        )
        _level_axis(ax, first, effect.index)
    figure.supylabel("signal to noise (dB)", fontsize=9.5)


def _parallel_coordinates(levels: pd.DataFrame, mean_ranks: Vector, figure: Figure) -> None:
    """Draw a line for each configuration, through its levels to its mean rank. The best quarter stands out."""
    ax = figure.subplots()
    places = np.argsort(np.argsort(mean_ranks))
    offsets = _LINE_SPREAD * (0.5 - places / len(mean_ranks))
    box = {"facecolor": "white", "edgecolor": style.FAINT, "boxstyle": "round"}
    heights = []  # This gets an entry for each vertical axis, with the height at which each line crosses it.
    for position, factor in enumerate(levels):
        names, codes = levels[factor].cat.categories, levels[factor].cat.codes.to_numpy()
        centres = (np.arange(len(names)) + 0.5) / len(names)
        heights.append(np.where(codes < 0, np.nan, centres[codes]) + offsets)
        for centre, name in zip(centres, style.labels(names, style.SHORT_LABEL), strict=True):
            ax.text(position, centre, name, ha="center", va="center", bbox=box, zorder=4)
    heights.append(1 - (mean_ranks - mean_ranks.min()) / (np.ptp(mean_ranks) or 1))

    are_good = mean_ranks <= np.quantile(mean_ranks, 0.25)
    for line, is_good in zip(np.transpose(heights), are_good, strict=True):
        if is_good:
            ax.plot(line, color=style.INK, lw=1.4, zorder=3)
        else:
            ax.plot(line, color=style.FAINT, lw=0.8, zorder=2)
    ax.set_xticks(range(len(heights)), [*style.labels(levels), "mean rank"])
    ax.set_yticks([0, 1], [f"{mean_ranks.max():.1f}", f"{mean_ranks.min():.1f}"])
    ax.yaxis.tick_right()
    ax.set_xlim(-0.4, len(heights) - 1)
    ax.spines[["left", "top", "bottom"]].set_visible(False)
