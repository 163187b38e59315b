"""What format version 2 added to a record comes back as it went in."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesopt as bo
from bayesopt.estimators.convergence import import_arviz
from bayesopt.results.run import record_of
from bayesopt.runfile.matching import data_differences
from bayesopt.runfile.record import Estimate, Goal, Recipe, Record, Trace
from bayesopt.runfile.writer import sole_writer

ODD = ("a/b", "chain", "variable_0", "λ <b>", "nul\0", "", "=1+1")


@pytest.fixture
def saved(tmp_path):
    def save(data, names=("a", "b"), method="mcmc", **fields):
        recipe = Recipe(model="<i>Mine/\0</i>", catalogue_key=None, model_settings={}, seed=0, method=method)
        record = Record(recipe=recipe, goal=Goal(0, False), data=data, names=names, fixed={"c": 2.0}, **fields)
        with sole_writer(tmp_path / "run.h5") as writer:
            writer.save(record)
        return bo.read(tmp_path / "run.h5")

    return save


@pytest.fixture
def rich(panel):
    quotes = panel.quotes.assign(bid=np.r_[np.nan, panel.quotes["price"][1:]], ask=99.0, vega_scale=1.0)
    return replace(
        panel,
        quotes=quotes,
        vix=[0.2, np.nan, 0.21, 0.22, 0.2],
        realized=[np.nan, 0.03, 0.04, 0.05, 0.02],
        vix_quotes=panel.quotes.head(3).assign(forward=0.2, strike=0.25, price=0.01, root="VIX"),
        gaps=[False, True, False, False],
    )


def test_every_kind_of_data_survives(saved, rich):
    run = saved(rich)
    for name in ("vix", "realized", "gaps", "returns"):
        np.testing.assert_array_equal(getattr(run.data, name), getattr(rich, name))
    pd.testing.assert_frame_equal(run.data.vix_quotes, rich.vix_quotes)
    np.testing.assert_array_equal(run.idata.observed_data["vix"], rich.vix)
    assert not list(data_differences(run.data, rich))
    assert "4 VIX closes, 4 realized variances and 3 VIX quotes" in " ".join(str(run).split())


def test_a_change_in_anything_that_a_likelihood_reads_is_named(rich):
    changes = {
        f"the VIX on {rich.dates[1]:%Y-%m-%d} is nan there": {"vix": np.nan_to_num(rich.vix, nan=0.3)},
        "the realized variance on": {"realized": None},
        f"the gap in the returns on {rich.dates[2]:%Y-%m-%d}": {"gaps": None},
        "the price of VIX quote 0": {"vix_quotes": rich.vix_quotes.assign(price=0.02)},
        "the bid of quote 1": {"quotes": rich.quotes.drop(columns="bid")},
        "the ask of quote 0": {"quotes": rich.quotes.assign(ask=98.0)},
        "the vega_scale of quote 0": {"quotes": rich.quotes.assign(vega_scale=2.0)},
    }
    for named, change in changes.items():
        (difference,) = data_differences(rich, replace(rich, **change))
        assert difference.startswith(named)
    assert not list(data_differences(rich, replace(rich, quotes=rich.quotes.assign(volume=1))))


def test_an_estimate_with_bootstrap_draws_and_markets(saved, rich, returns, tmp_path):
    draws = {"a": np.arange(9.0)[None], "b": np.linspace(0, 1, 9)[None]}
    paths = xr.Dataset({"lam": (("date", "market"), np.eye(2)), "total": 3.0}, {"market": ["US", "UK/EU"]}, {"n": 1})
    run = saved(
        rich,
        method="moments",
        estimate=Estimate({"a": 4.5, "b": 0.4}, np.diag([4.0, 9.0]), 3.2e-4, "moments", ("A note.",)),
        kept=Trace(draws),
        markets={"US": rich, "UK/EU": returns},
        results={"intensities": paths},
        finished=True,
    )
    record = record_of(run)
    assert list(record.markets) == ["US", "UK/EU"] and not list(data_differences(record.markets["UK/EU"], returns))
    xr.testing.assert_identical(record.results["intensities"], paths)
    np.testing.assert_array_equal(run.estimate.covariance, np.diag([4.0, 9.0]))
    assert run.summary().loc["a"].tolist() == pytest.approx([4.5, np.std(range(9), ddof=1), 0.4, 7.6])
    assert run.summary().loc["c"].tolist() == [2, 0, 2, 2]
    assert all(text in str(run) for text in ("A note.", "0.00032", "9 bootstrap samples", "Estimated by moments"))
    assert run.converged and "R-hat" not in str(run)
    for idata in (run.idata, import_arviz().from_netcdf(tmp_path / "run.h5")):
        assert idata.posterior["a"].shape == (1, 9) and idata.estimate["value"].sel(parameter="b") == 0.4


def test_any_name_survives(saved, returns):
    draws = {name: np.full((2, 5), float(place)) for place, name in enumerate(ODD)}
    states = {name: np.full(3, place) for place, name in enumerate(ODD)}
    results = {name: xr.Dataset({name: ("x/y", [1.0])}) for name in ODD}
    estimate = Estimate(dict.fromkeys(ODD, 1.0), None, 0.0, "guess")
    run = saved(replace(returns, states=states), ODD, "moments", kept=Trace(draws), results=results, estimate=estimate)
    np.testing.assert_equal((run.posterior, run.data.states), (draws, states))
    assert all(record_of(run).results[name].identical(results[name]) for name in ODD)
    assert run.estimate.values == estimate.values and len(run.idata.posterior) == len(ODD)
    assert str(run).startswith("<i>Mine/\0</i> on")
