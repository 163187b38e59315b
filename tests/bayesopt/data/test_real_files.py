"""Vendors' own files, checked against what they say themselves. They cannot be redistributed, so these may skip."""

import numpy as np
import pandas as pd
import pytest

from bayesopt.data import load, read_options, read_prices

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def at_the_money(table):
    table = table[table["maturity"].between(25 / 365, 1)]
    return table[np.abs(np.log(table["strike"] / table["forward"])) < 0.02]


def test_the_panel_keeps_the_papers_selection(market_folder):
    sources = [market_folder / name for name in ("spx_prices.csv", "spx_options_2003_2015.csv.gz", "tbill.csv")]
    data = load(*sources, start="2003", end="2015")
    assert len(data.quotes) + sum(data.dropped.values()) == 756_268
    assert 72_000 < len(data.quotes) < 80_000
    wild = data.quotes[data.quotes["date"] == "2008-09-29"].iloc[0]
    assert wild["forward"] / wild["underlying"] == pytest.approx(1.022, abs=0.005)


def test_histories_of_different_vendors_agree(market_folder):
    for name, other in (("wsj_style_spx.csv", "spx_prices.csv"), ("cboe_VIX_History.csv", "vix.csv")):
        table = read_prices(market_folder / "formats" / name).table
        both = table.merge(read_prices(market_folder / other).table, on="date")
        assert len(both) > 0.99 * len(table)
        assert (both["close_x"] / both["close_y"] - 1).abs().quantile(0.99) < 1e-3


def test_the_weekly_history_has_its_own_periods(market_folder):
    path = market_folder / "formats/investing_com_sp500_weekly.csv"
    assert read_prices(path).table["close"].tolist() == pd.read_csv(path, thousands=",")["Price"][::-1].tolist()
    assert load(path).periods_per_year == 52


@pytest.mark.parametrize(
    ("name", "skip", "bid", "ask", "volatilities", "tolerance"),
    [
        # Cboe's own forward breaks parity, so its call and put volatilities lie on either side of the truth.
        ("cboe_quotedata_2022-02-05.csv", 3, "Bid", "Ask", ["IV", "IV.1"], 0.01),
        ("ivolatility_spx_2011.csv", 0, "bid", "ask", ["iv"], 0.01),
        ("optionsdx_nvda_201601_stripped.csv", 0, "C_BID", "C_ASK", ["C_IV"], 0.015),
        ("yfinance_spx_2026-03.csv", 0, "bid", "ask", ["impliedVolatility"], 0.01),
    ],
)
def test_volatilities_at_the_money_match_the_vendors(name, skip, bid, ask, volatilities, tolerance, market_folder):
    path = market_folder / "formats" / name
    given = pd.read_csv(path, skiprows=skip).rename(columns={"Strike": "strike", "STRIKE": "strike"})
    table = at_the_money(read_options(path).table)
    both = table.merge(given.astype({"strike": float}), left_on=["strike", "bid", "ask"], right_on=["strike", bid, ask])
    assert len(both) > 30
    assert (both["implied_volatility"] - both[volatilities].mean(axis=1)).abs().median() < tolerance
    assert (table["forward"] / table["underlying"] - 1).abs().max() < 0.025


def test_optionmetrics_agrees_with_its_zero_curve_and_the_close(market_folder):
    options, rates = (market_folder / f"formats/optionmetrics_{name}_2020-12-01.csv" for name in ("spx", "zero_rates"))
    data = load(market_folder / "spx_prices.csv", options, rates, start="2020-12", end="2020-12", select="all")
    alone = read_options(options).table.groupby("expiry")["discount"].first()
    np.testing.assert_allclose(alone, data.quotes.groupby("expiry")["discount"].first(), atol=1e-3)
    np.testing.assert_allclose(data.quotes["forward"], data.closes[0], rtol=3e-3)


def test_the_vix_and_realized_variance_agree_with_the_options_and_the_returns(market_folder):
    sources = [market_folder / name for name in ("spx_prices.csv", "spx_options_2003_2015.csv.gz", "tbill.csv")]
    others = {"vix": market_folder / "formats/cboe_VIX_History.csv", "realized": market_folder / "realized_sp500.csv"}
    data = load(*sources, **others, start="2008", end="2008", select="weekly")
    assert 0.7 < np.nanmean(data.realized) / data.typical_variance < 1
    short = at_the_money(data.quotes).query("maturity < 0.15").groupby("date")["implied_volatility"].mean()
    assert (short / pd.Series(data.vix, data.dates)).median() == pytest.approx(0.92, abs=0.05)


def test_the_two_smiles_of_one_day(market_folder):
    index, vix = (market_folder / f"{name}_implied_vol_20230215.csv" for name in ("spx", "vix"))
    data = load(options=index, vix_options=vix, quote_date="2023-02-15", select="all")
    given = pd.read_csv(vix).dropna(subset=["Bid", "Ask"])
    assert len(data.dates) == 1
    np.testing.assert_allclose(data.vix_quotes["forward"], given["Fwd"] / 100)
    np.testing.assert_allclose(data.vix_quotes["implied_volatility"], (given["Bid"] + given["Ask"]) / 2)


def test_an_index_of_stoxxs_history_is_chosen_by_its_code(market_folder):
    path = market_folder / "formats/stoxx_indices_history.txt"
    expected = pd.read_csv(path, sep=";", skiprows=4, header=None, usecols=[2])[2]
    for choice in ({"symbol": "SX5E"}, {"columns": {"close": "SX5E"}}):
        assert read_prices(path, **choice).table["close"].tolist() == expected.tolist()
