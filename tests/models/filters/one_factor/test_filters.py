from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesopt.models import SV, SVCJ, SVJR, SVJV, MarketData
from bayesopt.models.core.errors import InputError
from bayesopt.models.core.named_values import with_defaults
from bayesopt.models.families.catalogue import MODELS
from bayesopt.models.filters.one_factor import grid
from bayesopt.models.filters.one_factor.guide import make_guide
from bayesopt.models.filters.result import INCREMENT, total
from bayesopt.models.likelihoods.one_factor import AuxiliaryLikelihood, GridLikelihood

FILTERS = ("auxiliary", "tempered", "grid")

DT = 1 / 252
REFERENCE_ERROR = 0.003  # the reference grid's own, with its rounding


def z_score(estimates, exact, exact_error=0.0):
    """How many Monte Carlo standard errors the log of the mean likelihood lies from `exact`."""
    ratios = np.exp(np.asarray(estimates) - np.mean(estimates))
    error = ratios.std(ddof=1) / ratios.mean() / np.sqrt(len(ratios))
    return (np.log(ratios.mean()) + np.mean(estimates) - exact) / np.hypot(error, exact_error)


def history(returns, **fields):
    dates = pd.bdate_range("2020-01-01", periods=len(returns) + 1)
    return MarketData(dates=dates, closes=100 * np.exp(np.append(0, np.cumsum(returns))), **fields)


@pytest.fixture
def reference(reference_case, sp500, panel):
    case = reference_case
    data = panel if case["data"] == "panel" else sp500(case["start"], case["end"])
    return MODELS[case["model"].lower()](), case["params"], data, case["log_likelihood"]


def test_grid_meets_the_reference(reference):
    model, params, data, expected = reference
    assert model.log_likelihood(params, data, "grid") == pytest.approx(expected, abs=0.05, rel=0)


@pytest.mark.parametrize(("rough", "tolerance"), [(False, 0.05), (True, 0.1)])
def test_the_smooth_likelihood_meets_the_reference(reference, rough, tolerance):
    model, params, data, expected = reference
    likelihood = AuxiliaryLikelihood(model, data)
    likelihood.rough = rough
    assert likelihood.smooth(with_defaults(model, params)).sum() == pytest.approx(expected, abs=tolerance, rel=0)


@pytest.mark.parametrize(("filter", "particles", "seeds"), [("auxiliary", 32, 40), ("tempered", 3000, 24)])
def test_particle_filters_meet_the_reference(reference, filter, particles, seeds):
    model, params, data, expected = reference
    estimates = [model.log_likelihood(params, data, filter, particles, seed) for seed in range(seeds)]
    assert abs(z_score(estimates, expected, REFERENCE_ERROR)) < 4
    assert np.std(estimates) < {"auxiliary": 0.2, "tempered": 1.2}[filter]


def blind_bootstrap(p, data, seed, reflect=False, count=100_000):
    """Draws every jump from its prior: shares no formula with the filters under test."""
    rng = np.random.default_rng(seed)
    p = dict.fromkeys(["lam", "mu_s", "sigma_s", "mu_v", "rho_j"], 0.0) | p
    mean = p["theta"] + p["lam"] * p["mu_v"] / p["kappa"]
    variance = (p["sigma"] ** 2 * mean + 2 * p["lam"] * p["mu_v"] ** 2) / (2 * p["kappa"])
    mean_jump = np.exp(p["mu_s"] + p["sigma_s"] ** 2 / 2) / (1 - p["rho_j"] * p["mu_v"]) - 1
    v, log_likelihood = rng.gamma(mean**2 / variance, variance / mean, count), 0.0
    for observed, carry in zip(data.returns, data.carry, strict=True):
        jumped = rng.random(count) < p["lam"] * DT
        jump_v = jumped * rng.exponential(p["mu_v"], count)
        jump_s = jumped * rng.normal(p["mu_s"] + p["rho_j"] * jump_v, p["sigma_s"])
        sd = np.sqrt(v * DT)
        z = (observed - (carry + (p["eta_s"] - 0.5) * v - p["lam"] * mean_jump) * DT - jump_s) / sd
        shock = p["rho"] * z + np.sqrt(1 - p["rho"] ** 2) * rng.standard_normal(count)
        v = v + p["kappa"] * (p["theta"] - v) * DT + p["sigma"] * sd * shock + jump_v
        v = np.abs(v) if reflect else v
        weights = stats.norm.pdf(z) / sd * (v > 0)
        log_likelihood += np.log(weights.mean())
        v = np.repeat(v, rng.multinomial(count, weights / weights.sum()))
    return log_likelihood


@pytest.mark.parametrize("model", [SV(), SVJR(), SVJV(), SVCJ()], ids=repr)
def test_against_a_blind_filter_where_the_variance_nears_zero(model):
    chosen = {"kappa": 3, "theta": 0.02, "sigma": 1.0, "rho": -0.6, "eta_s": 2, "lam": 15, "mu_s": -0.01}
    chosen |= {"sigma_s": 0.01, "mu_v": 0.01, "rho_j": -0.5}
    params = {name: value for name, value in chosen.items() if name in model.example}
    data = history([0.004, 0.006, -0.002, 0.008, 0.003, -0.012, 0.005, 0.009], carry=np.linspace(0.0, 0.2, 8))
    grid = model.log_likelihood(params, data, "grid")
    assert abs(z_score([blind_bootstrap(params, data, seed) for seed in range(12)], grid, 0.002)) < 4
    assert z_score([blind_bootstrap(params, data, seed, reflect=True) for seed in range(4)], grid, 0.002) > 4
    for filter, particles in [("auxiliary", 24), ("tempered", 2000)]:
        estimates = [model.log_likelihood(params, data, filter, particles, seed) for seed in range(60)]
        assert abs(z_score(estimates, grid, 0.002)) < 4


@pytest.mark.parametrize("options", [False, True])
def test_a_guide_made_for_other_parameters_leaves_the_estimate_unbiased(options):
    model, params = SVCJ(), SVCJ().example | {"lam": 10.0}
    data = model.simulate(params, days=25, seed=3, options=options, maturities=[60])
    elsewhere = params | {"theta": 0.06, "sigma": 0.6, "rho": -0.6, "mu_v": 0.06, "sigma_c": 6.0}
    run = AuxiliaryLikelihood(model, data).tuned(elsewhere, 16)
    estimates = [total(run(params, seed)) for seed in range(3000)]
    exact = model.log_likelihood(params, data, "grid")
    assert abs(z_score(estimates, exact, 0.001)) < 4
    assert abs(z_score(estimates, exact + 0.1, 0.001)) > 4


@pytest.mark.parametrize("filter", ["auxiliary", "tempered"])
@pytest.mark.parametrize("model", [SV(), SVCJ()], ids=repr)
def test_reports_by_date_agree_with_the_grid(model, filter, panel):
    params = model.example | {"kappa": 3.0, "theta": 0.04, "rho": -0.8, "sigma_c": 2.0}
    exact, estimate = (model.filter(params, panel, name) for name in ("grid", filter))
    assert list(estimate.index) == list(panel.dates)
    np.testing.assert_allclose(estimate["variance"], exact["variance"], rtol=0.02)
    np.testing.assert_allclose(estimate["jump_probability"], exact["jump_probability"], atol=0.01)
    np.testing.assert_allclose(estimate["log_likelihood"], exact["log_likelihood"], atol=0.15)
    assert estimate["log_likelihood"].sum() == pytest.approx(model.log_likelihood(params, panel, filter))
    assert estimate["ess"].min() >= 1


def test_the_filter_finds_the_simulated_variance_and_jumps():
    params = SVCJ().example | {"lam": 8.0, "mu_v": 0.06}
    data = SVCJ(option_weight=1).simulate(params, days=250, maturities=[30, 90])
    report = SVCJ(option_weight=1).filter(params, data)
    np.testing.assert_allclose(report["variance"], data.states["v"], atol=0.008)
    large = data.states["variance_jump"] > 0.02
    assert large.any()
    assert report["jump_probability"][large].min() > 0.99
    assert report["jump_probability"][data.states["jump"] == 0].mean() < 0.01


@pytest.mark.parametrize(
    ("model", "changes", "options"),
    [
        (SVCJ(), {"theta": 1.4, "sigma": 2.5, "mu_v": 0.5, "sigma_s": 0.15}, False),
        (SV(), {"theta": 1.4, "sigma": 2.0}, True),
        (SV(), {"theta": 0.002, "sigma": 0.05}, False),
        (SV(), {"rho": -0.999}, False),
        (SV(), {"sigma": 0.01}, False),
        (SVJV(option_weight=1), {"sigma_c": 0.3, "lam": 10.0}, True),
    ],
)
def test_grid_and_particles_agree_far_from_an_index(model, changes, options):
    params = model.example | changes
    data = model.simulate(params, days=120, seed=2, options=options, maturities=[30, 150])
    estimates = [model.log_likelihood(params, data, seed=seed) for seed in range(10)]
    assert abs(z_score(estimates, model.log_likelihood(params, data, "grid"), 0.005)) < 4
    assert np.std(estimates) < 0.2


def test_constant_variance_gives_independent_normal_returns():
    params = SV().example | {"sigma": 1e-7}
    data = SV().simulate(params, days=50, options=False)
    mean, variance = (params["eta_s"] - 0.5) * params["theta"] * DT, params["theta"] * DT
    expected = stats.norm.logpdf(data.returns, mean, np.sqrt(variance)).sum()
    for filter in ("auxiliary", "tempered"):
        assert SV().log_likelihood(params, data, filter) == pytest.approx(expected, abs=0.01)
    with pytest.raises(InputError, match="Use the auxiliary filter"):
        SV().log_likelihood(params, data, "grid")


@pytest.mark.parametrize("filter", FILTERS)
def test_exact_zero_returns_are_ordinary(filter):
    data = history([0.01, 0, 0, -0.01, 0, 0.004])
    params = SV().example | {"kappa": 6.0}
    assert SV().log_likelihood(params, data, filter) == pytest.approx(
        SV().log_likelihood(params, data, "grid"), abs=0.1
    )


@pytest.mark.filterwarnings("ignore:The grid")
@pytest.mark.parametrize("filter", FILTERS)
def test_a_hopeless_day_shows_on_its_date(filter):
    """With this kappa the Euler step overshoots zero from any variance that could explain the rise."""
    params, data = {"kappa": 2000.0, "theta": 1e-3, "sigma": 1.0, "rho": -0.9}, history([0.0001, 0.9, 0.001])
    assert SV().filter(params, data, filter)["log_likelihood"].idxmin() == pd.Timestamp("2020-01-03")
    assert SV().log_likelihood(params, data, filter) < -1000
    if filter == "tempered":  # it proposes no variance that survives
        assert SV().log_likelihood(params, data, filter) == -np.inf


def test_a_sample_whose_quotes_grow_more_precise_is_guided_era_by_era():
    model = SV(option_weight=1)
    data = model.simulate(model.example | {"sigma_c": 1e-9}, days=700, maturities=[60], seed=1)
    quotes, amounts = data.quotes.copy(), ["strike", "price", "forward"]
    quotes[amounts] = quotes[amounts].mul(8 ** (data.dates.get_indexer(quotes["date"]) / 700), axis=0)
    quotes["price"] += np.random.default_rng(0).normal(0, 0.5, len(quotes))
    data, params = replace(data, quotes=quotes[quotes["price"] > 2]), with_defaults(model, model.example)
    likelihood = AuxiliaryLikelihood(model, data)
    steps = make_guide(*likelihood._inputs(params)).steps
    assert len(steps) == 700 and steps[0] > 2 * steps[-1]
    estimates = list(map(likelihood.estimator(params, 64), [params] * 40, range(40)))
    assert np.std(estimates) < 0.1
    assert abs(z_score(estimates, model.log_likelihood(params, data, "grid"), REFERENCE_ERROR)) < 4


@pytest.mark.parametrize("model", [SV(option_weight=1), SVCJ(option_weight=1)])
@pytest.mark.parametrize("changes", [{}, {"sigma": 0.15}, {"theta": 0.06}])
def test_the_nodes_that_sharp_quotes_rule_out_do_not_matter(model, changes):
    params = with_defaults(model, model.example | {"sigma_c": 0.5})
    law, history, options = GridLikelihood(model, model.simulate(params, days=150, seed=2))._inputs(params | changes)
    blunt = options._replace(widths=np.full_like(options.widths, np.inf))
    some, every = (next(grid.passes(law, history, each, grid.COARSE, keep_trace=True)) for each in (options, blunt))
    assert some.table[:, INCREMENT] == pytest.approx(every.table[:, INCREMENT], abs=1e-5)
    assert changes or len(some.trace.predicted) < len(every.trace.predicted) / 2


def test_the_smooth_likelihood_under_a_floor_is_right_where_rho_is_nearly_minus_one(monkeypatch):
    model = SV(floor=True)
    params = with_defaults(model, model.example | {"rho": -0.9999, "v_floor": 0.004})
    data = model.simulate(params | {"sigma_c": 0.5}, days=250, maturities=[60], seed=1)
    closes = data.closes * np.where(np.arange(251) > 240, np.exp(0.04 * (-1) ** np.arange(251)), 1)  # a high grid
    quotes = data.quotes[data.quotes["date"] < data.dates[240]]
    likelihood, params = (
        AuxiliaryLikelihood(model, replace(data, closes=closes, quotes=quotes)),
        params | {"sigma_c": 0.5},
    )
    exact = likelihood.run(params, 1024, 0)[:240, INCREMENT].sum()
    assert likelihood.smooth(params)[:240].sum() == pytest.approx(exact, abs=0.1)
    monkeypatch.setattr(grid, "_HIGH", 1e9)  # as if the floor blurred nothing
    assert abs(likelihood.smooth(params)[:240].sum() - exact) > 0.3


def test_an_absurd_proposal_gets_a_small_guide_and_a_low_likelihood(panel):
    model = SVJV()
    likelihood, sane = AuxiliaryLikelihood(model, panel), with_defaults(model, model.example)
    absurd = sane | {"mu_v": 1e19, "sigma": 1e8}
    assert make_guide(*likelihood._inputs(absurd)).advice.size < make_guide(*likelihood._inputs(sane)).advice.size
    estimate = likelihood.estimator(sane, 32)
    assert estimate(absurd, 0) < estimate(sane, 0) - 1000


@pytest.mark.parametrize("filter", FILTERS)
def test_seeds_fix_the_estimate(filter, panel):
    short = replace(panel, dates=panel.dates[:5], closes=panel.closes[:5], quotes=panel.quotes[:32])
    first, again, other = (SV().log_likelihood(SV().example, short, filter, 200, seed) for seed in (1, 1, 2))
    assert first == again
    assert (first == other) == (filter == "grid")


@pytest.mark.parametrize("seed", range(40))
def test_grid_and_particles_agree_at_random_parameters(seed, sp500):
    """On a calm year and on a crash, most of these fit badly, which sends particles far into the tails."""
    rng, model = np.random.default_rng(seed), [SV, SVJR, SVJV, SVCJ][seed % 4]()
    ranges = {"kappa": (1, 20), "theta": (0.01, 0.2), "sigma": (0.25, 1.5), "lam": (0.3, 10)}
    ranges |= {"sigma_s": (0.005, 0.1), "mu_v": (0.005, 0.3)}
    drawn = {name: np.exp(rng.uniform(*np.log(bounds))) for name, bounds in ranges.items()}
    drawn |= {"rho": rng.uniform(-0.9, 0.3), "mu_s": rng.uniform(-0.1, 0.03), "rho_j": rng.uniform(-0.9, 0.5)}
    params = {name: value for name, value in drawn.items() if name in model.example}
    data = sp500("2017-01", "2017-06") if rng.random() < 0.5 else sp500("2008-08", "2008-12")
    estimates = [model.log_likelihood(params, data, seed=seed) for seed in range(8)]
    assert abs(z_score(estimates, model.log_likelihood(params, data, "grid"), 0.005)) < 4
    assert np.std(estimates) < 0.3


def test_a_first_return_of_zero_is_finite_when_the_gamma_is_steep():
    params, data = {"kappa": 1.5, "theta": 0.038, "sigma": 0.8, "rho": -0.7}, history([0, 0.002, -0.004, 0.006])
    estimates = [SV().log_likelihood(params, data, particles=2048, seed=seed) for seed in range(8)]
    assert np.std(estimates) < 0.05
    with pytest.warns(RuntimeWarning, match="still moves"):
        SV().log_likelihood(params, data, "grid")


def test_a_sampler_may_propose_a_variance_without_noise_to_the_grid():
    data = SV().simulate(SV().example, days=50, options=False)
    params, run = SV().example | {"sigma": 1e-6}, GridLikelihood(SV(), data).tuned(SV().example, 1)
    assert total(run(params, 0)) == pytest.approx(SV().log_likelihood(params, data), abs=0.1)
