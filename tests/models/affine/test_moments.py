import numpy as np
import pytest

from bayesopt.models import SVCJI, SVJ3, Dynamics, Factor, Jump
from bayesopt.models.affine.dynamics import Linear
from bayesopt.models.affine.moments import LONG_RUN, conditional_moments
from bayesopt.models.affine.riccati import PRECISE, integrate

X, Y = Linear({"x": 1.0}), Linear({"y": 1.0})


@pytest.mark.parametrize("seed", range(20))
def test_one_factor_matches_equations_b2_and_b3(seed):
    rng = np.random.default_rng(seed)
    k0, k1, h1, l0, l1, size, x = rng.uniform([0, -20, 0, 0, 0, 0, 0], [1, 1, 1, 5, 100, 0.1, 0.3])
    t, fixed = 10 ** rng.uniform(-2.5, 0), bool(seed % 2)
    law = Dynamics({"x": Factor(k0 + k1 * X, h1**0.5)}, X, [Jump(l0 + l1 * X, moves={"x": size}, fixed=fixed)])
    square, g0, g1 = size**2 * (1 if fixed else 2), k0 + l0 * size, k1 + l1 * size
    e = np.exp(g1 * t)
    mean = e * x + g0 / g1 * (e - 1)
    variance = -l0 * square * (1 - e**2) / (2 * g1)
    variance -= (h1 + l1 * square) / (2 * g1**2) * (2 * g1 * (e - e**2) * x - g0 * (1 - e) ** 2)
    moments = conditional_moments(law, t)
    assert (moments.mean @ [1, x]).item() == pytest.approx(mean, rel=1e-10)
    assert (moments.covariance @ [1, x]).item() == pytest.approx(variance, rel=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        SVJ3().dynamics(SVJ3().example, neutral=False),
        Dynamics(
            {"x": Factor(0.1 - 4 * X + Y, 0.4), "y": Factor(0.2 - 2 * Y + 0.5 * X, 0.3)},
            X,
            [Jump(1 + 9 * Y, moves={"x": 0.05, "y": 0.02}), Jump(20 * X, moves={"x": 0.01, "y": 0.04}, fixed=True)],
        ),
    ],
)
def test_many_factors_match_the_derivatives_of_the_transform(law):
    size, step = len(law.factors), 1e-3
    moments = conditional_moments(law, 0.3)
    weights = np.random.default_rng(0).standard_normal((size, 8))
    cumulants = integrate(law, np.zeros(8), np.array([0.3]), 1j * step * weights, PRECISE)[0]
    assert moments.mean.T @ weights == pytest.approx(cumulants.imag / step, abs=1e-6)
    variances = np.einsum("iw,jw,ijk->kw", weights, weights, moments.covariance)
    assert variances == pytest.approx(-2 * cumulants.real / step**2, rel=1e-4, abs=1e-7)

    long_run, (mean, covariance) = conditional_moments(law, LONG_RUN), law.stationary_moments()
    state = np.append(1, np.full(size, 7.0))
    assert long_run.mean @ state == pytest.approx(mean, rel=1e-10)
    assert long_run.covariance @ state == pytest.approx(covariance, rel=1e-10, abs=1e-16)


def test_the_variance_premium_changes_only_the_physical_mean_reversion():
    model, params = SVCJI(), SVCJI().example | {"pi_v": 1.5}
    for neutral, rate in ((True, 5 - 20 * 0.05), (False, 6.5 - 20 * 0.05)):
        decay = np.exp(-rate / 250)
        for law in (model.dynamics(params, neutral), model.checked_dynamics(params, neutral)):
            assert conditional_moments(law, 1 / 250).mean[0] == pytest.approx([5 * 0.02 / rate * (1 - decay), decay])
