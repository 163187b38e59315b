"""Plots of the `tables`. Each takes its table, and returns the axes of a new figure."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..results.plots import ACCENT, DATA, MODEL, draw_band, finish, panels, plain

_COLORS = (MODEL, ACCENT, "#2a9d8f", "#e9a03b", "#7b5ea7", DATA)


def plot_intensities(table: pd.DataFrame) -> list[Axes]:
    """The table of `intensities`: a row for each market, with its interval.

    Returns:
        The matplotlib axes.

    Example:
        >>> axes = bo.contagion.plot_intensities(bo.contagion.intensities(bo.read("contagion.h5")))
    """
    markets = table.columns[::3]
    axes = panels(len(markets), height=2.3, sharex=True)
    for place, (ax, market) in enumerate(zip(axes, markets, strict=True)):
        draw_band(ax, table.iloc[:, 3 * place : 3 * place + 3], market, plain(market), _COLORS[place])
        finish(ax, f"{market}: jumps a year").set_ylim(bottom=0)
    return axes


def plot_contagion_matrix(table: pd.DataFrame) -> list[Axes]:
    """The table of `contagion_matrix`: for each market, the rise in its intensity when each market jumps.

    Returns:
        The matplotlib axes.

    Example:
        >>> axes = bo.contagion.plot_contagion_matrix(bo.contagion.contagion_matrix(bo.read("contagion.h5")))
    """
    markets = table.index.unique("market")
    axes = panels(len(markets), min(len(markets), 3), height=1.3 + 0.35 * len(markets), sharex=True)
    for ax, market in zip(axes, markets, strict=True):
        rows, places = table.loc[market], np.arange(len(markets))
        ax.hlines(places, rows["low"], rows["high"], _COLORS[: len(markets)], linewidth=2)
        ax.scatter(rows["delta"], places, color=_COLORS[: len(markets)])
        ax.axvline(0, color=DATA, linewidth=0.6)
        ax.set_yticks(places, [plain(f"a jump in {source}") for source in rows.index])
        ax.set(ylim=(len(markets) - 0.5, -0.5), xlabel=plain(f"rise in the intensity of {market}"))
    return axes


def plot_jump_effect(table: pd.DataFrame) -> list[Axes]:
    """The table of `jump_effect`: for each market, how its return's quantiles move when each market jumps.

    Returns:
        The matplotlib axes.

    Example:
        >>> axes = bo.contagion.plot_jump_effect(bo.contagion.jump_effect(bo.read("contagion.h5")))
    """
    markets = table.index.unique("market")
    axes = panels(len(markets), min(len(markets), 2), height=3.2)
    for ax, market in zip(axes, markets, strict=True):
        width = 0.8 / len(markets)
        for place, source in enumerate(markets):
            rows = table.xs(market).xs(source)
            places = np.arange(len(rows)) + width * (place + 0.5) - 0.4
            ax.bar(places, rows["change"], width, color=_COLORS[place], label=plain(f"a jump in {source}"))
            ax.vlines(places, rows["low"], rows["high"], DATA, linewidth=1)
        ax.axhline(0, color=DATA, linewidth=0.6)
        ax.set_xticks(range(len(rows)), [f"{100 * quantile:g}%" for quantile in rows.index])
        ax.set_xlabel(plain(f"quantile of the return of {market}"))
        finish(ax, "change in the quantile", percent=True, dated=False)
    return axes
