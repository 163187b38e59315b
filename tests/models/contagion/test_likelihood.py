"""The mixture filter, against prices from the adaptive rule and against two particle filters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import interpolate, special, stats

from bayesopt import InputError
from bayesopt.models import Contagion, Hawkes, black_vega, implied_volatility

MODEL = Contagion(["a", "b"], variance="stochastic")
STRIKES, YEARS = np.array([0.88, 0.96, 1.02]), 40 / 365
OWN = {"omega": 4.0, "iv_sd": 0.012, "iv_rho": 0.6, "lam_bar": 6.0, "rv_sd": 0.3, "v_bar": 0.04}
PARAMS = MODEL.example | {f"{name}_{market}": value for name, value in OWN.items() for market in "ab"}
SETTLING = 12  # days, after which the filters have forgotten how they began


def volatilities(model, params, market, variance, intensities, strikes=STRIKES):
    terms = {"forward": 1.0, "strike": strikes, "maturity": YEARS, "call": strikes >= 1}
    states = {name: np.asarray(values)[..., None] for name, values in intensities.items()}
    return implied_volatility(model.price(params, market, np.asarray(variance)[..., None], states, **terms), **terms)


def quoted(data):
    return data.quotes.pivot(index="date", columns="moneyness", values="implied_volatility").to_numpy()


def by_market(params, name):
    return np.array([params[f"{name}_{market}"] for market in "ab"])


def bootstrap_filter(markets, particles, seed):
    """Each day's log-density, from the model's equations and a table of its smiles."""
    rng, dt, p = np.random.default_rng(seed), MODEL.dt, lambda name: by_market(PARAMS, name)
    axes = np.linspace(0.1, 0.3, 9) ** 2, np.linspace(1, 5.5, 10) ** 2, np.linspace(1, 5.5, 10) ** 2
    v, *lam = np.meshgrid(*axes, indexing="ij")
    tables = [volatilities(MODEL, PARAMS, market, v, dict(zip("ab", lam, strict=True))) for market in "ab"]
    smiles = [
        interpolate.RegularGridInterpolator(axes, each**2, bounds_error=False, fill_value=None) for each in tables
    ]
    first = np.array([[data.states[name][0] for data in markets.values()] for name in ("variance", "intensity")])
    v, lam = first[:, None] * np.exp(0.1 * rng.standard_normal((2, particles, 2)))
    delta = np.array([[PARAMS[f"delta_{i}_{j}"] for j in "ab"] for i in "ab"])
    correlation = np.array([[1, PARAMS["corr_a_b"]], [PARAMS["corr_a_b"], 1]])
    seen, errors, increments = np.stack([quoted(data) for data in markets.values()], axis=1), 0.0, []
    for day in range(len(seen)):
        weights = 0.0
        if day:
            tried = np.maximum(lam * dt, 0.2)  # jumps are proposed often, and weighted back
            n = rng.poisson(tried)
            weights = (stats.poisson.logpmf(n, lam * dt) - stats.poisson.logpmf(n, tried)).sum(axis=1)
            drift = ((p("eta") - 0.5) * v - np.expm1(p("mu_q") + p("sigma") ** 2 / 2) * lam) * dt
            jumps = n * p("mu") + np.sqrt(n) * p("sigma") * rng.standard_normal(n.shape)
            shocks = ([data.returns[day - 1] for data in markets.values()] - drift - jumps) / np.sqrt(v * dt)
            weights += stats.multivariate_normal.logpdf(shocks, cov=correlation) - np.log(v * dt).sum(axis=1) / 2
            shocks = p("rho") * shocks + np.sqrt(1 - p("rho") ** 2) * rng.standard_normal(n.shape)
            v = np.abs(v + p("kappa_v") * (p("v_bar") - v) * dt + p("sigma_v") * np.sqrt(v * dt) * shocks)
            noise = p("omega") * np.sqrt(lam * dt) * rng.standard_normal(n.shape)
            lam = np.abs(lam + p("kappa") * (p("lam_bar") - lam) * dt + n @ delta.T + noise)
        fitted = np.stack([smile(np.column_stack([v[:, i], lam])) for i, smile in enumerate(smiles)], axis=1)
        before, errors = errors, seen[day] - np.sqrt(np.abs(fitted))
        sd = OWN["iv_sd"] * np.sqrt(1 - OWN["iv_rho"] ** 2 * bool(day))
        weights += stats.norm.logpdf(errors, OWN["iv_rho"] * before, sd).sum(axis=(1, 2))
        realized = np.log([data.realized[day] for data in markets.values()])
        weights += stats.norm.logpdf(realized, p("rv_bias") + np.log(v), p("rv_sd")).sum(axis=1)
        increments.append(special.logsumexp(weights) - np.log(particles))
        kept = np.searchsorted(
            np.cumsum(special.softmax(weights))[:-1], (rng.random() + np.arange(particles)) / particles
        )
        v, lam, errors = v[kept], lam[kept], errors[kept]
    return np.array(increments)


@pytest.fixture(scope="module")
def markets():
    """The first sample in which both markets jump."""
    samples = (MODEL.simulate(PARAMS, 45, seed, moneyness=STRIKES) for seed in range(100))
    return next(each for each in samples if all(data.states["jumps"][SETTLING:].any() for data in each.values()))


@pytest.fixture(scope="module")
def by_particles(markets):
    return bootstrap_filter(markets, 20_000, seed=0)


def agree(first, second):
    """Daily log-densities, of which the mixture's are approximate: their gaps must be small, and centred on zero."""
    gaps = np.asarray(first - second)[SETTLING:]
    return gaps.std() < 0.2 and abs(gaps.mean()) < 4 * stats.sem(gaps)


def test_two_markets_have_the_likelihood_of_a_bootstrap_filter(markets, by_particles):
    assert agree(MODEL.filter(PARAMS, markets)["log_likelihood"], by_particles)


@pytest.mark.parametrize(
    "wrong", [{"delta_a_b": 3.0, "delta_b_a": 1.0}, {"iv_rho_a": 0.3}, {"corr_a_b": 0.2}, {"omega_a": 8.0}]
)
def test_and_wrong_parameters_do_not(markets, by_particles, wrong):
    assert not agree(MODEL.filter(PARAMS | wrong, markets)["log_likelihood"], by_particles)


def test_one_market_has_the_likelihood_of_the_particle_filter():
    """The particle filter's errors are in prices over vegas, and it is given no realized variance."""
    model = Contagion("x", variance="stochastic")
    exact = Hawkes(option_weight=1)
    params = {each.name: each.example for each in model.parameters}
    params |= {"lam_bar_x": 5.0, "v_bar_x": 0.03, "sigma_lam_x": 1.0, "iv_sd_x": 0.002}
    data = model.simulate(params, 100, seed=1, moneyness=[0.9, 0.96, 1.0])["x"]
    assert data.states["jumps"].sum() > 1
    terms, vague = {name: data.quotes[name] for name in ("forward", "strike", "maturity")}, 1e6
    log_vegas = pd.Series(np.log(black_vega(data.quotes["implied_volatility"], **terms))).groupby(data.quotes["date"])
    same = {name: params[f"{name}_x"] for name in exact.example if f"{name}_x" in params}
    same |= {"branching": params["delta_x_x"] / params["kappa_x"], "sigma_c": 0.002}
    target = exact.filter(same, replace(data, realized=None))["log_likelihood"]
    target += log_vegas.sum() + stats.norm.logpdf(0, scale=vague)
    for delta, right in ((3.0, True), (2.5, False)):
        found = model.filter(params | {"rv_sd_x": vague, "delta_x_x": delta}, {"x": data})["log_likelihood"]
        assert agree(found, target) == right


def test_without_excitation_prices_are_those_of_bates():
    params, today = PARAMS | {name: 0.0 for name in PARAMS if name.startswith("delta")}, ql.Date(1, 1, 2020)
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    terms = (params[f"{name}_a"] for name in ("kappa_v", "v_bar", "sigma_v", "rho", "lam_bar", "mu_q", "sigma"))
    process = ql.BatesProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), 0.01, *terms)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 0.9), ql.EuropeanExercise(today + 40))
    option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-10, 100_000))
    price = MODEL.price(params, "a", 0.01, {"a": 6.0, "b": 1.0}, forward=1.0, strike=0.9, maturity=YEARS, call=False)
    assert price == pytest.approx(option.NPV(), abs=1e-8)


@pytest.mark.parametrize("variance", ["stochastic", "frozen"])
def test_sharp_quotes_reveal_the_states_at_which_they_were_priced(variance):
    model = Contagion(["a", "b"], variance=variance)
    premia = {"eta_v_a": 2.0, "sigma_lam_a": 3.0, "eta_lam_b": 1.5, "lam_ratio_b": 1.4}
    params = PARAMS | premia | {"iv_sd_a": 1e-5, "iv_sd_b": 1e-5}
    markets = model.simulate(params, 40, seed=2, moneyness=STRIKES, maturities=[40, 100])
    found = model.filter(params, markets)
    for name, data in markets.items():
        assert found[f"variance_{name}"].to_numpy() == pytest.approx(data.states["variance"], rel=0.02)
        assert found[f"intensity_{name}"].to_numpy() == pytest.approx(data.states["intensity"], rel=0.01)
        truth = {market: markets[market].states["intensity"] for market in "ab"}
        near = replace(data, quotes=data.quotes[data.quotes["maturity"] < 0.2])
        assert quoted(near) == pytest.approx(
            volatilities(model, params, name, data.states["variance"], truth), abs=5e-5
        )


def test_the_order_of_the_markets_does_not_matter(markets):
    swapped = Contagion(["b", "a"], variance="stochastic")
    params = {name.replace("corr_a_b", "corr_b_a"): value for name, value in PARAMS.items()}
    assert swapped.log_likelihood(params, markets) == pytest.approx(MODEL.log_likelihood(PARAMS, markets), abs=0.01)


def test_the_filter_steps_across_missing_days_and_quotes():
    markets = MODEL.simulate(PARAMS, 300, seed=3, moneyness=[0.85, *STRIKES])
    a, b = markets.values()
    lost = np.arange(len(a.dates)) % 60 > 49
    holes = {
        "a": replace(a, realized=np.where(lost, np.nan, a.realized)),
        "b": replace(b, quotes=b.quotes.drop(b.quotes.index[::7])),
    }
    found, whole = MODEL.filter(PARAMS, holes), MODEL.filter(PARAMS, markets)
    assert found[lost].isna().all(axis=None)
    for name, data in markets.items():
        misses = [(table[f"intensity_{name}"] - data.states["intensity"])[~lost].std() for table in (found, whole)]
        assert misses[0] < 1.3 * misses[1]
    assert found["log_likelihood"].iloc[1:].min() > -15


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda markets: Contagion(["a", "b"]).log_likelihood(Contagion(["a", "b"]).example, markets), "Only a latent"),
        (lambda markets: MODEL.criterion(PARAMS, markets), "needs a measured variance"),
        (lambda markets: MODEL.log_likelihood(PARAMS | {"iv_sd_a": 0.0}, markets), "without error have no likelihood"),
        (lambda markets: MODEL.simulate(PARAMS, correlation=0.1), "corr_A_B sets"),
        (lambda markets: Contagion(variance="heston"), "kind of variance"),
    ],
)
def test_misuse_is_named(markets, call, words):
    with pytest.raises(InputError, match=words):
        call(markets)


def test_impossible_correlations_are_named():
    model = Contagion(3, variance="frozen")
    with pytest.raises(InputError, match="these correlations together"):
        model.simulate(model.example | {"corr_1_2": -0.9})
