import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from bayesopt.models import SV, SVCJ, SVJR
from bayesopt.models.core.errors import InputError
from bayesopt.models.families.catalogue import MODELS
from bayesopt.models.pricing.quadrature import FilonRule

STRIKES = np.array([20, 70, 95, 100, 105, 130, 400.0])


def test_reference_price(reference_price):
    row, model = reference_price, MODELS[reference_price["model"].lower()]()
    params = {parameter.name: row[parameter.name] for parameter in model.parameters if parameter.name in row}
    terms = {name: row[name] for name in ("forward", "strike", "maturity", "discount")}
    price = model.price(params, {"v": row["v"]}, call=row["type"] == "C", **terms)
    assert price == pytest.approx(row["price"], abs=row["tolerance"], rel=0)


@pytest.mark.parametrize("days", [7, 90, 1500])
def test_premia_give_quantlibs_bates_prices(days):
    p = SVJR().example
    kappa, today = p["kappa"] - p["eta_v"], ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    diffusion = 0.05, kappa, p["kappa"] * p["theta"] / kappa, p["sigma"], p["rho"]
    jumps = p["lam"], p["mu_s"] - p["eta_js"], p["sigma_s"]
    process = ql.BatesProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(100)), *diffusion, *jumps)
    expected = []
    for strike in STRIKES[1:-1]:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + days))
        option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-11, 100_000))
        expected.append(option.NPV())
    prices = SVJR().price(p, {"v": 0.05}, forward=100, strike=STRIKES[1:-1], maturity=days / 365, call=False)
    np.testing.assert_allclose(prices, expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize("model", MODELS.values())
def test_damping_agrees_with_lewis(model):
    terms = {"forward": 100, "strike": STRIKES, "maturity": np.array([[0.02], [1.0]])}
    state = dict.fromkeys(model.states, 0.03)
    lewis, damped = (model(damping=alpha).price(model().example, state, **terms) for alpha in (None, 1.5))
    np.testing.assert_allclose(damped, lewis, atol=1e-8, rtol=0)


def test_a_damping_past_the_moment_explosion_is_refused():
    params = SV().example | {"rho": 0.7, "sigma": 1.5}
    with pytest.raises(InputError, match="explodes"):
        SV(damping=3).price(params, {"v": 0.04}, forward=100, strike=100, maturity=5)


@pytest.mark.parametrize("maturity", [0, 1 / 365, 0.3, 30])
@pytest.mark.parametrize("variance", [0, 0.04, 2.0])
def test_prices_allow_no_arbitrage(maturity, variance):
    strikes = np.linspace(5, 300, 60)
    terms = {"forward": 100, "strike": strikes, "maturity": maturity, "discount": 0.9}
    calls, puts = (SVCJ().price(SVCJ().example, {"v": variance}, call=call, **terms) for call in (True, False))
    assert min(calls.min(), puts.min()) >= 0
    assert np.diff(calls).max() < 1e-9
    assert np.diff(calls, 2).min() > -1e-8
    np.testing.assert_allclose(calls - puts, 0.9 * (100 - strikes), atol=1e-10)


def test_variances_broadcast_against_strikes():
    variances, terms = np.linspace(0.01, 0.5, 90), {"forward": 100, "strike": STRIKES, "maturity": 0.5}
    table = SV().price(SV().example, {"v": variances[:, None]}, **terms)
    np.testing.assert_allclose(table[70], SV().price(SV().example, {"v": variances[70]}, **terms), atol=1e-9)


@pytest.mark.parametrize("k", [0, -0.01, 0.7, np.pi, -9, 150])
def test_filon_rule_against_quadrature(k):
    rule = FilonRule.doubling(0.5, 32, order=16)
    exact = [quad(lambda u: 1 / (1 + u * u), 0, 32, weight=kind, wvar=k, epsabs=1e-13)[0] for kind in ("cos", "sin")]
    integral = rule.weights(np.array([k], dtype=float)) @ (1 / (1 + rule.nodes.ravel() ** 2))
    assert integral[0] == pytest.approx(exact[0] - 1j * exact[1], abs=1e-11)


@pytest.mark.parametrize("damping", [5, 12, 20])
def test_a_large_damping_does_not_misprice_low_strikes(damping):
    params = {"kappa": 1.5, "theta": 0.04, "sigma": 0.3, "rho": -0.7}
    terms = {"forward": 100.0, "strike": [1, 5, 20, 60, 100], "maturity": 0.25, "call": False}
    damped, plain = (model.price(params, {"v": 0.04}, **terms) for model in (SV(damping=damping), SV()))
    assert damped[:3].max() < 1e-8
    np.testing.assert_allclose(damped, plain, atol=1e-8)
