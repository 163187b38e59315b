import numpy as np
import pytest
import QuantLib as ql

from bayesopt import InputError
from bayesopt.models import SV
from bayesopt.models.pricing.black import black_price, black_vega, implied_volatility, why_no_volatility


@pytest.fixture
def contracts():
    rng = np.random.default_rng(0)
    volatility, maturity = rng.uniform(0.03, 1.5, 400), np.exp(rng.uniform(np.log(1 / 365), np.log(10), 400))
    strike = 2000 * np.exp(rng.uniform(-3, 3, 400) * volatility * np.sqrt(maturity))
    terms = {"forward": 2000.0, "strike": strike, "maturity": maturity, "discount": np.exp(-0.03 * maturity)}
    return volatility, terms, rng.random(400) < 0.5


def test_price_vega_and_inverse_agree_with_quantlib(contracts):
    volatility, terms, call = contracts
    prices, vegas = [], []
    for sigma, strike, maturity, discount, is_call in zip(
        volatility, terms["strike"], terms["maturity"], terms["discount"], call, strict=True
    ):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        calculator = ql.BlackCalculator(payoff, 2000.0, sigma * np.sqrt(maturity), discount)
        prices.append(calculator.value())
        vegas.append(calculator.vega(maturity))
    np.testing.assert_allclose(black_price(volatility, **terms, call=call), prices, rtol=1e-9)
    np.testing.assert_allclose(black_vega(volatility, **terms), vegas, rtol=1e-9)
    np.testing.assert_allclose(implied_volatility(prices, **terms, call=call), volatility, rtol=1e-8)


def test_the_inverse_holds_thirty_deviations_from_the_money():
    volatility = np.geomspace(1e-3, 5, 40)[:, None]
    strike = 100 * np.exp(np.linspace(-30, 30, 241) * volatility)
    terms = {"forward": 100.0, "strike": strike, "maturity": 1.0, "call": strike >= 100}
    price = black_price(volatility, **terms)
    assert price.min() < 1e-190
    np.testing.assert_allclose(implied_volatility(price, **terms) / volatility, 1, rtol=1e-10)


@pytest.mark.parametrize(
    ("price", "maturity", "reason"),
    [
        (9.0, 1.0, "intrinsic"),
        (10.0, 1.0, "intrinsic"),
        (-1.0, 1.0, "intrinsic"),
        (100.0, 1.0, "upper bound"),
        (np.nan, 1.0, "invalid"),
        (12.0, 0.0, "invalid"),
    ],
)
def test_an_impossible_price_gives_nan_and_a_reason(price, maturity, reason):
    terms = {"forward": 100.0, "strike": 90.0, "maturity": [maturity, 1.0]}
    assert np.isnan(implied_volatility([price, 12.0], **terms)).tolist() == [True, False]
    bad, good = why_no_volatility([price, 12.0], **terms)
    assert reason in bad
    assert good == ""


def test_no_time_or_no_volatility_leaves_the_intrinsic_value():
    terms = {"forward": 100.0, "strike": [90.0, 100.0, 110.0], "discount": 0.5}
    assert black_price(0.0, maturity=1.0, **terms).tolist() == [5, 0, 0]
    assert black_price(0.2, maturity=0.0, call=False, **terms).tolist() == [0, 0, 5]
    assert np.isnan(black_price(-0.2, maturity=1.0, **terms)).all()


def test_scalars_give_scalars():
    terms = {"forward": 100, "strike": 100, "maturity": 1}
    volatility = implied_volatility(black_price(0.2, **terms), **terms)
    assert isinstance(volatility, float)
    assert volatility == pytest.approx(0.2, rel=1e-14)


@pytest.mark.parametrize("put", ["P", " put", -1, -1.0, 0, np.False_, np.array(["p"], dtype=object)])
def test_a_put_is_a_put_by_any_of_its_names(put):
    terms = {"forward": 100.0, "strike": 110.0, "maturity": 1.0}
    flat = {"kappa": 1.5, "theta": 0.04, "sigma": 1e-9, "rho": 0.0}
    assert black_price(0.2, call=put, **terms) == pytest.approx(14.29201, abs=1e-5)
    assert SV().price(flat, {"v": 0.04}, call=put, **terms) == pytest.approx(14.29201, abs=1e-5)
    assert implied_volatility(14.29201, call=put, **terms) == pytest.approx(0.2, abs=1e-6)
    assert black_price(0.2, call=["C", "call"], **terms) == pytest.approx(4.29201, abs=1e-5)


@pytest.mark.parametrize("flag", [2, np.nan, None, "", "False"])
def test_an_unclear_flag_is_refused(flag):
    with pytest.raises(InputError, match="for a put"):
        black_price(0.2, forward=100, strike=110, maturity=1, call=flag)


def test_rounding_noise_above_the_intrinsic_value_has_no_volatility():
    strike = np.arange(200, 900) / 10
    terms = {"forward": 100, "strike": strike, "maturity": 0.25}
    assert np.isnan(implied_volatility(np.round(100 - strike, 1), **terms)).all()
    assert np.isfinite(implied_volatility(100 - strike + 1e-10, **terms)).all()
