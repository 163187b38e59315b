from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesopt as bo
from bayesopt.analysis import checks
from bayesopt.analysis.one_day import one_day
from bayesopt.models import SV, SVCJ, SVJ2, SVJ3, SVJR
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.core.market_data import DT
from bayesopt.models.simulation.paths import simulate_paths
from bayesopt.results.run import record_of
from bayesopt.runfile.record import Trace


@pytest.fixture(scope="module", autouse=True)
def fewer_paths():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesopt.analysis.draws._PATHS", 200)
        yield


@pytest.fixture(scope="module")
def joint(run_at, market):
    return bo.study(run_at(*market, spread=0.002), draws=5)


@pytest.fixture(scope="module")
def long_history():
    model = SVCJ()
    params = model.example | {"lam": 8.0, "kappa": 8.0, "eta_js": 0.0, "eta_jv": 0.0}  # returns hide the premia
    return model, params, model.simulate(params, 2000, seed=0, options=False)


@pytest.fixture(scope="module")
def at_truth(run_at, long_history):
    return bo.study(run_at(*long_history))


def coverage(study, truth, smoothed):
    """The share of dates whose band holds the truth, less 90%, in standard errors from blocks of 100 days."""
    table = study.states(smoothed)
    inside = ((table["v_low"] < truth) & (truth < table["v_high"])).to_numpy()[1:].reshape(-1, 100).mean(axis=1)
    return (inside.mean() - 0.9) / stats.sem(inside)


@pytest.mark.parametrize("smoothed", [True, False])
def test_bands_have_their_coverage(at_truth, long_history, smoothed):
    assert abs(coverage(at_truth, long_history[2].states["v"], smoothed)) < 3


def test_value_at_risk_has_its_coverage(at_truth):
    assert at_truth.backtest((0.9, 0.95, 0.99))["p_value"].min() > 0.003
    assert at_truth.residual_tests()["p_value"].min() > 0.002
    assert stats.kstest(at_truth.residuals()["probability"], "uniform").pvalue > 0.003


def test_a_wrong_model_fails_those_checks(run_at, long_history):
    _, params, data = long_history
    wrong = bo.study(run_at(SV(), params | {"sigma": 0.1}, data))
    assert coverage(wrong, data.states["v"], True) < -3
    assert wrong.backtest()["p_value"].min() < 0.003
    assert wrong.residual_tests()["p_value"].min() < 0.002


def test_shocks_are_standard_normal_with_the_models_correlation(at_truth, long_history):
    moments, error = at_truth.shock_moments(), 2000**-0.5
    assert moments["mean"].abs().max() < 3 * error
    assert (moments["sd"] - 1).abs().max() < 3 * error / 2**0.5
    assert moments["excess_kurtosis"].abs().max() < 3 * error * 24**0.5
    assert moments.loc["v", "correlation_return"] == pytest.approx(long_history[1]["rho"], abs=3 * error * 0.19)


def test_large_jumps_are_found_with_their_sizes(at_truth, long_history):
    truth, plain = long_history[2].states["return_jump"][1:], long_history[2].returns < -0.07
    found = at_truth.jumps()[plain]
    assert len(found) >= 3
    assert found["probability"].min() > 0.8
    assert (found["return_jump"] - truth[plain]).abs().max() < 0.04


def test_a_months_realized_variation_has_the_expected_mean(at_truth):
    table = at_truth.variation()
    for kind, realized in (("variance", "realized_variance"), ("quarticity", "tripower_quarticity")):
        ratio = table[realized] / table[f"expected_{kind}"]
        assert abs(ratio.mean() - 1) < 3 * ratio.sem()


@pytest.mark.parametrize("model", [SVCJ(), SVJ3()], ids=repr)
def test_one_days_law_and_the_quarticity_agree_with_simulation(model):
    jumpy = {name: 8.0 for name in ("lam", "lam3_dn", "lam0_up") if name in model.example}
    law, count = model.dynamics(complete_values(model, model.example | jumpy), neutral=False), 30_000
    start = np.array([0.05, 0.03, 1.0])[: len(model.states)]
    returns, states = simulate_paths(law, np.tile(start, (count, 1)), 21, np.random.default_rng(0))
    grid = np.linspace(-0.12, 0.08, 2001)
    below, density = one_day(law.coefficients, np.tile(start, (1, len(grid), 1)), grid, np.random.default_rng(0))[:2]
    for point in (400, 800, 1200, 1500):
        error = np.sqrt(below[point] * (1 - below[point]) / count)
        assert np.mean(returns[:, 0] < grid[point]) == pytest.approx(below[point], abs=4 * error)
    assert np.gradient(below, grid)[1:-1] == pytest.approx(density[1:-1], rel=1e-3)
    means, ones = np.trapezoid(states["v"] ** 2, axis=1) / 21, np.append(1, start)
    assert ones @ checks.quarticity_form(law, 21 * DT) @ ones == pytest.approx(means.mean(), abs=4 * stats.sem(means))
    mean, covariance = law.stationary_moments()
    assert ones @ checks.quarticity_form(law, 1e5) @ ones == pytest.approx(mean[0] ** 2 + covariance[0, 0], rel=1e-4)


def test_forecasts_are_blacks_when_the_variance_stands_still(run_at):
    params = {"kappa": 50.0, "theta": 0.04, "sigma": 0.05, "rho": 0.0, "eta_s": 2.5}
    data = replace(SV().simulate(params, 30), carry=np.full(30, 0.05))
    row = bo.study(run_at(SV(), params, data)).forecast(10, 0.95).loc[10]
    mean, sd, z = (0.05 + 2 * 0.04) * 10 * DT, 0.2 * np.sqrt(10 * DT), stats.norm.ppf(0.05)
    error = 4 * sd * np.sqrt(0.05 * 0.95 / 100_000) / stats.norm.pdf(z)
    assert row["volatility"] == pytest.approx(0.2, abs=0.001)
    assert row["value_at_risk_95"] == pytest.approx(-np.expm1(mean + sd * z), abs=error)
    tail = np.exp(mean + sd**2 / 2) * stats.norm.cdf(z - sd) / 0.05
    assert row["expected_shortfall_95"] == pytest.approx(1 - tail, abs=1.2 * error)


def test_premia_are_the_closed_forms(run_at):
    model = SVJR()
    p = model.example
    study = bo.study(run_at(model, p, model.simulate(p, 5, maturities=[30])))
    variance, premia = study.states()["v"], study.premia(63)

    def average(speed):
        level = p["kappa"] * p["theta"] / speed
        return level + (variance - level) * -np.expm1(-speed / 4) / (speed / 4)

    jumps = p["lam"] * (p["mu_s"] ** 2 - (p["mu_s"] - p["eta_js"]) ** 2)
    growth = p["lam"] * np.exp(p["mu_s"] + p["sigma_s"] ** 2 / 2) * -np.expm1(-p["eta_js"])
    assert np.allclose(premia["equity"], p["eta_s"] * average(p["kappa"]) + growth)
    assert np.allclose(premia["variance"], average(p["kappa"]) - average(p["kappa"] - p["eta_v"]) + jumps)


def test_option_errors_are_the_noise_that_was_added(joint, market):
    errors, cells = joint.option_errors(), joint.pricing_errors()
    overall = joint.pricing_errors(()).iloc[0]
    assert overall["price_rmse"] == pytest.approx(market[1]["sigma_c"], rel=0.12)  # the state absorbs a little
    assert cells["quotes"].sum() == len(errors) == len(market[2].quotes)
    assert np.average(cells["price_rmse"] ** 2, weights=cells["quotes"]) == pytest.approx(overall["price_rmse"] ** 2)
    both = errors.dropna()
    assert np.array_equal(np.sign(both["implied_error"]), np.sign(both["model_price"] - both["price"]))


def test_new_options_are_priced_around_the_true_price(joint, market):
    (model, params, data), terms = market, {"forward": 100.0, "strike": [90, 100, 105], "maturity": 0.3}
    table = joint.price(**terms, call=False, date=data.dates[40])
    true = model.price(params, {"v": data.states["v"][40]}, **terms, call=False)
    assert np.all(abs(table["price"] - true) < 1.2 * (table["price_high"] - table["price_low"]))  # 4 sds
    assert np.allclose(bo.models.black_price(table["implied_low"], **terms, call=False), table["price_low"])


def test_no_implied_volatility_is_made_from_the_integrals_noise(run_at):
    model, flat = SV(), {"kappa": 5.0, "theta": 0.01, "sigma": 0.05, "rho": 0.0, "eta_s": 0.0}
    study, strike = bo.study(run_at(model, flat, model.simulate(flat, 30, options=False))), np.arange(60, 150)
    with pytest.warns(UserWarning, match="no premia"):
        implied = study.price(forward=100, strike=strike, maturity=7 / 365, call=strike >= 100)["implied"]
    assert implied[abs(strike - 100) < 5].notna().all() and implied[abs(strike - 100) > 15].isna().all()
    assert implied.dropna().between(0.09, 0.11).all()


def test_bands_include_the_uncertainty_in_the_parameters(run_at, market, joint):
    narrow, wide = (each.premia().mean() for each in (joint, bo.study(run_at(*market, spread=0.02), draws=20)))
    assert wide["variance_high"] - wide["variance_low"] > 2 * (narrow["variance_high"] - narrow["variance_low"])


@pytest.mark.filterwarnings("ignore::bayesopt.ConvergenceWarning")
def test_the_draws_represent_jumps_whose_sizes_vary_widely(run_at):
    model = SVJR()
    run = run_at(model, model.example, model.simulate(model.example, 5, options=False), spread=0.01)
    sizes = 0.04 * np.exp(np.random.default_rng(0).standard_normal((4, 50)))
    kept = {name: chains[:, :50] for name, chains in run.posterior.items()} | {"sigma_s": sizes}
    stats = {name: chains[:, :50] for name, chains in record_of(run).kept.stats.items()}
    study = bo.study(bo.Run(replace(record_of(run), kept=Trace(kept, stats)), None, model), draws=20)
    ranks = np.sort(sizes, axis=None).searchsorted(np.sort(study.parameters()["sigma_s"]))
    assert np.abs(ranks - np.arange(5, 200, 10)).max() < 10  # a plain sample misses by about 35


def test_answers_depend_on_the_seed_and_not_on_their_order(run_at, market, joint):
    again, other = (bo.study(run_at(*market, spread=0.002), draws=5, seed=seed) for seed in (0, 1))
    again.residuals()
    spoilt = again.states()
    spoilt["v"] = 0.0
    pd.testing.assert_frame_equal(again.states(), joint.states())
    assert not other.states().equals(joint.states())


def test_a_run_on_returns_alone_says_what_it_cannot_know(at_truth):
    assert "variance" not in at_truth.premia()
    with pytest.warns(UserWarning, match="no premia"):
        at_truth.price(forward=100, strike=100, maturity=0.5)
    with pytest.raises(bo.InputError, match="no index options"):
        at_truth.option_errors()


def test_a_multi_factor_model_with_gaps_answers_too(run_at):
    model = SVJ2()
    # Without options a fit holds no premium but the variance's, so the data must have no other.
    params = {name: value for name, value in model.example.items() if not name.startswith(("phi", "psi"))}
    params = {name: value for name, value in params.items() if name == "kappa_v_p" or not name.endswith("_p")}
    data = replace(model.simulate(params, 60, seed=1), gaps=np.arange(60) % 20 == 7)
    study = bo.study(run_at(model, params | {"vix_share": 0.001}, data))
    states, vix = study.states(), study.vix()
    assert np.all(abs(states["v"] - data.states["v"]) < 1.4 * (states["v_high"] - states["v_low"]))
    assert 0.3 < vix["error_of_square"].std() / params["sigma_vix"] < 1.2
    assert study.residuals()["residual"].isna().sum() == study.shocks()["return"].isna().sum() == 3
    assert list(study.shock_moments().index) == ["return", "v", "m"]
    assert study.variation().notna().all(axis=None)
    call, put = study.price_vix(strike=0.2, maturity=0.1, call=[True, False]).itertuples()
    assert call.price - put.price == pytest.approx(call.future - 0.2)
    assert study.plot_realized().has_data()
    assert study.plot_vix().has_data()


@pytest.mark.parametrize(
    ("name", "arguments"), [("volatility", ()), ("smiles", ()), ("prior", ("rho",)), ("pair", ("rho", "lam"))]
)
def test_a_plot_goes_on_the_axes_given_or_on_its_own(joint, name, arguments):
    plot, ax = getattr(joint, f"plot_{name}"), Figure().subplots()
    assert plot(*arguments, ax=ax) is ax
    assert ax.has_data()
    assert plot(*arguments).figure is not ax.figure


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda study: study.forecast(days=0), "whole trading days"),
        (lambda study: study.forecast(days=10**9), "whole trading days"),
        (lambda study: study.forecast(levels=99), "between 0 and 1"),
        (lambda study: study.forecast(levels=0.01), "such as 0.99"),
        (lambda study: study.forecast(date="2031-01-01"), "`update`"),
        (lambda study: study.forecast(date="soon"), "date must lie"),
        (lambda study: study.pricing_errors("strike"), "Unknown grouping"),
        (lambda study: study.option_errors("vix"), "no VIX options"),
        (lambda study: study.price(forward=1, strike=[1, 2], maturity=[1, 2, 3]), "broadcast"),
        (lambda study: study.price(forward=1, strike=-1, maturity=1), "strike must be"),
        (lambda study: study.price(forward=1, strike=np.ones(10**6), maturity=1), "at a time"),
        (lambda study: study.plot_trace("kapa"), "Did you mean 'kappa'"),
        (lambda study: bo.study(study.run, draws=0), "draws must be"),
        (lambda study: bo.study(study.run, SV()), "different model"),
        (lambda study: bo.study(bo.Run(replace(record_of(study.run), kept=Trace()), None)), "no kept draws"),
    ],
)
def test_bad_questions_are_refused(joint, ask, message):
    with pytest.raises(bo.InputError, match=message):
        ask(joint)


def test_prices_a_day_ahead_use_the_state_expected_the_day_before(run_at, market):
    model, params, data = market
    study = bo.study(run_at(model, params, data))
    errors, day = study.option_errors(ahead=True), data.dates[30]
    v = study.states(smoothed=False)["v"].iloc[29]
    law = model.dynamics(params, neutral=False).generator
    quotes = errors[errors["date"] == day]
    terms = {name: quotes[name] for name in ("forward", "strike", "maturity", "discount")}
    expected = model.price(params, {"v": v + law[1] @ [1, v] / 252}, **terms, call=quotes["type"] == "C")
    np.testing.assert_allclose(quotes["model_price"], expected, atol=0.01)
    assert (errors["model_price"].isna() == (errors["date"] == data.dates[0])).all()
    assert errors["price_error"].std() > study.option_errors()["price_error"].std()
