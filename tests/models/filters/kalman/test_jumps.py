"""The step that is a mixture, against quadrature over the textbook laws of a calm day and of a jump."""

import numpy as np
import pytest
from scipy import stats

from bayesopt.models import SVCJI
from bayesopt.models.affine.moments import conditional_moments
from bayesopt.models.filters.kalman.filter import kalman_filter
from bayesopt.models.filters.kalman.jumps import MixedStep, filter_with_jumps

DT, ERROR, TRUTH = 1 / 2500, 0.001, SVCJI().example
SEEN = np.array(
    [0.02, 0.021, 0.019, 0.08, 0.078, 0.085, 0.083]
)  # the variance with that error: one clear jump, and one in doubt


def filtered(params, error=ERROR):
    """By the plain step and by the mixed one."""
    dynamics = SVCJI().dynamics(params, neutral=False)
    step, long_run = conditional_moments(dynamics, DT), conditional_moments(dynamics, 10.0)
    rows, known = np.column_stack([-SEEN, np.ones_like(SEEN)]), np.full((len(SEEN), 1), np.nan)
    observed = rows[:, :, None] * rows[:, None], np.ones_like(SEEN), error
    mixed = MixedStep.of(dynamics, step, DT)
    return kalman_filter(*observed, step, long_run, known), filter_with_jumps(*observed, mixed, long_run, known)


def by_quadrature(mean, variance, seen):
    """The log density of what is seen, and the mean and variance after it. The step is right to first order in time."""
    kappa, vbar, sigma, delta, size = (TRUTH[name] for name in ("kappa", "vbar", "sigma", "delta", "mu_v"))
    calm, spread, chance = mean + kappa * (vbar - mean) * DT, variance + sigma**2 * mean * DT, delta * mean * DT
    grid = seen + ERROR * np.linspace(-30, 30, 2001)
    prior = (1 - chance) * stats.norm.pdf(grid, calm, np.sqrt(spread))
    prior += chance * stats.norm.pdf(grid, calm + size, np.sqrt(spread + size**2))
    joint = prior * np.exp(-(((grid - seen) / ERROR) ** 2) / 2) / ERROR * (grid[1] - grid[0])
    return np.log(joint.sum()), np.average(grid, weights=joint), np.cov(grid, aweights=joint, bias=True)


def test_each_date_matches_quadrature_as_the_plain_step_does_not():
    plain, mixed = filtered(TRUTH)
    means, variances = mixed.mean[:, 1, 0], mixed.covariance[:, 1, 0, 0]
    densities, *moments = np.transpose([*map(by_quadrature, means[:-1], variances[:-1], SEEN[1:])])
    np.testing.assert_allclose(mixed.increments[1:], densities, atol=0.01)
    np.testing.assert_allclose([means[1:], variances[1:]], moments, rtol=0.005)
    assert (plain.increments[1:] - densities).min() < -100


def test_from_a_known_state_the_mixture_has_the_exact_mean_and_variance():
    plain, mixed = filtered(TRUTH, error=1e-7)
    assert mixed.mean[1, 0] == pytest.approx(plain.mean[1, 0], rel=1e-10)
    assert mixed.covariance[1, 0] == pytest.approx(plain.covariance[1, 0], rel=1e-10, abs=0)


def test_without_jumps_it_is_the_kalman_filter():
    for plain, mixed in zip(*filtered(TRUTH | {"delta": 0.0}), strict=True):
        np.testing.assert_allclose(mixed, plain, rtol=1e-12)
