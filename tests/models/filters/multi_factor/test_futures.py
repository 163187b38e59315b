"""VIX futures as a measurement."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesopt as bo
from bayesopt.models import SV, SVJ2
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.likelihoods.multi_factor import FactorLikelihood
from bayesopt.models.objectives.posterior import Posterior


def with_futures(model, params, data, error, days=(20, 75, 200)):
    rows = pd.MultiIndex.from_product([range(len(data.dates)), days]).to_frame(index=False, name=["row", "days"])
    state = {name: data.states[name][rows["row"]] for name in model.states}
    price = model.vix_future(params, state, maturity=rows["days"] / 365)
    price *= 1 + error * np.random.default_rng(0).standard_normal(len(price))
    date = data.dates[rows["row"]]
    terms = {"date": date, "expiry": date + pd.to_timedelta(rows["days"], "D"), "maturity": rows["days"] / 365}
    return replace(data, vix_futures=pd.DataFrame(terms | {"price": price}))


@pytest.mark.parametrize("weight", [1.0, "balanced"])
def test_one_date_against_quadrature_over_the_noncentral_chi_square(weight):
    model = SV(weights={"vix_futures": weight})
    kappa, theta, sigma = 4.0, 0.04, 0.4
    params = {"kappa": kappa, "theta": theta, "sigma": sigma, "rho": -0.7, "sigma_future": 0.05}
    maturity, price = np.array([0.1, 0.5]), np.array([0.17, 0.19])
    dates = pd.to_datetime(["2020-01-02"])
    futures = pd.DataFrame({"date": dates[0], "expiry": dates[0], "price": price, "maturity": maturity})
    data = bo.MarketData(dates=dates, closes=[100.0], vix_futures=futures)

    levels = (np.arange(300) + 0.5) / 300
    v = stats.gamma.ppf(levels, 2 * kappa * theta / sigma**2, scale=sigma**2 / (2 * kappa))[:, None]
    scale, share = sigma**2 * -np.expm1(-kappa * maturity) / (4 * kappa), special.exprel(-kappa * 30 / 365)
    terms = 4 * kappa * theta / sigma**2, v * np.exp(-kappa * maturity) / scale
    grid = np.linspace(0, 120, 1201)[1:, None, None]
    density = stats.ncx2.pdf(grid, *terms)
    future = (density * np.sqrt(theta + share * (scale * grid - theta))).sum(axis=0) / density.sum(axis=0)

    def exact(power):
        return special.logsumexp(power * stats.norm.logpdf(price, future, 0.05 * price).sum(axis=1), b=1 / len(v))

    found, power = model.log_likelihood(params, data, particles=20_000), 1.0 if weight == 1 else 0.5
    assert found == pytest.approx(exact(power), abs=0.02)
    assert abs(found - exact(1.5 - power)) > 0.5


def test_futures_leave_the_options_their_own_errors():
    model = SVJ2()
    plain = model.simulate(model.example, days=12, seed=1)
    data = with_futures(model, model.example, plain, error=0)
    params = complete_values(model, model.example | {"sigma_future": 1e4})
    states = np.column_stack([data.states[name] for name in model.states])
    both, alone = (FactorLikelihood(model, each) for each in (data, plain))
    np.testing.assert_allclose(both.prices(params, states)["vix_futures"], data.vix_futures["price"], rtol=5e-4)
    # So wide an error says nothing of the state, and adds only its own constant.
    constant = stats.norm.logpdf(0, 0, 1e4 * data.vix_futures["price"]).sum() / 3
    gains = [both.value(params, 2000, seed) - alone.value(params, 2000, seed) for seed in range(12)]
    assert abs(np.mean(gains) - constant) < 4 * stats.sem(gains) < 0.1
    assert set(Posterior(model, data).names) - set(Posterior(model, plain).names) == {"sigma_future"}


def test_a_fit_to_futures_finds_the_premium_and_keeps_them(tmp_path):
    truth = SV().example
    model = SV(fixed={name: truth[name] for name in ("theta", "sigma", "rho", "eta_s", "kappa")})
    whole = with_futures(model, truth, model.simulate(truth, days=50, seed=2, options=False), error=0.01)
    futures = whole.vix_futures[whole.vix_futures["date"] <= whole.dates[40]]
    data = bo.MarketData(dates=whole.dates[:41], closes=whole.closes[:41], vix_futures=futures)
    run = bo.fit(model, data, tmp_path / "run.h5", method="ml", filter="gaussian", progress=False)
    estimates = run.summary().iloc[:, 0]
    assert estimates["eta_v"] == pytest.approx(truth["eta_v"], abs=0.1) and 0.007 < estimates["sigma_future"] < 0.02
    assert "123 VIX futures" in str(run)
    pd.testing.assert_frame_equal(bo.read(tmp_path / "run.h5").data.vix_futures, futures)
    errors = bo.study(run).update(whole).future_errors()
    assert (errors["sample"] == "new").sum() == 30 and (errors["price_error"] / errors["price"]).std() < 0.02
    with pytest.raises(bo.InputError, match="number of VIX futures"):
        bo.fit(model, replace(data, vix_futures=futures[1:]), tmp_path / "run.h5", method="ml", filter="gaussian")
