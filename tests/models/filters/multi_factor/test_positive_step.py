"""The positive step and its filters, where factors rest at zero and several jumps fall on one day."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayesopt as bo
from bayesopt.analysis import checks
from bayesopt.analysis.draws import JointDraws
from bayesopt.analysis.one_day import one_day
from bayesopt.models import SV, SVJ2, Dynamics, Factor, Jump, Model, Parameter
from bayesopt.models.affine.positive_step import cut_ends
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.core.vector_math import upper_quantile
from bayesopt.models.filters.multi_factor.first_date import draw_first_states
from bayesopt.models.filters.multi_factor.runner import FORESIGHTS
from bayesopt.models.filters.multi_factor.steering import UNSTEERED, Steering
from bayesopt.models.likelihoods.multi_factor import FactorLikelihood
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.models.simulation.paths import simulate_paths

DT = 1 / 252
ERRORS = {"sigma_vix": 0.004, "vix_share": 0.1}


class Restless(Model):
    """Feller ratios of 0.06 and 0.4. Each kind of jump moves its own factor."""

    states = ("fast", "slow")
    parameters = (Parameter("rate", "uniform(0, 999)", 60.0), Parameter("rho", "uniform(-1, 1)", -0.8))

    def dynamics(self, params, neutral):
        fast, slow = self.factors
        factors = {"fast": Factor(0.06 - 30 * fast, 1.4, params["rho"]), "slow": Factor(0.05 - 30 * slow, 0.5, -0.5)}
        jumps = [
            Jump(params["rate"] + 900 * fast, tail=-0.01, moves={"fast": 0.003}),
            Jump(params["rate"] / 2, mean=0.004, sd=0.003, slope=0.002, moves={"slow": 0.002}),
        ]
        return Dynamics(factors, fast + slow + 0.004, jumps, None if neutral else 0.05)


MODEL = Restless(step="positive")
PARAMS = complete_values(MODEL, MODEL.example | ERRORS)
LAW = MODEL.checked_dynamics(PARAMS, neutral=False)

CENTRES = np.linspace(-5, 8, 5000)
CUT_MEANS = CENTRES * special.ndtr(CENTRES) + stats.norm.pdf(CENTRES)
CUT_SDS = np.sqrt(special.ndtr(CENTRES) + CENTRES * CUT_MEANS - CUT_MEANS**2)


def cut_normal(mean, variance, rng):
    ratio = mean / np.sqrt(variance)
    sd = np.sqrt(variance) / np.interp(ratio, CUT_MEANS / CUT_SDS, CUT_SDS)
    centre = np.where(ratio < 7, np.interp(ratio, CUT_MEANS / CUT_SDS, CENTRES), ratio)
    return sd * np.maximum(centre + rng.standard_normal(mean.shape), 0)


def bootstrap(data, size, seed, most_jumps=99):
    """Simulate everything but the return's own shock, and weigh by the return and the VIX."""
    rng, (mean, covariance), total = np.random.default_rng(seed), LAW.stationary_moments(), 0.0
    x = rng.gamma(mean**2 / np.diag(covariance), np.diag(covariance) / mean, (size, 2))
    sigma, rho, last = np.array([1.4, 0.5]), np.array([PARAMS["rho"], -0.5]), 0.0
    for day in range(len(data.dates)):
        weight = np.zeros(size)
        if day:
            drifted = x + ([0.06, 0.05] - 30 * x) * DT
            level = (x + drifted) / 2 * DT
            end = cut_normal(drifted, sigma**2 * level, rng)
            falls, rises = (np.minimum(rng.poisson(rate * DT, size), most_jumps) for rate in (60 + 900 * x[:, 0], 30))
            lift = rng.gamma(rises)
            jump = -0.01 * rng.gamma(falls) + rng.normal(0.004 * rises + 0.002 * lift, 0.003 * np.sqrt(rises))
            if np.isfinite(data.returns[day - 1]):
                centre = 0.05 * DT + jump + (end - drifted) @ (rho / sigma)
                weight += stats.norm.logpdf(data.returns[day - 1], centre, np.sqrt(0.004 * DT + level @ (1 - rho**2)))
            x = end + np.column_stack([0.003 * rng.gamma(falls), 0.002 * lift])
        if np.isfinite(data.vix[day]):
            squared = MODEL.vix(PARAMS, {"fast": x[:, 0], "slow": x[:, 1]}) ** 2
            weight += stats.norm.logpdf(data.vix[day] ** 2, squared, np.hypot(0.004, 0.1 * last))
            last = data.vix[day] ** 2
        total += special.logsumexp(weight) - np.log(size)
        x = x[rng.choice(size, size, p=special.softmax(weight))]
    return total


def log_mean(estimates):
    ratios = np.exp(estimates - np.max(estimates))
    return np.max(estimates) + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()


@pytest.fixture(scope="module")
def short():
    data = MODEL.simulate(PARAMS, 16, seed=0)
    return replace(data, vix=np.where(np.arange(17) == 5, np.nan, data.vix), gaps=np.arange(16) == 9)


def test_normal_quantiles():
    tails = np.append(10.0 ** np.arange(-300, 0, 7), np.linspace(0.01, 0.9999, 50))
    np.testing.assert_allclose([upper_quantile(tail) for tail in tails], -special.ndtri(tails), atol=1e-9)


@pytest.mark.parametrize("ratio", [0.02, 0.1, 0.7, 2, 4.99, 5.01, 40])
def test_a_step_has_the_mean_and_variance_that_were_asked_for(ratio):
    normals = np.linspace(-9, 9, 20_001)
    ends = cut_ends(np.full_like(normals, 0.3 * ratio), np.full_like(normals, 0.09), normals)
    weights = special.softmax(-(normals**2) / 2)
    assert ends.min() >= 0 and weights @ ends == pytest.approx(0.3 * ratio, rel=1e-3)
    assert weights @ (ends - 0.3 * ratio) ** 2 == pytest.approx(0.09, rel=1e-3)


def test_simulated_factors_keep_their_stationary_moments():
    mean, covariance = LAW.stationary_moments()
    _, paths = simulate_paths(LAW, np.tile(mean, (6000, 1)), 60, np.random.default_rng(0))
    fast = paths["fast"][:, -1]
    assert (fast == 0).mean() > 0.3 and abs(fast.mean() - mean[0]) < 4 * stats.sem(fast)
    assert abs(fast.var() - covariance[0, 0]) < 4 * stats.sem((fast - mean[0]) ** 2)


def test_unbiased_against_a_blind_bootstrap_filter(short):
    def z(first, second):
        assert np.hypot(first[1], second[1]) < 0.04
        return abs(first[0] - second[0]) / np.hypot(first[1], second[1])

    def ours(foresight, model=MODEL, steering=UNSTEERED, **wrong):
        runner = FactorLikelihood(model, short).runner(PARAMS | wrong)
        return log_mean([runner.log_likelihood(foresight, 1024, seed, steering) for seed in range(400)])

    blind = log_mean([bootstrap(short, 10_000, seed) for seed in range(24)])
    assert max(z(ours(foresight), blind) for foresight in FORESIGHTS) < 3.5
    rng = np.random.default_rng(0)
    assert (
        z(
            ours(
                0.8,
                steering=Steering(
                    rng.normal(0, 0.2, (17, 2)), rng.integers(4, size=17), sds=rng.lognormal(size=(17, 2))
                ),
            ),
            blind,
        )
        < 3.5
    )
    assert z(ours(0.8, Restless(step="euler")), blind) > 5
    assert z(ours(0.8, vix_share=0.0), blind) > 5


def test_a_crash_is_weighed_as_several_jumps(short):
    crash = replace(MODEL.simulate(PARAMS, 1, seed=1), closes=np.array([1.0, 0.955]))
    runner = FactorLikelihood(MODEL, crash).runner(PARAMS)
    ours, error = log_mean([runner.log_likelihood(0.0, 256, seed) for seed in range(200)])
    for most, agrees in ((99, True), (1, False)):
        blind, blind_error = log_mean([bootstrap(crash, 30_000, seed, most) for seed in range(16)])
        assert (abs(ours - blind) < 3.5 * np.hypot(error, blind_error)) == agrees


def test_the_first_date_covers_a_factor_that_piles_up_at_zero():
    mean, variance, seen, sd = np.array([0.005, 0.02]), np.array([1e-3, 2e-4]), np.array([0.001, 0.03]), 0.003
    levels = (np.arange(100_000)[:, None] + 0.5) / 100_000
    gammas = stats.gamma.ppf(levels, mean**2 / variance, scale=variance / mean)
    exact = np.exp(-(((gammas - seen) / sd) ** 2) / 2).mean(axis=0).prod()

    def estimates(piles):
        guide, rng = (np.eye(2) / sd**2, seen / sd**2), np.random.default_rng(0)
        states, log_weights = draw_first_states(mean, variance, *guide, 50_000, rng, piles)
        return np.exp(log_weights - (((states.T - seen) / sd) ** 2).sum(axis=1) / 2)

    covered, plain = estimates(True), estimates(False)
    assert all(abs(each.mean() - exact) < 4 * stats.sem(each) for each in (covered, plain))
    assert covered.var() < plain.var() / 4


def test_the_gaussian_filter_is_smooth_and_near_the_particle_filter():
    likelihood = FactorLikelihood(MODEL, MODEL.simulate(PARAMS, 500, seed=2))
    assert abs(likelihood.smooth(PARAMS).sum() - likelihood.value(PARAMS, 1024, 0)) < 0.01 * 500
    values = [likelihood.smooth(PARAMS | {"rho": -0.8 + 1e-4 * step}).sum() for step in range(12)]
    assert np.abs(np.diff(values, 3)).max() < 1e-5


@pytest.mark.parametrize("start", [[0.0, 0.0], [0.008, 0.001], [0.3, 0.05]])
def test_one_days_law_agrees_with_simulation(start):
    returns = simulate_paths(LAW, np.tile(start, (40_000, 1)), 1, np.random.default_rng(0))[0]
    levels = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    states = np.tile(start, (40_000, len(levels), 1))
    below, _, weights = one_day(LAW.coefficients, states, np.quantile(returns, levels), np.random.default_rng(1))
    assert (np.abs(below / weights - levels) < 4 * np.sqrt(2 * levels * (1 - levels) / 40_000)).all()


def test_shocks_are_free_of_jumps_that_move_different_factors():
    class Leaping(Restless):
        def dynamics(self, params, neutral):
            fast, slow = self.factors
            factors = {"fast": Factor(0.3 - 10 * fast, 0.2), "slow": Factor(0.3 - 10 * slow, 0.2)}
            jumps = [Jump(10.0, -0.05, 0.01, moves={"fast": 0.03}), Jump(10.0, 0.05, 0.01, moves={"slow": 0.03})]
            return Dynamics(factors, fast + slow, jumps)

    model = Leaping(step="positive")
    draws = JointDraws(FactorLikelihood(model, model.simulate(PARAMS, 100, seed=0)), [PARAMS], 0)
    draws.count = lambda smoothed: 10
    np.testing.assert_allclose(checks.shock_moments(draws).loc[["fast", "slow"], "sd"], 1, atol=0.12)


def test_a_run_keeps_its_step(short, tmp_path):
    fixed = {name: value for name, value in SVJ2().example.items() if name != "rho"}
    path, settings = tmp_path / "run.h5", {"filter": "gaussian", "method": "ml", "progress": False}
    bo.fit(SVJ2(fixed=fixed, step="euler"), short, path, **settings)
    assert bo.read(path).model.step == "euler"
    with pytest.raises(bo.InputError, match="step"):
        bo.fit(SVJ2(fixed=fixed), short, path, **settings)


def test_the_vix_error_scales_unless_the_user_has_chosen_a_constant_one(short):
    def scaled(kind=SVJ2, **settings):
        return Posterior(kind(**settings), short).names.count("vix_share")

    assert scaled() == scaled(**SVJ2().settings) == 1 and not scaled(SV)
    assert scaled(SV, priors={"vix_share": "uniform(0, 1)"}) == scaled(priors={"vix_share": "uniform(0, 1)"}) == 1
    assert not (scaled(fixed={"vix_share": 0}) or scaled(fixed={"sigma_vix": 0.01}))
    assert not scaled(priors={"sigma_vix": "uniform(0, 1)"})


def test_factors_that_all_come_to_rest_give_no_false_gain():
    model = SVJ2(step="positive")
    params = complete_values(model, model.example | {"sigma_m": 1.5, "sigma_v": 1.5})
    data = SV().simulate(SV().example, 100, options=False)
    values = [model.log_likelihood(params, data, particles=256, seed=seed) for seed in range(10)]
    assert max(values) < SV().log_likelihood(SV().example, data) + 10 and np.ptp(values) < 10


@pytest.mark.parametrize("scale", [0.5, 1, 3, 10])
def test_a_first_vix_far_from_the_usual_gives_no_false_gain(short, scale):
    data = replace(short, vix=scale * short.vix)
    for model, params in ((MODEL, PARAMS), (SVJ2(step="positive"), SVJ2().example | {"sigma_m": 0.5})):
        assert -np.inf < model.filter(params, data, "gaussian")["log_likelihood"].iloc[0] < 6  # the error's peak is 5.3


def test_a_first_factor_without_volatility_has_the_limit_of_a_small_one():
    model = SVJ2()
    params = {name: value for name, value in model.example.items() if not name.startswith(("phi", "psi"))}
    data = model.simulate(params, 30, seed=1)
    none, small = (model.log_likelihood(params | {"sigma_v": sigma}, data, "gaussian") for sigma in (0.0, 1e-3))
    assert none == pytest.approx(small, abs=0.5)
