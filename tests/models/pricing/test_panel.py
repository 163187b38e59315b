from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bayesopt.models import SV, SVCJ, black_vega, implied_volatility
from bayesopt.models.errors import InputError
from bayesopt.models.likelihood import Likelihood
from bayesopt.models.pricing.panel import evaluate

WILD = {"theta": 1.4, "sigma": 2.0, "rho": -0.4, "mu_v": 0.5, "sigma_s": 0.2}


def quote_by_quote(model, params, data, variances):
    """Each date's log-density at its variance, from the adaptive pricer."""
    quotes, day = data.quotes, data.dates.get_indexer(data.quotes["date"])
    terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "maturity", "discount")}
    call, price = (quotes["type"] == "C").to_numpy(), quotes["price"].to_numpy()
    vega = black_vega(implied_volatility(price, call=call, **terms), **terms)
    sd = params["sigma_c"] * {"absolute": 1, "vega": vega, "price": price}[model.option_errors]
    densities = stats.norm.logpdf(price, model.price(params, {"v": variances[day]}, call=call, **terms), sd)
    weights = 1 / np.bincount(day)[day] if model.option_weight == "daily" else model.option_weight
    return np.bincount(day, weights * densities)


@pytest.mark.parametrize(
    ("model", "changes", "maturities"),
    [
        (SV(), {}, None),
        (SVCJ(option_weight=1), {}, None),
        (SVCJ(option_weight=1, damping=1.0), {}, [30, 200]),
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
    term = Likelihood(model, data).options(params)
    for factor in (0.9, 1.0, 1.1):
        variances = factor * data.states["v"]
        fast = [evaluate(term, row, np.sqrt(v)) for row, v in zip(term.coefficients, variances, strict=True)]
        assert np.sum(fast) == pytest.approx(quote_by_quote(model, params, data, variances).sum(), abs=0.01, rel=0)


def test_edited_quotes_are_priced_afresh():
    data = SV().simulate(SV().example, days=5, maturities=[30])
    before = SV().log_likelihood(SV().example, data, "grid")
    data.quotes["price"] += 10
    assert SV().log_likelihood(SV().example, data, "grid") < before - 1


def test_errors_relative_to_a_negative_price_are_refused():
    data = SV().simulate(SV().example, days=20, maturities=[200])
    data.quotes.loc[0, "price"] = -1.0
    with pytest.raises(InputError, match="first on 2015-01-02"):
        SV(option_errors="price").log_likelihood(SV().example, data)
