"""SVI and the mixture of lognormals, on smiles of known parameters."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from bayesopt.models.pricing.black import implied_volatility
from bayesopt.models.smiles.mixture import Mixtures, fit_mixtures
from bayesopt.models.smiles.slices import as_rows
from bayesopt.models.smiles.svi import Svi, fit_svi


def ragged(rng, low, high, size, fewest):
    lengths = rng.integers(fewest, 40, size)
    return as_rows(np.repeat(np.arange(size), lengths), np.concatenate([np.linspace(low, high, n) for n in lengths]))


def random_svi(rng, size):
    b, rho, m, sigma = rng.uniform([0.02, -0.9, -0.05, 0.03], [0.15, 0.2, 0.06, 0.2], (size, 4)).T
    return Svi(rng.uniform(0.001, 0.01, size) - b * sigma * np.sqrt(1 - rho**2), b, rho, m, sigma)


def test_svi_recovers_its_parameters():
    rng = np.random.default_rng(0)
    truth, x = random_svi(rng, 400), ragged(rng, -0.28, 0.15, 400, fewest=8)
    fitted = fit_svi(x, truth.total_variance(x))
    assert (truth.a < 0).any()
    for name in vars(truth):
        np.testing.assert_allclose(getattr(fitted, name), getattr(truth, name), atol=1e-5, err_msg=name)


def test_svi_fits_noisy_smiles_as_well_as_a_search_from_the_truth():
    rng = np.random.default_rng(1)
    truth, x = random_svi(rng, 20), np.linspace(-0.28, 0.15, 25)
    variance = truth.total_variance(x) * rng.lognormal(0, 0.02, (20, 25))
    fitted = fit_svi(np.tile(x, (20, 1)), variance)
    for row, start in enumerate(np.column_stack(list(vars(truth).values()))):

        def errors(values, row=row):
            return (Svi(*values[:, None]).total_variance(x)[0] - variance[row]) / np.sqrt(variance[row])

        best = optimize.least_squares(errors, start, bounds=([-1, 0, -1, -0.4, 1e-3], [1, 1, 1, 0.3, 2]))
        ours = errors(np.array([values[row] for values in vars(fitted).values()]))
        assert ours @ ours < 1.05 * 2 * best.cost


@pytest.mark.parametrize("slope", [0.0, -0.03, 0.02])
def test_svi_fits_straight_smiles_without_a_negative_variance(slope):
    x = np.linspace(-0.1, 0.05, 9)[None]
    fitted = fit_svi(x, 0.004 + slope * x)
    np.testing.assert_allclose(fitted.total_variance(x), 0.004 + slope * x, rtol=2e-3)
    assert fitted.total_variance(np.linspace(-5, 5, 1001)).min() >= 0


def volatilities(mixtures, moneyness, maturity):
    terms = {"forward": 1.0, "strike": moneyness, "maturity": maturity[:, None], "call": moneyness >= 1}
    return implied_volatility(mixtures.price(moneyness), **terms)


def random_mixtures(rng, size):
    maturity = rng.uniform(0.02, 1, size)
    scale = (rng.uniform(0.1, 0.5, size) * np.sqrt(maturity))[:, None]
    weight = rng.dirichlet([12, 6, 2], size)
    mean = np.exp(scale * rng.normal([0.3, -0.3, -1.5], 0.2, (size, 3)))
    deviation = scale * rng.lognormal(np.log([0.6, 1.1, 2.0]), 0.15, (size, 3))
    return Mixtures(weight, mean / (weight * mean).sum(axis=1, keepdims=True), deviation), maturity, scale


def test_a_mixtures_price_is_the_integral_of_its_density():
    mixture, *_ = random_mixtures(np.random.default_rng(2), 1)

    def density(x):
        median = mixture.mean * np.exp(-(mixture.deviation**2) / 2)
        return (mixture.weight * stats.lognorm.pdf(x, mixture.deviation, scale=median)).sum()

    put = integrate.quad(lambda x: (0.9 - x) * density(x), 0, 0.9)[0]
    call = integrate.quad(lambda x: (x - 1.1) * density(x), 1.1, np.inf)[0]
    np.testing.assert_allclose(mixture.price(np.array([[0.9, 1.1]]))[0], [put, call], rtol=1e-6)


def test_the_mixture_recovers_known_smiles_between_the_quotes():
    rng = np.random.default_rng(3)
    truth, maturity, scale = random_mixtures(rng, 300)
    quoted, between = np.exp(scale * ragged(rng, -4, 2, 300, fewest=12)), np.exp(scale * np.linspace(-3.9, 1.9, 50))
    fitted = fit_mixtures(quoted, volatilities(truth, quoted, maturity), maturity)
    np.testing.assert_allclose(
        volatilities(fitted, between, maturity), volatilities(truth, between, maturity), atol=1e-3
    )
    np.testing.assert_allclose((fitted.weight * fitted.mean).sum(axis=1), 1)


def test_the_mixture_has_no_arbitrage_although_the_quotes_do():
    rng = np.random.default_rng(4)
    strikes, maturity = np.tile(np.linspace(0.8, 1.15, 36), (50, 1)), np.full(50, 0.2)
    noisy = 0.2 - 0.3 * np.log(strikes) + rng.normal(0, 0.01, strikes.shape)
    calls = fit_mixtures(strikes, noisy, maturity).price(strikes) + np.maximum(1 - strikes, 0)
    assert (np.diff(calls) < 0).all()
    assert (np.diff(calls, 2) > -1e-15).all()
