"""`floor=True`, against references that share no formula with it."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesopt import InputError, MarketData
from bayesopt.models import SV, SVCDEJ, SVCJ, SVJ2, SVJR, Dynamics, Factor, Model, Parameter, Uniform, check_model
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.likelihoods.multi_factor import FactorLikelihood

DT, FLOOR = 1 / 252, 0.012
TERMS = {"strike": np.array([70.0, 90, 100, 115]), "maturity": np.array([[0.05], [1.0]])}

# The variance is often near zero here, where the floor carries most of a return and paths are lost.
NEAR_ZERO = {"kappa": 3.0, "theta": 0.02, "sigma": 1.0, "rho": -0.8, "eta_s": 2.0, "lam": 15.0, "mu_s": -0.01}
NEAR_ZERO |= {"sigma_s": 0.01, "mu_v": 0.01, "rho_j": -0.5, "v_floor": FLOOR}
RETURNS = np.array([0.004, 0.012, -0.002, 0.008, 0.003, -0.025, 0.005, 0.009])
WEEK = MarketData(dates=pd.bdate_range("2020-01-01", periods=9), closes=np.exp(np.append(0, RETURNS.cumsum())))


class Own(Model):
    """Its physical law calls its pricing law, which must not bring in the floor twice."""

    parameters = (Parameter("level", Uniform(0, 1), 0.04, low=0),)

    def dynamics(self, params, neutral):
        (v,) = self.factors
        drift = None if neutral else self.dynamics(params, neutral=True).fair_drift + 2 * v
        return Dynamics({"v": Factor(4 * (params["level"] - v), 0.3, -0.7)}, v, drift=drift)


@pytest.mark.parametrize("kind", [SV, SVCJ, SVJ2, SVCDEJ, Own])
def test_prices_mix_the_plain_models_over_a_lognormal_forward(kind):
    plain, floored = kind(), kind(floor=True)
    params, state = plain.example | {"v_floor": FLOOR}, dict.fromkeys(plain.states, 0.02)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    spread = FLOOR * TERMS["maturity"]
    forwards = 100 * np.exp(nodes[:, None, None] * np.sqrt(spread) - spread / 2)
    mixed = np.tensordot(weights / weights.sum(), plain.price(plain.example, state, forward=forwards, **TERMS), 1)
    np.testing.assert_allclose(floored.price(params, state, forward=100.0, **TERMS), mixed, atol=2e-6)
    assert floored.vix(params, state) ** 2 == pytest.approx(plain.vix(plain.example, state) ** 2 + FLOOR)
    before, after = plain.dynamics(plain.example, neutral=False), floored.dynamics(params, neutral=False)
    assert (after.expected_return - before.expected_return)[0] == pytest.approx(-FLOOR / 2)


def test_vix_options_match_the_noncentral_chi_square():
    params, maturity, strikes = SV().example | {"v_floor": FLOOR}, 0.25, np.array([0.1, 0.2, 0.3])
    reversion = params["kappa"] - params["eta_v"]
    level, decay = params["kappa"] * params["theta"] / reversion, np.exp(-reversion * maturity)
    scale = params["sigma"] ** 2 * (1 - decay) / (4 * reversion)
    law = stats.ncx2(4 * reversion * level / params["sigma"] ** 2, 0.02 * decay / scale, scale=scale)
    loading = special.exprel(-reversion * 30 / 365)
    vix = np.sqrt(FLOOR + level + loading * (law.ppf((np.arange(40_000) + 0.5) / 40_000) - level))
    found = SV(floor=True).vix_option(params, {"v": 0.02}, strike=strikes, maturity=maturity)
    np.testing.assert_allclose(found, np.maximum(vix[:, None] - strikes, 0).mean(axis=0), atol=2e-6)


def blind_filter(p, seed, lever_the_floor=False, count=100_000):
    """Draws the variance's shocks and the jumps from their priors, and weighs by the floor's shock that is left."""
    rng, p = np.random.default_rng(seed), dict.fromkeys(["lam", "mu_s", "sigma_s", "mu_v", "rho_j"], 0.0) | p
    mean = p["theta"] + p["lam"] * p["mu_v"] / p["kappa"]
    variance = (p["sigma"] ** 2 * mean + 2 * p["lam"] * p["mu_v"] ** 2) / (2 * p["kappa"])
    compensator = p["lam"] * (np.exp(p["mu_s"] + p["sigma_s"] ** 2 / 2) / (1 - p["rho_j"] * p["mu_v"]) - 1)
    v, total = rng.gamma(mean**2 / variance, variance / mean, count), 0.0
    for observed in RETURNS:
        jumped, (first, second) = rng.random(count) < p["lam"] * DT, rng.standard_normal((2, count))
        jump_v = jumped * rng.exponential(p["mu_v"], count)
        jump_s = jumped * rng.normal(p["mu_s"] + p["rho_j"] * jump_v, p["sigma_s"])
        diffusive = observed - (p["eta_s"] * v - (v + FLOOR) / 2 - compensator) * DT - jump_s
        weights = stats.norm.pdf(diffusive - np.sqrt(v * DT) * first, scale=np.sqrt(FLOOR * DT))
        levered = diffusive / np.sqrt((v + FLOOR) * DT) if lever_the_floor else first
        shock = p["rho"] * levered + np.sqrt(1 - p["rho"] ** 2) * second
        v = v + p["kappa"] * (p["theta"] - v) * DT + p["sigma"] * np.sqrt(v * DT) * shock + jump_v
        weights *= v > 0
        total += np.log(weights.mean())
        v = np.repeat(v, rng.multinomial(count, weights / weights.sum()))
    return total


def log_mean(estimates):
    """The log of the mean likelihood, and its standard error."""
    ratios = np.exp(np.array(estimates) - max(estimates))
    return max(estimates) + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()


def z_score(estimates, reference, reference_error):
    mean, error = log_mean(estimates)
    return abs(mean - reference) / np.hypot(error, reference_error)


@pytest.mark.parametrize(("kind", "sigma"), [(SV, 1.0), (SVJR, 2.0), (SVCJ, 1.0)])
@pytest.mark.parametrize(
    ("filter", "particles"), [("auxiliary", 128), pytest.param("tempered", 2000, marks=pytest.mark.slow)]
)
def test_every_particle_filter_agrees_with_a_blind_one(kind, sigma, filter, particles):
    """At `sigma` 2, a quarter of the first variance's law lies below 1e-18."""
    model = kind(floor=True)
    params = {name: value for name, value in NEAR_ZERO.items() if name in model.example} | {"sigma": sigma}
    blind = log_mean([blind_filter(params, seed) for seed in range(12)])
    assert z_score([blind_filter(params, seed, lever_the_floor=True) for seed in range(6)], *blind) > 4
    assert z_score([model.log_likelihood(params, WEEK, filter, particles, s) for s in range(60)], *blind) < 4
    general, complete = FactorLikelihood(model, WEEK), complete_values(model, params)
    assert z_score([general.value(complete, 1024, seed) for seed in range(40)], *blind) < 4


@pytest.mark.parametrize(("kind", "sigma"), [(SV, 0.5), (SVJR, 0.5), (SVCJ, 0.5), (SV, 1.0)])
def test_the_grid_is_within_its_tolerance_of_many_particles(kind, sigma):
    """The last case needs the mass below the first node. docs/filter-details.md gives the limit of this."""
    model = kind(floor=True)
    params = {name: value for name, value in NEAR_ZERO.items() if name in model.example} | {"sigma": sigma}
    particles, error = log_mean([model.log_likelihood(params, WEEK, particles=4096, seed=seed) for seed in range(10)])
    assert abs(model.log_likelihood(params, WEEK, "grid") - particles) < 0.01 and error < 0.001


def test_the_two_kinds_of_filter_agree_with_options():
    model = SVJR(floor=True)
    params = complete_values(model, model.example | {"v_floor": FLOOR, "lam": 12.0})
    data = model.simulate(params, days=40, seed=4)
    general, exact = FactorLikelihood(model, data), model.filter(params, data, "grid")
    estimate = general.estimator(params, 128)
    assert z_score([estimate(params, seed) for seed in range(60)], exact["log_likelihood"].sum(), 0) < 4
    np.testing.assert_allclose(general.table(params, 4096, 0)["variance"], exact["variance"], rtol=0.02)
    assert np.mean(exact["variance"] - data.states["v"]) == pytest.approx(FLOOR, rel=0.2)


@pytest.mark.parametrize("model", [SVCJ(floor=True), SVJ2(floor=True), Own(floor=True)], ids=repr)
def test_transform_simulator_and_filter_pass_the_checker(model):
    checks = check_model(model, model.example | {"v_floor": 0.03})
    assert checks.passed and all(checks[each].passed for each in ("martingale", "prices", "simulator", "filter"))


def test_a_floor_of_zero_is_the_plain_model():
    plain, floored = SVCJ(), SVCJ(floor=True, fixed={"v_floor": 0})
    data = plain.simulate(plain.example, 20, seed=1)
    np.testing.assert_array_equal(floored.simulate(plain.example, 20, seed=1).quotes["price"], data.quotes["price"])
    for each, filter in [(data, "grid"), (replace(data, vix=np.full(21, 0.2)), "gaussian")]:
        params = plain.example | {"sigma_vix": 0.02}
        assert floored.log_likelihood(params, each, filter) == pytest.approx(plain.log_likelihood(params, each, filter))


def test_the_floor_is_a_setting_that_travels_with_the_model():
    model = SVJR(floor=True, priors={"v_floor": "uniform(0, 0.1)"})
    assert "floor" not in SVJR().settings and "v_floor" not in SVJR().priors
    for copy in (SVJR(**model.settings), pickle.loads(pickle.dumps(model))):
        assert copy.settings == model.settings
        assert copy.vix(model.example, {"v": 0.02}) == model.vix(model.example, {"v": 0.02})


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: SV(fixed={"v_floor": 0.01}), "floor=True"),
        (lambda: SV(floor=0.01), "True or False"),
        (lambda: SV(floor=True).vix(SV().example, {"v": 0.02}), "needs a value for v_floor"),
        (lambda: SV(floor=True, fixed={"v_floor": -1}), "at least 0"),
    ],
)
def test_misuse_is_named(call, complaint):
    with pytest.raises(InputError, match=complaint):
        call()
