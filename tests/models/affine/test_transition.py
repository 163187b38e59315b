import numba
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from bayesopt.models import SVCJ
from bayesopt.models.affine import transition
from bayesopt.models.filters.one_factor.tempered import draw_jump_size

DT, VARIANCE = 1 / 252, 0.03
CASES = [{}, {"rho_j": 0.8}, {"rho_j": 0.0}, {"rho_j": 1e-12}, {"sigma_s": 0.0}, {"sigma": 3.0, "rho_j": -0.9}]


@numba.njit
def densities(law, excess, after):
    exponent, factor = transition.jump_density(transition.jump_kernel(law, VARIANCE, excess), after)
    return np.exp(transition.log_jump_return(law, VARIANCE, excess)), np.exp(exponent) * factor


def given_jump(p, size):
    """The bivariate normal of the return and the next variance, straight from the model's equations."""
    mean_jump = (
        np.exp(p["mu_s"] - p["eta_js"] + p["sigma_s"] ** 2 / 2) / (1 - p["rho_j"] * (p["mu_v"] - p["eta_jv"])) - 1
    )
    mean_return = ((p["eta_s"] - 0.5) * VARIANCE - p["lam"] * mean_jump) * DT + p["mu_s"] + p["rho_j"] * size
    mean_variance = VARIANCE + p["kappa"] * (p["theta"] - VARIANCE) * DT + size
    cross = p["rho"] * p["sigma"]
    covariance = VARIANCE * DT * np.array([[1, cross], [cross, p["sigma"] ** 2]]) + np.diag([p["sigma_s"] ** 2, 0])
    return stats.multivariate_normal([mean_return, mean_variance], covariance)


@pytest.mark.parametrize("changes", CASES)
@pytest.mark.parametrize(("excess", "after"), [(-0.04, 0.08), (0.01, 0.028)])
def test_jump_densities_against_quadrature(changes, excess, after):
    p = SVCJ().example | changes

    def integral(density):
        def integrand(size):
            return stats.expon.pdf(size, scale=p["mu_v"]) * density(given_jump(p, size))

        return p["lam"] * DT * quad(integrand, 0, 0.9, points=[0.005, 0.02, 0.04, 0.06, 0.1], epsabs=0, epsrel=1e-9)[0]

    marginal = integral(lambda law: stats.norm.pdf(excess, law.mean[0], np.sqrt(law.cov[0, 0])))
    joint = integral(lambda law: law.pdf([excess, after]))
    np.testing.assert_allclose(densities(SVCJ().transition(p), excess, after), [marginal, joint], rtol=1e-7)


def test_without_variance_jumps_the_kernel_is_normal():
    p = SVCJ().example | {"mu_v": 0.0}
    joint = densities(SVCJ().transition(p), -0.03, 0.031)[1]
    assert joint == pytest.approx(p["lam"] * DT * given_jump(p, 0).pdf([-0.03, 0.031]), rel=1e-8)


@pytest.mark.parametrize(("slope", "precision"), [(3, 4), (-0.5, 4), (-40, 4), (-2, 1e-60)])
def test_jump_sizes_are_truncated_normal(slope, precision):
    rng = np.random.default_rng(0)
    draws = [draw_jump_size(float(slope), float(precision), rng) for _ in range(4000)]
    sd = precision**-0.5
    law = stats.truncnorm(-slope * sd, np.inf, slope * sd**2, sd) if precision > 1e-9 else stats.expon(scale=-1 / slope)
    assert stats.kstest(draws, law.cdf).pvalue > 0.001
    assert stats.kstest(1.2 * np.array(draws), law.cdf).pvalue < 0.001
