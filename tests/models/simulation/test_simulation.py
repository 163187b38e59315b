import numpy as np
import pytest
from scipy import stats

from bayesopt.models import SV, SVCJ, NegativeVariance

DT = 1 / 252


def test_shocks_and_jumps_follow_the_model():
    p = SVCJ().example | {"kappa": 8.0, "theta": 0.09, "lam": 20.0, "eta_s": 10.0}
    data = SVCJ().simulate(p, days=40_000, options=False)
    v, (jumped, jump_s, jump_v) = data.states["v"], (data.states[name][1:] for name in list(data.states)[1:])
    mean_jump = (
        np.exp(p["mu_s"] - p["eta_js"] + p["sigma_s"] ** 2 / 2) / (1 - p["rho_j"] * (p["mu_v"] - p["eta_jv"])) - 1
    )
    sd = np.sqrt(v[:-1] * DT)
    z1 = (data.returns - ((p["eta_s"] - 0.5) * v[:-1] - p["lam"] * mean_jump) * DT - jump_s) / sd
    z2 = (np.diff(v) - p["kappa"] * (p["theta"] - v[:-1]) * DT - jump_v) / (p["sigma"] * sd)
    sizes = (jump_s - p["mu_s"] - p["rho_j"] * jump_v)[jumped > 0] / p["sigma_s"]
    for normal in (z1, (z2 - p["rho"] * z1) / np.sqrt(1 - p["rho"] ** 2), sizes):
        assert stats.kstest(normal, "norm").pvalue > 0.001
    assert stats.kstest(z1 + p["lam"] * mean_jump * DT / sd, "norm").pvalue < 0.001  # without the compensator
    assert stats.kstest(jump_v[jumped > 0] / p["mu_v"], "expon").pvalue > 0.001
    assert stats.binomtest(int(jumped.sum()), len(jumped), p["lam"] * DT).pvalue > 0.001


def test_a_year_has_the_papers_number_of_quotes_with_the_stated_noise():
    data = SV().simulate(SV().example, days=252)
    quotes = data.quotes
    assert len(data.returns) == 252
    assert 6500 < len(quotes) < 6900
    assert (quotes["expiry"] - quotes["date"]).dt.days.between(5, 365).all()
    terms = {name: quotes[name] for name in ("forward", "strike", "maturity", "discount")}
    variance = data.states["v"][data.dates.get_indexer(quotes["date"])]
    errors = quotes["price"] - SV().price(SV().example, {"v": variance}, call=quotes["type"] == "C", **terms)
    assert stats.kstest(errors / 3, "norm").pvalue > 0.001


def test_a_path_below_zero_is_redrawn_or_reported():
    params = SV().example | {"sigma": 2.0}
    assert SV().simulate(params, options=False).states["v"].min() > 0
    with pytest.raises(NegativeVariance, match="on day"):
        SV().simulate(params, options=False, redraw=False)
