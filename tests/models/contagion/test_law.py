"""The transform, the prices, the quantiles and the simulator, each against something independent of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from bayesopt import InputError
from bayesopt.models import Contagion, black_price, implied_volatility
from bayesopt.models.affine.riccati import integrate
from bayesopt.models.contagion import simulation
from bayesopt.models.contagion.parameters import law_at
from bayesopt.models.contagion.smiles import Pricer, SmileGrid

MODEL = Contagion(["a", "b"], dt=0.1)
PARAMS = MODEL.example | {"mu_q_a": -0.055, "mu_q_b": -0.05, "sigma_b": 0.04, "eta_b": -1.0}
LAW = law_at(MODEL, PARAMS)
CALM = PARAMS | {name: 0.0 for name in PARAMS if name.startswith("delta")}  # Merton's model, at lam = lam_bar


@pytest.fixture(scope="module")
def history():
    """A thousand years."""
    return MODEL.simulate(PARAMS, 10_000, seed=1, maturities=(), exchange_jump_sd=0.1, spot=1.0)


def score(errors):
    return np.abs(errors.mean(axis=-1)) / errors.std(axis=-1) * np.sqrt(errors.shape[-1])


def transform_scores(law, history):
    lam = np.array([data.states["intensity"] for data in history.values()])
    z, start = 1j * np.array([8.0, 15.0, 0.0, -6.0]), 1j * np.array([[0, 0, 0, 0], [0, 0.2, 0.3, 0], [0, 0, -0.1, 0.2]])
    for market, data in enumerate(history.values()):
        table = integrate(law.dynamics(market, neutral=False), z, np.array([MODEL.dt]), start)[0]
        expected = np.exp(table.T @ np.vstack([np.ones(len(data.dates)), data.realized, lam])[:, :-1])
        errors = np.exp(np.outer(z, data.returns) + start[1:].T @ lam[:, 1:]) - expected
        yield score(np.vstack([errors.real, errors.imag, errors.real * lam[0, :-1], errors.imag * lam[1, :-1]]))


def test_the_transform_is_that_of_the_simulated_paths(history):
    assert np.max(list(transform_scores(LAW, history))) < 4


@pytest.mark.parametrize("wrong", [{"delta": LAW.delta.T}, {"mu": LAW.mu_q}, {"eta": 0 * LAW.eta}])
def test_and_a_wrong_one_is_not(history, wrong):
    assert np.max(list(transform_scores(replace(LAW, **wrong), history))) > 6


def test_jumps_come_at_the_long_run_rate(history):
    for name, rate in MODEL.mean_intensities(PARAMS).items():
        decades = history[name].states["jumps"][1:].reshape(-1, 100).sum(axis=1)
        assert score(decades - 10 * rate) < 4


def test_the_kernels_price_bonds_forwards_options_and_foreign_assets(history):
    home, abroad = history["a"], history["b"]
    kernel, exchange = (
        np.exp(np.diff(home.states["log_kernel"])),
        np.exp(np.diff(np.log(abroad.states["exchange_rate"]))),
    )
    assert (home.states["exchange_rate"] == 1).all()
    for payoff in (1.0, np.exp(home.returns), exchange, exchange * np.exp(abroad.returns)):
        assert score(kernel * payoff - 1) < 4
    states = {name: data.states["intensity"][:2000] for name, data in history.items()}
    puts = MODEL.price(PARAMS, "a", home.realized[:2000], states, forward=1, strike=0.95, maturity=0.1, call=False)
    payoffs = np.maximum(0.95 - np.exp(home.returns[:2000]), 0)
    assert score(kernel[:2000] * payoffs - puts) < 4 < score(payoffs - puts)


def test_an_exchange_rate_jumps_with_the_sd_asked_for():
    params = PARAMS | {"eta_a": 0.0, "eta_b": 0.0}
    markets = MODEL.simulate(params, 2000, maturities=(), exchange_jump_sd=0.05)
    moves, jumps = (
        np.diff(np.log(markets["b"].states["exchange_rate"])),
        sum(d.states["jumps"] for d in markets.values()),
    )
    assert np.abs(moves[jumps[1:] == 0]).max() < 1e-9
    assert score(moves**2 - 0.05**2 * jumps[1:]) < 4


def test_without_excitation_prices_and_quantiles_are_mertons():
    n, strikes, lam = np.arange(30), np.array([70.0, 95, 100, 115]), {"a": 1.0, "b": 1.0}
    chances, growth = stats.poisson.pmf(n, 0.5), np.exp(-0.055 + 0.03**2 / 2)
    forwards, deviations = 100 * growth**n * np.exp(0.5 * (1 - growth)), np.sqrt(0.02 * 0.5 + n * 0.03**2)
    expected = black_price(deviations, forward=forwards, strike=strikes[:, None], maturity=1.0) @ chances
    assert MODEL.price(CALM, "a", 0.02, lam, forward=100, strike=strikes, maturity=0.5) == pytest.approx(
        expected, abs=1e-7
    )
    means, levels = 0.5 * (1.5 * 0.02 + 1 - growth) - 0.04 * n, [1e-4, 0.01, 0.5, 0.999]
    expected = [
        optimize.brentq(lambda x, p=p: stats.norm.cdf(x, means, deviations) @ chances - p, -2, 2) for p in levels
    ]
    assert MODEL.return_quantiles(CALM, "a", 0.02, lam, days=5, quantiles=levels) == pytest.approx(expected, abs=1e-5)


def test_quantiles_cut_simulated_returns_where_they_should():
    rng, start, levels, paths = np.random.default_rng(0), np.array([20.0, 3.0]), np.array([0.02, 0.3, 0.9]), 2000
    variance, draws = np.full((2, 3), 0.002), []
    for shocks in rng.standard_normal((paths, 2, 2)):
        draws.append(simulation.simulate_path(LAW, start, variance, shocks, 0.1, rng).returns[1].sum())
    quantiles = MODEL.return_quantiles(PARAMS, "b", 0.002, {"a": [20.0, 1.0], "b": 3.0}, days=2, quantiles=levels)
    right, wrong = np.abs((np.array(draws) < quantiles[..., None]).mean(axis=-1) - levels) / np.sqrt(
        levels * (1 - levels) / paths
    )
    assert right.max() < 4 < wrong.max()


@pytest.mark.parametrize("seed", range(6))
def test_the_fast_smiles_agree_with_adaptive_prices_across_the_bounds(seed):
    rng, moneyness = np.random.default_rng(seed), np.linspace(0.8, 1.1, 7)
    params = {name: rng.uniform(*ends) for name, ends in MODEL.bounds.items()}
    shrink = 0.9 / MODEL.branching_ratio(params)
    params |= {name: value * shrink for name, value in params.items() if name.startswith("delta")}
    variance, lam = np.array([0.003, 0.02, 0.3, 0.01]), np.array([[0.5, 3, 40, 0], [2, 20, 10, 0]], dtype=float)
    maturity = (0.05, 0.11, 0.5)[seed % 3]
    pricer = Pricer(SmileGrid(0, maturity, moneyness, variance), law_at(MODEL, params))
    fast = pricer.volatilities(lam, np.arange(4), np.full((7, 4), 0.3)).values
    terms = {"forward": 1.0, "strike": moneyness[:, None], "maturity": maturity, "call": moneyness[:, None] >= 1}
    prices = MODEL.price(params, "a", variance, dict(zip("ab", lam, strict=True)), **terms)
    assert np.abs(fast - implied_volatility(prices, **terms))[prices > 1e-5].max() < 1e-4


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MODEL.simulate(PARAMS | {"delta_a_b": 5.0}), "not stationary.*1.16"),
        (lambda: MODEL.simulate(PARAMS | {"kapa_a": 1.0}), "Did you mean 'kappa_a'"),
        (lambda: MODEL.simulate({"kappa_a": 1.0}), "needs a value for mu_q_a"),
        (lambda: MODEL.simulate(PARAMS, days=10**9), "days must be"),
        (lambda: MODEL.simulate(PARAMS, correlation=2), "correlation"),
        (lambda: MODEL.price(PARAMS, "c", 0.1, {"a": 1, "b": 1}, forward=1, strike=1, maturity=1), "Unknown market"),
        (lambda: MODEL.return_quantiles(PARAMS, "a", 0.1, {"a": 1, "b": 1}, quantiles=[5]), "such as 0.01"),
        (lambda: MODEL.simulate(PARAMS, 5, maturities=[10**6]), "from a day to 3 years"),
        (lambda: Contagion(10**9), "from 1 to 6 markets"),
        (lambda: Contagion(["a", "a"]), "other names"),
        (lambda: Contagion(dt=252), "dt is in years"),
        (lambda: Contagion(bounds={"kappa_1": (5, 1)}), "the lower first"),
        (lambda: Contagion(bounds={"kappa_1": (1, 5)}, fixed={"kappa_1": 2}), "both fixed"),
        (lambda: Contagion(quadrature=[[1, 0, 0.5], [0, 1, 0.5]]), "not symmetric"),
        (lambda: Contagion(quadrature=[[1, 0, 1], [-1, 0, 1]]), "add up to 2"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
