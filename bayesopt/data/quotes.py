"""From raw option tables to sorted, unique quotes with valid terms and a maturity."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from ..models.core.errors import InputError
from ..models.core.market_data import OUTSIDE_DATES
from .contracts import EUROPEAN, choose_underlying, underlyings_of
from .layouts import extract_quotes
from .maturities import set_maturities
from .reading import Log, move_rows
from .series import to_days
from .settings import Settings, remedy
from .table import Table

_ADVICE = {
    "no forward": "Give the prices too, or a column with the forward or the underlying",
    "no bid": f"To use last trades instead, set {remedy('columns', 'NAME', 'price')}",
    "no future": (
        "The forward of a VIX option is the VIX future, not the VIX itself. Give calls and puts of one strike, or a "
        f"column of futures: {remedy('columns', 'NAME', 'future')}"
    ),
    "ticks": "Check the interval against the file's times of day",
    "grid": "Check that maturity and moneyness lie within the quotes",
    "weekly": f"To keep every valid quote, set {remedy('select', 'all')}",
    "bins": f"To keep every valid quote, set {remedy('select', 'all')}",
}


def read_quotes(
    tables: list[Table],
    settings: Settings,
    log: Log,
    *,
    extract: Callable[[Table], pd.DataFrame] = extract_quotes,
    european: bool = True,
) -> pd.DataFrame:
    """One underlying's quotes from `start` to `end`, sorted by date, maturity, strike and type. Empties `tables`."""
    parts = []
    while tables:  # raw cells are the bulk of the memory, so each table is let go once it is read
        parts.append(extract(tables.pop(0)))
    quotes = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    del parts
    pa.default_memory_pool().release_unused()
    quotes["date"] = to_days(quotes["stamp"].to_numpy())
    if "ticker" in quotes:
        quotes = log.drop(
            quotes, {"another underlying": ~choose_underlying(pd.Categorical(quotes["ticker"]), settings, log)}
        )
    if european and not settings.on_vix:
        _check_style(quotes, log)
    set_maturities(quotes, settings, log)
    quotes = log.drop(quotes, _faults(quotes, settings))
    require_quotes(quotes, log)
    quotes = _sort_and_deduplicate(quotes, log)
    return quotes.drop(
        columns=["stamp", "ticker", "two_sided", "morning", "expiry_hour", "since_close"], errors="ignore"
    )


def require_quotes(quotes: pd.DataFrame, log: Log) -> None:
    if quotes.empty:
        last_reason = next(reversed(log.dropped), "").partition(":")[0]
        advice = _ADVICE.get(last_reason, "Check start and end, and the file's dates")
        raise InputError(f"No quote of {log.label} is left ({log.describe_dropped()}). {advice}.")


def slice_numbers(quotes: pd.DataFrame) -> np.ndarray:
    """Each sorted quote's slice (one date and maturity), counted from zero."""
    dates, maturity = quotes["date"].to_numpy(), quotes["maturity"].to_numpy()
    return np.cumsum(np.append(False, (dates[1:] != dates[:-1]) | (maturity[1:] != maturity[:-1])))


def _check_style(quotes: pd.DataFrame, log: Log) -> None:
    """Warn of American-style quotes, and mark them in the column `american`."""
    tickers = underlyings_of(quotes)
    advice = "The models price European options, so early exercise will bias the forwards and the fit."
    if "american" in quotes:
        quotes["american"] = quotes["american"] == 1
        if quotes["american"].any():
            log.warn(f"{log.label} holds American-style options. {advice}")
    elif tickers - EUROPEAN and not any(ticker.isdigit() for ticker in tickers):
        log.warn(f"{min(tickers)} is not a known European-style index: its options may be American-style. {advice}")
    elif not tickers and "underlying" in quotes and "forward" not in quotes and _priced_like_shares(quotes):
        log.warn(f"{log.label} is priced like a share or a fund: its options may be American-style. {advice}")


def _priced_like_shares(quotes: pd.DataFrame) -> bool:
    """Index options have no strikes between multiples of five, unless the index is small."""
    return bool(quotes["underlying"].median() < 1000 and (quotes["strike"] % 5 > 0).any())


def _faults(quotes: pd.DataFrame, settings: Settings) -> dict[str, pd.Series]:
    faults = {
        "no date": quotes["date"].isna(),
        OUTSIDE_DATES: ~quotes["date"].between(*settings.window),
        "no expiry": quotes["expiry"].isna(),
        "no positive strike": ~(quotes["strike"] > 0),
        "expired": quotes["maturity"] <= 0,
    }
    values = quotes.reindex(columns=[name for name in ("price", "volatility") if name in quotes])
    if "type" in quotes:
        faults["no type"] = quotes["type"].isna()
    if "two_sided" in quotes:
        two_sided = quotes["two_sided"].notna()
        faults["no bid"] = two_sided & ~(quotes["bid"] > 0)
        faults["no ask"] = two_sided & ~(quotes["ask"] > 0)
        faults["bid above ask"] = quotes["bid"] > quotes["ask"]
    faults["no price"] = values.isna().all(axis=1)
    if "volatility" in quotes:
        faults["no price"] |= quotes["volatility"] <= 0
    return faults


def _sort_and_deduplicate(quotes: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Of several quotes of one contract the latest stays, then the most traded, whatever the order of the rows."""
    key = [quotes[name].to_numpy() for name in ("date", "maturity", "strike")]
    key.append((quotes["type"] == "P").to_numpy() if "type" in quotes else np.zeros(len(quotes), bool))
    order = _sort_order(key)
    repeats = np.logical_and.reduce([part[order[1:]] == part[order[:-1]] for part in key])
    if repeats.any():
        tied = np.append(repeats, False) | np.append(False, repeats)
        rivals = quotes.iloc[order[tied]].assign(contract=np.cumsum(~np.append(False, repeats))[tied])
        value = [name for name in ("price", "volatility") if name in quotes]
        merits = [name for name in ("stamp", "volume", "open_interest", *value) if name in quotes]
        rivals = rivals.sort_values(["contract", *merits], ascending=[True, *[False] * len(merits)], kind="stable")
        order[tied] = rivals.index
        rules = {
            "superseded by a later quote": rivals["stamp"] < rivals.groupby("contract")["stamp"].transform("max"),
            "duplicate": rivals.duplicated(["contract", *value]),
            "duplicate at another price": rivals.duplicated("contract"),
        }
        log.drop(rivals, rules)
        order = order[np.append(True, ~repeats)]
        if log.dropped.get("duplicate at another price", 0) > 0.2 * len(order):
            log.warn(f"{log.label} has many contracts twice on one date. Check that it holds one underlying.")
    return move_rows(quotes, order)


def _sort_order(key: list[np.ndarray]) -> np.ndarray:
    """`np.lexsort`, most significant first, on integer ranks packed into one number: several times faster."""
    packed, size = np.zeros(len(key[0]), np.int64), 1
    for part in key:
        ranks, distinct = pd.factorize(part, sort=True)
        packed, size = packed * len(distinct) + ranks, size * len(distinct)
    return np.argsort(packed, kind="stable") if size < 2**63 else np.lexsort(key[::-1])
