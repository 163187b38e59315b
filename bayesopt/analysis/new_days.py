"""Joining later days to the data of a fit."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.calendars import calendar_steps, holidays_among
from ..data.history import compounding_notes
from ..data.reading import DataWarning
from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR, MarketData, is_daily
from ..models.core.sources import MEASUREMENTS
from ..models.core.types import Array

_SAME_RETURN = 2e-3  # vendors' closes differ a little
_LARGEST_STEP = 0.25  # a log return; across a join with no shared day, a larger one is a change of base


def joined(old: MarketData, new: MarketData) -> MarketData:
    """`old`, then the days of `new` that follow it. `new` may repeat any part of `old`."""
    if not isinstance(new, MarketData):
        raise InputError(f"Expected MarketData, not {type(new).__name__}. Pass the result of `bayesopt.load`.")
    last, later = old.dates[-1], new.dates > old.dates[-1]
    if not later.any():
        raise InputError(f"The new data end on {new.dates[-1]:%Y-%m-%d}. Give days after {last:%Y-%m-%d}.")
    if unfitted := [each.name for key, each in MEASUREMENTS.items() if key in new.sources and key not in old.sources]:
        raise InputError(
            f"The run was fitted without {unfitted[0]}, so it has no law for the errors. Leave that out of the new "
            "data, or fit again."
        )
    require_same_periods(old, new)
    _require_same_index(old, new)
    count = int(later.sum())
    log_steps, carry, gaps = (each[-count:] for each in _steps(old, new))
    old_gaps = np.zeros(len(old.dates) - 1, bool) if old.gaps is None else old.gaps
    return replace(
        old,
        dates=old.dates.append(new.dates[later]),
        closes=np.append(old.closes, old.closes[-1] * np.exp(np.cumsum(log_steps))),
        carry=np.append(np.zeros(len(old.dates) - 1) if old.carry is None else old.carry, carry),
        gaps=np.append(old_gaps, gaps),
        states={},
        notes=old.notes if compounding_notes(old.notes) else (*old.notes, *compounding_notes(new.notes)),
        vix=_series(old.vix, new.vix, count),
        realized=_series(old.realized, new.realized, count),
        quotes=_quotes(old.quotes, new.quotes, last),
        vix_quotes=_quotes(old.vix_quotes, new.vix_quotes, last),
        vix_futures=_quotes(old.vix_futures, new.vix_futures, last),
    )


def _steps(old: MarketData, new: MarketData) -> tuple[Array, Array, Array]:
    """The log step, carry and gap that lead to each date of `new`. Only steps are used: its closes may be rebased."""
    last, first = old.dates[-1], int(np.argmax(new.dates > old.dates[-1]))
    steps = np.diff(np.log(new.closes), prepend=np.nan)
    gaps = np.append("returns" not in new.sources, np.zeros(len(steps) - 1, bool) if new.gaps is None else new.gaps)
    if new.carry is None or len(new.carry) == 0:  # without rates of their own, the new days keep the last carry
        carry = np.full(len(steps), 0.0 if old.carry is None or len(old.carry) == 0 else old.carry[-1])
    else:
        carry = np.append(new.carry[0], new.carry)
    if last not in new.dates:
        if not (first and compounding_notes(new.notes)):  # or else the step is a return that was given
            # Closes that were compounded from returns have no true level, and nor has a placeholder.
            gaps[first] |= bool(compounding_notes((*old.notes, *new.notes))) or (old.gaps is not None and old.gaps[-1])
            steps[first] = 0.0 if gaps[first] else np.log(new.closes[first] / old.closes[-1])
        if not _follows(old, new.dates[first]) or abs(steps[first]) > _LARGEST_STEP:
            raise InputError(
                f"The new data do not join the old, which end on {last:%Y-%m-%d} at {old.closes[-1]:g}: they go on "
                f"from {new.dates[first]:%Y-%m-%d} at {new.closes[first]:g}. Include {last:%Y-%m-%d} in them."
            )
    return steps, carry, gaps


def _follows(old: MarketData, day: pd.Timestamp) -> bool:
    """Whether `day` is one period after the last."""
    last = old.dates[-1]
    if old.periods_per_year >= DAYS_PER_YEAR or not is_daily(old.periods_per_year):
        return bool((day - last).days <= 1.5 * DAYS_PER_YEAR * old.dt)
    skipped = pd.bdate_range(last, day, inclusive="neither").as_unit("ns")
    return len(skipped) <= 1 or len(holidays_among(skipped, old.dates, None)) == len(skipped)  # one may be any holiday


def require_same_periods(old: MarketData, new: MarketData) -> None:
    """The run's own `periods_per_year` stay in force, for a few new dates cannot show theirs."""
    if old.periods_per_year == new.periods_per_year:
        return
    fault = f"The run has {old.periods_per_year:g} periods a year, and the new data {new.periods_per_year:g}"
    steps = calendar_steps(new.dates)
    if len(steps) > 1 and not 0.4 < np.median(steps) / (DAYS_PER_YEAR * old.dt) < 3.5:
        raise InputError(f"{fault}. Give closes at the run's frequency.")
    warnings.warn(f"{fault}. The run's are used; load with the same periods_per_year.", DataWarning, stacklevel=4)


def _require_same_index(old: MarketData, new: MarketData) -> None:
    returns = [pd.Series(data.returns, data.dates[1:]) for data in (old, new)]
    if (returns[0] - returns[1]).dropna().abs().median() > _SAME_RETURN:
        raise InputError("On the days that they share, the new returns differ from the run's. Give the same index.")


def _series(old: Array | None, new: Array | None, count: int) -> Array | None:
    return None if old is None else np.append(old, np.full(count, np.nan) if new is None else new[-count:])


def _quotes(old: pd.DataFrame, new: pd.DataFrame, last: pd.Timestamp) -> pd.DataFrame:
    later = new[new["date"] > last]
    return old if later.empty else pd.concat([old, later], ignore_index=True)
