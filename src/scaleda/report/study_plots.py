"""The plots of a study's report. A method has the same colour in all of them, by its place in `methods`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, NullFormatter, PercentFormatter, ScalarFormatter

from scaleda.common.arrays import Matrix, Vector
from scaleda.plots import style
from scaleda.report.page import panels
from scaleda.study import statistics

_MOST_LABEL_LETTERS = 60
# A row of the legend has room for so many letters, of which each method's sample of line takes a few.
_LEGEND_LETTERS = 120
_SAMPLE_LETTERS = 6
_MOST_LEGEND_COLUMNS = 5
# The diagram of ranks has at most so many bars, which are so many rows apart.
_MOST_CLIQUES = 8
_CLIQUE_SPACING = 0.45
# Curves are drawn through so many points. More are smoother, and make the page larger.
_CONVERGENCE_POINTS = 120
_TARGET_POINTS = 150


def _legend(figure: Figure, methods: Sequence[str]) -> None:
    lines = [Line2D([], [], **style.line_style(place)) for place in range(len(methods))]
    longest = min(_MOST_LABEL_LETTERS, max(map(len, methods)))
    columns = min(_MOST_LEGEND_COLUMNS, _LEGEND_LETTERS // (_SAMPLE_LETTERS + longest))
    labels = style.labels(methods, _MOST_LABEL_LETTERS)
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False)


def critical_difference(ranking: statistics.Ranking, methods: Sequence[str], ax: Axes) -> None:
    """Draw each method at its mean rank, with a bar over each stretch of methods that cannot be told apart."""
    order = np.argsort(ranking.ranks, kind="stable")
    ranks = ranking.ranks[order]
    rows = np.arange(len(order))
    cliques = statistics.cliques(ranking)[:_MOST_CLIQUES]
    top = -_CLIQUE_SPACING * len(cliques) - 0.8
    left = 0.8

    ax.vlines(ranks, top, rows, color=style.FAINT, lw=1)
    ax.hlines(rows, left, ranks, color=style.FAINT, lw=1)
    ax.scatter(ranks, rows, color=style.INK, zorder=3)
    for place, ends in enumerate(cliques, 1):
        height = top + _CLIQUE_SPACING * place
        ax.plot(ends, [height, height], color=style.ACCENT, lw=4, solid_capstyle="round", marker=".")

    names = style.labels((methods[method] for method in order), _MOST_LABEL_LETTERS)
    ax.set_yticks(rows, [f"{name} ({rank:.2f})" for name, rank in zip(names, ranks, strict=True)])
    ax.set(xlim=(left, len(methods) + 0.2), ylim=(len(order) - 0.4, top), xlabel="mean rank")
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    ax.spines[["left", "right", "bottom"]].set_visible(False)


def convergence_bands(runs: pd.DataFrame, methods: Sequence[str], figure: Figure) -> None:
    """Draw a panel for each case, with each method's median error in a band between its quartiles."""
    cases = list(runs.groupby("case", sort=False))
    for ax, (case, rows) in zip(panels(figure, len(cases)), cases, strict=True):
        counts = np.linspace(0, rows["nfev"].max(), _CONVERGENCE_POINTS + 1)[1:]
        drawn = []
        for place, method in enumerate(methods):
            own = rows[rows["label"] == method]
            if own.empty:
                continue
            quartiles = _quartiles(own, counts)
            low, median, high = quartiles
            ax.plot(counts, median, lw=1.3, **style.line_style(place))
            ax.fill_between(counts, low, high, color=style.colour(place), alpha=0.15, lw=0)
            drawn.append(quartiles[np.isfinite(quartiles)])
        if drawn:
            style.cost_scale(ax, np.concatenate(drawn))
        style.evaluations_axis(ax)
        ax.locator_params(axis="x", nbins=3)
        ax.set_xlabel("")
        ax.set_title(style.label(case, 32), fontsize=9.5)
    _legend(figure, methods)


def _quartiles(runs: pd.DataFrame, counts: Vector) -> Matrix:
    """Return the three quartiles of the errors at each count. They are not interpolated, as errors may be infinite."""
    errors = np.fmax(statistics.errors_at(runs, counts), runs["target"].to_numpy()[:, None])
    quarter = len(runs) // 4
    return np.asarray(np.sort(errors, axis=0)[[quarter, len(runs) // 2, -1 - quarter]])


def targets_reached(runs: pd.DataFrame, methods: Sequence[str], figure: Figure) -> None:
    """Draw the share of targets that each method has reached, against the evaluations for each variable."""
    (ax,) = panels(figure, 1)
    most = (runs["nfev"] / runs["dimension"]).max()
    per_variable = np.geomspace(min(1, most / 10), most, _TARGET_POINTS)
    for place, method in enumerate(methods):
        by_size = runs[runs["label"] == method].groupby("dimension")
        errors = [statistics.errors_at(rows, np.ceil(per_variable * size)) for size, rows in by_size]
        if errors:
            shares = statistics.share_of_targets(np.vstack(errors)).mean(axis=0)
            ax.plot(per_variable, shares, **style.line_style(place))
    ax.set(xscale="log", xlabel="evaluations per variable", ylabel="targets reached", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, methods)


def time_against_size(runs: pd.DataFrame, methods: Sequence[str], figure: Figure) -> None:
    """Draw each method's median time for one evaluation, against the number of variables."""
    (ax,) = panels(figure, 1)
    for place, method in enumerate(methods):
        own = runs[runs["label"] == method]
        microseconds = 1e6 * own["seconds"] / own["nfev"]
        medians = microseconds.groupby(own["dimension"]).median()
        ax.plot(medians.index, medians.to_numpy(), marker="o", **style.line_style(place))
    ax.set(xscale="log", yscale="log", xlabel="variables", ylabel="µs per evaluation")
    ax.set_xticks(sorted(runs["dimension"].unique()))
    ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    ax.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())
    _legend(figure, methods)
