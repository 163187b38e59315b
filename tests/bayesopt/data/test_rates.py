import numpy as np
import pandas as pd
import pytest

from bayesopt.data import load, read_options
from bayesopt.models.core.errors import InputError


@pytest.mark.parametrize("rate", [0.04, "0.04", "4%", np.float64(0.04)])
def test_the_carry_is_the_rate_less_the_dividend_yield(rate, closes):
    np.testing.assert_allclose(load(closes, rates=rate).carry, 0.04)
    np.testing.assert_allclose(load(closes, rates=rate, dividends=0.015).carry, 0.025)


def test_the_notes_say_what_the_carry_is(closes):
    assert load(closes).carry is None
    assert "carry is zero" in load(closes).notes[0]
    assert "rate (zero, none given) less the dividend yield (a flat 2%)" in load(closes, dividends=0.02).notes[0]


def test_a_bill_series_is_carried_over_its_holidays(closes, save):
    path = save("DATE,DGS3MO\n2021-02-26,0.04\n2021-03-01,.\n2021-03-02,0.05\n2021-04-01,0.02\n")
    np.testing.assert_allclose(load(closes, rates=path).carry[[0, 1, 2, -1]], [0.0004, 0.0005, 0.0005, 0.0002])


def test_series_and_arrays(closes):
    percent = np.linspace(1, 2, len(closes))
    for source in (percent, pd.Series(percent, closes["date"].to_numpy())):
        np.testing.assert_allclose(load(closes, rates=source).carry, percent[:-1] / 100)
        np.testing.assert_allclose(load(closes, dividends=source).carry, -percent[:-1] / 100)


@pytest.mark.parametrize(
    "text",
    [
        "date,days,rate\n20210301,365,3\n20210301,73,1\n20210316,73,2\n20210316,365,4\n",
        "Date,73 Days,1 Yr\n03/16/2021,2,4\n03/01/2021,1,3\n",
        "date,maturity,yield\n2021-03-01,0.2,1%\n2021-03-01,1,3%\n2021-03-16,0.2,2%\n2021-03-16,1,4%\n",
    ],
)
def test_a_zero_curve_is_interpolated_in_maturity(text, tidy, save):
    table = read_options(tidy, save(text)).table
    expected = np.interp(table["maturity"], [0.2, 1], [0.01, 0.03]) + 0.01 * (table["date"] == "2021-03-16")
    np.testing.assert_allclose(-np.log(table["discount"]) / table["maturity"], expected)


def test_small_rates_under_a_plain_name_say_how_they_were_read(closes):
    rates = closes[["date"]].assign(rate=np.linspace(0.02, 0.03, len(closes)))
    with pytest.warns(UserWarning, match="read in decimals.*--unit rate=percent"):
        assert load(closes, rates=rates).carry[0] == 0.02
    rates["rate"] = np.resize([0.03, 0.05, 0.09], len(closes))
    with pytest.raises(InputError, match="decimals or percent"):
        load(closes, rates=rates)
    assert load(closes, rates=rates, units={"rate": "percent"}).carry[0] == pytest.approx(0.0003)


def test_rates_that_end_early_or_miss_the_dates(closes):
    with pytest.warns(UserWarning, match="reuse a distant value"):
        load(closes, rates=pd.DataFrame({"date": ["2021-03-01"], "rate": [2.0]}))
    with pytest.raises(InputError, match="misses every date"):
        load(closes, rates=pd.DataFrame({"date": ["2019-03-01"], "rate": [2.0]}))


@pytest.mark.parametrize("rate", [4, float("nan"), "400%"])
def test_an_incredible_flat_rate(rate, closes):
    with pytest.raises(InputError, match="not credible"):
        load(closes, rates=rate)


def test_prices_given_as_rates_are_refused(closes):
    with pytest.raises(InputError, match="more than 100% a year"):
        load(closes, rates=closes)


@pytest.mark.parametrize(
    ("name", "days", "units"),
    [
        ("DTB3", 91, {}),
        ("DTB4WK", 28, {}),
        ("TB6MS", 182, {}),
        ("52 WEEKS BANK DISCOUNT", 364, {}),
        ("Close", 91, {"rate": "bill_percent"}),
    ],
)
def test_a_bills_discount_yield_gives_the_bills_price(name, days, units, closes):
    carry = load(closes, rates=closes[["date"]].assign(**{name: 15.0}), units=units).carry
    np.testing.assert_allclose(np.exp(-carry * days / 365), 1 - 0.15 * days / 360)


@pytest.mark.parametrize("scale", [1, 100])
def test_a_panels_own_rate_and_dividend_columns_count(scale, truth, tidy, assert_recovers):
    calls = tidy.assign(underlying=truth["underlying"], rf_rate=0.04 * scale, dividend_yield=0.015 * scale)[::2]
    data = load(options=calls, select="all")
    assert_recovers(data.quotes, truth[::2])
    np.testing.assert_allclose(data.carry, 0.025)
    assert_recovers(load(options=calls, rates=calls, dividends=calls, select="all").quotes, truth[::2])
    assert set(read_options(calls, rates=0.0).table["discount"]) == {1}


def test_a_panels_rate_that_parity_contradicts_or_that_is_unclear_gets_a_warning(tidy, assert_recovers):
    with pytest.warns(UserWarning, match="parity gives other rates"):
        read_options(tidy.assign(rate=0.101))
    with pytest.warns(UserWarning, match="decimals or percent.*ignored"):
        assert_recovers(read_options(tidy.assign(rate=0.2)).table)


def test_a_named_rate_wins_over_a_discount_column(truth, tidy, assert_recovers):
    assert_recovers(read_options(tidy.assign(discount=0.5, libor=4.0), columns={"rate": "libor"}).table)


def test_optionmetrics_dividend_file(closes, tidy):
    rows = closes[["date"]].assign(secid=108105, ticker="SPX", rate=0.25)
    both = pd.concat([rows, rows.assign(secid=102480, ticker="NDX", rate=0.9)])
    by_term = pd.concat([rows.assign(expiration=20210618), rows.assign(expiration=20221216, rate=2.0)])
    for given in (rows.drop(columns="ticker"), both, by_term):
        np.testing.assert_allclose(load(closes, dividends=given, symbol="SPX").carry, -0.0025)


@pytest.mark.parametrize("columns", [{"secid": 108105, "rate": 0.04}, {"rate": 0.0}, {"dividend_yield": 0.015}])
def test_a_panels_columns_replace_nothing_better(columns, closes, tidy, assert_recovers):
    data = load(closes, tidy.assign(**columns), select="all")
    assert_recovers(data.quotes)
    assert data.carry is None or "secid" in columns
