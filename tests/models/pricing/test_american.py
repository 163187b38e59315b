from itertools import product

import numpy as np
import pytest

from bayesopt.models.pricing.american import american_price, american_volatility
from bayesopt.models.pricing.black import black_price

RATE = 0.06


def terms(strike, days, dividend, call):
    maturity, carry = days / 365, RATE - dividend
    forward, discount = 100 * np.exp(carry * maturity), np.exp(-RATE * maturity)
    return {"forward": forward, "strike": strike, "maturity": maturity, "discount": discount, "call": call}


def quantlib_price(volatility, strike, days, dividend, call):
    """From the integral equation of the exercise boundary, which shares nothing with a tree."""
    ql = pytest.importorskip("QuantLib")
    today, basis = ql.Date(2, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, rate, basis)) for rate in (dividend, RATE)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, basis)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


@pytest.mark.parametrize("dividend", [0.0, RATE, 0.1], ids=["no dividend", "future", "high dividend"])
def test_the_tree_agrees_with_quantlib(dividend):
    premia = []
    for volatility, strike, days, call in product([0.15, 0.5], [85, 100, 110], [10, 40, 365], [True, False]):
        exact, contract = quantlib_price(volatility, strike, days, dividend, call), terms(strike, days, dividend, call)
        assert american_price(volatility, **contract, carry=RATE - dividend) == pytest.approx(exact, abs=0.02)
        fine = american_price(volatility, **contract, carry=RATE - dividend, steps=2001)
        assert fine == pytest.approx(exact, abs=0.002)
        premia.append(exact - black_price(volatility, **contract))
        if days == 40 and (strike == 100 or call == (strike > 100)):
            assert american_volatility(exact, **contract, carry=RATE - dividend) == pytest.approx(volatility, abs=1e-4)
    assert max(premia) > 0.3  # so a European price would fail


def test_the_volatility_is_recovered_unless_exercise_is_due():
    rng = np.random.default_rng(0)
    volatility, dividend = rng.uniform(0.05, 1.5, 500), rng.uniform(0, 0.1, 500)
    days, call = rng.uniform(2, 700, 500), rng.random(500) < 0.5
    strike = 100 * np.exp(rng.uniform(-2.5, 2.5, 500) * volatility * np.sqrt(days / 365))
    contract = terms(strike, days, dividend, call) | {"carry": RATE - dividend}
    price = american_price(volatility, **contract)
    due = price < np.where(call, 100 - strike, strike - 100) + 1e-9
    found = american_volatility(price, **contract)
    assert 10 < due.sum() < 250
    assert np.isnan(found[due]).all()
    np.testing.assert_allclose(found[~due], volatility[~due], atol=1e-6)


def test_impossible_input_gives_nan():
    contract = terms(110.0, 40, 0.0, False) | {"carry": RATE}
    assert np.isnan(american_volatility([9.0, 0.0, -1.0, 111.0, np.nan], **contract)).all()
    assert np.isnan(american_price([-0.1, np.nan], **contract)).all()
    assert american_volatility([], **contract).shape == (0,)
