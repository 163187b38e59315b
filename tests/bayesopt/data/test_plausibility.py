"""Numbers that parse, but that no market gives, are named with their likely cause. Ordinary ones pass in silence."""

import numpy as np
import pandas as pd
import pytest

import bayesopt as bo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATES = pd.bdate_range("2020-01-01", periods=250)
DAY = np.arange(250)


def walk(seed, sd=0.01):
    return 2000 * np.exp(np.random.default_rng(seed).normal(0, sd, 250).cumsum())


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.log, "log prices"),
        (lambda close: close / np.append(close[0], close[:-1]), "gross returns"),
        (lambda close: 2000 * (close / 2000) ** 0.05, "minutes"),
        (lambda close: close[np.where((DAY > 99) & (DAY < 130), 99, DAY)], "31 equal closes in a row from 2020-05-19"),
        (lambda close: close[DAY // 21 * 21], "21 equal closes"),
        (lambda close: close[DAY - np.isin(DAY, [72, 103])], "2 days, first on 2020-04-10, as if holidays"),
    ],
)
def test_an_implausible_history_is_named(spoil, cause):
    with pytest.warns(UserWarning, match=cause):
        bo.load(pd.Series(spoil(walk(0)), DATES, name="close"))


@pytest.mark.parametrize("seed", range(20))
def test_an_ordinary_history_passes_even_with_a_few_unchanged_closes(seed):
    close = walk(seed, [0.003, 0.01, 0.04][seed % 3])[DAY - np.isin(DAY, [50, 150])]
    assert len(bo.load(pd.Series(close, DATES, name="close").drop(DATES[[72, 103]])).returns) == 247


def test_prices_in_coin_are_refused_until_their_unit_is_given(truth, assert_recovers):
    quotes = truth[["date", "expiry", "type", "strike", "underlying"]]
    quotes = quotes.assign(mark_price=truth["price"] / truth["underlying"])
    with pytest.raises(bo.InputError, match=r"in coin.*--unit price=underlying"):
        bo.read_options(quotes)
    assert_recovers(bo.read_options(quotes, units={"price": "underlying"}).table)


def test_tiny_volatilities_and_forwards_far_from_the_spot_are_named(truth, tidy, closes):
    outside = truth[(truth["type"] == "C") == (truth["strike"] > truth["forward"])]
    with pytest.warns(UserWarning, match="median implied volatility of 0.01%"):
        bo.read_options(outside[["date", "expiry"]].assign(strike=2000.0, forward=2000.0, iv=1e-4).drop_duplicates())
    with pytest.warns(UserWarning, match="forwards .* from the spot"):
        bo.load(closes.assign(close=0.87 * closes["close"]), tidy)


def test_the_volatility_that_is_named_wins(truth, assert_recovers):
    quotes = truth[["date", "expiry", "type", "strike", "forward", "discount"]]
    quotes = quotes.assign(bid_iv=0.1, ask_iv=0.9, mark_iv=truth["implied_volatility"])
    assert_recovers(bo.read_options(quotes, columns={"implied_volatility": "mark_iv"}).table)


def test_a_rate_for_one_day_needs_its_unit_and_a_gaps_mark_is_no_rate(closes):
    factors = pd.DataFrame({"date": closes["date"], "Mkt-RF": 0.5, "RF": np.where(closes.index == 5, -99.99, 0.02)})
    with pytest.raises(bo.InputError, match="--unit rate=daily_percent"):
        bo.load(closes, rates=factors, columns={"rate": "RF"})
    for rates, columns in ((factors, {"rate": "RF"}), (0.02, {})):
        data = bo.load(closes, rates=rates, columns=columns, units={"rate": "daily_percent"})
        np.testing.assert_allclose(data.carry, 0.0504)


def test_repeats_that_rounding_explains_pass():
    returns = np.random.default_rng(0).normal(0, 1, 2500).round(2)
    assert (bo.load(returns).returns == 0).sum() > 5
    assert (bo.load(pd.Series((walk(0) / 250).round(2), DATES, name="close")).returns == 0).sum() > 5


def test_a_name_that_may_be_the_underlyings_yields_to_a_volatility(truth, assert_recovers):
    quotes = truth[["date", "expiry", "type", "strike", "forward", "discount"]]
    assert_recovers(bo.read_options(quotes.assign(PX_LAST=truth["price"])).table)
    assert_recovers(bo.read_options(quotes.assign(PX_LAST=truth["underlying"], iv=truth["implied_volatility"])).table)
