import numpy as np
import pytest

from bayesopt.models import SV, SVCJ, SVJR, SVJV
from bayesopt.models.core.errors import InputError
from bayesopt.models.objectives.editions import LATEST, PLAIN, ROUGH, TOTALS
from bayesopt.models.objectives.posterior import Posterior

NARROW = {"kappa": "uniform(2, 2.001)", "theta": "uniform(0.03, 0.04)", "eta_v": "uniform(0.9, 0.901)"}
OPEN = {"kappa": "lognormal(1, 0.5)", "theta": "normal(0.04, 0.02)", "eta_v": "normal(0, 1)", "mu_s": "normal(0, 0.1)"}
MODELS = [SVCJ("paper"), SVCJ(("paper", OPEN)), SVCJ(NARROW), SVCJ(fixed={"kappa": 2.0, "eta_js": 0.0})]
MODELS += [SVCJ(), SVCJ(floor=True), SVJR(fixed={"lam": 2.0}), SVJV(), SV(floor=True)]


@pytest.fixture(scope="module")
def data():
    return SVCJ().simulate(SVCJ().example, days=10, maturities=[90])


@pytest.mark.parametrize("model", MODELS)
def test_the_density_is_prior_times_likelihood_times_jacobian(model, data):
    posterior, rng = Posterior(model, data, "grid"), np.random.default_rng(0)
    for _ in range(3):
        position = posterior.start(rng)
        params = {name: float(value) for name, value in posterior.parameters(position).items()}
        steps = 1e-5 * np.eye(posterior.dimension)
        above, below = (np.array([*posterior.parameters(position + sign * steps).values()]) for sign in (1, -1))
        log_prior = sum(prior.log_density(params[name]) for name, prior in posterior.priors.items())
        expected = log_prior + np.linalg.slogdet((above - below) / 2e-5)[1] + model.log_likelihood(params, data, "grid")
        assert posterior.estimator(position, 0)(position, 0) == pytest.approx(expected, abs=0.02)
        assert posterior.smooth_terms(position).sum() == pytest.approx(expected, abs=0.05)
        np.testing.assert_allclose(posterior.position(params), position, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_every_position_is_inside_the_priors(model, data):
    posterior = Posterior(model, data)
    values = posterior.parameters(np.random.default_rng(1).normal(0, 3, (500, posterior.dimension)))
    for name, prior in posterior.priors.items():
        assert ((prior.low < values[name]) & (values[name] < prior.high)).all()


def test_a_trade_between_the_parts_of_a_pinned_sum_leaves_the_sums_coordinate_alone(data):
    model = SVCJ(floor=True)
    before = model.example
    inflow = before["lam"] * 0.01  # moves from the diffusion to the jumps
    traded = before | {"theta": before["theta"] - inflow / before["kappa"], "eta_jv": before["eta_jv"] - 0.01}
    traded["eta_js"] += before["rho_j"] * 0.01
    for edition, moves in ((LATEST, False), (TOTALS, False), (PLAIN, True)):
        posterior = Posterior(model, data, edition=edition)
        assert (abs(posterior.position(traded)[0] - posterior.position(before)[0]) > 1e-9) == moves


def test_only_a_new_sampler_searches_on_the_quick_grid(data):
    posteriors = Posterior(SVCJ(), data), Posterior(SVCJ(), data, flat=True), Posterior(SVCJ(), data, edition=ROUGH - 1)
    assert [each.likelihood.rough for each in posteriors] == [True, False, False]


@pytest.mark.parametrize(("priors", "share"), [(None, 0.3), ("paper", 0.0)])
def test_starts_include_rare_large_jumps_where_the_prior_allows_them(priors, share, data):
    posterior, rng = Posterior(SVCJ(priors), data), np.random.default_rng(0)
    starts = posterior.parameters(np.array([posterior.start(rng) for _ in range(400)]))
    assert np.mean(starts["lam"] < 0.7) == pytest.approx(share, abs=0.07)
    assert np.mean(starts["lam"] > 3) > 0.25


def test_wild_positions_give_a_number_or_minus_infinity(data):
    posterior, rng = Posterior(SVCJ(), data), np.random.default_rng(2)
    centre = posterior.start(rng)
    estimate = posterior.estimator(centre, 16)
    for scale in np.repeat([1, 4, 30, 1000], 40):
        position = centre + scale * rng.standard_normal(posterior.dimension)
        assert estimate(position, 0) < 1000
        assert posterior.smooth_terms(position).sum() < 1000


def test_an_explosive_variance_near_zero_is_no_perfect_fit():
    model = SVCJ(floor=True, option_weight=1)
    truth = model.example | {"sigma_c": 0.15}
    data = model.simulate(truth, days=10, spot=100, maturities=[28, 182])
    explosive = truth | {"kappa": 0.1, "theta": 1e-18, "eta_v": 50, "sigma": 0.1, "mu_v": 0.02, "eta_jv": 0.02}
    assert model.log_likelihood(explosive, data) < model.log_likelihood(truth, data)


def test_the_estimate_stays_quiet_where_the_floor_takes_over_the_variance():
    model = SV(floor=True, option_weight=1)
    centre = model.example | {"sigma": 0.15, "v_floor": 0.001, "sigma_c": 1.0}
    data = model.simulate(centre, days=20, maturities=[28, 182])
    posterior, shift = Posterior(model, data), 0.5 * data.states["v"].min()
    traded = centre | {"v_floor": 0.001 + shift, "theta": centre["theta"] - shift / 2}
    estimate = posterior.estimator(posterior.position(centre), 32)
    estimates = [estimate(posterior.position(traded), seed) for seed in range(5)]
    np.testing.assert_allclose(estimates, posterior.smooth_terms(posterior.position(traded)).sum(), atol=0.3)


def test_returns_alone_leave_out_what_only_options_identify():
    data = SV().simulate(SV().example, days=5, options=False)
    assert Posterior(SV(fixed={"rho": -0.7}), data).names == ("kappa", "theta", "sigma", "eta_s")
    with pytest.raises(InputError, match="nothing to estimate"):
        Posterior(SV(fixed=SV().example), data)


def test_draws_against_a_priors_edge_are_flagged():
    model, rng = SV(priors={"kappa": "uniform(0, 3)"}), np.random.default_rng(0)
    posterior = Posterior(model, model.simulate(model.example, days=5, options=False))
    draws = {name: model.example[name] * (1 + 0.02 * rng.standard_normal(1000)) for name in posterior.names}
    assert posterior.warnings(draws) == []
    assert posterior.warnings(draws | {"kappa": rng.exponential(0.2, 1000)}) == []  # zero is the model's own bound
    assert "kappa leans on the upper edge" in posterior.warnings(draws | {"kappa": 3 - rng.exponential(0.2, 1000)})[0]
