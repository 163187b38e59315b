"""A VIX that hardly moves puts `v` at zero and `u` high, which a linear, normal picture cannot see."""

import numpy as np
import pandas as pd
import pytest

from bayesopt.models import SVJ3, MarketData, Multiscale
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.filters.multi_factor.steering import UNSTEERED, Steering, wanted_doublings
from bayesopt.models.likelihoods.multi_factor import FactorLikelihood

MODEL = SVJ3(floor=True)
CALM = {"v_floor": 0.004, "theta_m": 0.01, "theta_m_p": 0.01, "sigma_m": 0.08, "kappa_v_p": 12, "sigma_v": 0.8}
CALM |= {"rho": -0.95, "mu_dn": 0.04, "nu_dn": 0.01, "lam3_dn": 1.0, "kappa_u": 5, "sigma_u": 1.5}
PARAMS = complete_values(MODEL, MODEL.example | CALM | {"sigma_vix": 1e-4, "vix_share": 0.04})


@pytest.fixture(scope="module", params=range(4))
def both(request):
    """Steered and not: the particle filter's estimates away from its centre, and the Gaussian filter's value there."""
    rng, least = np.random.default_rng(request.param), MODEL.vix(PARAMS, {"v": 0, "m": 0.01, "u": 1}) ** 2
    closes = np.exp(rng.normal(0, 0.005, 61).cumsum())
    vix = np.sqrt(least + 0.006 * np.minimum(np.arange(61) / 5, 1) + rng.normal(0, 5e-4, 61))
    data = MarketData(dates=pd.bdate_range("2007-03-01", periods=61), closes=closes, vix=vix)
    found, nearby = [], PARAMS | {"sigma_u": 1.7}
    for steered in (True, False):
        likelihood = FactorLikelihood(MODEL, data)
        likelihood.steered = steered
        estimate = likelihood.estimator(PARAMS, 128)
        found.append(([estimate(nearby, seed) for seed in range(60)], likelihood.smooth(nearby).sum()))
    return found


def test_pilot_runs_quieten_the_particle_filter(both):
    (steered, _), (plain, _) = both
    assert np.var(steered) < np.var(plain) / 4
    assert np.mean(steered) > np.mean(plain) + 1  # both are unbiased, so the noisier one's logs are lower


def test_the_sizes_of_the_moves_bring_the_gaussian_filter_nearer(both):
    (estimates, weighed), (_, plain) = both
    assert abs(weighed - np.mean(estimates)) < 0.8 * abs(plain - np.mean(estimates))


def test_a_hard_date_and_its_parents_get_more_particles_for_the_same_total():
    unevenness = np.full(300, 0.02)
    unevenness[100] *= 64
    formation = Steering(doublings=wanted_doublings(unevenness)).formation(512, 300)
    sizes = formation.sizes[formation.by_date]
    assert sizes.mean() == pytest.approx(512, rel=0.03)
    assert sizes[100] / sizes[0] == pytest.approx(8, rel=0.03) and sizes[99] > sizes[90] == sizes[101]
    assert not wanted_doublings(np.zeros(5)).any()


def test_that_quietens_the_filter_where_jumps_take_a_factor_from_zero():
    model, variances = Multiscale(), []
    params = complete_values(model, model.example | {"theta_fast": 4e-4, "sigma_fast": 1.7, "rho_fast": -0.98})
    for seed in range(4):
        data = model.simulate(params | {"nu_p": 0.06}, 100, seed, maturities=[28, 182])
        runner = FactorLikelihood(model, data).runner(params)
        both = Steering(doublings=runner.best_steering(0.8, trials=1).doublings), UNSTEERED
        variances.append(np.var([[runner.log_likelihood(0.8, 128, at, each) for each in both] for at in range(100)], 0))
    uneven, even = np.sum(variances, axis=0)
    assert uneven < even / 1.5


def test_a_date_without_parents_ends_the_run_although_it_has_fewer_particles_than_the_last():
    runner = FactorLikelihood(MODEL, MODEL.simulate(PARAMS, 9, 0, options=False)).runner(PARAMS)
    doublings, offsets = 5 * (np.arange(10) == 4), np.zeros((10, 3))
    offsets[4] = np.nan
    increments = runner.run(0.0, 512, 0, 0, Steering(0.0, doublings, offsets)).increments
    assert np.isfinite(increments[:5]).all() and increments[5] == -np.inf and np.isnan(increments[6:]).all()


def test_slopes_follow_a_factors_scale_but_not_a_date_whose_sd_collapses():
    rng = np.random.default_rng(0)
    slopes, sds = rng.normal(size=(50, 2)), rng.lognormal(size=(50, 2))
    steering, elsewhere = Steering(slopes, sds=sds), sds * [3, 0.5]
    expected = slopes / elsewhere
    elsewhere[7], elsewhere[8], expected[8] = elsewhere[7] / 10, elsewhere[8] * 10, expected[8] / 10
    np.testing.assert_allclose(steering.slopes_at(elsewhere), expected)
