"""Whether a history's dates are one period apart, as the models assume."""

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR, TRADING_DAYS, is_daily, steps_in_words
from .calendars import calendar_steps, plain_periods
from .reading import Log
from .settings import Settings, remedy

_WEEKDAYS_ONLY = (230, 270)  # periods a year
_LONGEST_CLOSURE = 14  # days
_MISFIT = 1.25  # of the periods that the dates show to those that were given


def periods_of(dates: pd.DatetimeIndex, settings: Settings) -> float:
    """`allow_gaps` asks for each longer step to count as a day."""
    if settings.periods_per_year is not None:
        return settings.periods_per_year
    plain = plain_periods(dates)
    return TRADING_DAYS if settings.as_released or (settings.allow_gaps and not is_daily(plain)) else plain


def check_spacing(dates: pd.DatetimeIndex, periods: float, log: Log, *, refuse: bool) -> None:
    """Longer steps are refused or, at the least, reported."""
    if len(dates) < 2:
        return
    weekdays = _WEEKDAYS_ONLY[0] <= periods <= _WEEKDAYS_ONLY[1]
    fault = _fault_of_weekdays(dates, log) if weekdays else _fault_of_periods(dates, periods, log)
    if fault is None:
        return
    if refuse:
        raise InputError(
            f"{log.label} {fault}, and the models step {periods:g} times a year. Give regular closes, narrow start "
            f"and end, set {remedy('periods_per_year', 'N')}, or set allow_gaps=True (--allow-gaps) to count every "
            "step as one period."
        )
    log.warn(
        f"{log.label} {fault}: these are not {'daily' if is_daily(periods) else 'regular'} closes. Annual figures "
        f"take {periods:g} of them for a year; otherwise set {remedy('periods_per_year', 'N')}."
    )


def _fault_of_weekdays(dates: pd.DatetimeIndex, log: Log) -> str | None:
    days = dates.to_numpy().astype("datetime64[D]")
    steps = np.busday_count(days[:-1], days[1:])
    # Holidays take 3% to 8% of weekdays, and close some exchanges for up to eight of them in a row.
    absent, usual, gap = 1 - len(steps) / max(steps.sum(), 1), np.median(steps), _longest(dates, steps)
    if usual >= 4:
        return f"is {'weekly' if usual < 7 else 'monthly' if 18 < usual < 25 else 'sparse'}"
    if steps.max() > 10:
        return f"has a gap {gap}"
    if absent > 0.15 and len(steps) >= 20:
        return f"lacks {absent:.0%} of its weekdays"
    remark = f"{log.label} lacks {absent:.0%} of its weekdays. The longest gap, {gap}, counts as one day."
    if steps.max() > 5 or usual > 1 or (absent > 0.09 and len(steps) >= 100):
        log.warn(f"{remark} Check for missing closes.")
    elif steps.max() > 2:
        log.note(remark)
    if (dates.day_of_week >= 5).mean() > 0.1:
        log.warn(
            f"{log.label} has closes at weekends, and each counts as a trading day. Check the time zone. If its week "
            f"has more than five days, set {remedy('periods_per_year', 'N')}."
        )
    return None


def _fault_of_periods(dates: pd.DatetimeIndex, periods: float, log: Log) -> str | None:
    steps, period = calendar_steps(dates), DAYS_PER_YEAR / periods
    log.note(f"Annual figures take {periods:g} {steps_in_words(periods)} for a year.")
    if steps.max() > max(_LONGEST_CLOSURE, 3.5 * period):
        return f"has a gap {_longest(dates, steps)}"
    if len(steps) >= 10 and not 1 / _MISFIT < steps.mean() / period < _MISFIT:
        log.warn(f"{log.label} has {DAYS_PER_YEAR / steps.mean():.0f} dates a year, and not {periods:g}. Check both.")
    elif steps.max() > 2.5 * period:
        log.warn(f"The longest gap of {log.label}, {_longest(dates, steps)}, counts as one period.")
    if period > 10:
        log.warn(f"One step of {period:.0f} days is coarse for a variance that reverts in weeks. Prefer daily closes.")
    return None


def _longest(dates: pd.DatetimeIndex, steps: np.ndarray) -> str:
    at = int(steps.argmax())
    return f"from {dates[at]:%Y-%m-%d} to {dates[at + 1]:%Y-%m-%d}"
