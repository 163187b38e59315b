from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from bayesopt.models import SVCDEJ, SVCEJ, SVCJI, MarketData, black_price, black_vega, implied_volatility
from bayesopt.models.core.errors import InputError
from bayesopt.models.filters.kalman.chains import select_chains
from bayesopt.models.filters.kalman.settings import KalmanSettings
from bayesopt.models.filters.kalman.spanned import characteristic_function, span, stacked
from bayesopt.models.filters.kalman.splines import between, choose_knots, fit_splines, steepest_wing

U = np.arange(1, 16)
STRIKES = np.arange(70, 116.0)


def market(strike, price, days=30, discount=1.0, **columns):
    """Out-of-the-money quotes on a forward of 100; `price` is (date, strike)."""
    price = np.atleast_2d(price)
    dates = pd.bdate_range("2020-01-01", periods=len(price))
    quotes = pd.DataFrame({"date": dates.repeat(len(strike)), "strike": np.tile(strike, len(price))})
    quotes = quotes.assign(
        expiry=quotes["date"] + pd.Timedelta(days=days),
        type=np.where(quotes["strike"] >= 100, "C", "P"),
        price=price.ravel(),
        forward=100.0,
        discount=discount,
        maturity=days / 365,
        **columns,
    )
    return MarketData(dates=dates, closes=np.full(len(dates), 100.0), quotes=quotes)


def skewed(strike, days=30):
    volatility = np.sqrt(0.03 - 0.15 * np.log(strike / 100))
    return black_price(volatility, forward=100, strike=strike, maturity=days / 365, call=strike >= 100)


def model_prices(model, v, strike, days, discount=1.0):
    terms = {"forward": 100, "strike": strike, "maturity": days / 365, "discount": discount}
    return model.price(model.example, {"v": v}, call=strike >= 100, **terms)


def spanned_from(data, **settings):
    return span(select_chains(data, KalmanSettings(**settings)), KalmanSettings(**settings))


@pytest.mark.parametrize("model", [SVCDEJ(), SVCEJ(), SVCJI()], ids=str)
@pytest.mark.parametrize(("v", "days"), [(0.015, 10), (0.015, 60), (0.1, 30)])
def test_clean_prices_span_the_models_function(model, v, days):
    strike = np.arange(40, 150, 0.5)
    price = model_prices(model, v, strike, days, discount=0.97)
    data = market(strike[price > 1e-8], price[price > 1e-8], days, discount=0.97)
    constant, loading = model.transform(model.example, 1j * U, np.array(days / 365))
    # A quote's usual noise moves the last argument by 1e-3 or more.
    assert spanned_from(data).log_function[0] == pytest.approx(constant + loading[:, 0] * v, abs=5e-5)


def test_the_phase_is_continuous_and_a_faint_function_is_cut_short():
    strike = 100 * np.exp(np.linspace(-12, 6, 200))
    price = black_price(2.0, forward=100, strike=strike, maturity=1.0, call=strike >= 100)
    logarithm = spanned_from(market(strike, price, 365), tenors=(), floor=1e-4).log_function[0]
    assert logarithm[:2] == pytest.approx(-2 * U[:2] * (U[:2] + 1j), abs=1e-4)  # the second phase is past -pi
    assert np.isnan(logarithm[2:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_integral_of_a_ragged_smile_matches_adaptive_quadrature(seed):
    rng = np.random.default_rng(seed)
    strike = np.sort(np.append(rng.uniform(75, 99, 8), rng.uniform(101, 110, 4)))
    smiles = fit_splines(select_chains(market(strike, skewed(strike) * rng.uniform(0.95, 1.05, 12)), KalmanSettings()))
    knots, ends = smiles.moneyness, smiles.variance[[0, -1]]

    def integrand(m):
        beyond = np.array([knots[0] - m, m - knots[-1]])
        if beyond.max() >= 0:
            variance = (ends + smiles.wings[0] * beyond)[beyond.argmax()]
        else:
            variance = between(smiles, np.searchsorted(knots, m) - 1, m)
        return np.exp((1j * U - 1) * m) * black_price(
            variance**0.5, forward=1, strike=np.exp(m), maturity=1, call=m > 0
        )

    integral = integrate.quad_vec(integrand, -4, 2, epsabs=1e-11, points=[*knots, 0])[0]
    assert characteristic_function(smiles, 15)[0][0] == pytest.approx(1 - U * (U + 1j) * integral, abs=1e-7)


def whitened_noise(v, days, strike, **settings):
    """The covariance, over 1,500 noisy copies of one slice, of errors that should be white."""
    terms, clean = {"forward": 100, "strike": strike, "maturity": days / 365}, model_prices(SVCDEJ(), v, strike, days)
    volatility = implied_volatility(clean, call=strike >= 100, **terms)
    noise = volatility * black_vega(volatility, **terms) * np.random.default_rng(1).standard_normal((1500, len(strike)))
    noisy = spanned_from(market(strike, clean + 0.02 * noise, days), **settings).log_function
    whitening = spanned_from(market(strike, clean, days), **settings).whitening[0]
    return np.cov(whitening @ stacked(noisy).T / 0.02)


def test_the_papers_error_covariance_matches_simulation_where_the_strikes_cover_the_jumps():
    covariance = whitened_noise(0.05, 30, np.arange(45, 128.0), wing_error=0)
    assert len(covariance) >= 4
    standard_errors = np.sqrt((1 + np.eye(len(covariance))) / 1500)
    assert np.abs((covariance - np.eye(len(covariance))) / standard_errors).max() < 4


def test_on_a_calm_day_most_of_the_noise_comes_through_the_wings():
    strike = np.arange(86, 106.0)
    without, counted = (np.linalg.eigvalsh(whitened_noise(0.006, 10, strike, wing_error=x)).max() for x in (0, 20))
    assert counted < 2 < 3 < without  # by how much the variance is understated, in the worst direction


def lowest_density(end, variance, slope):
    """Of a straight wing, as a multiple of Black's (Gatheral, The Volatility Surface, equation 1.10)."""
    distance = np.append(0, np.geomspace(1e-5, 50, 400))
    w = variance + slope * distance
    return ((1 - (abs(end) + distance) * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4)).min()


def test_the_steepest_wing_is_the_steepest_with_no_negative_density():
    rng = np.random.default_rng(0)
    for end, variance in zip(rng.uniform(-1, 1, 600) ** 3 * 3, 10 ** rng.uniform(-4, 0.7, 600), strict=True):
        slope = steepest_wing(end, variance)
        assert lowest_density(end, variance, slope * rng.random()) > 0
        assert lowest_density(end, variance, slope) > -1e-12
        assert slope == 2 or lowest_density(end, variance, 1.02 * slope) < 0


def test_wings_go_on_at_the_splines_slope_within_their_bounds():
    smiles = fit_splines(select_chains(market(STRIKES, skewed(STRIKES)), KalmanSettings()))
    assert smiles.wings[0] == pytest.approx([0.15 * 30 / 365, 0])  # a falling right wing is held level
    steep = black_price(0.15 + 30 * np.log(STRIKES / 100) ** 4, forward=100, strike=STRIKES, maturity=30 / 365)
    smiles = fit_splines(select_chains(market(STRIKES, steep - np.maximum(100 - STRIKES, 0)), KalmanSettings()))
    assert smiles.wings[0, 0] == smiles.steepest[0, 0] < -smiles.slope[0]


def test_knots_skip_stale_and_disorderly_quotes_which_the_spline_then_smooths():
    price, volume = skewed(STRIKES), np.where(STRIKES == 96, 1, 50)
    price[STRIKES == 92] = 1.01 * price[STRIKES == 93]
    chains = select_chains(market(STRIKES, price, volume=volume), KalmanSettings())
    knots = choose_knots(chains)
    assert set(range(87, 111)) - set(STRIKES[knots]) == {92, 93, 96}
    misses = np.abs(fit_splines(chains).variance / chains.variance - 1)
    assert misses[STRIKES == 92] > 0.02
    assert misses[np.abs(STRIKES - 102) <= 1].max() < 1e-3


def test_a_stray_tick_across_a_wide_gap_does_not_swing_the_spline():
    strike = np.array([76, 76.5, *np.arange(94, 104, 0.25)])
    price = skewed(strike, 10)
    stray = price * np.where(strike == 76.5, 2.5, 1)
    exact, swung = (spanned_from(market(strike, each, 10)).log_function for each in (price, stray))
    assert np.abs(swung - exact).max() < 2e-4


def test_tenors_are_the_nearest_from_below_that_have_enough_quotes():
    parts = [market(STRIKES, skewed(STRIKES, days), days) for days in (1, 5, 7, 20, 50, 90)]
    parts += [market(strike, skewed(strike, 60), days) for days, strike in ((60, STRIKES[27:33]), (55, STRIKES[:31]))]
    data = replace(parts[0], quotes=pd.concat([part.quotes for part in parts]))
    chains = select_chains(data, KalmanSettings())
    assert (list(np.round(chains.maturity * 365)), chains.thin) == ([7, 20, 50], 2)
    assert list(np.round(select_chains(data, KalmanSettings.of({"tenors": "all"})).maturity * 365)) == [
        5,
        7,
        20,
        50,
        90,
    ]


def test_only_one_well_quoted_out_of_the_money_option_a_strike_is_read():
    price = skewed(STRIKES)
    data = market(STRIKES, price, bid=np.select([STRIKES == 70, STRIKES == 71], [0, price / 11], price), ask=price)
    other = data.quotes.assign(type=np.where(STRIKES > 100, "P", "C"), price=price + np.abs(STRIKES - 100))
    both = pd.concat([data.quotes, data.quotes, other]).sample(frac=1, random_state=0)
    chains = select_chains(replace(data, quotes=both), KalmanSettings())
    assert chains.moneyness == pytest.approx(np.log(STRIKES[2:] / 100))
    calls = select_chains(replace(data, quotes=both[both["type"] == "C"]), KalmanSettings())
    assert calls.variance == pytest.approx(chains.variance, rel=1e-6)


def test_settings_may_be_text():
    given = {"tenors": "30, 10", "arguments": "20", "threshold": "1e-7"}
    assert KalmanSettings.of(given) == KalmanSettings(arguments=20, threshold=1e-7, tenors=(10, 30))


@pytest.mark.parametrize(
    "given",
    [
        {"argument": 15},
        {"arguments": 2.5},
        {"arguments": 10**400},
        {"threshold": "small"},
        {"dt": 0},
        {"floor": float("nan")},
        {"tenors": []},
        {"tenors": [0.1, 0.5]},
        {"external": [1.0]},
    ],
)
def test_bad_settings_are_refused_by_name(given):
    with pytest.raises(InputError, match=next(iter(given))):
        SVCDEJ(kalman=given)


def test_any_ragged_slices_give_finite_observations():
    rng, parts = np.random.default_rng(0), []
    for days in range(2, 202):
        gaps = 10 ** rng.uniform(-4.5, -0.5, (2, rng.integers(2, 15)))
        strike = 100 * np.exp(np.append(-np.cumsum(gaps[0]), np.cumsum(gaps[1])))
        volatility = 10 ** rng.uniform(-1.5, 0.3) * rng.lognormal(0, 0.5, len(strike))
        price = black_price(volatility, forward=100, strike=strike, maturity=days / 365, call=strike >= 100)
        parts.append(pd.DataFrame({"strike": strike, "price": price, "maturity": days / 365}))
    quotes, data = pd.concat(parts), market(STRIKES, skewed(STRIKES))
    shared = data.quotes.iloc[0][["date", "expiry", "forward", "discount"]]
    quotes = quotes.assign(**shared, type=np.where(quotes["strike"] >= 100, "C", "P"))
    spanned = spanned_from(replace(data, quotes=quotes), tenors=(), min_quotes=4)
    assert np.isfinite(spanned.log_function[:, 0]).sum() > 150
    assert all(np.isfinite(rows).all() for rows in spanned.whitening)
