"""The multi-factor filters against a blind bootstrap filter, the grid filter and direct pricing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesopt import InputError
from bayesopt.models import SV, SVCJ, SVJ, SVJ3, MarketData
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.core.market_data import no_quotes
from bayesopt.models.filters.multi_factor.expansion import POWERS, add_options
from bayesopt.models.filters.multi_factor.runner import FORESIGHTS
from bayesopt.models.filters.multi_factor.steering import UNSTEERED, Steering
from bayesopt.models.likelihoods.multi_factor import FactorLikelihood
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.models.pricing.solvers import book_solvers

# Frequent jumps, a factor that touches zero, and errors wide enough for blind particles to hit.
LIVELY = SVJ3().example | {"lam0_up": 15.0, "lam3_dn": 20.0, "mu_dn": 0.02, "mu_dn_p": 0.02, "nu_dn": 0.005}
LIVELY |= {"nu_dn_p": 0.01, "sigma_u": 2.5, "sigma_vix": 0.008, "phi3": -2.5, "psi3": -2.0}


def bootstrap(model, p, data, size, seed):
    """Simulate everything but the return's shock, and weigh by the measurements, each written out in full."""
    rng, dt, law = np.random.default_rng(seed), 1 / 252, model.dynamics(p, neutral=False)
    mean, covariance = law.stationary_moments()
    x = rng.gamma(mean**2 / np.diag(covariance), np.diag(covariance) / mean, (size, 3))
    total, last_error = 0.0, np.zeros(size)

    def rates(x):
        v, m, u = np.maximum(x, 0).T
        return (
            v,
            m,
            u,
            p["lam1_dn"] * v + p["lam2_dn"] * m + p["lam3_dn"] * u,
            p["lam0_up"] + p["lam1_up"] * v + p["lam2_up"] * m,
        )

    for day in range(len(data.dates)):
        weight = np.zeros(size)
        if day:
            v, m, u, down, up = rates(x)
            draw, (a, b), w = rng.random(size), rng.exponential(size=(2, size)), rng.standard_normal((4, size))
            fell, rose = draw < down * dt, draw > 1 - up * dt
            drift = (p["eta_y"] - 0.5) * v + down * p["mu_dn"] / (1 + p["mu_dn"]) - up * p["mu_up"] / (1 - p["mu_up"])
            if np.isfinite(data.returns[day - 1]):
                jump = a * (rose * p["mu_up_p"] - fell * p["mu_dn_p"])
                w[0] = (data.returns[day - 1] - drift * dt - jump) / np.sqrt(v * dt)
                weight += stats.norm.logpdf(w[0]) - np.log(v * dt) / 2
            shock = p["rho"] * w[0] + np.sqrt(1 - p["rho"] ** 2) * w[1]
            x[:, 0] += (p["kappa_v"] * m - p["kappa_v_p"] * v) * dt + p["sigma_v"] * np.sqrt(v * dt) * shock
            x[:, 0] += b * (fell * p["nu_dn_p"] + rose * p["nu_up_p"])
            x[:, 1] += p["kappa_m_p"] * (p["theta_m_p"] - m) * dt + p["sigma_m"] * np.sqrt(m * dt) * w[2]
            x[:, 2] += p["kappa_u"] * (1 - u) * dt + p["sigma_u"] * np.sqrt(u * dt) * w[3]
        v, m, u, down, up = rates(x)
        weight[v <= 0] = -np.inf
        if np.isfinite(data.vix[day]):
            squared = model.vix(p, {"v": v, "m": m, "u": u}) ** 2
            weight += model.measurement_weights["vix"] * stats.norm.logpdf(data.vix[day] ** 2, squared, p["sigma_vix"])
        variance = v + 2 * down * p["mu_dn_p"] ** 2 + 2 * up * p["mu_up_p"] ** 2
        error = np.log(data.realized[day] / variance) - p["rv_bias"]
        if np.isfinite(data.realized[day]) and day and np.isfinite(data.realized[day - 1]):
            sd = np.sqrt(p["rv_c0"] + p["rv_c1"] * data.realized[day - 1])
            weight += stats.norm.logpdf(error, p["rv_rho"] * last_error, sd)
        elif np.isfinite(data.realized[day]):
            weight += stats.norm.logpdf(error, 0, np.sqrt(p["rv_c0"] / (1 - p["rv_rho"] ** 2)))
        weight += option_density(model, p, data, day, np.column_stack([v, m, u]))
        total += special.logsumexp(weight) - np.log(size)
        chosen = rng.choice(size, size, p=special.softmax(weight))
        x, last_error = x[chosen], error[chosen]
    return total


def option_density(model, p, data, day, states):
    """Every quote priced for every particle, by trapezoids."""
    total, y = 0.0, np.sinh(np.arange(0, 5.5, 0.05))
    steps = 0.05 * np.hypot(1, y) * np.where(y > 0, 1, 0.5)
    for quote in data.quotes[data.quotes["date"] == data.dates[day]].itertuples():
        z, k = 0.5 + 1j * y, np.log(quote.strike / quote.forward)
        a, b = model.transform(p, z, quote.maturity)
        value = np.exp(k / 2) / np.pi * (np.exp(a + states @ b.T) @ (np.exp(-1j * y * k) * steps / (z * (z - 1)))).real
        price = quote.forward * value + (quote.forward if quote.type == "C" else quote.strike)
        sd = quote.price_scale * np.exp((p["phi1"] * abs(k) + p["phi2"] * quote.maturity + p["phi3"]) / 2)
        total += model.option_weight * stats.norm.logpdf(quote.price, price, sd)
    return total


@pytest.fixture(scope="module")
def short():
    """Twelve days with both kinds of jump, and a gap in each series."""
    samples = (SVJ3(step="euler").simulate(LIVELY, days=12, seed=seed, maturities=[120]) for seed in range(100))
    data = next(each for each in samples if {-1, 1} <= set(np.sign(each.states["return_jump"])))
    vix, realized = data.vix.copy(), data.realized.copy()
    vix[[4, 5]], realized[7] = np.nan, np.nan
    quotes = data.quotes[data.quotes["date"] == data.dates[8]].iloc[[7, 11]]
    return replace(data, vix=vix, realized=realized, gaps=np.arange(12) == 9, quotes=quotes, vix_quotes=no_quotes())


def log_mean(estimates):
    """The log of the mean likelihood, and its standard error."""
    ratios = np.exp(estimates - np.max(estimates))
    return np.max(estimates) + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()


def test_unbiased_against_a_blind_bootstrap_filter(short):
    model = SVJ3(step="euler", option_weight=0.7, weights={"vix": 0.8})
    blind, blind_error = log_mean([bootstrap(model, LIVELY, short, 15_000, seed) for seed in range(12)])

    def z(params, foresight, steering=UNSTEERED):
        runner = FactorLikelihood(model, short).runner(complete_values(model, params))
        ours, error = log_mean([runner.log_likelihood(foresight, 64, seed, steering) for seed in range(500)])
        assert np.hypot(error, blind_error) < 0.05
        return abs(ours - blind) / np.hypot(error, blind_error)

    assert max(z(LIVELY, foresight) for foresight in FORESIGHTS) < 3.5
    assert z(LIVELY, 0.8, Steering(doublings=np.arange(len(short.dates)) % 3)) < 3.5
    assert z(LIVELY | {"rv_rho": 0.0}, 0.8) > 5
    assert z(LIVELY | {"rho": -0.3}, 0.8) > 5


@pytest.mark.parametrize("model", [SV(), SVCJ(option_errors="vega")], ids=repr)
def test_one_factor_models_agree_with_the_grid(model):
    params = complete_values(model, model.example | ({"lam": 12.0} if "lam" in model.example else {}))
    data = model.simulate(params, days=60, seed=4)
    likelihood, exact = FactorLikelihood(model, data), model.filter(params, data, "grid")
    estimate = likelihood.estimator(params, 128)
    ours, error = log_mean([estimate(params, seed) for seed in range(60)])
    assert abs(ours - exact["log_likelihood"].sum()) < 3.5 * error < 0.15
    table = likelihood.table(params, 4096, 0)
    np.testing.assert_allclose(table["variance"], exact["variance"], rtol=0.02)
    np.testing.assert_allclose(table["jump_probability"], exact["jump_probability"], atol=0.05)


def test_nested_svj_has_the_likelihood_of_sv():
    heston = {"kappa": 3.0, "theta": 0.04, "sigma": 0.4, "rho": -0.7, "eta_s": 2.0}
    params = {name: 0.0 if name.startswith("lam") else value for name, value in SVJ().example.items()}
    params |= {"kappa_v": 3.0, "kappa_v_p": 3.0, "theta_m": 0.04, "sigma_v": 0.4, "rho": -0.7, "eta_y": 2.0}
    data, model = SV().simulate(heston, days=100, seed=5), SVJ(step="euler")
    ours, error = log_mean([model.log_likelihood(params, data, particles=256, seed=seed) for seed in range(30)])
    assert abs(ours - SV().log_likelihood(heston, data, "grid")) < 3.5 * error < 0.2


@pytest.fixture(scope="module")
def year():
    model = SVJ3()
    return model, complete_values(model, model.example), model.simulate(model.example, days=252, seed=6)


def test_the_option_polynomial_is_the_directly_priced_density(year):
    """At states that the filter itself draws, on every date with quotes of either market."""
    model, params, data = year
    likelihood = FactorLikelihood(model, data)
    runner, drawn = likelihood.runner(params), likelihood.paths(params, 8, 0, smoothed=False)
    options, gaps = runner.options, []
    for states in np.stack([drawn[name] for name in model.states], axis=-1):
        exact = 0.0
        for market, solver in zip(likelihood._markets, book_solvers(model, params), strict=True):
            errors = market.book.errors(solver, states)[market.book.order] * market.at(params, solver)[0].scale
            exact += np.bincount(market.book.day, errors**2, len(states))
        log_weight = np.zeros(1)
        for date in np.flatnonzero(options.row >= 0):
            add_options(options, date, states[date, :, None], log_weight, np.empty((3 + POWERS, 1)))
        gaps.append(log_weight[0] + exact.sum() / 2)
    assert np.abs(gaps).max() < 0.02


@pytest.mark.parametrize("scale", [0.25, 1.0, 12.0])
def test_book_prices_are_the_accurate_ones(year, scale):
    """From calm to crisis, within a thousandth of a quote's error scale."""
    model, params, data = year
    states = np.column_stack([data.states[name] for name in model.states]) * [scale, 1, 1]
    index, vix = (quotes[quotes["date"] == data.dates[3]] for quotes in (data.quotes, data.vix_quotes))
    state = dict(zip(model.states, states[3], strict=True))
    future = model.vix_future(params, state, maturity=vix["maturity"])
    vix = vix.assign(strike=vix["strike"] * future / vix["forward"], forward=future)
    found = FactorLikelihood(model, replace(data, quotes=index, vix_quotes=vix)).prices(params, states)
    terms = {name: index[name] for name in ("forward", "strike", "maturity")}
    exact = model.price(params, state, call=index["type"] == "C", **terms)
    assert (np.abs(found["options"] - exact) < 2e-3 * np.maximum(exact, 1e-4 * index["forward"])).all()
    exact = model.vix_option(params, state, strike=vix["strike"], maturity=vix["maturity"], call=vix["type"] == "C")
    assert (np.abs(found["vix_options"] - exact) < 2e-3 * np.maximum(exact, 2.5e-3 * future)).all()


@pytest.mark.parametrize("smoothed", [False, True])
def test_true_states_rank_uniformly_among_the_draws(smoothed):
    model, ranks = SVJ3(option_weight=1, weights={"vix_options": 1}), []
    params = complete_values(model, model.example | {"phi3": -3.0, "psi3": -3.0})
    for seed in range(40):
        data = model.simulate(params, days=10, seed=seed, maturities=[60])
        drawn = FactorLikelihood(model, data).paths(params, 9, seed, smoothed)
        ranks += [(drawn[name][:, 6] < data.states[name][6]).sum() for name in model.states]
    assert stats.chisquare(np.bincount(ranks, minlength=10)).pvalue > 0.001


def test_parameters_that_the_data_cannot_identify_are_left_out(year):
    model, _, data = year
    returns = Posterior(model, MarketData(dates=data.dates, closes=data.closes))
    assert not [name for name in returns.names if name.endswith("_p") or name.startswith(("phi", "psi", "rv_"))]
    assert "kappa_v_p" in returns.left_out
    vix = Posterior(SV(), MarketData(dates=data.dates, closes=data.closes, vix=data.vix, gaps=np.ones(252, bool)))
    assert vix.names == ("kappa", "theta", "sigma", "rho", "sigma_vix") and vix.fixed == {"eta_v": 0}
    assert np.isfinite(vix.smooth_terms(vix.start(np.random.default_rng(0))).sum())
    assert set(model.priors) - set(Posterior(model, data).names) == {"phi0", "psi0"}  # no spreads are simulated


def test_any_position_has_a_density_that_is_a_number_or_zero(year):
    posterior, rng = Posterior(SVJ3(), year[2]), np.random.default_rng(7)
    estimate = posterior.estimator(centre := posterior.start(rng), 8)
    values = [estimate(centre + width * rng.standard_normal(len(centre)), 0) for width in [0.1, 1, 3, 10] * 12]
    assert all(value < np.inf for value in values) and np.isfinite(values[::4]).all()


def test_the_gaussian_filter_gains_nothing_from_a_jump_out_of_a_variance_near_zero():
    """The VIX lies below the least that the model allows, and then leaps. A search would run to any false gain."""
    model, rng = SVCJ(), np.random.default_rng(8)
    data = MarketData(
        dates=pd.bdate_range("2020-01-01", periods=30), closes=100 * np.exp(0.004 * rng.standard_normal(30))
    )
    data = replace(data, vix=np.where(np.arange(30) % 10 < 7, 0.12, 0.3))
    for _ in range(60):
        params = model.example | {"lam": 12.0, "sigma": 0.2, "sigma_vix": 6e-4}
        params = {name: value * (1 if name == "rho" else rng.lognormal(0, 0.4)) for name, value in params.items()}
        increments = model.filter(params | {"eta_jv": 0.0}, data, "gaussian")["log_likelihood"]
        assert increments.max() < 20  # the two densities at their peaks give about 13


def test_bad_input_is_named(year):
    model, params, data = year
    with pytest.raises(InputError, match="no stationary law"):
        model.log_likelihood(params | {"kappa_v_p": 0.01}, data)
    with pytest.raises(InputError, match="Use the auxiliary filter"):
        model.log_likelihood(params, data, "grid")
    with pytest.raises(InputError, match="needs a value for sigma_vix"):
        SV().log_likelihood(SV().example, replace(data, realized=None, vix_quotes=no_quotes()))
    with pytest.raises(InputError, match="not annual and in decimals"):
        replace(data, vix=100 * data.vix)
