"""Greeks, variance swaps, scenarios and QuantLib's models, each against an independent calculation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import integrate, stats

import bayesopt as bo
from bayesopt.models import SV, SVCJ, SVCJI, SVJ2, SVJR, Multiscale
from bayesopt.models.pricing.greeks import greeks

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")
TODAY = ql.Date(2, 3, 2015)


@pytest.fixture(autouse=True)
def evaluation_date():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        yield


@pytest.fixture(scope="module")
def study(run_at):
    model = SVJR(option_weight=1)
    data = model.simulate(model.example, 40, seed=2, maturities=[30, 120])
    return bo.study(run_at(model, model.example, replace(data, carry=np.full(40, 0.03)), spread=0.01), draws=5)


def quantlib_call(model, strike, days, today=TODAY):
    engine = ql.BatesEngine if isinstance(model, ql.BatesModel) else ql.AnalyticHestonEngine
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, float(strike)), ql.EuropeanExercise(today + days))
    option.setPricingEngine(engine(model, 192))
    return option.NPV()


def greeks_of(model, params, states, strike, years):
    def price(states, forward, maturity):
        state = dict(zip(model.states, np.moveaxis(states, -1, 0), strict=True))
        return model.price(params, state, forward=forward, strike=strike, maturity=maturity)

    law = model.dynamics(params, neutral=True).coefficients
    return greeks(price, law, np.array(states), np.full(len(strike), 100.0), np.full(len(strike), years))


@pytest.mark.parametrize("model", [SV(), SVJR()], ids=repr)
def test_quantlib_gives_our_prices(model):
    rng = np.random.default_rng(0)
    for _ in range(5):
        params = {name: value * rng.uniform(0.8, 1.1) for name, value in model.example.items()}
        state, days, strike = {"v": rng.uniform(0.01, 0.1)}, int(rng.integers(20, 700)), rng.uniform(80, 120)
        years, theirs = days / 365, model.to_quantlib(params, state, spot=100, rate=0.03, dividend=0.01)
        terms = {"forward": 100 * np.exp(0.02 * years), "discount": np.exp(-0.03 * years), "maturity": years}
        ours = model.price(params, state, strike=strike, **terms)
        assert quantlib_call(theirs, strike, days) == pytest.approx(ours, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (SVCJ(), {}, "jumps in the variance"),
        (SVJ2(), {}, "several factors"),
        (SVJR(floor=True), {}, "floor"),
        (SVCJI(), {"mu_v": 0.0}, "constant rate"),
        (SV(), {"eta_v": 3.0}, "positive rate"),
    ],
)
def test_a_model_that_quantlib_lacks_is_refused(model, changes, cause):
    with pytest.raises(bo.InputError, match=cause):
        model.to_quantlib(model.example | changes, dict.fromkeys(model.states, 0.04), spot=100)


def test_a_studys_quantlib_model_prices_within_its_band(study):
    spot, today = study.data.closes[-1], ql.Date.from_date(study.data.dates[-1].date())
    ql.Settings.instance().evaluationDate = today
    ours = study.price(forward=spot, strike=spot, maturity=73 / 365).iloc[0]
    assert ours["price_low"] < quantlib_call(study.to_quantlib(), spot, 73, today) < ours["price_high"]


def test_a_close_that_was_made_up_from_returns_is_not_taken_for_the_spot_in_silence(run_at, returns):
    data = bo.load(pd.Series(returns.returns, returns.dates[1:], name="return"), returns="log")
    study = bo.study(run_at(SV(), SV().example, data))
    with pytest.warns(UserWarning, match="made up"):
        study.simulate(1, 1)


def test_greeks_at_a_constant_variance_are_blacks():
    params, strike = SV().example | {"kappa": 1e-6, "eta_v": 0.0, "sigma": 1e-3, "rho": 0.0}, np.array([90.0, 105.0])
    found, d1 = greeks_of(SV(), params, [[0.04]], strike, 0.25), np.log(100 / strike) / 0.1 + 0.05
    density = stats.norm.pdf(d1)
    black = {"delta": stats.norm.cdf(d1), "gamma": density / 10, "vega": 50 * density, "theta": -20 * density}
    for name, values in (black | {"hedge": black["delta"]}).items():
        np.testing.assert_allclose(found[name][0], values, rtol=1e-4)


def test_the_hedge_is_the_regression_of_the_option_on_the_forward():
    model, rng, strike, dt = SV(), np.random.default_rng(0), np.array([95.0]), 1e-6
    params, (first, own) = model.example, rng.standard_normal((2, 400)) * np.sqrt(0.04 * dt)
    variance = 0.04 + params["sigma"] * (params["rho"] * first + np.sqrt(1 - params["rho"] ** 2) * own)
    fit = stats.linregress(
        100 * first, model.price(params, {"v": variance}, forward=100 + 100 * first, strike=95, maturity=0.5)
    )
    found = greeks_of(model, params, [[0.04]], strike, 0.5)
    assert abs(found["hedge"].item() - fit.slope) < 4 * fit.stderr < abs(found["delta"].item() - fit.slope)


def test_vega_scales_every_factor_even_with_one_at_zero():
    model, states = Multiscale(), np.array([0.0, 0.015, 0.002])
    found = greeks_of(model, model.example, [states], np.array([100.0]), 0.25)["vega"].item()
    ends = states[:, None] * [0.99, 1.01]
    prices = model.price(
        model.example, dict(zip(model.states, ends, strict=True)), forward=100, strike=100, maturity=0.25
    )
    assert found == pytest.approx((np.diff(prices) / np.diff(np.sqrt(ends.sum(axis=0) + 0.002))).item(), rel=1e-3)


def test_a_studys_greeks_keep_parity(study):
    call, put = (
        row for _, row in study.greeks(forward=2000, strike=1900, maturity=0.3, discount=0.9, call=[1, 0]).iterrows()
    )
    assert call["delta"] - put["delta"] == pytest.approx(0.9)
    assert call["gamma_low"] < call["gamma"] == pytest.approx(put["gamma"], rel=1e-4)
    with pytest.raises(bo.InputError, match="expiry"):
        study.greeks(forward=2000, strike=1900, maturity=0)


def test_scenarios_price_options_and_variance_swaps(study):
    paths, years = study.simulate(63, 20_000, neutral=True)["close"].unstack().to_numpy(), 0.25
    forward = study.data.closes[-1] * np.exp(0.03 * years)
    put = study.price(forward=forward, strike=0.95 * forward, maturity=years, call=False)["price"].item()
    swap = study.variance_swaps(years)["swap_rate"].item()

    def misses(paths):
        payoffs = (
            paths[:, -1],
            np.maximum(0.95 * forward - paths[:, -1], 0),
            (np.diff(np.log(paths)) ** 2).sum(1) / years,
        )
        return [
            abs(each.mean() - value) / stats.sem(each)
            for each, value in zip(payoffs, (forward, put, swap), strict=True)
        ]

    assert max(misses(paths)) < 4
    assert min(misses(study.simulate(63, 20_000)["close"].unstack().to_numpy())) > 4


def test_a_swap_rate_is_the_mean_of_the_forward_curve(study):
    table = study.variance_swaps(np.linspace(0, 2, 41))
    assert integrate.simpson(table["forward_variance"], x=table.index) / 2 == pytest.approx(table["swap_rate"].iloc[-1])
    for bad in (-1, 100, "a", [], np.nan):
        with pytest.raises(bo.InputError, match="maturities"):
            study.variance_swaps(bad)
    with pytest.raises(bo.InputError, match="paths"):
        study.simulate(756, 10**6)
