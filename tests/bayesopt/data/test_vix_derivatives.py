"""VIX futures as a source, and the selection of VIX options."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from bayesopt.cli.inspect import inspect
from bayesopt.data import load
from bayesopt.data.reading import DataWarning
from bayesopt.models.core.errors import InputError
from bayesopt.models.pricing.black import black_price

EXPIRIES = pd.to_datetime(["2021-04-21", "2021-05-19"])


@pytest.fixture
def futures(closes):
    rows = pd.MultiIndex.from_product([closes["date"][6:9], EXPIRIES], names=["date", "expiry"]).to_frame(index=False)
    return rows.assign(price=[19.0, 21.5, 19.25, 21.75, 18.5, 21.0])


@pytest.fixture
def settled(futures):
    """Every listed strike, as an exchange settles it: on a tick of 0.05, and never below one."""
    chain = futures.rename(columns={"price": "forward"}).merge(pd.Series(np.arange(1.0, 100), name="strike"), "cross")
    chain = chain.merge(pd.Series(["C", "P"], name="type"), "cross")
    maturity = (chain["expiry"] - chain["date"]).dt.days / 365
    price = black_price(0.9, **chain[["forward", "strike"]], maturity=maturity, call=chain["type"] == "C")
    return chain.assign(price=np.maximum(np.round(20 * price), 1) / 20)


def cboe(futures, contracts):
    columns = {"Trade Date": futures["date"], "Futures": contracts, "Open": 1.0, "Close": 0.0}
    return pd.DataFrame(columns | {"Settle": futures["price"], "Total Volume": 7})


@pytest.mark.parametrize(
    "layout",
    [
        lambda rows: rows,
        lambda rows: rows.assign(price=rows["price"] / 100)[::-1],
        lambda rows: rows.set_axis(["DATE", "MATURITY", "PRICE"], axis=1),
        lambda rows: rows.rename(columns={"price": "future"}),
        lambda rows: rows.assign(days=(rows.pop("expiry") - rows["date"]).dt.days),
        lambda rows: rows.assign(expiry=(rows["expiry"] - pd.Timestamp("1899-12-30")).dt.days),
        lambda rows: pd.concat([rows, rows]),
        lambda rows: cboe(rows, rows["expiry"]),
        lambda rows: cboe(rows, ["J (Apr 21)", "K (May 2021)"] * 3),
    ],
)
def test_futures_in_any_layout(closes, futures, layout, tmp_path):
    layout(futures.copy()).to_csv(tmp_path / "futures.csv", index=False)
    data = load(closes, vix_futures=tmp_path / "futures.csv")
    assert data.sources == ("returns", "vix_futures")
    assert (data.vix_futures[["date", "expiry"]] == futures[["date", "expiry"]]).all(axis=None)
    np.testing.assert_allclose(data.vix_futures["price"], futures["price"] / 100)
    np.testing.assert_allclose(365 * data.vix_futures["maturity"], (futures["expiry"] - futures["date"]).dt.days)


def test_futures_alone_set_the_calendar(futures):
    futures.loc[0, "price"] = 0
    data = load(vix_futures=futures)
    assert data.sources == ("vix_futures",) and list(data.dates) == list(futures["date"].unique())
    assert data.dropped == {"VIX futures: no price": 1}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: pd.concat([rows, rows.assign(price=30.0)]), "has a second price"),
        (lambda rows: rows.assign(strike=20), "Give it as vix_options"),
        (lambda rows: rows.drop(columns="expiry"), "no expiry column"),
        (lambda rows: rows.drop(columns="price"), "no column of futures' prices"),
        (lambda rows: rows.assign(price=4000.0), "not that of the VIX"),
    ],
)
def test_faulty_futures_are_refused(closes, futures, spoil, message):
    with pytest.raises(InputError, match=message):
        load(closes, vix_futures=spoil(futures))


@pytest.mark.parametrize("unit", [1, 100])
def test_futures_are_the_forwards_of_options_without_any(closes, futures, settled, unit):
    calls = settled.query("type == 'C'").drop(columns="forward")
    calls[["strike", "price"]] /= unit
    quotes = load(closes, vix_options=calls, vix_futures=futures, vix_select="bins").vix_quotes
    both = quotes.merge(futures, on=["date", "expiry"], suffixes=("", "_of_future"))
    np.testing.assert_allclose(100 * both["forward"], both["price_of_future"])
    assert len(both) == len(quotes) > 0


def test_bins_keep_only_quotes_that_tell_the_volatility(closes, settled):
    with pytest.warns(DataWarning, match="least tick.*vix_select='bins'"):
        everything = load(closes, vix_options=settled).vix_quotes
    assert (everything["implied_volatility"] - 0.9).abs().max() > 1
    data = load(closes, vix_options=settled, vix_select="bins")
    quotes = data.vix_quotes
    assert (quotes["implied_volatility"] - 0.9).abs().max() < 0.04
    assert ((quotes["type"] == "C") == (quotes["strike"] >= quotes["forward"])).all()
    assert 12 <= len(quotes) <= 36 and len(quotes) + sum(data.dropped.values()) == len(settled)


def test_inspect_shows_futures(futures, tmp_path):
    futures.to_csv(tmp_path / "futures.csv", index=False)
    shown = CliRunner().invoke(inspect, ["--vix-futures", str(tmp_path / "futures.csv")]).output
    assert "VIX futures, in decimals" in shown and "Kept 6 rows on 3 dates" in shown
