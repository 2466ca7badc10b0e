"""The plots of one run."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from scaleda.plots import style
from scaleda.plots.views import NAMED, dependence_over_runs, places_in_range
from scaleda.result import Result
from scaleda.structure.record import with_echo

_PIXELS = 400
_PERIODS = 12  # few, so that each has enough generations for luck to even out


def _needed(value: Any, what: str) -> Any:
    if not value:
        raise ValueError(f"this result has no {what}")
    return value


def _cost_word(result: Result) -> str:
    return "value" if result.maximize else "cost"


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """The best cost against evaluations."""
    ax = style.plain_axes(ax)
    history = result.history
    ax.step(history.nfev, history.fun, where="post", color=style.INK, marker="o" if len(history.fun) < 3 else "")
    style.cost_scale(ax, history.fun)
    style.evaluations_axis(ax)
    ax.set_ylabel(f"best {_cost_word(result)}")
    return ax


def positions(result: Result, ax: Axes | None = None) -> Axes:
    """Where each variable ended within its range. Those on a bound are marked."""
    ax = style.plain_axes(ax)
    places, bound = places_in_range(result)
    numbers, size = np.arange(len(places)), len(places)
    dot = float(np.clip(3000 / size, 0.3, 40))
    for chosen, colour, marker, area in ((~bound, style.INK, "o", dot), (bound, style.ACCENT, "D", max(dot, 8))):
        x, y = (places, numbers) if size <= NAMED else (numbers, places)
        name = "on a bound" if chosen is bound else None
        ax.scatter(
            x[chosen], y[chosen], area, colour, marker=marker, lw=0, label=name, rasterized=size > 1000, zorder=3
        )
    ends = [0, 0.5, 1], ["lower", "middle", "upper"]
    if size <= NAMED:
        ax.hlines(numbers, 0, 1, color="#d9dce1", lw=3)
        ax.set_yticks(numbers, style.labels(result.names))
        ax.set_xticks(*ends)
        ax.set(xlim=(-0.03, 1.03), ylim=(size - 0.4, -0.6))
    else:
        ax.set_yticks(*ends)
        ax.set(xlabel="variable", ylim=(-0.04, 1.04))
    if bound.any():
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax


def neighbours(result: Result, ax: Axes | None = None) -> Axes:
    """The pairs of variables that interact, as a matrix in their own order. A pixel may stand for several."""
    ax, size = style.plain_axes(ax), len(result.x)
    pairs = result.structure and result.structure.neighbours
    _needed(pairs is not None, "pattern of neighbours")
    pixels = min(size, _PIXELS // 2)
    image = np.full((pixels, pixels), np.nan)
    image[tuple(np.array(pairs.nonzero(), np.int64) * pixels // size)] = 1
    extent = (-0.5, size - 0.5, size - 0.5, -0.5)
    ax.imshow(image, cmap=ListedColormap([style.colour(0)]), extent=extent, interpolation="none")
    ax.set(xlabel="variable", ylabel="its neighbours")
    return ax


def _along_chains(subgroups: list[list[int]]) -> list[int]:
    """Their variables, in an order that keeps each set together where that can be done."""
    if not subgroups:
        return []
    variables = np.concatenate(subgroups)
    holds = csr_array(
        (np.ones(len(variables)), (np.repeat(np.arange(len(subgroups)), list(map(len, subgroups))), variables))
    )
    place = np.argsort(reverse_cuthill_mckee((holds @ holds.T).tocsr(), symmetric_mode=True))
    distinct = np.unique(variables)
    return distinct[np.argsort((place @ holds)[distinct] / holds.sum(axis=0)[distinct], kind="stable")].tolist()  # type: ignore[no-any-return]


def _square(ax: Axes, start: int, side: int, **looks: Any) -> None:
    """On the diagonal."""
    ax.add_patch(Rectangle((start, start), side, side, **looks))


def groups(result: Result, ax: Axes | None = None) -> Axes:
    """Which variables share a group, as a matrix ordered by group. Overlapping sets show within theirs."""
    ax = style.plain_axes(ax)
    structure = _needed(result.structure, "structure")
    size, start = len(result.x), 0
    rank = {variable: place for place, variable in enumerate(_along_chains(structure.subgroups))}
    ordered = [sorted(group, key=lambda variable: rank.get(variable, -1)) for group in structure.groups]
    for number, group in enumerate(ordered[:_PIXELS]):
        places = {variable: start + place for place, variable in enumerate(group)}
        inside = [[places[variable] for variable in each] for each in structure.subgroups if each[0] in places]
        _square(ax, start, len(group), color=style.colour(number), lw=0.5, alpha=0.15 if inside else 1)
        for each in inside[: _PIXELS * 3]:
            span = max(each) - min(each) + 1
            if span <= 2 * len(each):  # a set that is scattered in this order would paint over others
                _square(ax, min(each), span, color=style.colour(number), lw=0.5, alpha=0.6)
        start += len(group)
    grouped, known = sum(map(len, structure.groups)), size - len(structure.unknown)
    ax.plot([start, grouped], [start, grouped], color=style.INK, lw=2 if grouped > start else 0)
    if size <= NAMED:
        for place in range(grouped, known):
            _square(ax, place, 1, color=style.MUTED, lw=0)
        order = chain(*ordered, structure.independent, structure.unknown)
        names = style.labels((result.names[variable] for variable in order), 18)
        ax.set_xticks(np.arange(size) + 0.5, names, rotation=90)
        ax.set_yticks(np.arange(size) + 0.5, names)
    else:
        if known > grouped:
            ax.plot([grouped, known], [grouped, known], color=style.MUTED, lw=1.5, label="independent")
        ax.set_xlabel("variables, ordered by group")
        ax.locator_params(nbins=5)
    if structure.unknown:
        _square(ax, known, size - known, color="#e4e6ea", lw=0, label="unknown")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right", frameon=False)
    ax.spines[["top", "right"]].set_visible(True)
    ax.set(xlim=(0, size), ylim=(size, 0), aspect="equal")
    return ax


def effort(result: Result, ax: Axes | None = None) -> Axes:
    """Where `auto` spent its evaluations: on which parts, and with which searches."""
    ax = style.plain_axes(ax)
    total, top = sum(_needed(result.effort, "record of effort").values()), 0
    ticks: dict[int, str] = {}
    for spent, colour, name in ((result.effort, style.INK, "by variables"), (result.arms, style.MUTED, "by search")):
        uses = sorted(spent, key=spent.get, reverse=True)
        bars = ax.barh(top + np.arange(len(uses)), [spent[use] / total for use in uses], color=colour, label=name)
        ax.bar_label(bars, fmt=lambda share: f"{share:.0%}" if share >= 0.005 else "<1%", padding=3)
        ticks |= dict(enumerate(uses, top))
        top += len(uses) + 1
    ax.set_yticks(list(ticks), style.labels(ticks.values(), 50))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="share of evaluations", ylim=(top - 1, -1))
    ax.margins(x=0.1)
    ax.legend(loc="lower right", frameon=False)
    return ax


def strong_count(results: Result | Sequence[Result], ax: Axes | None = None) -> Axes:
    """How many variables EDA-MCC found strongly dependent over time, beside what chance alone would give."""
    ax = style.plain_axes(ax)
    q, ends, chance = _needed(dependence_over_runs(results), "record of dependence")
    size = q.shape[1]
    ax.stairs(q.sum(axis=1), [0, *ends], color=style.INK, lw=1.5, baseline=None, label="found")
    ax.axhline(chance * size, color=style.ACCENT, ls="--", label="expected by chance")
    ax.axhspan(chance * size, with_echo(chance) * size, color=style.ACCENT, alpha=0.1, lw=0, label="its echo")
    ax.set(ylabel="strongly dependent variables", ylim=(-0.02 * size, 1.03 * size))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    style.evaluations_axis(ax)
    return ax


def q_matrix(results: Result | Sequence[Result], ax: Axes | None = None) -> Axes:
    """How often each variable was strongly dependent in each period. What chance explains stays pale."""
    ax = style.plain_axes(ax)
    q, ends, chance = _needed(dependence_over_runs(results), "record of dependence")
    size = q.shape[1]
    edges = np.unique(np.linspace(0, size, _PIXELS + 1).astype(int))
    times = np.unique(np.linspace(0, len(ends), _PERIODS + 1).astype(int))
    rows = np.add.reduceat(q, edges[:-1], axis=1) / np.diff(edges)
    rows, ends = np.add.reduceat(rows, times[:-1]) / np.diff(times)[:, None], ends[times[1:] - 1]
    mesh = ax.pcolormesh(
        [0, *ends], edges - 0.5, rows.T, cmap=style.shades_above(with_echo(chance)), vmin=0, vmax=1, rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label="share of generations", format=PercentFormatter(1))
    bar.ax.axhline(chance, color=style.ACCENT, lw=2)
    bar.ax.annotate(
        "chance",
        (0, chance),
        (-3, 0),
        textcoords="offset points",
        color=style.ACCENT,
        ha="right",
        va="center",
        rotation=90,
    )
    if size <= NAMED:
        ax.set_yticks(range(size), style.labels((results if isinstance(results, Result) else results[0]).names))
    else:
        ax.set_ylabel("variable")
    ax.set_ylim(size - 0.5, -0.5)
    style.evaluations_axis(ax)
    return ax


def optima(result: Result, ax: Axes | None = None) -> Axes:
    """The distinct optima of MAPS: each one's cost, against its distance from the best."""
    ax = style.plain_axes(ax)
    points, costs = map(np.array, zip(*_needed(result.optima, "optima"), strict=True))
    distances = np.linalg.norm(points - points[0], axis=1)
    ax.scatter(distances[1:], costs[1:], color=style.INK)
    ax.scatter(distances[:1], costs[:1], 160, style.ACCENT, marker="*", label="best")
    ax.set(xlabel="distance from the best", ylabel=_cost_word(result))
    ax.legend(frameon=False)
    return ax


def _trace(result: Result, name: str, what: str, ax: Axes | None) -> Axes:
    ax = style.plain_axes(ax)
    trace = _needed(result.traces.get(name), f"record of the {what}")
    lines = ax.step(trace["nfev"], trace["value"], where="post", lw=1.2, marker="." if len(trace["nfev"]) < 3 else "")
    for number, line in enumerate(lines):
        line.set(color=style.colour(number), label=f"island {number + 1}" if len(lines) > 1 else what)
    ax.set_ylabel(what)
    style.evaluations_axis(ax)
    return ax


def islands(result: Result, ax: Axes | None = None) -> Axes:
    """Each island's best cost, just before each migration."""
    ax = _trace(result, "islands", f"islands' best {_cost_word(result)}", ax)
    style.cost_scale(ax, result.traces["islands"]["value"])
    if 1 < len(ax.lines) <= 10:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def dimension(result: Result, ax: Axes | None = None) -> Axes:
    """The dimension of REMEDA's embedding."""
    ax = _trace(result, "dimension", "dimension", ax)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    return ax


def degrees_of_freedom(result: Result, ax: Axes | None = None) -> Axes:
    """The degrees of freedom that did best in each generation of `trp`."""
    ax = _trace(result, "df", "degrees of freedom", ax)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
