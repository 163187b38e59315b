"""From sorted quotes to the table that models are fitted on."""

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import HIGHEST_VIX, QUOTE_COLUMNS
from .bins import select_bins, select_vix_bins, warn_of_idle_vix_quotes
from .forwards import add_forwards
from .plausibility import check_currency, check_quotes, check_same_underlying
from .quotes import require_quotes
from .rates import Curve
from .reading import Log
from .selection import add_prices, add_volatilities, apply_bounds
from .settings import Settings
from .volatilities import vix_divisor
from .weekly import resample_smiles, select_wednesdays

_SCALES = ("price_scale", "vega_scale")
_EXTRA_COLUMNS = (
    "implied_volatility",
    "vega",
    "bid",
    "ask",
    "volume",
    "open_interest",
    "underlying",
    "root",
    *_SCALES,
    "external",
)
_IN_POINTS = ("strike", "price", "forward", "bid", "ask", "underlying", *_SCALES)


def clean_quotes(
    quotes: pd.DataFrame,
    closes: pd.Series | None,
    rates: Curve | None,
    dividends: Curve | None,
    settings: Settings,
    log: Log,
) -> pd.DataFrame:
    """Add forwards, discount factors and volatilities, then select. `closes` are the underlying's, by date."""
    quotes = with_forwards(quotes, closes, rates, dividends, settings, log)
    add_prices(quotes)
    quotes = apply_bounds(quotes, settings, log)
    add_volatilities(quotes)
    check_quotes(quotes, log)
    if settings.select == "bins":
        quotes = select_bins(quotes, settings, log)
    elif settings.select == "weekly":
        quotes = resample_smiles(select_wednesdays(quotes, log), settings, log)
    return _finish(quotes, log)


def with_forwards(
    quotes: pd.DataFrame,
    closes: pd.Series | None,
    rates: Curve | None,
    dividends: Curve | None,
    settings: Settings,
    log: Log,
) -> pd.DataFrame:
    """The quotes that have a forward, with it, the discount factor and the `spot`."""
    if closes is None:
        quotes["spot"] = quotes.get("underlying", np.nan)
    else:
        quotes["spot"] = closes.to_numpy()[closes.index.get_indexer(quotes["date"])]
    check_currency(quotes, log)
    add_forwards(quotes, rates, dividends, settings, log)
    quotes = log.drop(quotes, {"no forward": quotes["forward"].isna()})
    require_quotes(quotes, log)
    if closes is not None:
        check_same_underlying(quotes, log)
    if quotes["spot"].isna().any():
        quotes["spot"] = quotes["spot"].fillna(quotes.groupby("date")["forward"].transform("first"))
    return quotes


def clean_vix_quotes(
    quotes: pd.DataFrame, rates: Curve | None, settings: Settings, log: Log, futures: pd.DataFrame | None = None
) -> pd.DataFrame:
    """As `clean_quotes`, in decimals. The `futures`, in decimals too, are the forwards that the quotes lack."""
    if futures is not None and len(futures):
        _take_forwards(quotes, futures, settings.units.get("vix_options"))
    add_forwards(quotes, rates, None, settings.for_vix(), log)
    quotes = log.drop(quotes, {"no future": quotes["forward"].isna()})
    require_quotes(quotes, log)
    _check_futures(quotes, log)
    divisor = vix_divisor(quotes["forward"].median(), settings.units.get("vix_options"), "vix_options", log)
    add_prices(quotes)
    for name in set(_IN_POINTS) & set(quotes):
        quotes[name] = quotes[name] / divisor
    quotes = apply_bounds(quotes, settings, log)
    add_volatilities(quotes)
    if settings.select == "weekly":
        quotes = select_wednesdays(quotes, log)
    if settings.vix_select == "bins":
        quotes = select_vix_bins(quotes, log)
    else:
        warn_of_idle_vix_quotes(quotes, log)
    return _finish(quotes, log)


def _take_forwards(quotes: pd.DataFrame, futures: pd.DataFrame, unit: str | None) -> None:
    in_points = unit == "points" if unit else quotes["strike"].median() > HIGHEST_VIX
    prices = futures.set_index(["date", "expiry"])["price"] * (100 if in_points else 1)
    found = prices.reindex(pd.MultiIndex.from_frame(quotes[["date", "expiry"]])).to_numpy()
    quotes["forward"] = quotes["forward"].where(quotes["forward"].notna(), found) if "forward" in quotes else found


def _finish(quotes: pd.DataFrame, log: Log) -> pd.DataFrame:
    require_quotes(quotes, log)
    quotes = quotes[[*QUOTE_COLUMNS, *(name for name in _EXTRA_COLUMNS if name in quotes)]]
    return quotes.assign(type=quotes["type"].astype("str"))


def _check_futures(quotes: pd.DataFrame, log: Log) -> None:
    if not 0.1 < (quotes["strike"] / quotes["forward"]).median() < 10:
        raise InputError(
            f"The strikes of {log.label} are near {quotes['strike'].median():g}, but the futures are near "
            f"{quotes['forward'].median():g}. Give strikes, prices and futures in one unit."
        )
    distinct = quotes.groupby("date")[["expiry", "forward"]].nunique()
    if distinct["expiry"].max() > 1 and distinct["forward"].max() == 1:
        log.warn(f"{log.label} has one forward for all expiries. It must be each expiry's future, not the VIX itself.")
