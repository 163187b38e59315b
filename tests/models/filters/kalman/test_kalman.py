from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

from bayesopt.models import SV, SVCDEJ, SVCEJ, SVCJ, SVCJI, SVJ2, SVJ3, MarketData, black_vega, implied_volatility
from bayesopt.models.affine.moments import conditional_moments
from bayesopt.models.affine.protocol import transform_table
from bayesopt.models.core.errors import InputError
from bayesopt.models.core.named_values import with_defaults
from bayesopt.models.filters.kalman.spanned import stacked
from bayesopt.models.likelihoods.kalman import KalmanLikelihood
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.models.simulation.option_chains import simulate_chains, simulate_states

EXTERNAL = SVCDEJ(kalman={"external": "cases"})


def example(model):
    return with_defaults(model, model.example | {"sigma_kappa": 0.02})


def chains(model, days, seed=0):
    """The paper's design for any model, with whole dates and single tenors missing."""
    if model.default_filter == "kalman":
        data = model.simulate(model.example, days, seed)
    else:
        params, rng = example(model), np.random.default_rng(seed)
        law, states = model.dynamics(params, neutral=False), np.full((days + 1, len(model.states)), np.nan)
        states[0] = law.stationary_moments()[0]
        simulate_states(law, states, 1 / 252, rng)
        closes = pd.Series(100.0, pd.bdate_range("2020-01-01", periods=days + 1))
        quotes = simulate_chains(partial(model.transform, params), states, closes, 0.02, rng)
        paths = dict(zip(model.states, states.T, strict=True))
        data = MarketData(dates=closes.index, closes=closes.to_numpy(), quotes=quotes, states=paths)
    day, term = data.dates.get_indexer(data.quotes["date"]), np.round(data.quotes["maturity"] * 365)
    missing = np.isin(day, [0, 5, 6]) | ((day % 4 == 3) & (term > 10)) | ((day % 7 == 2) & (term == 30))
    return replace(data, quotes=data.quotes[~missing])


def full_filter(likelihood, params, transforms):
    """The textbook filter on all of a date's observations: its log densities, and its filtered means."""
    model, measured, noise = likelihood.model, likelihood.measurements, params["sigma_kappa"] ** 2
    law, latent = model.dynamics(params, neutral=False), np.array(model.states) != "h"
    observed = likelihood._known
    step, start = conditional_moments(law, 1 / 252), conditional_moments(law, 500)
    mean, covariance = (moment @ np.append(1, np.nan_to_num(observed[0])) for moment in start)
    increments, means = [], []
    for day in range(len(likelihood.data.dates)):
        mean, density = np.where(latent, mean, observed[day]), 0.0
        if len(slices := np.flatnonzero(measured.chains.day == day)):
            whitening = linalg.block_diag(*(measured.spanned.whitening[s] for s in slices))
            table = transforms[np.searchsorted(measured.maturities, measured.chains.maturity[slices])]
            constant, loadings = table[:, 0], table[:, 1:]
            y = whitening @ stacked(np.nan_to_num(measured.spanned.log_function[slices]) - constant).ravel()
            z = whitening @ stacked(loadings.transpose(1, 0, 2)).reshape(len(mean), -1).T
            spread = z @ covariance @ z.T + noise * np.eye(len(y))
            density = stats.multivariate_normal.logpdf(y, z @ mean, spread) + len(y) * np.log(2 * np.pi) / 2
            gain = np.linalg.solve(spread, z @ covariance).T
            mean, covariance = mean + gain @ (y - z @ mean), covariance - gain @ z @ covariance
        increments.append(density)
        means.append(mean)
        shocks, carry = step.covariance @ np.append(1, np.maximum(mean, 0)), step.mean[:, 1:]
        mean, covariance = step.mean @ np.append(1, mean), carry @ covariance @ carry.T + shocks
    return np.array(increments), np.array(means)


@pytest.mark.parametrize("model", [SVCDEJ(), EXTERNAL, SV(), SVCJ(), SVJ2(), SVJ3()], ids=str)
def test_the_collapsed_filter_equals_the_full_one_and_finds_the_variance(model):
    data, params = chains(model, 20), example(model)
    likelihood = KalmanLikelihood(model, data)
    z, maturities = 1j * np.arange(1, 16), likelihood.measurements.maturities
    increments, means = full_filter(likelihood, params, transform_table(model, params, z, maturities))
    table = model.filter(params, data, "kalman")
    assert table["log_likelihood"].to_numpy() == pytest.approx(increments, abs=1e-4)
    assert table[list(model.states)].to_numpy() == pytest.approx(np.maximum(means, 0), rel=1e-5, abs=1e-8)
    constant, loadings = model.transform(params, z, maturities[:, None])
    precise = full_filter(likelihood, params, np.hstack([constant[:, None], loadings.transpose(0, 2, 1)]))[0]
    assert model.log_likelihood(params, data, "kalman") == pytest.approx(precise.sum(), abs=0.05)
    quoted = data.dates.isin(data.quotes["date"])
    assert np.abs(table["v"] - data.states["v"])[quoted].max() < 0.002


def test_each_increment_is_the_papers_formula_in_the_collapsed_observation():
    model, params = SVCDEJ(), SVCDEJ().example
    likelihood = KalmanLikelihood(model, chains(model, 8))
    measured, filtered, table = likelihood.measurements, likelihood.run(params), likelihood.innovations(params)["v"]
    slices = np.flatnonzero(measured.chains.day == 8)
    whitening = linalg.block_diag(*(measured.spanned.whitening[s] for s in slices))
    constant, loading = model.transform(params, 1j * np.arange(1, 16), measured.chains.maturity[slices, None])
    y, z = stacked(measured.spanned.log_function[slices] - constant).ravel(), stacked(loading[..., 0]).ravel()
    w = whitening.T @ whitening / 0.02**2
    h = 1 / (z @ w @ z)
    x = h * z @ w @ y
    e, gap, g = y - z * x, x - filtered.mean[8, 0, 0], filtered.covariance[8, 0, 0, 0] + h
    day = -(np.log(g) + gap**2 / g) / 2 - e @ w @ e / 2 + np.log(h) / 2 - len(whitening) * np.log(0.02)
    assert filtered.increments[8] == pytest.approx(day, abs=1e-3)
    assert table.iloc[8][["collapsed", "residual"]].tolist() == pytest.approx([x, gap / g**0.5], rel=1e-4)
    assert table["collapsed"].isna().tolist() == [day in (0, 5, 6) for day in range(9)]


@pytest.mark.parametrize("model", [SVCDEJ(), SVCEJ(), SVCJI(), EXTERNAL], ids=str)
def test_transforms_solve_the_papers_equations(model):
    p, z = model.example, np.array([1, 3j, 20j])

    def jumps(beta):
        if "mu_j" in p:
            return [np.exp(z * p["mu_j"] + (z * p["sigma_j"]) ** 2 / 2) / (1 - beta * p["mu_v"]) - 1]
        up, down = 1 / (1 - z * p["eta_up"]) - 1, 1 / ((1 + z * p["eta_dn"]) * (1 - beta * p["mu_v"])) - 1
        return [0.3 * up + 0.7 * down] if "delta" in p else [down, up]

    def slopes(_, values):
        beta, square = values[3:6], (z * z - z) / 2
        first, *second = (each - z * fair[0] for each, fair in zip(jumps(beta), jumps(0), strict=True))
        on_v = square + (p["rho"] * p["sigma"] * z - p["kappa"]) * beta + p["sigma"] ** 2 * beta**2 / 2
        constant = p["kappa"] * p["vbar"] * beta + (p["delta0_up"] * second[0] if second else 0)
        on_h = p.get("q", 0) ** 2 * square + p.get("gamma", 0) * first
        return np.concatenate([constant, on_v + p.get("delta", p.get("delta1_dn")) * first, on_h])

    expected = integrate.solve_ivp(slopes, (0, 0.2), np.zeros(9, complex), rtol=1e-10, atol=1e-12).y[:, -1]
    constant, loadings = model.transform(p, z, np.array(0.2))
    found = np.append(constant, loadings.T)
    assert found == pytest.approx(expected[: len(found)], abs=1e-7)


@pytest.mark.parametrize("model", [SVCDEJ(), SVCEJ(), SVCJI()], ids=str)
def test_simulated_paths_have_the_models_moments(model):
    data = model.simulate(model.example, 40_000, options=False)
    v, law = data.states["v"], model.dynamics(model.example, neutral=False)
    step, terms = conditional_moments(law, 1 / 252), np.vstack([np.ones(40_000), v[:-1]])
    surprise = v[1:] - step.mean[0] @ terms

    def score(values):
        return abs(values.mean()) / values.std() * np.sqrt(len(values))

    together = law.coefficients.covariance[0] * v[:-1] + (law.coefficients.mean + law.coefficients.tail) * (
        law.coefficients.moves[:, 0]
    ) @ (law.coefficients.intensity @ terms)
    assert score(surprise) < 4
    assert score(surprise**2 - step.covariance[0, 0] @ terms) < 4
    assert score(np.expm1(data.returns)) < 4
    assert score(data.returns**2 - law.average(law.total_variance, 1 / 252) @ terms / 252) < 4
    assert score(surprise * data.returns - together / 252) < 4
    assert score(surprise * data.returns - law.coefficients.covariance[0] * v[:-1] / 252) > 4  # without the jumps


def test_simulated_quotes_are_on_the_papers_design():
    model = SVCDEJ()
    data = model.simulate(model.example, 2, maturities=[30])
    quotes, v = data.quotes, data.states["v"][data.dates.get_indexer(data.quotes["date"])]
    terms, call = {name: quotes[name] for name in ("forward", "strike", "maturity")}, quotes["type"] == "C"
    exact = model.price(model.example, {"v": v}, call=call, **terms)
    volatility = implied_volatility(exact, call=call, **terms)
    shocks = (quotes["price"] - exact) / (0.02 * volatility * black_vega(volatility, **terms))
    assert stats.kstest(shocks, "norm").pvalue > 1e-3
    first = (quotes["strike"] / quotes["forward"])[quotes["date"] == data.dates[0]].to_numpy()
    deviation = volatility[np.argmin(np.abs(first - 1))] * np.sqrt(30 / 365)
    assert np.diff(first) == pytest.approx(0.01)
    assert first[[0, -1]] == pytest.approx(np.exp(deviation * np.array([-10, 4])), abs=0.01)


def test_parameters_that_the_quotes_cannot_see_are_left_out():
    data = chains(SVCDEJ(), 3)
    assert set(Posterior(SVCJ(), data, "kalman").left_out) == {"eta_s", "eta_js"}
    assert "eta_js" in Posterior(SVCJ(fixed={"mu_s": 0.0}), data, "kalman").names
    assert set(Posterior(SVJ3(), data, "kalman").left_out) == {"eta_y", "mu_dn_p", "mu_up_p"}
    assert Posterior(SVCDEJ(), data).fixed == {"p_dn": 0.7, "pi_v": 0.0}
    assert "pi_v" in Posterior(SVCDEJ(priors={"pi_v": "normal(0, 5)"}), data).names


def test_any_start_gives_a_number_or_minus_infinity():
    model, rng = SVCDEJ(), np.random.default_rng(0)
    posterior = Posterior(model, chains(model, 8))
    density = posterior.estimator(posterior.position(model.example), 1)
    values = np.array([density(rng.normal(0, 8, posterior.dimension), 0) for _ in range(300)])
    assert (values < np.inf).all()
    assert np.isfinite(values).any()


def test_thin_slices_and_faint_functions_are_counted():
    model = SVCDEJ()
    data = model.simulate(model.example | {"vbar": 0.25}, 3)
    quotes = data.quotes[(data.quotes["date"] != data.dates[1]) | (data.quotes["type"] == "P")]
    thin, faint = KalmanLikelihood(model, replace(data, quotes=quotes)).warnings(model.example)
    assert "too few quotes: 3, against 9 used" in thin
    assert "too near zero" in faint
    assert "first on 2015-01-02" in faint


def test_edited_quotes_are_spanned_again():
    model = SVCDEJ()
    data = model.simulate(model.example, 3)
    before = model.log_likelihood(model.example, data)
    data.quotes["price"] *= 1.1
    assert model.log_likelihood(model.example, data) != pytest.approx(before, abs=1)


def test_refusals_name_the_remedy():
    model = SVCDEJ()
    data, params = model.simulate(model.example, 3), model.example
    negative = replace(data, quotes=data.quotes.assign(cases=-1.0))
    cases = {
        "needs option quotes": lambda: model.log_likelihood(params, model.simulate(params, 3, options=False)),
        "--select all": lambda: model.log_likelihood(params, SV().simulate(SV().example, 20)),
        "tenors=all": lambda: model.log_likelihood(params, model.simulate(params, 3, maturities=[90])),
        "mean reversion": lambda: model.log_likelihood(params | {"kappa": 3.0}, data),
        "Raise kappa": lambda: model.simulate(params | {"kappa": 3.0}),
        "no 'cases'": lambda: EXTERNAL.log_likelihood(EXTERNAL.example, data),
        "zero or more": lambda: EXTERNAL.log_likelihood(EXTERNAL.example, negative),
        "no state 'h'": lambda: KalmanLikelihood(SV(kalman={"external": "cases"}), data),
        "None of the": lambda: model.log_likelihood(params, replace(data, quotes=data.quotes.assign(price=-1.0))),
    }
    for remedy, call in cases.items():
        with pytest.raises(InputError, match=remedy):
            call()


def test_rounding_never_beats_a_perfect_fit():
    """With billions of jumps a year the misfit cancels to noise of either sign, and a search would climb that."""
    model = SVCDEJ()
    likelihood = KalmanLikelihood(model, model.simulate(model.example, 3))
    perfect = -likelihood.measurements.observations.ranks * np.log(0.02)
    params = example(model) | {"mu_v": 1e-10, "vbar": 1e-7, "sigma": 0.01}
    wild = [params | {"delta": delta} for delta in np.linspace(1e10, 2e10, 200)]
    assert any((likelihood.run(each).increments > perfect + 1).any() for each in wild)
    assert not any((likelihood.smooth(each) > perfect + 1).any() for each in wild)
