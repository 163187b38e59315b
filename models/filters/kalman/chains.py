"""The quotes that the Kalman filter reads: out of the money, in slices of one date and expiry, at chosen tenors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.market_data import DAYS_PER_YEAR, MarketData
from ...core.types import Array
from ...pricing.black import implied_volatility
from ...pricing.error_scales import contract_terms
from .settings import KalmanSettings

Indices = NDArray[np.int64]

LEAST_A_SIDE = 2  # strikes on each side of the forward
_WIDEST_SPREAD = 10  # ask over bid
_SAME_STRIKE = 1e-5  # in log moneyness


@dataclass(frozen=True)
class OptionChains:
    """Slices in order of date and maturity. Slice `s` has the quotes `starts[s]` to `starts[s + 1]`, by strike."""

    day: Indices  # (slice): its place in the data's dates
    maturity: Array  # (slice)
    starts: Indices
    moneyness: Array  # (quote): log(strike / forward)
    variance: Array  # (quote): the total implied variance
    traded: NDArray[np.bool_]  # (quote): more than once, where volumes are known
    thin: int  # slices within the tenors' range that had too few quotes


def select_chains(data: MarketData, settings: KalmanSettings) -> OptionChains:
    quotes = _usable(data)
    slices = quotes.groupby(["day", "maturity"], sort=False)["put"].agg(["size", "sum"]).reset_index()
    size, puts = slices["size"].to_numpy(), slices["sum"].to_numpy()
    full = (size >= settings.min_quotes) & (np.minimum(puts, size - puts) >= LEAST_A_SIDE)
    chosen = full & _in_range(slices["maturity"], settings)
    wanted = data.quotes[["date", "maturity"]].drop_duplicates()["maturity"]
    thin = int(_in_range(wanted, settings).sum() - chosen.sum())
    if settings.tenors:
        # The longest slice at or below each tenor; one below two tenors counts once.
        candidates = slices[chosen].assign(tenor=np.searchsorted(settings.tenors, _days(slices["maturity"][chosen])))
        chosen[chosen] = ~candidates.duplicated(["day", "tenor"], keep="last").to_numpy()
    slices, quotes = slices[chosen], quotes[np.repeat(chosen, size)]
    return OptionChains(
        day=np.array(slices["day"], dtype=np.int64),
        maturity=np.array(slices["maturity"], dtype=float),
        starts=np.append(0, np.cumsum(size[chosen])).astype(np.int64),
        moneyness=np.array(quotes["moneyness"]),
        variance=np.array(quotes["variance"]),
        traded=np.array(~(quotes["volume"] <= 1)),
        thin=thin,
    )


def _usable(data: MarketData) -> pd.DataFrame:
    """One quote a strike, sorted. Data with only calls, or only puts, keep those in the money too."""
    quotes = data.quotes
    call = (quotes["type"] == "C").to_numpy()
    moneyness = np.log(quotes["strike"] / quotes["forward"]).to_numpy(dtype=float)
    kept = np.where(call, moneyness >= 0, moneyness <= 0) | call.all() | ~call.any()
    if "bid" in quotes and "ask" in quotes:
        kept &= ~(quotes["ask"].to_numpy(dtype=float) >= _WIDEST_SPREAD * quotes["bid"].to_numpy(dtype=float))
    quotes, terms = quotes[kept], contract_terms(quotes[kept])
    volatility = implied_volatility(quotes["price"].to_numpy(dtype=float), call=call[kept], **terms)
    table = pd.DataFrame(
        {
            "day": data.dates.get_indexer(quotes["date"]),
            "maturity": terms["maturity"],
            "strike": terms["strike"],
            "moneyness": moneyness[kept],
            "put": moneyness[kept] < 0,
            "variance": volatility**2 * terms["maturity"],
            "volume": quotes["volume"].to_numpy(dtype=float) if "volume" in quotes else np.nan,
        }
    )
    table = table[volatility > 0].sort_values("volume", ascending=False, kind="stable")
    table = table.drop_duplicates(["day", "maturity", "strike"]).sort_values(["day", "maturity", "moneyness"])
    steps = table[["day", "maturity", "moneyness"]].diff()
    return table[(steps["day"] != 0) | (steps["maturity"] != 0) | (steps["moneyness"] > _SAME_STRIKE)]


def _days(maturity: pd.Series) -> Array:
    return np.round(maturity.to_numpy() * DAYS_PER_YEAR)


def _in_range(maturity: pd.Series, settings: KalmanSettings) -> NDArray[np.bool_]:
    return (_days(maturity) >= settings.min_days) & (_days(maturity) <= max(settings.tenors, default=np.inf))
