"""Plots of a run. Figures are made without pyplot, so they need no display and leave no global state."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ..models.core.errors import InputError
from ..models.core.given_priors import as_prior
from ..models.core.types import Array
from ..runfile.record import Arrays

WIDTH = 9.0  # inches
MODEL, DATA, ACCENT = "#1f5fa8", "#333333", "#d1495b"
_MOST_POINTS = 1500  # of a chain's trace or of a scatter


def panels(count: int, columns: int = 1, height: float = 2.6, sharex: bool = False) -> list[Axes]:
    """`count` axes in rows of this `height`, on a new figure."""
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    made: list[Axes] = []
    for place in range(count):
        made.append(tidy(figure.add_subplot(rows, columns, place + 1, sharex=made[0] if sharex and made else None)))
    return made


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8.5)
    return ax


def given_or_new(ax: Axes | None, height: float = 3.2) -> Axes:
    return panels(1, height=height)[0] if ax is None else ax


def plain(text: str) -> str:
    """So that a user's name is never parsed as mathematics."""
    return text.replace("$", r"\$")


def draw_band(ax: Axes, table: pd.DataFrame, name: str, label: str, color: str = MODEL) -> None:
    """A column against the index, over the band between its `_low` and `_high` columns."""
    ax.fill_between(table.index, table[f"{name}_low"], table[f"{name}_high"], color=color, alpha=0.25, linewidth=0)
    ax.plot(table.index, table[name], color=color, linewidth=0.8 if len(table) > 500 else 1.3, label=label)


def finish(ax: Axes, ylabel: str, percent: bool = False, dated: bool = True) -> Axes:
    ax.set_ylabel(plain(ylabel))
    if percent:
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{round(100 * value, 8) + 0:g}%"))
    if dated:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.margins(x=0.005)
    if len(labels := ax.get_legend_handles_labels()[1]) > 1:
        legend_above(ax, len(labels))
    return ax


def legend_above(ax: Axes, columns: int, title: str | None = None) -> None:
    """Where it can hide no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        title=title,
        alignment="left",
        frameon=False,
        fontsize=9,
        borderpad=0,
    )


def draw_prior(ax: Axes, name: str, draws: Array, prior_text: str | None) -> Axes:
    """The posterior's histogram, under the prior's density on the same scale."""
    low, high = np.quantile(draws, [0.002, 0.99])
    edges = np.histogram_bin_edges(draws, 40, (low, high))
    weights = np.full(draws.size, 1 / (draws.size * (edges[1] - edges[0])))
    heights = np.histogram(draws.ravel(), edges, weights=weights)[0]
    ax.stairs(heights, edges, fill=True, color=MODEL, alpha=0.6)
    with suppress(InputError):  # a user's own class cannot be rebuilt from its text
        prior, margin = as_prior(prior_text), 0.2 * (edges[-1] - edges[0])
        grid = np.linspace(max(edges[0] - margin, prior.low), min(edges[-1] + margin, prior.high), 200)
        ax.plot((grid[1:] + grid[:-1]) / 2, np.diff(prior.cdf(grid)) / np.diff(grid), color=ACCENT)
    ax.set(yticks=[], ylim=(-0.02 * heights.max(), 1.25 * heights.max()))
    ax.set_title(plain(name), fontsize=10)
    ax.spines["left"].set_visible(False)
    return _sparse_ticks(ax)


def draw_trace(ax: Axes, name: str, draws: Array) -> Axes:
    kept = np.arange(0, draws.shape[1], 1 + draws.shape[1] // _MOST_POINTS)
    ax.plot(kept, draws[:, kept].T, linewidth=0.4, alpha=0.7)
    ax.set_title(plain(name), fontsize=10, loc="left")
    ax.locator_params(nbins=3)
    ax.margins(x=0)
    return ax


def draw_ranks(ax: Axes, draws: Array) -> Axes:
    """Each chain's distribution of ranks among all draws, less the uniform that well-mixed chains share."""
    levels, ranks = np.linspace(0, 1, 51), stats.rankdata(draws).reshape(draws.shape) / draws.size
    ax.plot(levels, (ranks[..., None] <= levels).mean(axis=1).T - levels[:, None], linewidth=0.7)
    reach = max(0.25, *np.abs(ax.get_ylim()))
    ax.set(xlim=(0, 1), ylim=(-reach, reach), xticks=[0, 1])
    ax.locator_params(axis="y", nbins=3)
    return ax


def draw_pair(ax: Axes, parameters: Arrays, names: Sequence[str]) -> Axes:
    x, y = (parameters[name].ravel() for name in names)
    step = 1 + x.size // _MOST_POINTS
    ax.plot(x[::step], y[::step], ".", markersize=2, alpha=0.4, color=MODEL)
    for values, limit in ((x, ax.set_xlim), (y, ax.set_ylim)):  # a heavy tail would flatten the rest
        low, high = np.quantile(values, [0.005, 0.995])
        if high > low:
            limit(low - 0.1 * (high - low), high + 0.1 * (high - low))
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    ax.locator_params(axis="y", nbins=3)
    return _sparse_ticks(ax)


def _sparse_ticks(ax: Axes) -> Axes:
    """Long numbers would run into each other on a small panel."""
    low, high = ax.get_xlim()
    ax.locator_params(axis="x", nbins=3 if high - low > 0.02 else 2)
    return ax


def trace_figure(parameters: Arrays, truth: Mapping[str, float]) -> Figure:
    """A row a parameter: its chains against the draw, and their pooled histogram on the same vertical scale."""
    figure = Figure(figsize=(WIDTH, 0.6 + 1.3 * len(parameters)), layout="constrained")
    rows = figure.subplots(len(parameters), 2, sharey="row", width_ratios=[5, 1], squeeze=False)
    for (trace, histogram), (name, draws) in zip(rows, parameters.items(), strict=True):
        trace.plot(draws.T, linewidth=0.5, alpha=0.7)
        trace.set_ylabel(plain(name))
        trace.margins(x=0)
        trace.spines[["top", "right"]].set_visible(False)
        trace.label_outer()
        histogram.hist(draws.ravel(), bins=40, orientation="horizontal", color="0.6")
        histogram.set_axis_off()
        if name in truth:
            for axes in (trace, histogram):
                axes.axhline(truth[name], color="black", linestyle="--", linewidth=1)
    rows[-1, 0].set_xlabel("draw")
    figure.align_ylabels()
    figure.suptitle("Kept draws, a colour for each chain" + ("; the truth is dashed" if truth else ""))
    return figure
