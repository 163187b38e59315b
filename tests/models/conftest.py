import json
from pathlib import Path

import pandas as pd
import pytest

from bayesopt.models import MarketData

REFERENCE = Path(__file__).parents[1] / "reference"


def pytest_generate_tests(metafunc):
    if "reference_price" in metafunc.fixturenames:
        rows = pd.read_csv(REFERENCE / "prices.csv").to_dict("records")
        metafunc.parametrize("reference_price", rows, ids=[f"{row['source']}, {row['strike']:g}" for row in rows])
    if "reference_case" in metafunc.fixturenames:
        cases = json.loads((REFERENCE / "log_likelihoods.json").read_text())
        metafunc.parametrize("reference_case", cases, ids=[f"{case['model']}-{case['data']}" for case in cases])


@pytest.fixture(scope="session")
def sp500():
    from arch.data import sp500

    closes = sp500.load()["Close"]
    return lambda start, end: MarketData(dates=closes[start:end].index, closes=closes[start:end].to_numpy())


@pytest.fixture(scope="session")
def panel():
    closes = pd.read_csv(REFERENCE / "panel_prices.csv", index_col="date", parse_dates=True)["close"]
    quotes = pd.read_csv(REFERENCE / "panel_options.csv", parse_dates=["date", "expiry"])
    quotes["maturity"] = (quotes["expiry"] - quotes["date"]).dt.days / 365
    return MarketData(dates=closes.index, closes=closes.to_numpy(), quotes=quotes)
