"""Each day's variance without its jumps: Mancini's threshold estimator, with an adaptive threshold (appendix C)."""

import numpy as np
import pandas as pd

from ...models.core.errors import InputError
from ...models.core.market_data import DT
from ..history import extract_history, one_underlying
from ..reading import Log, count
from ..settings import Settings
from ..sources import Source, read_tables

_DEVIATIONS, _POWER, _DAYS_AVERAGED = 3.0, 0.49, 5
_FINEST_STEP = "1min"  # finer returns are mostly the bounce between bid and ask
_FEWEST_RETURNS = 10
_SHORTEST_SESSION = 0.4  # of the usual one


def read_intraday(source: Source, settings: Settings) -> tuple[pd.Series, Log]:
    """Prices by time stamp, whatever `start` and `end` are, since a day's threshold rests on the days before."""
    tables, log = read_tables(source, "intraday", settings)
    rows = one_underlying(pd.concat([extract_history(table) for table in tables], ignore_index=True), settings, log)
    if "close" not in log.columns or "date" not in log.columns:
        raise InputError(f"{log.label} needs a column of time stamps and one of prices, not returns.")
    rows = log.drop(rows, {"no positive price": ~(rows["value"] > 0)}).sort_values("stamp", kind="stable")
    prices = pd.Series(rows["value"].to_numpy(), pd.DatetimeIndex(rows["stamp"]))
    minutes = prices.index.floor(_FINEST_STEP).unique().normalize().value_counts()
    if not minutes.max() > _FEWEST_RETURNS:
        raise InputError(
            f"{log.label} has no day with more than {_FEWEST_RETURNS} prices at different times. Give intraday prices "
            "with their times of day, or give a daily variance as realized."
        )
    if log.dropped:
        log.note(f"Rows of {log.label} are left out ({log.describe_dropped()}).")
    log.note(
        f"The spot variance is the threshold estimate from {log.label}, which has {count(len(minutes), 'day')} of "
        f"about {minutes.median():.0f} prices. Overnight returns are left out."
    )
    return prices, log


def threshold_variance(prices: pd.Series, dt: float = DT) -> pd.DataFrame:
    """By date: the annualised `variance` of the small returns, the `realized` variance of all, and the `jumps` cut.

    `prices` are in the order of their time stamps. A short session is scaled up to the usual length. A day with too
    few prices, or with no move below the threshold, has no row.
    """
    minutes = pd.DatetimeIndex(prices.index).floor(_FINEST_STEP)
    last = ~minutes.duplicated(keep="last")
    bars = pd.DataFrame({"date": minutes[last].normalize(), "time": minutes[last], "log": np.log(prices.array[last])})
    steps = bars.groupby("date").diff().assign(date=bars["date"]).dropna()
    sessions = steps.groupby("date")["time"].agg(["sum", "size"]).query(f"size >= {_FEWEST_RETURNS}")
    usual = sessions["sum"].median()
    length = (sessions["sum"] / usual)[lambda share: share >= _SHORTEST_SESSION]
    steps = steps[steps["date"].isin(length.index)]
    date, size = steps["date"], steps["log"].abs()

    def daily(values: pd.Series) -> pd.Series:
        return values.groupby(date).sum() / length

    realized, bipower = daily(size**2), np.pi / 2 * daily(size * size.groupby(date).shift())
    recent = realized.rolling(_DAYS_AVERAGED, min_periods=1).mean().shift()
    recent = recent.where(recent > 0, np.minimum(realized, bipower))
    jump = size > _DEVIATIONS * np.sqrt(date.map(recent)) * (steps["time"] / usual) ** _POWER
    days = {"variance": daily(size**2 * ~jump) / dt, "realized": realized / dt, "jumps": jump.groupby(date).sum()}
    return pd.DataFrame(days).query("variance > 0")
