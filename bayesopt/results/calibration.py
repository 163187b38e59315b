"""The result of a one-day calibration, as figures, words and a plot."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..models.core.market_data import DAYS_PER_YEAR
from ..models.model import Model
from ..models.objectives.smile_errors import PRICE_FLOOR
from .plots import DATA, MODEL, finish, panels, plain

MARKETS = {"index": "index", "vix": "VIX"}  # as written in a sentence
_EXPIRIES = 4  # plotted for each market


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """`model.price(params, state, ...)` and `model.vix_option(params, state, ...)` give the fitted prices.

    Attributes:
        params: Risk-neutral values. Premia are left out, which makes them zero.
        state: The factors on the date.
        searched: The names of the states and parameters that were fitted.
        quotes: Those used: `market` ("index" or "vix"), the contract, `price`, `implied_volatility`, `bid_volatility`
            and `ask_volatility`; and `model_price`, `model_volatility` and `model_forward`. All are in decimals.
        notes: What was left out or held, and reasons for care.
    """

    model: Model
    params: dict[str, float]
    state: dict[str, float]
    searched: tuple[str, ...]
    quotes: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def date(self) -> pd.Timestamp:
        return self.quotes["date"].iloc[0]

    @property
    def rmse(self) -> dict[str, float]:
        """In implied volatility, for each market that was fitted: "index" and "vix". 0.01 is one point."""
        return {
            str(market): _rms(quotes["model_volatility"] - quotes["implied_volatility"])
            for market, quotes in self.quotes.groupby("market")
        }

    @property
    def criterion(self) -> float:
        """What was minimised: the mean of the markets' RMSEs."""
        return float(np.mean(list(self.rmse.values())))

    def plot(self) -> list[Axes]:
        """A row of smiles for each market, from its first expiry to its last. Save with `[0].figure.savefig`."""
        rows = {market: _some_expiries(self.quotes[self.quotes["market"] == market]) for market in self.rmse}
        columns = max(map(len, rows.values()))
        axes, drawn = panels(columns * len(rows), columns), []
        for row, (market, smiles) in enumerate(rows.items()):
            for ax in axes[row * columns + len(smiles) : (row + 1) * columns]:
                ax.remove()
            drawn += [_draw_smile(ax, market, smile) for ax, smile in zip(axes[row * columns :], smiles, strict=False)]
            axes[row * columns].set_ylabel("implied volatility")
        errors = ", ".join(f"{MARKETS[market]} {100 * rmse:.2f}" for market, rmse in self.rmse.items())
        figure = axes[0].figure
        figure.suptitle(plain(f"{self.model.name} on {self.date:%Y-%m-%d}. RMSE in volatility points: {errors}"))
        labels = ["market", plain(self.model.name)]
        figure.legend(axes[0].lines, labels, loc="outside lower center", ncols=2, frameon=False, markerscale=3)
        return drawn

    def __repr__(self) -> str:
        values = self.state | self.params
        width = max(map(len, values))
        lines = [f"{self.model.name} calibrated to the smiles of {self.date:%Y-%m-%d}, under the pricing measure.", ""]
        for name in values:
            kind = "state" if name in self.state else "fixed" if name in self.model.fixed else ""
            if kind or name in self.searched:
                lines.append(f"{name:<{width}}  {values[name]:>10.4g}  {kind}".rstrip())
        sentences = [self._verdict(market) for market in self.rmse]
        return "\n".join([*lines, "", *(textwrap.fill(each, 80) for each in (*sentences, *self.notes))])

    def _verdict(self, market: str) -> str:
        quotes = self.quotes[self.quotes["market"] == market]
        expiries = quotes.drop_duplicates("maturity")
        sentence = (
            f"RMSE of the {MARKETS[market]} smiles: {100 * self.rmse[market]:.2f} volatility points, over "
            f"{len(quotes):,} quotes of {len(expiries)} {'expiry' if len(expiries) == 1 else 'expiries'}."
        )
        futures = 100 * _rms(expiries["model_forward"] - expiries["forward"])
        return f"{sentence} RMSE of the VIX futures: {futures:.2f} points." if market == "vix" else sentence


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors.to_numpy() ** 2)))


def _some_expiries(quotes: pd.DataFrame) -> list[pd.DataFrame]:
    smiles = [smile for _, smile in quotes.groupby("maturity")]
    return [smiles[round(place)] for place in np.linspace(0, len(smiles) - 1, min(_EXPIRIES, len(smiles)))]


def _draw_smile(ax: Axes, market: str, smile: pd.DataFrame) -> Axes:
    moneyness = smile["strike"] / smile["forward"]
    ax.vlines(moneyness, smile["bid_volatility"], smile["ask_volatility"], color=DATA, alpha=0.25, linewidth=0.8)
    ax.plot(moneyness, smile["implied_volatility"], ".", color=DATA, markersize=2.5)
    priced = smile["model_price"] >= PRICE_FLOOR[market] * smile["forward"]  # a floor would draw a false wing
    ax.plot(
        moneyness, smile["model_volatility"].where(priced), "-" if len(smile) > 1 else "x", color=MODEL, linewidth=1.3
    )
    ax.set_title(f"{MARKETS[market]}, {DAYS_PER_YEAR * smile['maturity'].iloc[0]:.0f} days", fontsize=10)
    ax.set_xlabel("strike / future" if market == "vix" else "strike / forward", fontsize=9)
    return finish(ax, "", percent=True, dated=False)
