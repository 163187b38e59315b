"""The answers of a study as plots."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from ..models.core.errors import InputError, require_known
from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.types import Array
from ..results import plots
from ..results.plots import ACCENT, DATA, MODEL, draw_band, finish, given_or_new
from ..results.run import record_of
from . import checks, options
from .tables import Tables, draws_of, observed_residuals

_SMILES = 4  # expiries in one plot
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3}


class Study(Tables):
    """What a fit says about the market; `bayesopt.study` makes one.

    Each answer is a DataFrame. Each `plot_` method draws on `ax`, or on a new figure, and returns the axes.
    """

    def plot_prior(self, name: str, ax: Axes | None = None) -> Axes:
        """A parameter's posterior, under the density of its prior."""
        return plots.draw_prior(given_or_new(ax), name, self._chains(name), record_of(self.run).priors.get(name))

    def plot_trace(self, name: str, ax: Axes | None = None) -> Axes:
        """A parameter's draws, a colour for each chain."""
        return plots.draw_trace(given_or_new(ax), name, self._chains(name))

    def plot_ranks(self, name: str, ax: Axes | None = None) -> Axes:
        """Each chain's distribution of ranks less the uniform. Chains that mix stay near zero."""
        return plots.draw_ranks(given_or_new(ax), self._chains(name))

    def plot_pair(self, first: str, second: str, ax: Axes | None = None) -> Axes:
        """The draws of one parameter against another's."""
        chains = {name: self._chains(name) for name in (first, second)}
        return plots.draw_pair(given_or_new(ax), chains, (first, second))

    def plot_volatility(self, smoothed: bool = True, ax: Axes | None = None) -> Axes:
        """With its band, and a mark on each day that more likely than not held a jump."""
        ax, table = given_or_new(ax), self.states(smoothed)
        draw_band(ax, table, "volatility", f"{'smoothed' if smoothed else 'filtered'}, with {band_label(self.level)}")
        jumps = self.jumps(smoothed)
        if len(days := jumps.index[jumps["probability"] > 0.5]):
            style: dict[str, Any] = _DOTS | {"markersize": 3 if len(days) > 50 else 8}
            ax.plot(days, table.loc[days, "volatility"], **style, color=ACCENT, label="jump more likely than not")
        ax.set_ylim(bottom=0)
        return self._dated(ax, "volatility", percent=True)

    def plot_state(self, name: str, smoothed: bool = True, ax: Axes | None = None) -> Axes:
        """One of the model's factors, with its band."""
        require_known(name, draws_of(self).model.states, "state")
        draw_band(ax := given_or_new(ax), self.states(smoothed), name, "")
        return self._dated(ax, name)

    def plot_jumps(self, smoothed: bool = True, ax: Axes | None = None) -> Axes:
        """Each day's probability of a jump."""
        ax, chances = given_or_new(ax), self.jumps(smoothed)["probability"]
        ax.vlines(chances.index, 0, chances, color=ACCENT, linewidth=0.6 if len(chances) > 1000 else 1.2)
        ax.set_ylim(0, 1)
        return self._dated(ax, "jump probability")

    def plot_premium(self, kind: str = "equity", days: int = 21, ax: Axes | None = None) -> Axes:
        """The "equity" or the "variance" premium, with its band."""
        table = self.premia(days)
        require_known(kind, [name for name in ("equity", "variance") if name in table], "premium for these data:")
        draw_band(ax := given_or_new(ax), table, kind, "")
        ax.axhline(0, color=DATA, linewidth=0.5)
        return self._dated(ax, f"{kind} premium", percent=kind == "equity")

    def plot_smiles(self, date: Any = None, market: str = "index", ax: Axes | None = None) -> Axes:
        """The last quotes up to `date` as dots, and the model's smiles with bands, for up to four expiries."""
        errors, last = self.option_errors(market), draws_of(self).dates[draws_of(self).position(date)]
        if (quotes := errors[errors["date"] <= last]).empty:
            raise InputError(f"There are no quotes up to {last:%Y-%m-%d}. Give a later date.")
        ax, day = given_or_new(ax), quotes["date"].iloc[-1]
        slices = [rows for _, rows in quotes[quotes["date"] == day].groupby("maturity")]
        for place, rows in enumerate(_fullest(slices)):
            color, label = f"C{place}", f"{rows['maturity'].iloc[0] * DAYS_PER_YEAR:.0f} days"
            draw_band(ax, self._smile(rows, market), "implied", label, color)
            ax.plot(rows["moneyness"], rows["implied"], "o", markersize=4, color=color)
        finish(ax, "implied volatility", percent=True, dated=False).set_xlabel("strike over forward")
        plots.legend_above(ax, columns=2, title=f"{day:%Y-%m-%d}")
        ax.locator_params(nbins=6)
        return ax

    def plot_pricing_errors(self, market: str = "index", ax: Axes | None = None) -> Axes:
        """Each day's mean and root mean square error in implied volatility."""
        ax, table = given_or_new(ax), self.pricing_errors("date", market)
        ax.plot(table["implied_rmse"], color=MODEL, linewidth=0.7, label="root mean square")
        ax.plot(table["implied_bias"], color=ACCENT, linewidth=0.7, label="mean")
        ax.axhline(0, color=DATA, linewidth=0.5)
        return self._dated(ax, "error in implied volatility", percent=True)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Each return's place in its forecast, on the normal scale."""
        ax = given_or_new(ax)
        ax.plot(observed_residuals(self, least=1)["residual"], **_DOTS, color=MODEL)
        return self._dated(ax, "residual")

    def plot_quantiles(self, ax: Axes | None = None) -> Axes:
        """The residuals against a standard normal's quantiles, with a pointwise band."""
        ax, residuals = given_or_new(ax), np.sort(observed_residuals(self, least=1)["residual"])
        rank = np.arange(1, len(residuals) + 1)
        low, middle, high = special.ndtri(special.betaincinv(rank, rank[::-1], [[0.025], [0.5], [0.975]]))
        ax.fill_between(middle, low, high, color="0.85", linewidth=0)
        ax.plot(middle, residuals, **_DOTS, color=MODEL)
        ax.set(xlabel="normal quantile", ylabel="residual")
        return ax

    def plot_autocorrelations(self, ax: Axes | None = None) -> Axes:
        """Of the residuals and of their squares."""
        ax, residuals = given_or_new(ax), observed_residuals(self, least=8)["residual"].to_numpy()
        lags = min(20, len(residuals) // 4)
        ax.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(len(residuals)), color="0.85", linewidth=0)
        for shift, power, color, label in ((-0.2, 1, MODEL, "residuals"), (0.2, 2, ACCENT, "their squares")):
            heights = checks.autocorrelations(residuals**power, lags)
            ax.bar(np.arange(1, lags + 1) + shift, heights, 0.4, color=color, label=label)
        ax.set_xlabel("lag in days")
        ax.locator_params(axis="x", integer=True)
        return finish(ax, "autocorrelation", dated=False)

    def plot_shocks(self, name: str = "return", ax: Axes | None = None) -> Axes:
        """The mean Brownian shocks of the return, or of a factor."""
        shocks = self.shocks()
        require_known(name, shocks.columns[::3], "shock")
        ax = given_or_new(ax)
        ax.plot(shocks[name], color=MODEL, linewidth=0.5)
        return self._dated(ax, f"shock to {name}")

    def plot_vix(self, ax: Axes | None = None) -> Axes:
        """The observed VIX, and the model's with its band."""
        ax, table = given_or_new(ax), self.vix()
        if table["observed"].notna().any():
            ax.plot(table["observed"], **_DOTS, color=DATA, label="observed")
        draw_band(ax, table, "model", f"model, with {band_label(self.level)}")
        return self._dated(ax, "VIX", percent=True)

    def plot_vix_errors(self, ax: Axes | None = None) -> Axes:
        """The model's squared VIX less the market's."""
        ax = given_or_new(ax)
        ax.plot(self.vix()["error_of_square"], **_DOTS, color=MODEL)
        return self._dated(ax, "error in squared VIX")

    def plot_realized(self, ax: Axes | None = None) -> Axes:
        """Each day's realized variance, and the filtered total variance."""
        if self.data.realized is None:
            raise InputError("The data hold no realized variance. `plot_variation` uses the daily returns instead.")
        ax = given_or_new(ax)
        ax.semilogy(draws_of(self).dates, self.data.realized, **_DOTS, color="0.6", label="realized")
        draw_band(ax, self.states(smoothed=False), "total_variance", "model")
        return self._dated(ax, "variance")

    def plot_variation(self, kind: str = "variance", ax: Axes | None = None) -> Axes:
        """By month, the expected "variance" or "quarticity" and the realized."""
        realized = {"variance": "realized_variance", "quarticity": "tripower_quarticity"}
        require_known(kind, realized, "kind of variation")
        if (table := self.variation()).empty:
            raise InputError("No month holds ten returns. Fit a longer history.")
        ax = given_or_new(ax)
        draw_band(ax, table, f"expected_{kind}", "expected")
        ax.semilogy(table[realized[kind]], **_DOTS | {"markersize": 6}, color=DATA, label="from daily returns")
        if kind == "variance" and "intraday_variance" in table:
            ax.plot(table["intraday_variance"], "x", markersize=4, color=ACCENT, label="from intraday returns")
        return self._dated(ax, kind)

    def _chains(self, name: str) -> Array:
        if not (chains := record_of(self.run).kept.parameters):
            raise InputError("A maximum-likelihood run has no chains to plot. Fit the posterior instead.")
        require_known(name, chains, "free parameter")
        return chains[name]

    def _dated(self, ax: Axes, ylabel: str, percent: bool = False) -> Axes:
        if (end := self.run.data.dates[-1]) < self.data.dates[-1]:
            ax.axvline(end, color=DATA, linestyle=":", linewidth=1, label="end of the fit")
        return finish(ax, ylabel, percent)

    def _smile(self, quotes: pd.DataFrame, market: str) -> pd.DataFrame:
        first = quotes.iloc[0]
        moneyness = np.linspace(min(quotes["moneyness"].min(), 0.98), max(quotes["moneyness"].max(), 1.02), 20)
        terms = {"strike": moneyness * first["forward"], "maturity": first["maturity"], "call": moneyness > 1}
        listed = options.contracts(**terms, **({"forward": first["forward"]} if market == "index" else {}))
        table = options.price(draws_of(self), listed, draws_of(self).position(first["date"]), self.level, rough=True)
        return table.set_axis(moneyness)


def band_label(level: float) -> str:
    return f"{100 * level:g}% band"


def _fullest(slices: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Slices in order of maturity are cut into runs, and the one with most quotes stands for each."""
    runs = np.array_split(np.arange(len(slices)), min(_SMILES, len(slices)))
    return [max((slices[place] for place in run), key=len) for run in runs]
