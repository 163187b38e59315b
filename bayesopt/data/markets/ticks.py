"""One price for each contract and day, from the trades and quotes of a reference interval (appendix D.1)."""

from datetime import time

import numpy as np
import pandas as pd

from ...models.core.errors import InputError
from ..layouts import Columns, extract_quotes, numbers_of
from ..reading import Log
from ..table import Table

Interval = tuple[pd.Timedelta, pd.Timedelta]

_KINDS = ("trade", "quote")
_FEW_QUOTES, _LIQUID_QUOTES = 2, 2
_STALE_SECONDS, _STALE_SPREAD = 10, 0.95
_ODD_SECONDS, _ODD_SPREAD, _ODD_CURRENCY = 5, 3, 8


def reference_interval(given: object) -> Interval:
    """Two times of day, or the whole day for None."""
    if given is None:
        return pd.Timedelta(0), pd.Timedelta(days=1)
    try:
        if isinstance(given, list | tuple):
            first, last = (pd.Timedelta(time.fromisoformat(str(each).zfill(5)).isoformat()) for each in given)
            if first < last:
                return first, last
    except ValueError:
        pass
    raise InputError(f"interval is {given!r}. Give two times of day in order, such as ('15:03', '15:05').")


def extract_ticks(table: Table, interval: Interval) -> pd.DataFrame:
    """As `extract_quotes`, with a row a contract and day. `liquid` marks the contracts that may set a forward."""
    log, ticks = table.log, extract_quotes(table, _records)
    if "type" not in ticks:
        raise table.missing("type")
    ticks["day"] = ticks["stamp"].dt.normalize()
    quoted = ticks[["bid", "ask"]]
    is_quote = (quoted > 0).any(axis=1) & ~(quoted <= 0).any(axis=1)
    ticks["price"] = ticks["price"].where(ticks["price"] > 0)
    ticks[["bid", "ask"]] = quoted.where(is_quote, axis=0)
    rules = {
        "ticks: outside the interval": ~(ticks["stamp"] - ticks["day"]).between(*interval),
        "ticks: neither a trade nor a quote": ticks.pop("other"),
        "ticks: no positive price": ~is_quote & ticks["price"].isna(),
    }
    return _one_a_contract(log.drop(ticks, rules).sort_values("stamp", kind="stable"), log)


def _records(table: Table, names: dict[int, str], *, has_type: bool) -> Columns:
    """The bid, the ask and the price of a trade, any of which a record may lack."""
    found = numbers_of(table, names, "bid", "ask", "price")
    if "price" not in found and len(found) < 2:
        raise table.missing("price")
    columns: Columns = {"bid": np.nan, "ask": np.nan, "price": np.nan, "other": False} | found
    column = table.find("message", names, lambda n: any(text.lower() in _KINDS for text in table.sample(n)))
    if column is not None:
        kind = table.labels(table.use("message", column), str.lower)
        columns |= {"price": np.where(kind == "trade", columns["price"], np.nan), "other": ~kind.isin(_KINDS)}
    return columns


def _one_a_contract(ticks: pd.DataFrame, log: Log) -> pd.DataFrame:
    for side in ("bid", "ask"):
        ticks[f"{side}_time"] = ticks["stamp"].where(ticks[side].notna())
    key = [name for name in ("day", "ticker", "root", "expiry", "strike", "type") if name in ticks]
    contracts = ticks.groupby(key, observed=True, dropna=False, as_index=False)
    last = contracts.last()
    median, counts = contracts[["bid", "ask"]].median(), contracts[["bid", "ask"]].count()
    fewest = counts[["bid", "ask"]].min(axis=1)
    spread, usual = last["ask"] - last["bid"], median["ask"] - median["bid"]
    apart = (last.pop("ask_time") - last.pop("bid_time")).dt.total_seconds().abs()

    stale = (fewest <= _FEW_QUOTES) & last["price"].isna() & (apart > _STALE_SECONDS) & (spread > _STALE_SPREAD * usual)
    odd = (spread > _ODD_SPREAD * usual) & (spread > _ODD_CURRENCY) & (apart > _ODD_SECONDS)
    last.loc[odd, ["bid", "ask"]] = median.loc[odd, ["bid", "ask"]]
    crossed = last["price"].isna() & (last["bid"] > last["ask"])
    last["price"] = last["price"].fillna((last["bid"] + last["ask"]) / 2)
    last["liquid"], last["quoted_at"] = fewest >= _LIQUID_QUOTES, last["stamp"]
    log.record("ticks: before the contract's last", np.setdiff1d(ticks["origin"], last["origin"]))
    return log.drop(last.drop(columns="day"), {"ticks: few and stale quotes": stale, "bid above ask": crossed})
