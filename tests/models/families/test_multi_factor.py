"""Prices, the VIX and the simulators of SVJ, SVJ2 and SVJ3, against formulas written out here and Monte Carlo."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayesopt import InputError
from bayesopt.models import SV, SVCJ, SVJ, SVJ2, SVJ3
from bayesopt.models.simulation.paths import simulate_paths

PARAMS, STATE = SVJ3().example, {"v": 0.03, "m": 0.04, "u": 1.2}
HESTON = {"kappa": 2.5, "theta": 0.04, "sigma": 0.6, "rho": -0.8}


def nested(model):
    jumps = {name: 0.0 for name in model.example if name.startswith("lam") or name in ("sigma_m", "sigma_u")}
    same = {"kappa_v": 2.5, "theta_m": 0.04, "sigma_v": 0.6, "rho": -0.8}
    params = {name: value for name, value in model.example.items() if not name.endswith("_p")} | jumps | same
    return params, {name: {"v": 0.03, "m": 0.04, "u": 1.0}[name] for name in model.states}


@pytest.fixture(scope="module")
def monte_carlo():
    """The log forward and the squared VIX after a quarter, from the equations themselves."""
    rng, p, paths, steps = np.random.default_rng(1), PARAMS, 60_000, 200
    dt, y, (v, m, u) = 0.25 / steps, np.zeros(paths), (np.full(paths, value) for value in STATE.values())
    for _ in range(steps):
        w = np.sqrt(dt) * rng.standard_normal((4, paths))
        down = p["lam1_dn"] * v + p["lam2_dn"] * m + p["lam3_dn"] * u
        up = p["lam0_up"] + p["lam1_up"] * v + p["lam2_up"] * m
        y += (-v / 2 + down * p["mu_dn"] / (1 + p["mu_dn"]) - up * p["mu_up"] / (1 - p["mu_up"])) * dt + np.sqrt(v) * w[
            0
        ]
        shock = p["rho"] * w[0] + np.sqrt(1 - p["rho"] ** 2) * w[1]
        v = np.abs(v + p["kappa_v"] * (m - v) * dt + p["sigma_v"] * np.sqrt(v) * shock)
        m = np.abs(m + p["kappa_m"] * (p["theta_m"] - m) * dt + p["sigma_m"] * np.sqrt(m) * w[2])
        u = np.abs(u + p["kappa_u"] * (1 - u) * dt + p["sigma_u"] * np.sqrt(u) * w[3])
        for rate, size, rise in ((down, -p["mu_dn"], p["nu_dn"]), (up, p["mu_up"], p["nu_up"])):
            hit = rng.random(paths) < rate * dt
            y[hit] += size * rng.exponential(size=hit.sum())
            v[hit] += rise * rng.exponential(size=hit.sum())
    return np.exp(y), np.sqrt(0.872970898 * v + 0.270059526 * m + 0.005798772 * u + 0.000714781)


def largest_z(prices, payoffs):
    return np.abs((prices - payoffs.mean(axis=0)) / stats.sem(payoffs)).max()


def test_the_vix_coefficients_at_a_known_point():
    constant, *ones = SVJ3().vix(PARAMS, dict(zip("vmu", np.eye(4)[1:], strict=True))) ** 2
    np.testing.assert_allclose(
        [constant, *(ones - constant)], [0.000714781, 0.872970898, 0.270059526, 0.005798772], atol=1e-9
    )


def test_index_options_agree_with_monte_carlo(monte_carlo):
    strike = np.array([0.7, 0.85, 1.0, 1.1, 1.2])
    payoffs = np.maximum(np.where(strike >= 1, 1, -1) * (monte_carlo[0][:, None] - strike), 0)
    terms = {"forward": 1.0, "strike": strike, "maturity": 0.25, "call": strike >= 1}
    assert largest_z(SVJ3().price(PARAMS, STATE, **terms), payoffs) < 3.5
    assert largest_z(SVJ3().price(PARAMS | {"mu_dn": 0.08}, STATE, **terms), payoffs) > 5


def test_vix_futures_and_options_agree_with_monte_carlo(monte_carlo):
    strike, vix = np.array([0.16, 0.2, 0.25, 0.3, 0.4]), monte_carlo[1][:, None]
    payoffs = np.maximum(np.where(strike > 0.2, 1, -1) * (vix - strike), 0)
    terms = {"strike": strike, "maturity": 0.25, "call": strike > 0.2}
    assert largest_z(SVJ3().vix_future(PARAMS, STATE, maturity=0.25), vix) < 3.5
    assert largest_z(SVJ3().vix_option(PARAMS, STATE, **terms), payoffs) < 3.5
    assert largest_z(SVJ3().vix_option(PARAMS | {"nu_dn": 0.045}, STATE, **terms), payoffs) > 5


@pytest.mark.parametrize("maturity", [0.01, 0.3, 3.0])
def test_heston_vix_options_match_the_noncentral_chi_square(maturity):
    kappa, theta, sigma, _ = HESTON.values()
    slope, scale = (
        -np.expm1(-kappa * 30 / 365) / (kappa * 30 / 365),
        -(sigma**2) * np.expm1(-kappa * maturity) / (4 * kappa),
    )
    law = stats.ncx2(4 * kappa * theta / sigma**2, 0.03 * np.exp(-kappa * maturity) / scale, scale=scale)
    strikes = [0.01, 0.12, 0.18, 0.35]

    def call(strike):
        return integrate.quad(lambda x: law.sf((x * x - theta * (1 - slope)) / slope), strike, 2, points=[0.4, 0.061])[
            0
        ]

    prices = SV().vix_option(HESTON, {"v": 0.03}, strike=strikes, maturity=maturity)
    np.testing.assert_allclose(prices, [call(strike) for strike in strikes], atol=5e-8)


@pytest.mark.parametrize("model", [SVJ(), SVJ2(), SVJ3()], ids=repr)
def test_without_jumps_and_with_still_factors_they_are_sv(model):
    params, state = nested(model)
    terms = {"forward": 100.0, "strike": [[60], [95], [100], [130]], "maturity": [2 / 365, 0.5, 10.0]}
    np.testing.assert_allclose(model.price(params, state, **terms), SV().price(HESTON, {"v": 0.03}, **terms), atol=1e-7)
    terms = {"strike": [0.05, 0.2], "maturity": 0.2}
    np.testing.assert_allclose(
        model.vix_option(params, state, **terms), SV().vix_option(HESTON, {"v": 0.03}, **terms), atol=1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_stepped_transform_is_the_closed_form(seed):
    model, rng = SVCJ(), np.random.default_rng(seed)
    params = {name: value * rng.uniform(0.4, 1.1 if name == "rho" else 2.5) for name, value in model.example.items()}
    z, maturity = 0.5 + 1j * np.append(0, np.geomspace(0.1, 1e9, 40)), np.array([[0.0], [0.003], [0.4], [30.0]])
    exact, stepped = (
        np.exp(a + 0.02 * b[..., 0])
        for a, b in (model.transform(params, z, maturity), super(SVCJ.__base__, model).transform(params, z, maturity))
    )
    np.testing.assert_allclose(stepped, exact, atol=1e-7)


def test_the_forward_is_a_martingale():
    constant, loadings = SVJ3().transform(PARAMS, np.array([0, 1]), np.array([[0.1], [5.0]]))
    assert np.abs(constant).max() < 1e-12 and np.abs(loadings).max() < 1e-12


def test_simulated_paths_have_the_generators_means():
    law = SVJ3().dynamics(PARAMS, neutral=False)
    start = np.tile(list(STATE.values()), (20_000, 1))
    returns, states = simulate_paths(law, start, 40, np.random.default_rng(2))
    terms, step = np.append(1, start[0]), np.eye(4) + law.generator / 252
    means = np.array([np.linalg.matrix_power(step, day) @ terms for day in range(41)])
    found = np.column_stack([*(states[name][:, -1] for name in STATE), returns.sum(axis=1), (returns**2).sum(axis=1)])
    sums = means[:-1].sum(axis=0) / 252
    assert largest_z([*means[-1, 1:], law.expected_return @ sums, law.total_variance @ sums], found) < 3.5
    wrong = SVJ3().dynamics(PARAMS, neutral=True)
    assert largest_z(wrong.total_variance @ sums, found[:, -1:]) > 5


def test_the_physical_drift_is_the_premium_less_the_neutral_compensator():
    drift = SVJ().dynamics(p := SVJ().example, neutral=False).coefficients.return_drift
    down, up = -p["mu_dn"] / (1 + p["mu_dn"]), p["mu_up"] / (1 - p["mu_up"])
    slope = p["eta_y"] - 0.5 - p["lam1_dn"] * down - p["lam1_up"] * up
    np.testing.assert_allclose(drift, [-p["lam0_dn"] * down - p["lam0_up"] * up, slope])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SVJ3().simulate(PARAMS | {"lam1_dn": 500.0}), "no stationary law: v"),
        (lambda: SVJ3().simulate(PARAMS | {"kappa_u": 0.0}), "no stationary law: u"),
        (lambda: SVJ3().vix_option(PARAMS, STATE, strike=20, maturity=0.1), "looks like points"),
        (lambda: SVJ3().vix(PARAMS, {"v": 0.04}), "lacks 'm'"),
        (lambda: SVJ3().vix(PARAMS | {"mu_up": 2.0}, STATE), "infinite"),
        (lambda: SVJ3().vix_future(PARAMS | {"nu_dn": 6.0, "lam1_dn": 0.01}, STATE, maturity=0.5), "too heavy a tail"),
        (lambda: SVJ2().vix(PARAMS, STATE), "Unknown SVJ2 parameter"),
        (lambda: SVJ3(weights={"vxi": 1}), "Did you mean 'vix'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
