"""One market's closes, spot variance and European quotes, from its files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...models.core.errors import InputError, require_known
from ...models.core.market_data import DT, MarketData, is_daily
from ...models.core.types import Array
from ..cleaning import with_forwards
from ..layouts import extract_quotes
from ..loading import assemble
from ..quotes import read_quotes, require_quotes
from ..rates import Curve
from ..reading import Log
from ..selection import add_prices, add_volatilities, apply_bounds
from ..settings import SETTINGS as EVERY_SETTING
from ..settings import Settings
from .early_exercise import european_prices, match_forwards
from .intraday import read_intraday, threshold_variance
from .smiles import far_from_grid
from .ticks import extract_ticks, reference_interval

_KEYS = ("prices", "options", "ticks", "interval", "realized", "intraday", "rates", "dividends", "american")
SETTINGS = tuple(name for name in EVERY_SETTING if name != "select")


def read_market(
    given: Mapping[str, Any], maturities: Sequence[float], moneyness: Array, as_released: bool
) -> MarketData:
    """`given` has the keys that `load_markets` lists. American quotes far from the grid are left out."""
    _check(given)
    settings = replace(
        Settings.of(**{name: given[name] for name in SETTINGS if name in given}), as_released=as_released
    )
    sources = {name: given.get(name) for name in ("prices", "options", "realized")}
    extract, logs = extract_quotes, []
    if "ticks" in given:
        sources["options"] = given["ticks"]
        extract = partial(extract_ticks, interval=reference_interval(given.get("interval")))
    if "intraday" in given:
        prices, log = read_intraday(given["intraday"], settings)
        logs.append(log)
        if "prices" not in given:
            sources["prices"] = prices.groupby(pd.DatetimeIndex(prices.index).normalize()).last().rename("close")
            log.note("The closes are each day's last intraday price.")
    american = given.get("american", False)
    data = assemble(
        sources,
        given.get("rates"),
        given.get("dividends"),
        settings,
        read=partial(read_quotes, extract=extract, european=not american),
        clean=partial(_clean, american=american, maturities=maturities, moneyness=moneyness),
        other_logs=logs,
    )
    if "intraday" not in given:
        return data
    day = data.dt if is_daily(data.periods_per_year) else DT
    return replace(data, realized=threshold_variance(prices, day)["variance"].reindex(data.dates).to_numpy())


def _check(given: Mapping[str, Any]) -> None:
    for key in given:
        require_known(key, [*_KEYS, *SETTINGS], "key")
    for pair, what in ((("options", "ticks"), "quotes"), (("realized", "intraday"), "spot variance")):
        if sum(key in given for key in pair) != 1:
            raise InputError(f"It needs one source of {what}. Give either {pair[0]} or {pair[1]}.")
    if "interval" in given and "ticks" not in given:
        raise InputError("interval applies to ticks. Give the trades and quotes as ticks, or leave it out.")
    if not isinstance(american := given.get("american", False), bool | np.bool_) and american != "futures":
        raise InputError(f"american is {american!r}. Give False, True, or 'futures' for options on futures.")
    if american and "rates" not in given:
        raise InputError("The value of early exercise depends on the interest rate. Give rates.")


def _clean(
    quotes: pd.DataFrame,
    closes: pd.Series | None,
    rates: Curve | None,
    dividends: Curve | None,
    settings: Settings,
    log: Log,
    *,
    american: bool | str,
    maturities: Sequence[float],
    moneyness: Array,
) -> pd.DataFrame:
    quotes["given_forward"] = quotes.get("forward", np.nan)
    quotes = with_forwards(quotes, closes, rates, dividends, settings, log)
    given = quotes.pop("given_forward").to_numpy()
    if american and "price" in quotes:  # a file of volatilities has had early exercise taken out
        futures = american == "futures"
        match_forwards(quotes, given, rates, dividends, settings, log, futures=futures)
        quotes = log.drop(quotes, far_from_grid(quotes, maturities, moneyness))
        quotes["price"] = european_prices(quotes, futures=futures)
        quotes = log.drop(quotes, {"no volatility on the tree": quotes["price"].isna()})
        log.note(f"The options are American, on {'futures' if futures else 'the spot'}, and priced on a binomial tree.")
    add_prices(quotes)
    quotes = apply_bounds(quotes, settings, log)
    require_quotes(quotes, log)
    add_volatilities(quotes)
    return quotes.astype({"type": "str"})
