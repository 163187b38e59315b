import numpy as np
import pandas as pd
import pytest

from bayesopt.data import load
from bayesopt.models.core.errors import InputError
from bayesopt.models.pricing.black import black_price


def smile(moneyness):
    return 0.45 - 0.1 * np.log(moneyness)


@pytest.fixture
def panel(closes):
    """Every day but Wednesday 10 March, up to a Tuesday."""
    dates = closes["date"][:17].drop(7)
    terms = [dates, [3, 60, 300, 400], np.arange(600.0, 3100, 100), ["C", "P"]]
    panel = pd.MultiIndex.from_product(terms, names=["date", "days", "strike", "type"]).to_frame(index=False)
    panel = panel.assign(forward=2010.0, discount=0.99)
    return priced(panel, smile(panel["strike"] / 2010))


def priced(panel, volatility):
    terms = {"maturity": panel["days"] / 365, "call": panel["type"] == "C"}
    price = black_price(volatility, **panel[["forward", "strike", "discount"]], **terms)
    return panel.assign(bid=0.98 * price, ask=1.02 * price)


def test_wednesdays_smiles_are_resampled_evenly(closes, panel):
    data = load(closes, panel, select="weekly")
    quotes, moneyness = data.quotes, data.quotes["strike"] / 2010
    assert quotes["date"].dt.day.unique().tolist() == [3, 9, 17]
    assert quotes.groupby(["date", "expiry"]).size().tolist() == [15] * 6
    np.testing.assert_allclose(moneyness[15:30], np.linspace(0.4, 1.4, 15))
    np.testing.assert_allclose(quotes["strike"][:15], np.linspace(1100, 2814, 15))  # lower puts cost under 0.10
    np.testing.assert_allclose(quotes["implied_volatility"], smile(moneyness), atol=5e-4)
    np.testing.assert_allclose(quotes["ask"] - quotes["bid"], 0.04 * quotes["price"])
    assert ((quotes["type"] == "C") == (moneyness >= 1)).all()
    assert len(data.dates) == 40


def test_thin_slices_and_bad_fits_are_counted(closes, panel):
    first = panel["date"] == "2021-03-03"
    zigzag = 0.1 * (first & (panel["days"] == 300) & (panel["strike"] % 200 == 0))
    panel = priced(panel, smile(panel["strike"] / 2010) + zigzag)
    data = load(closes, panel[~(first & (panel["days"] == 60)) | panel["strike"].between(1900, 2200)], select="weekly")
    assert data.dropped["weekly: slice of fewer than 5 strikes"] == 4
    assert data.dropped["weekly: smile fitted no closer than 2%"] == 25
    assert len(data.quotes) == 60
    assert any("RMSE" in note and "1 thin slice and 1 bad fit" in note for note in data.notes)


def test_vix_options_are_only_thinned_to_wednesdays(closes, panel):
    chain = panel[panel["days"] == 60].assign(**panel[["strike", "forward", "bid", "ask"]] / 100)
    every, weekly = (load(closes, vix_options=chain, select=select).vix_quotes for select in ("bins", "weekly"))
    pd.testing.assert_frame_equal(weekly, every[every["date"].dt.day.isin([3, 9, 17])].reset_index(drop=True))


def test_a_panel_without_wednesdays_is_refused(closes, panel):
    with pytest.raises(InputError, match=r"not a Wednesday.*select='all'"):
        load(closes, panel[panel["date"].dt.day_of_week == 0], select="weekly")
