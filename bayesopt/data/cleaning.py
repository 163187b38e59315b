"""From sorted quotes to the table that models are fitted on."""

import numpy as np
import pandas as pd

from ..models.errors import InputError
from ..models.market import QUOTE_COLUMNS
from .forwards import add_forwards
from .quotes import require_quotes
from .rates import Curve
from .reading import Log
from .selection import add_prices, add_volatilities, apply_bounds, select_bins
from .settings import Settings

_EXTRA_COLUMNS = ("implied_volatility", "vega", "bid", "ask", "volume", "open_interest", "underlying", "root")


def clean_quotes(
    quotes: pd.DataFrame,
    closes: pd.Series | None,
    rates: Curve | None,
    dividends: Curve | None,
    settings: Settings,
    log: Log,
) -> pd.DataFrame:
    """Add forwards, discount factors and volatilities, then select. `closes` are the underlying's, by date."""
    if closes is None:
        quotes["spot"] = quotes.get("underlying", np.nan)
    else:
        quotes["spot"] = closes.to_numpy()[closes.index.get_indexer(quotes["date"])]
    add_forwards(quotes, rates, dividends, log)
    quotes = log.drop(quotes, {"no forward": quotes["forward"].isna()})
    require_quotes(quotes, log)
    if closes is not None:
        _check_same_underlying(quotes, log)
    if quotes["spot"].isna().any():
        quotes["spot"] = quotes["spot"].fillna(quotes.groupby("date")["forward"].transform("first"))

    add_prices(quotes)
    quotes = apply_bounds(quotes, settings, log)
    add_volatilities(quotes)
    if settings.select == "bins":
        quotes = select_bins(quotes, settings, log)
    require_quotes(quotes, log)
    quotes = quotes[[*QUOTE_COLUMNS, *(name for name in _EXTRA_COLUMNS if name in quotes)]]
    return quotes.assign(type=quotes["type"].astype("str"))


def _check_same_underlying(quotes: pd.DataFrame, log: Log) -> None:
    """Another index, or closes adjusted for a split, would put every strike in the wrong place."""
    sample = quotes.iloc[:: len(quotes) // 10_000 + 1]
    level = sample["underlying"].fillna(sample["forward"]) if "underlying" in sample else sample["forward"]
    forward_gap = (np.abs(np.log(level / sample["spot"])) - 0.15 * sample["maturity"]).median()
    if forward_gap > 0.25 or abs(np.log(sample["strike"] / sample["spot"]).median()) > np.log(5):
        raise InputError(
            f"The strikes of {log.label} are near {sample['strike'].median():g}, but the closes are near "
            f"{sample['spot'].median():g}. Give the closes of the options' own underlying, not adjusted for splits."
        )
