from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesopt as bo
from bayesopt.models.pricing.american import american_price
from bayesopt.models.pricing.black import black_price

DATES = pd.bdate_range("2021-03-01", periods=8).as_unit("ns")
RATE, CARRY = 0.08, 0.05


def total_variance(moneyness, maturity):
    """SVI in each slice, and linear in maturity but not proportional to it."""
    x = np.log(moneyness) - 0.02
    return 0.001 + maturity * (0.02 + 0.3 * (-0.6 * x + np.hypot(x, 0.1)))


def market(carry=CARRY, pricer=black_price):
    closes = pd.Series(2000.0 + 7 * np.arange(len(DATES)), DATES, name="close")
    terms = [DATES, [12, 26, 61, 96], np.arange(1600.0, 2351, 25), ["C", "P"]]
    quotes = pd.MultiIndex.from_product(terms, names=["date", "days", "strike", "type"]).to_frame(index=False)
    maturity, strike = quotes["days"] / 365, quotes["strike"]
    forward = quotes["date"].map(closes) * np.exp(carry * maturity)
    terms = {"forward": forward, "strike": strike, "maturity": maturity, "discount": np.exp(-RATE * maturity)}
    volatility = np.sqrt(total_variance(strike / forward, maturity) / maturity)
    quotes["price"] = pricer(volatility, **terms, call=quotes["type"] == "C")
    return {"prices": closes, "options": quotes, "rates": RATE, "realized": pd.Series(1e-4, DATES, name="rv5")}


def load(given, **settings):
    return bo.load_markets({"spx": given}, **settings)["spx"]


def volatility_error(data):
    quotes = data.quotes
    truth = np.sqrt(total_variance(quotes["moneyness"], quotes["maturity"]) / quotes["maturity"])
    return (quotes["implied_volatility"] - truth).abs().max()


@pytest.mark.parametrize(("days", "moneyness"), [(None, None), (26, [0.9, 1.0, 1.05])])
def test_the_grid_is_the_true_surface(days, moneyness):
    data = load(market(), maturity=days and days / 365, moneyness=moneyness)
    quotes, maturity = data.quotes, (days or 40) / 365
    np.testing.assert_allclose(quotes["moneyness"], np.tile(moneyness or np.arange(0.85, 1.1, 0.02), 8))
    assert volatility_error(data) < 1e-6
    np.testing.assert_allclose(quotes["forward"].unique(), data.closes * np.exp(CARRY * maturity))
    np.testing.assert_allclose(quotes["discount"], np.exp(-RATE * maturity))
    terms = quotes[["forward", "strike", "maturity", "discount"]]
    call = quotes["moneyness"] >= 1
    np.testing.assert_allclose(quotes["price"], black_price(quotes["implied_volatility"], **terms, call=call))
    np.testing.assert_allclose(data.realized, 0.0252)


def test_several_maturities_each_have_their_grid():
    data = load(market(), maturities=[70 / 365, 20 / 365], moneyness=[0.9, 1.0, 1.05])
    assert (365 * data.quotes["maturity"]).round().tolist() == [20, 20, 20, 70, 70, 70] * 8
    assert volatility_error(data) < 1e-6
    for settings, words in (({"maturities": [0.1, 2]}, "around 730 days"), ({"maturities": 0.1}, "is a list")):
        with pytest.raises(bo.InputError, match=words):
            load(market(), **settings)


def test_a_narrow_smile_is_extrapolated_only_a_little():
    given = market()
    quotes = load(given | {"options": given["options"].query("1900 <= strike <= 2075 or days != 26")}).quotes
    assert quotes[quotes["date"] == DATES[0]]["moneyness"].tolist() == [0.91, 0.93, 0.95, 0.97, 0.99, 1.01, 1.03]


def test_a_price_out_of_order_is_left_out():
    given = market()
    given["options"].loc[given["options"].eval("strike == 1900 and type == 'P' and days == 61"), "price"] = 0.5
    data = load(given)
    assert data.dropped["grid: price not monotone in strike"] == 8
    assert volatility_error(data) < 1e-6


def test_near_the_money_a_wide_quote_gives_way_to_its_counterpart():
    given = market()
    quotes = given["options"]
    wide = quotes.eval("strike == 2000 and type == 'P' and days == 26") & (quotes["date"] == DATES[0])
    given["options"] = quotes.assign(bid=quotes["price"] * 0.999, ask=quotes["price"] * np.where(wide, 1.1, 1.001))
    assert volatility_error(load(given)) < 1e-6


@pytest.mark.parametrize(("american", "carry"), [(True, CARRY), ("futures", 0.0)])
def test_early_exercise_is_taken_out(american, carry):
    given = market(CARRY, lambda *volatility, **terms: american_price(*volatility, **terms, carry=carry))
    data = load(given | {"american": american})
    assert volatility_error(data) < 1e-5
    np.testing.assert_allclose(data.quotes["forward"].unique(), data.closes * np.exp(CARRY * 40 / 365), rtol=1e-6)
    assert volatility_error(load(given)) > 2e-4


def test_each_dropped_day_is_counted_by_name():
    spx, ftse = market(), market()
    ftse["prices"], ftse["options"] = ftse["prices"].drop(DATES[1]), ftse["options"].query("date != @DATES[1]")
    ftse["realized"] = ftse["realized"].mask(DATES[3] == DATES, 0.0)
    spx["options"] = spx["options"].query("(date != @DATES[4] or strike == 2000) and (date != @DATES[7] or days > 40)")
    markets = bo.load_markets({"spx": spx, "ftse": ftse})
    assert all(data.dates.equals(DATES[[0, 2, 5, 6]]) for data in markets.values())
    assert {reason: n for reason, n in markets["spx"].dropped.items() if reason.startswith("days")} == {
        "days: not shared by all markets": 1,
        "days: no smile on each side of the maturity in spx": 1,
        "days: too few strikes in spx": 1,
        "days: no spot variance in ftse": 1,
    }
    assert markets["spx"].gaps.tolist() == [True, True, False]
    assert markets["ftse"].gaps.tolist() == [False, True, False]  # its own holiday hides no trading


def test_market_data_is_gridded_once():
    data = bo.load(**market(), select="all")
    once = load(replace(data, quotes=data.quotes.drop(columns="implied_volatility")), end="2021-03-05")
    assert len(once.dates) == 5
    assert volatility_error(once) < 1e-6
    pd.testing.assert_frame_equal(load(once).quotes, once.quotes.drop(columns="vega"))


def test_intraday_prices_give_the_closes_and_the_variance(tmp_path):
    given = market()
    minutes = pd.timedelta_range("9:30:00", periods=79, freq="5min")
    zigzag = np.exp(0.001 * (np.arange(79) % 2))
    bars = pd.concat(pd.Series(close * zigzag, date + minutes) for date, close in given["prices"].items())
    pd.concat([bars] * 4, axis=1).to_csv(tmp_path / "bars.txt", header=False)
    data = load({"options": given["options"], "rates": RATE, "intraday": tmp_path / "bars.txt"})
    np.testing.assert_allclose(data.closes, given["prices"])
    np.testing.assert_allclose(data.realized, 252 * 78e-6)


def test_ticks_give_the_same_grid():
    given = market()
    quotes = given.pop("options")
    ticks = pd.concat(
        quotes.assign(date=quotes["date"] + pd.Timedelta(time), bid=price * 0.99, ask=price * 1.01, price=np.nan)
        for time, price in (("15:03:10", quotes["price"] * 1.1), ("15:04:50", quotes["price"]), ("15:30:00", 5.0))
    )
    assert volatility_error(load(given | {"ticks": ticks, "interval": ("15:03", "15:05")})) < 1e-6
    with pytest.raises(bo.InputError, match="Check the interval"):
        load(given | {"ticks": ticks, "interval": ("9:30", "9:35")})


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"realized": None}, {}, "Market spx: .*realized or intraday"),
        ({"realised": "x.csv"}, {}, "Did you mean 'realized'"),
        ({"american": True, "rates": None}, {}, "Give rates"),
        ({"american": "yes"}, {}, "False, True, or 'futures'"),
        ({"realized": None, "intraday": market()["prices"]}, {}, "times of day"),
        ({"options": None, "ticks": "x.csv", "interval": "15:00"}, {}, "two times of day"),
        ({}, {"maturity": 40}, "Give years"),
        ({}, {"moneyness": [90, 100, 110]}, "strikes over the forward"),
        ({}, {"maturity": 1.0}, "0 of 8 days can be used .*each side of the maturity"),
        ({}, {"maturity": 0.005}, "0 of 8 days can be used"),
        ({}, {"select": "bins"}, "Unknown setting"),
    ],
)
def test_bad_input_is_named(change, settings, message):
    with pytest.raises(bo.InputError, match=message):
        load(market() | change, **settings)
