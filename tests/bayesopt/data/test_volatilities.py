"""The VIX, realized variance and VIX options, in the units and with the gaps that users have."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from bayesopt.cli.inspect import inspect
from bayesopt.data import load
from bayesopt.data.reading import DataWarning
from bayesopt.models.core.errors import InputError
from bayesopt.models.pricing.black import black_price


@pytest.fixture
def vix(closes):
    return pd.Series(np.linspace(0.15, 0.25, len(closes)).round(4), closes["date"])


@pytest.fixture
def realized(closes):
    return pd.Series(np.random.default_rng(3).lognormal(np.log(0.02), 0.5, len(closes)), closes["date"])


@pytest.fixture
def chain(closes):
    """VIX options in points, on futures far above the VIX of 15."""
    terms = [closes["date"][6:9], pd.to_datetime(["2021-04-21", "2021-05-19"]), np.arange(14.0, 31, 2), ["C", "P"]]
    chain = pd.MultiIndex.from_product(terms, names=["date", "expiry", "strike", "type"]).to_frame(index=False)
    chain["maturity"] = (chain["expiry"] - chain["date"]).dt.days / 365
    chain["forward"], chain["discount"] = np.where(chain["expiry"].dt.month == 4, 19.0, 21.5), 1.0
    chain["price"] = black_price(0.9, **chain[["forward", "strike", "maturity"]], call=chain["type"] == "C")
    return chain.assign(underlying=15.0)


@pytest.mark.parametrize(
    "layout",
    [
        lambda vix: pd.DataFrame({"OPEN": 1.0, "HIGH": 99.0, "LOW": 1.0, "CLOSE": 100 * vix}),
        lambda vix: (100 * vix).to_frame("VIXCLS"),
        lambda vix: pd.DataFrame({"close": 4000.0, "vix": vix}),
        lambda vix: pd.DataFrame({("Close", "^GSPC"): 4000.0, ("Close", "^VIX"): 100 * vix}),
        lambda vix: vix[::-1],
        lambda vix: vix.to_numpy(),
    ],
    ids=["Cboe", "FRED", "beside the index", "yfinance", "newest first", "array"],
)
def test_the_vix_is_read_in_decimals(layout, closes, vix):
    data = load(closes, vix=layout(vix), symbol="SPX")
    np.testing.assert_allclose(data.vix, vix)
    assert any("of the VIX" in note for note in data.notes)


@pytest.mark.parametrize(
    ("change", "units", "message"),
    [
        (lambda vix: vix * 1e4, {}, "not that of the VIX"),
        (lambda vix: vix / 252**0.5, {}, "not that of the VIX"),
        (lambda vix: vix**2 * 1.3, {}, "not its square"),
        (lambda vix: vix, {"vix": "points"}, "in points, as units has it"),
        (lambda vix: vix * 100, {"vix": "decimal"}, "in decimal, as units has it"),
        (lambda vix: vix.where(vix < 0.24, 24.0), {}, "row 36.*unit of the other rows"),
        (np.log, {}, "negative"),
        (lambda vix: vix.shift(400, "D"), {}, "none of the trading days"),
    ],
)
def test_a_wrong_vix_is_refused(change, units, message, closes, vix):
    with pytest.raises(InputError, match=message):
        load(closes, vix=change(vix), units=units)


@pytest.mark.parametrize("percent", [1, 100])
@pytest.mark.parametrize("days", [1, 252])
@pytest.mark.parametrize(("name", "power"), [("realized_variance", 2), ("rv5", 2), ("realized_vol", 1)])
def test_the_returns_tell_the_unit_of_realized_variance(name, power, days, percent, closes, realized):
    given = (np.sqrt(realized / days) * percent) ** power
    np.testing.assert_allclose(load(closes, realized=given.rename(name)).realized, realized)


def test_a_doubtful_unit_is_reported_and_can_be_stated(closes, realized):
    with pytest.raises(InputError, match=r"may be .* or "):
        load(realized=(realized * 7).rename("rv5"))
    stated = load(realized=(realized * 7).rename("rv5"), units={"realized": "annual_variance"})
    np.testing.assert_allclose(stated.realized, realized * 7)
    with pytest.warns(DataWarning, match="If it is daily volatility in percent"):
        load(closes, realized=np.sqrt(realized / 252) * 100)
    with pytest.raises(InputError, match="not credible"):
        load(closes, realized=realized, units={"realized": "daily_variance"})


def test_the_oxford_man_library_is_read_by_symbol(closes, realized, save):
    rows = [
        f"{date:%Y-%m-%d} 00:00:00+01:00,{symbol},{scale * value / 252},1e-4,3000"
        for symbol, scale in ((".AEX", 2), (".SPX", 1))
        for date, value in realized.items()
    ]
    path = save("\n".join([",Symbol,rv5,bv,close_price", *rows]))
    np.testing.assert_allclose(load(closes, realized=path, symbol="SPX").realized, realized)
    with pytest.raises(InputError, match="AEX, SPX"):
        load(closes, realized=path)


def test_a_blank_close_is_a_gap_only_on_a_day_that_another_series_has(closes, vix):
    blank = closes.assign(close=closes["close"].mask(closes.index.isin([5, 20])))
    assert (len(load(blank).dates), load(blank).gaps) == (38, None)
    data = load(blank, vix=vix.drop(vix.index[[20, 30]]))
    assert len(data.dates) == 39
    assert np.flatnonzero(np.isnan(data.returns)).tolist() == [4, 5]
    assert data.dates[np.isnan(data.vix)].tolist() == [vix.index[30]]


def test_a_blank_return_hides_only_itself(closes, vix):
    returns = np.log(closes["close"]).diff().mask(closes.index == 5)
    np.testing.assert_allclose(load(closes[["date"]].assign(log_return=returns), vix=vix).returns, returns[1:])


def test_without_prices_every_return_is_a_gap(vix, realized, tidy):
    data = load(vix=vix.drop(vix.index[10:25]), realized=(realized / 252).rename("rv5")[:8], options=tidy)
    assert data.dates.equals(vix.index)
    assert data.sources == ("options", "vix", "realized")
    assert np.isfinite(data.vix).sum() == 25


@pytest.mark.parametrize(
    "layout",
    [
        lambda chain: chain,
        lambda chain: chain.drop(columns=["forward", "discount"]),
        lambda chain: chain.rename(columns={"forward": "Future"}).query("type == 'C'"),
        lambda chain: chain.drop(columns="price").assign(iv=90.0),
        lambda chain: chain.assign(**chain[["strike", "forward", "price"]] / 100),
        lambda chain: chain[["date", "type", "price"]].assign(
            exdate=chain["expiry"], strike_price=chain["strike"] * 1e3
        ),
    ],
    ids=["forwards", "parity", "futures", "volatilities", "decimals", "thousandths"],
)
def test_vix_options_are_read_in_decimals_on_their_futures(layout, closes, chain):
    given = layout(chain)
    quotes = load(closes, vix_options=given, rates=0.0).vix_quotes
    for name in ("strike", "price", "forward"):
        np.testing.assert_allclose(quotes[name], chain.loc[given.index, name] / 100, err_msg=name)
    # A vendor's options settle at the opening. A file with forwards and discounts is taken as it is.
    hours = 0 if "discount" in given else 6.5
    np.testing.assert_allclose(quotes["maturity"], ((quotes["expiry"] - quotes["date"]).dt.days - hours / 24) / 365)
    variance = quotes["implied_volatility"] ** 2 * quotes["maturity"]
    np.testing.assert_allclose(variance, 0.9**2 * (quotes["maturity"] + hours / 24 / 365))


def test_the_future_is_never_taken_from_the_vix_or_another_expiry(closes, chain, vix, tidy):
    bare = chain.drop(columns="forward")
    with pytest.raises(InputError, match="the VIX future, not the VIX itself"):
        load(closes, vix=vix, vix_options=bare[bare["type"] == "C"])
    data = load(closes, vix_options=bare[(bare["type"] == "C") | (bare["expiry"].dt.month == 4)])
    assert data.dropped == {"VIX options: no future": 27}
    with pytest.warns(DataWarning, match="one forward for all expiries"):
        load(closes, vix_options=chain.assign(forward=15.0))
    with pytest.raises(InputError, match="not that of the VIX"):
        load(closes, vix_options=tidy)


def test_simulated_files_come_back_as_they_were(closes, vix, realized, chain, save):
    chain = chain.drop(columns="underlying").assign(price_scale=chain["price"])
    chain.loc[0, "price"] = 4.99  # noise has carried it below its intrinsic value
    data = load(
        save(closes, "prices.csv"),
        vix=save((100 * vix).rename("vix").reset_index(), "vix.csv"),
        realized=save((realized / 252).rename("realized_variance").reset_index(), "realized.csv"),
        vix_options=save(chain, "vix_options.csv"),
        select="all",
    )
    np.testing.assert_allclose([data.vix, data.realized], [vix, realized])
    names = ["strike", "price", "forward", "price_scale"]
    np.testing.assert_allclose(data.vix_quotes[names], chain[names] / 100)


def test_one_days_smiles_need_no_underlying_and_keep_their_spreads(chain, truth):
    def smile(quotes, volatility):
        quotes = quotes[(quotes["date"] == quotes["date"].iloc[0]) & (quotes["type"] == "C")]
        return quotes[["expiry", "strike", "forward"]].assign(bid=volatility - 0.01, ask=volatility + 0.01)

    data = load(options=smile(truth, 0.2), vix_options=smile(chain, 0.9), quote_date="2021-03-12", select="all")
    assert (len(data.dates), len(data.quotes), len(data.vix_quotes)) == (1, 27, 18)
    for quotes in (data.quotes, data.vix_quotes):
        np.testing.assert_allclose(quotes["ask"] - quotes["bid"], 0.02 * quotes["vega"], rtol=0.01)


def test_inspect_reads_each_in_its_role(vix, realized, chain, save):
    paths = [save(vix.rename("close").reset_index(), "v.csv"), save(chain, "o.csv")]
    found = save((realized / 252).rename("rv5").reset_index(), "r.csv")
    arguments = [str(found), "--vix", str(paths[0]), "--vix-options", str(paths[1])]
    output = CliRunner().invoke(inspect, arguments, catch_exceptions=False).output
    for expected in ("r.csv: realized variance", "v.csv: the VIX", "o.csv: VIX option quotes", "daily variance in dec"):
        assert expected in output
