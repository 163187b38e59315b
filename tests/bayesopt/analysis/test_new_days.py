import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.analysis.new_days import joined
from bayesopt.cli import main


@pytest.mark.parametrize(("start", "base"), [(0, 1), (20, 1), (39, 0.05), (40, 1)])
def test_any_overlap_gives_the_whole_history(market, days_of, start, base):
    data = market[2]
    whole = joined(days_of(data, stop=40), days_of(data, start, closes=base * data.closes[start:]))
    assert whole.dates.equals(data.dates)
    assert np.allclose(whole.closes, data.closes)
    assert np.array_equal(whole.quotes["price"], data.quotes["price"])


def test_series_and_carry_go_on(market, days_of):
    old = days_of(market[2], stop=40, vix=np.full(40, 0.2), carry=np.full(39, 0.03))
    bare = joined(old, days_of(market[2], 39))
    assert np.isnan(bare.vix[40:]).all()
    assert np.all(bare.carry == 0.03)
    full = joined(old, days_of(market[2], 39, vix=np.arange(1, 33) / 100, carry=np.arange(31) / 1000))
    assert (full.vix[39], full.vix[40], full.carry[38], full.carry[40]) == (0.2, 0.02, 0.03, 0.001)


def test_data_that_do_not_follow_are_refused(market, days_of):
    data = market[2]
    for new, message in [
        (days_of(data, 10, 40), "Give days after"),
        (days_of(data, 45), "do not join"),
        (days_of(data, 40, closes=data.closes[40:] / 20), "do not join"),
        (days_of(data, closes=data.closes[::-1]), "same index"),
        (days_of(data, vix=np.full(71, 0.2)), "without the VIX"),
        ("prices.csv", "Expected MarketData"),
    ]:
        with pytest.raises(bo.InputError, match=message):
            joined(days_of(data, stop=40), new)


def test_new_days_are_filtered_as_if_they_had_been_there(run_at, market, days_of):
    model, params, data = market
    study = bo.study(run_at(model, params, days_of(data, stop=40))).update(days_of(data, 39))
    exact = model.filter(params, data, "grid")
    assert np.allclose(study.states(smoothed=False)["v"], exact["variance"], rtol=0.02)
    scores = study.log_scores()
    assert scores["sample"].value_counts().to_dict() == {"fitted": 40, "new": 31}
    assert scores["all"][40:].sum() == pytest.approx(exact["log_likelihood"][40:].sum(), abs=0.5)
    assert study.pricing_errors("sample").loc["new", "quotes"] == (data.quotes["date"] > data.dates[39]).sum()


def test_a_returns_score_is_the_filters_increment(run_at, market):
    model, params, data = market
    params, data = params | {"eta_js": 0.0, "eta_jv": 0.0}, replace(data, quotes=data.quotes[:0])
    scores, exact = bo.study(run_at(model, params, data)).log_scores(), model.filter(params, data, "grid")
    assert np.allclose(scores["returns"][1:], exact["log_likelihood"][1:], atol=0.1)


def test_the_forecast_command(run_at, market, days_of, tmp_path):
    (model, params, data), path = market, tmp_path / "run.h5"
    run_at(model, params, days_of(data, stop=40), path=path)
    pd.DataFrame({"date": data.dates, "close": data.closes}).to_csv(tmp_path / "prices.csv", index=False)
    command = ["forecast", str(path), "--days", "2", "--level", "0.975"]
    table = pd.read_csv(io.StringIO(CliRunner().invoke(main, [*command, "--csv"]).stdout), index_col="days")
    pd.testing.assert_frame_equal(table, bo.study(path).forecast(2, 0.975))
    later = CliRunner().invoke(main, [*command, "--prices", str(tmp_path / "prices.csv")]).stdout
    assert "New days: 31" in later
    assert f"from the close of {data.dates[-1]:%Y-%m-%d}" in later
    assert "value at risk 97.5" in later


@pytest.mark.parametrize("kinds", ["return return", "close return", "return close"])
def test_no_return_is_invented_between_levels_that_are_unrelated(kinds):
    dates = pd.bdate_range("2014-09-01", "2015-01-30", name="date").drop(pd.Timestamp("2015-01-01"))
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.007, len(dates)), dates)
    given = pd.DataFrame({"return": returns, "close": 115 * np.exp(returns.cumsum())})
    before, after = (given[kind] for kind in kinds.split())
    parts = bo.load(before[:"2014"]), bo.load(after["2015":"2015-01-15"])
    whole = joined(joined(*parts), later := bo.load(given["close"]["2015-01-16":]))
    known = whole.returns[np.isfinite(whole.returns)]
    np.testing.assert_allclose(known, np.concatenate([each.returns for each in (*parts, later)]), atol=1e-12)
