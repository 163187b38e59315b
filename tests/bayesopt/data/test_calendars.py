"""The periods in a year, holidays, and the time to settlement."""

import numpy as np
import pandas as pd
import pytest

from bayesopt.data import earlier, load, read_options
from bayesopt.models.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def history(dates, periods=252):
    returns = 0.3 / np.sqrt(periods) * np.random.default_rng(0).choice([-1, 1], len(dates))
    return pd.DataFrame({"date": dates, "close": 4000 * np.exp(returns.cumsum())})


@pytest.mark.parametrize(("frequency", "periods"), [("B", 252), ("D", 365), ("W-FRI", 52)])
@pytest.mark.parametrize("as_returns", [False, True])
def test_plain_dates_give_the_periods_of_every_annual_figure(frequency, periods, as_returns):
    rows = history(pd.date_range("2021-03-01", periods=60, freq=frequency), periods)
    given = rows[["date"]].assign(log_return=np.log(rows["close"]).diff())[1:] if as_returns else rows
    data = load(given, realized=rows[["date"]].assign(rv5=0.09 / periods), vix=rows[["date"]].assign(vix=33.0))
    assert data.periods_per_year == periods and data.dates.equals(pd.DatetimeIndex(rows["date"]))
    np.testing.assert_allclose([data.typical_variance, *data.realized], 0.09)


def test_daily_realized_variance_stays_daily_beside_weekly_closes():
    days = pd.bdate_range("2021-03-01", periods=200)
    data = load(history(days[::5], 52), realized=pd.DataFrame({"date": days, "rv5": 0.09 / 252}))
    np.testing.assert_allclose(data.realized, 0.09)


def test_a_weekly_panel_keeps_its_returns_beside_a_weekly_vix():
    rows = history(pd.date_range("2021-03-03", periods=8, freq="7D"), 52).rename(columns={"close": "underlying"})
    panel = rows.assign(expiry="2021-12-17", strike=4000, type="C", iv=0.3, forward=rows["underlying"])
    data = load(options=panel, vix=rows[["date"]].assign(vix=33.0), select="all")
    assert data.periods_per_year == 52 and data.gaps is None


def test_given_periods_win_and_are_checked():
    rows = history(pd.bdate_range("2021-03-01", periods=60))
    assert load(rows["close"].to_numpy(), periods_per_year=52).dt == 1 / 52
    assert load(rows, periods_per_year=250).periods_per_year == 250
    with pytest.warns(UserWarning, match="not 365"):
        load(rows, periods_per_year=365)
    with pytest.warns(UserWarning, match="coarse"):
        assert load(history(pd.date_range("2015", periods=40, freq="ME"), 12)).periods_per_year == 12
    for wrong in (0, "daily", np.nan, 1e6):
        with pytest.raises(InputError, match="periods_per_year must be"):
            load(rows, periods_per_year=wrong)


@pytest.mark.parametrize("holidays", [["2022-05-30", "2022-06-20", "2022-07-04"], ["2022-06-02", "2022-06-03"]])
def test_a_vix_on_a_holiday_loses_no_return_but_a_missing_close_does(holidays):
    days = pd.bdate_range("2022-05-09", "2022-07-29")
    rows, vix = history(days), pd.DataFrame({"date": days, "vix": 30.0})
    rows.loc[days.isin(pd.to_datetime(holidays)), "close"] = np.nan
    np.testing.assert_array_equal(load(rows, vix=vix).returns, load(rows).returns)
    rows.loc[days == "2022-07-13", "close"] = np.nan
    data = load(rows, vix=vix)
    assert data.dates[1:][data.gaps].day.tolist() == [13, 14]
    assert earlier.as_released(data).gaps.sum() > 2


def test_a_named_calendar_takes_out_padded_holidays():
    rows = history(pd.bdate_range("2022-05-09", "2022-07-29"))
    rows["close"] = rows["close"].mask(rows["date"].isin(pd.to_datetime(["2022-05-30", "2022-07-04"]))).ffill()
    assert len(load(rows, calendar="XNYS").dates) == len(rows) - 2
    every_day = rows.set_index("date").asfreq("D").ffill()
    assert load(every_day, calendar="XNYS").dates.equals(load(rows, calendar="XNYS").dates)
    with pytest.raises(InputError, match="XNYS"):
        load(rows, calendar="XNYZ")


def days_left(date, expiry, **columns):
    chain = pd.DataFrame({"date": date, "expiry": expiry, "type": ["C", "P"], "strike": 1000, "price": 30.0} | columns)
    return 365 * read_options(chain).table["maturity"].to_numpy()


@pytest.mark.parametrize(
    ("date", "expiry", "days"),
    [
        ("2011-03-01", "2011-03-19", 17),
        ("2014-04-01", "2014-04-19", 16),  # Good Friday
        ("2011-03-01", "2011-03-26", 25),
        ("2024-03-01", "2024-03-16", 15),
    ],
)
def test_only_the_old_convention_moves_a_saturday(date, expiry, days):
    np.testing.assert_allclose(days_left(date, expiry), days)


@pytest.mark.parametrize(
    ("columns", "hours"),
    [({"root": "SPQ"}, 6.5), ({"root": ["SXB", "SZP"]}, 6.5), ({"root": "SZQ"}, 0), ({"ticker": "VIX"}, 6.5)],
)
def test_old_roots_and_the_vix_settle_in_the_morning(columns, hours):
    np.testing.assert_allclose(days_left("2008-03-03", "2008-06-20", **columns), 109 - hours / 24)


def test_an_old_root_is_now_a_share():
    with pytest.warns(UserWarning, match="SPT is not a known"):
        np.testing.assert_allclose(days_left("2024-03-04", "2024-06-21", root="SPT"), 109)


@pytest.mark.parametrize(
    ("stamp", "expiry", "root", "hours"),
    [
        ("03:15", "", "SPXW", 12.75),
        ("22:00", "", "SPXW", -6),
        ("15:45", "", "SPXW", 0),
        ("21:00", "", "SPXW", 0),  # the close, in UTC
        ("05:00", "", "SPXW", 0),  # midnight, in UTC
        ("21:00", "04:00", "SPXW", 0),
        ("03:15", "", "NKY", 0),
        ("03:15", "08:00", "NKY", 4.75),
    ],
)
def test_time_stamps_count_where_they_are_no_close(stamp, expiry, root, hours):
    np.testing.assert_allclose(days_left(f"2024-03-05 {stamp}", f"2024-03-08 {expiry}", root=root), 3 + hours / 24)
