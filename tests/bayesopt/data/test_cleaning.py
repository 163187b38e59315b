from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesopt.data import load, read_options
from bayesopt.models.core.errors import InputError
from bayesopt.models.pricing.black import black_price, black_vega

REFERENCE = Path(__file__).parents[2] / "reference"


def test_the_reference_panel_is_kept_as_given():
    given = pd.read_csv(REFERENCE / "panel_options.csv", parse_dates=["date", "expiry"])
    data = load(REFERENCE / "panel_prices.csv", REFERENCE / "panel_options.csv", select="all")
    given = given.sort_values(["date", "expiry", "strike", "type"])
    assert len(data.quotes) == 816
    assert data.carry is None
    for name in given:
        assert data.quotes[name].tolist() == given[name].tolist()
    assert data.quotes["maturity"].tolist() == ((given["expiry"] - given["date"]).dt.days / 365).tolist()


def test_parity_gives_forwards_discounts_volatilities_and_vegas(closes, tidy, truth, assert_recovers):
    quotes = load(closes, tidy, select="all").quotes
    assert_recovers(quotes)
    terms = {name: truth[name] for name in ("forward", "strike", "maturity", "discount")}
    np.testing.assert_allclose(quotes["vega"], black_vega(truth["implied_volatility"], **terms), rtol=1e-3)


def test_cleaned_quotes_read_back_the_same(closes, tidy, save):
    quotes = load(closes, tidy, select="all").quotes
    pd.testing.assert_frame_equal(load(closes, save(quotes), select="all").quotes, quotes)


@pytest.mark.parametrize("strike", [1800, 2000, 2200])
def test_a_stale_quote_moves_neither_forward_nor_discount(strike, tidy, truth):
    tidy.loc[(tidy["strike"] == strike) & (tidy["type"] == "C"), "price"] += 40
    table = read_options(tidy).table
    np.testing.assert_allclose(table["forward"], truth["forward"], atol=2e-3, rtol=0)
    np.testing.assert_allclose(table["discount"], truth["discount"], atol=1e-5)


def test_noisy_quotes_give_no_discount(tidy):
    noisy = tidy.assign(price=tidy["price"] + np.random.default_rng(0).normal(0, 3, len(tidy)))
    reading = read_options(noisy)
    assert set(reading.table["discount"]) == {1.0}
    assert any("Give rates" in note for note in reading.notes)


@pytest.mark.parametrize("expiry", ["2021-06-18", "2021-12-17"])
def test_a_slice_without_a_pair_follows_the_other_forwards_and_not_the_close(
    expiry, closes, truth, tidy, assert_recovers
):
    kept = (tidy["expiry"] != expiry) | (tidy["type"] == "C")
    assert_recovers(load(closes.assign(close=closes["close"] * 0.98), tidy[kept], select="all").quotes, truth[kept])


@pytest.mark.parametrize(("first_pair", "close"), [("2021-04-16", 0.98), ("2022-09-16", 1)])
def test_a_short_forward_follows_a_near_one_or_else_the_spot(first_pair, close):
    """The close is off, as on a wild day; or else the distant forwards lie on another line than the spot."""
    days = (pd.to_datetime(["2021-03-26", first_pair, "2023-12-15"]) - pd.Timestamp("2021-03-15")).days.to_numpy()
    forwards = 2000 * np.exp(0.04 * days / 365 - 0.06 * (days > 900) * (close == 1))
    rows = pd.DataFrame(
        [(day, forward, kind) for day, forward in zip(days, forwards, strict=True) for kind in "CP"][1:]
    )
    price = black_price(0.2, forward=rows[1], strike=2000, maturity=rows[0] / 365, call=rows[2] == "C")
    chain = pd.DataFrame({"date": "2021-03-15", "days": rows[0], "type": rows[2], "strike": 2000, "price": price})
    table = read_options(chain.assign(underlying=2000 * close), rates=0.0).table
    np.testing.assert_allclose(table["forward"], rows[1], rtol=1e-9)


def test_calls_alone_rest_on_the_spot_and_the_carry(closes, truth, tidy, assert_recovers):
    assert_recovers(load(closes, tidy[::2], 0.04, dividends="1.5%", select="all").quotes, truth[::2])
    with pytest.warns(UserWarning, match="forwards rest on the spot"):
        load(closes, tidy[::2])
    with pytest.raises(InputError, match="no forward"):
        read_options(tidy[::2])


def test_every_dropped_row_has_its_line_and_reason(truth, save):
    rows = truth[["date", "expiry", "type", "strike", "bid", "ask"]].copy()
    faults = {
        "no bid": {"bid": 0.0},
        "no ask": {"ask": np.nan},
        "bid above ask": {"bid": 999.0},
        "expired": {"expiry": rows["date"][0]},
        "no positive strike": {"strike": 0.0},
        "at or below intrinsic value": {"bid": 1.0, "ask": 1.5, "type": "C", "strike": 1500.0},
        "above upper bound": {"bid": 5000.0, "ask": 5001.0},
    }
    for number, cells in enumerate(faults.values()):
        rows.loc[20 * number, list(cells)] = list(cells.values())
    reading = read_options(save(rows))
    assert reading.dropped_rows["reason"].tolist() == list(faults)
    assert reading.dropped_rows["line"].tolist() == [20 * number + 2 for number in range(len(faults))]
    assert len(reading.table) == len(rows) - len(faults)


def test_noise_past_the_bounds_is_kept_in_a_prepared_file(closes, truth):
    rows = truth[["date", "expiry", "type", "strike", "price", "forward", "discount"]].copy()
    rows.loc[[1, 3], "price"] = [-2.0, -999.0]
    lengths = {how: len(load(closes, rows, select="all", arbitrage=how).quotes) for how in ("keep", "auto", "drop")}
    assert lengths == {"keep": len(rows), "auto": len(rows) - 1, "drop": len(rows) - 2}
    assert np.isnan(load(closes, rows, select="all").quotes["implied_volatility"][1])


def test_bins_keep_the_most_traded_contract_of_each(closes, truth):
    rows = truth[["date", "expiry", "type", "strike", "price", "volume", "open_interest"]].copy()
    rows.loc[rows["volume"].idxmax(), "open_interest"] = 4
    data = load(closes, rows)
    moneyness = pd.cut(truth["strike"] / truth["underlying"], np.linspace(0.85, 1.15, 7))
    days = pd.cut(truth["maturity"] * 365, [5, 30, 60, 90, 180, 365])
    expected = rows[rows["open_interest"] >= 5].groupby(["date", days, moneyness], observed=True)["volume"].max()
    assert sorted(data.quotes["volume"]) == sorted(expected)
    assert sum(data.dropped.values()) + len(data.quotes) == len(rows)
    assert load(closes, rows, min_price=100).quotes["price"].min() >= 100


def test_the_price_floor_scales_with_a_small_underlying(closes, tidy):
    small = load(
        closes.assign(close=closes["close"] / 1000),
        tidy.assign(strike=tidy["strike"] / 1000, price=tidy["price"] / 1000),
    )
    assert len(small.quotes) == len(load(closes, tidy).quotes)


def test_closes_come_from_the_underlying_column(closes, tidy, truth):
    assert load(options=tidy.assign(spot=truth["underlying"])).closes.tolist() == closes["close"][9:12].tolist()
    with pytest.raises(InputError, match="Give prices"):
        load(options=tidy)


def test_returns_take_their_level_from_the_options(closes, tidy, truth):
    returns = np.log(closes.set_index("date")["close"]).diff().rename("return")
    np.testing.assert_allclose(load(returns, tidy.assign(spot=truth["underlying"])).closes, closes["close"])


def test_quotes_outside_the_price_history_are_refused_until_end_excludes_them(closes, tidy, save):
    with pytest.raises(InputError, match=r"line 110, column 'date'.*2021-03-16 is outside the price history.*--end"):
        load(closes[:11], save(tidy))
    assert load(closes[:11], tidy, end="2021-03-15", select="all").dropped == {"outside start and end": 54}


def test_quotes_on_a_holiday_are_dropped(closes, tidy):
    assert load(closes.drop(10), tidy, select="all").dropped == {"no close on its date": 54}


def test_closes_of_another_underlying_are_refused(closes, tidy):
    with pytest.raises(InputError, match="own underlying"):
        load(closes.assign(close=closes["close"] / 10), tidy)


def test_swapped_files_are_refused(closes, tidy):
    with pytest.raises(InputError, match="holds option quotes"):
        load(tidy, closes)
