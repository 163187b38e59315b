from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bayesopt.models import SV, SVCJ, black_vega, implied_volatility
from bayesopt.models.likelihoods.one_factor import GridLikelihood
from bayesopt.models.pricing.panel import evaluate

WILD = {"theta": 1.4, "sigma": 2.0, "rho": -0.4, "mu_v": 0.5, "sigma_s": 0.2}


def quote_by_quote(model, params, data, variances):
    """Each date's log-density at its variance, from the adaptive pricer."""
    quotes, day = data.quotes, data.dates.get_indexer(data.quotes["date"])
    terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "maturity", "discount")}
    call, price = (quotes["type"] == "C").to_numpy(), quotes["price"].to_numpy()
    vega = black_vega(implied_volatility(price, call=call, **terms), **terms)
    least_vega = 0.05 * terms["forward"] * np.sqrt(terms["maturity"] / (2 * np.pi))
    scales = {"absolute": 1, "vega": np.fmax(vega, least_vega), "price": np.maximum(price, 1e-4 * terms["forward"])}
    sd = params["sigma_c"] * quotes.get(f"{model.option_errors}_scale", scales[model.option_errors])
    densities = stats.norm.logpdf(price, model.price(params, {"v": variances[day]}, call=call, **terms), sd)
    weights = 1 / np.bincount(day)[day] if model.option_weight == "daily" else model.option_weight
    return np.bincount(day, weights * densities)


@pytest.mark.parametrize(
    ("model", "changes", "maturities"),
    [
        (SV(), {}, None),
        (SVCJ(option_weight=1), {}, None),
        (SVCJ(option_weight=1, damping=12.0), {}, [30, 200]),
        (SVCJ(option_weight=1), WILD, None),
        (SV(option_weight=1), {"theta": 0.005, "sigma": 0.12, "sigma_c": 0.5}, None),
        (SVCJ(option_weight=1), {}, [*range(1, 30), 400, 1000]),
        (SVCJ(option_weight=0.5, option_errors="vega"), {}, None),
        (SVCJ(option_errors="price"), {}, None),
    ],
)
def test_log_likelihood_error_of_the_polynomials(model, changes, maturities):
    params = model.example | changes
    data = model.simulate(params, days=40, seed=1, maturities=maturities)
    if model.option_errors != "absolute":
        data = replace(data, quotes=data.quotes[data.quotes["price"] > 0.5])
    term = GridLikelihood(model, data).options(params)
    for factor in (0.9, 1.0, 1.1):
        variances = factor * data.states["v"]
        fast = [evaluate(term, row, np.sqrt(v)) for row, v in zip(term.coefficients, variances, strict=True)]
        assert np.sum(fast) == pytest.approx(quote_by_quote(model, params, data, variances).sum(), abs=0.01, rel=0)


def test_sharp_quotes_get_more_pieces():
    model = SVCJ()
    params = model.example | {"sigma_c": 0.02}
    data = model.simulate(params, days=40, seed=1)
    term, variances = GridLikelihood(model, data).options(params), data.states["v"]
    fast = [evaluate(term, row, np.sqrt(v)) for row, v in zip(term.coefficients, variances, strict=True)]
    assert np.sum(fast) == pytest.approx(quote_by_quote(model, params, data, variances).sum(), abs=0.05, rel=0)


def test_edited_quotes_are_priced_afresh():
    data = SV().simulate(SV().example, days=5, maturities=[30])
    before = SV().log_likelihood(SV().example, data, "grid")
    data.quotes["price"] += 10
    assert SV().log_likelihood(SV().example, data, "grid") < before - 1


@pytest.mark.parametrize("errors", ["vega", "price"])
@pytest.mark.parametrize("seed", range(4))
def test_worthless_options_do_not_take_over_scaled_errors(errors, seed):
    """On calm days the far quotes have almost no vega, and noise makes some prices negative."""
    model = SV(option_errors=errors)
    simulated = model.simulate(model.example, 100, seed, maturities=[14, 120])
    as_loaded = replace(simulated, quotes=simulated.quotes.drop(columns=f"{errors}_scale"))
    for data in (simulated, as_loaded):
        exact = quote_by_quote(model, model.example, data, data.states["v"])
        term = GridLikelihood(model, data).options(model.example)
        fast = [evaluate(term, row, v**0.5) for row, v in zip(term.coefficients, data.states["v"], strict=True)]
        assert np.sum(fast) == pytest.approx(exact.sum(), abs=0.05, rel=0)
