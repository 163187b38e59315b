import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bayesopt.models import SVCJ
from bayesopt.models.families.catalogue import MODELS


def solved_numerically(p, z, maturity):
    kappa, mu_s, mu_v = p["kappa"] - p["eta_v"], p["mu_s"] - p["eta_js"], p["mu_v"] - p["eta_jv"]
    mean_jump = np.exp(mu_s + p["sigma_s"] ** 2 / 2) / (1 - p["rho_j"] * mu_v) - 1

    def slopes(_, y):
        b = y[len(z) :]
        jump = np.exp(z * mu_s + z**2 * p["sigma_s"] ** 2 / 2) / (1 - mu_v * (b + p["rho_j"] * z))
        constant = p["kappa"] * p["theta"] * b + p["lam"] * (jump - 1 - z * mean_jump)
        return np.append(
            constant, (z**2 - z) / 2 + (p["rho"] * p["sigma"] * z - kappa) * b + p["sigma"] ** 2 * b**2 / 2
        )

    end = solve_ivp(slopes, (0, maturity), np.zeros(2 * len(z), complex), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return end[: len(z)], end[len(z) :]


@pytest.mark.parametrize("seed", range(40))
def test_closed_form_follows_the_equations(seed):
    """Includes explosive risk-neutral variance, positive rho, vanishing sigma and 30 years."""
    rng = np.random.default_rng(seed)
    params = {
        "kappa": rng.uniform(0.1, 4),
        "theta": rng.uniform(0.01, 0.5),
        "sigma": rng.choice([1e-8, 0.05, 0.4, 2.0]),
        "rho": rng.choice([-1, -0.9, 0, 0.9, 1]),
        "lam": rng.uniform(0, 5),
        "mu_s": rng.uniform(-0.2, 0.1),
        "sigma_s": rng.uniform(0, 0.2),
        "mu_v": rng.choice([1e-9, 0.05, 0.6]),
        "rho_j": rng.uniform(-1, 1),
        "eta_js": 0.03,
        "eta_jv": rng.choice([0, -0.02]),
    }
    params["eta_v"] = params["kappa"] - rng.choice([-0.3, 0, 0.5, 3])
    z, maturity = 0.5 + 1j * np.array([0, 0.3, 1, 3, 10, 30]), rng.choice([1 / 365, 1, 30])
    constant, loading = SVCJ().transform(params, z, maturity)
    expected_constant, expected_loading = solved_numerically(params, z, maturity)
    np.testing.assert_allclose(loading[:, 0], expected_loading, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(constant, expected_constant, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("model", MODELS.values())
def test_the_forward_is_a_martingale(model):
    constant, loading = model().transform(model().example, np.array([1e-9, 1 - 1e-9]), 2.0)
    assert np.abs(constant).max() < 1e-8
    assert np.abs(loading).max() < 1e-8
