"""A simulated market with known forwards, discounts and volatilities, and the means to save it as vendors do."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesopt.models.pricing.black import black_price

RATE, DIVIDEND = 0.04, 0.015


@pytest.fixture(scope="session")
def closes():
    dates = pd.bdate_range("2021-03-01", periods=40).as_unit("ns")
    returns = np.random.default_rng(1).normal(0, 0.01, len(dates))
    return pd.DataFrame({"date": dates, "close": np.round(2000 * np.exp(returns.cumsum()), 2)})


@pytest.fixture(scope="session")
def truth(closes):
    """Calls and puts on three dates, with everything that a reader should find."""
    grid = pd.MultiIndex.from_product(
        [
            closes["date"][9:12],
            pd.to_datetime(["2021-04-16", "2021-06-18", "2021-12-17"]).as_unit("ns"),
            np.arange(1800.0, 2201, 50),
            ["C", "P"],
        ],
        names=["date", "expiry", "strike", "type"],
    )
    quotes = grid.to_frame(index=False).merge(closes.rename(columns={"close": "underlying"}))
    quotes["maturity"] = (quotes["expiry"] - quotes["date"]).dt.days / 365
    quotes["forward"] = quotes["underlying"] * np.exp((RATE - DIVIDEND) * quotes["maturity"])
    quotes["discount"] = np.exp(-RATE * quotes["maturity"])
    quotes["implied_volatility"] = (0.25 - 0.2 * np.log(quotes["strike"] / quotes["forward"])).round(6)
    terms = {name: quotes[name] for name in ("forward", "strike", "maturity", "discount")}
    quotes["price"] = black_price(quotes["implied_volatility"], **terms, call=quotes["type"] == "C").round(4)
    quotes["bid"], quotes["ask"] = (quotes["price"] - 0.25).round(4), (quotes["price"] + 0.25).round(4)
    quotes["volume"] = np.random.default_rng(2).permutation(len(quotes)) + 10
    quotes["open_interest"] = 500
    quotes["symbol"] = [
        f"SPXW{row.expiry:%y%m%d}{row.type}{round(row.strike * 1000):08d}" for row in quotes.itertuples()
    ]
    return quotes


@pytest.fixture
def tidy(truth):
    return truth[["date", "expiry", "type", "strike", "price"]].copy()


@pytest.fixture(scope="session")
def assert_recovers(truth):
    """Check a table of quotes against the simulated truth."""

    def check(table, expected=truth):
        expected = expected.reset_index(drop=True)
        for name in ("date", "expiry", "type", "strike"):
            assert table[name].tolist() == expected[name].tolist(), name
        for name, tolerance in {"price": 2e-3, "forward": 2e-3, "discount": 1e-5, "implied_volatility": 1e-4}.items():
            np.testing.assert_allclose(table[name], expected[name], rtol=0, atol=tolerance, err_msg=name)

    return check


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a DataFrame to a file and give its path."""

    def write(content, name="data.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, lineterminator="\n")
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def market_folder():
    if not os.environ.get("BAYESOPT_MARKET_DATA"):
        pytest.skip("BAYESOPT_MARKET_DATA is not set")
    return Path(os.environ["BAYESOPT_MARKET_DATA"])
