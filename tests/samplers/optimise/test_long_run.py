"""Variances of sums of series whose truth is known."""

import numpy as np
import pytest
from scipy import signal

from bayesopt.samplers.optimise.long_run import by_cosines, newey_west

SERIES = 1500
ERROR = np.sqrt(0.9 * 0.1 / SERIES)  # of a coverage


def autoregressions(rho, count, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((SERIES, count + 100))
    return signal.lfilter([1], [1, -rho], shocks)[:, 100:]


def coverage(series, estimator):
    variances = np.concatenate([estimator(part)[0].diagonal() for part in np.split(series, SERIES // 3)])
    return np.mean(np.abs(series.sum(axis=1)) < 1.645 * np.sqrt(variances))


def test_newey_west_is_right_on_average_for_independent_terms():
    ratios = np.ravel([newey_west(part)[0].diagonal() for part in np.split(autoregressions(0, 500), 100)]) / 500
    assert ratios.mean() == pytest.approx(1, abs=3 * ratios.std() / np.sqrt(SERIES))


@pytest.mark.parametrize(("rho", "count"), [(0, 60), (0, 500), (0.8, 250), (0.8, 500), (0.95, 2500)])
def test_intervals_by_cosines_cover_as_they_claim(rho, count):
    assert coverage(autoregressions(rho, count), by_cosines) == pytest.approx(0.9, abs=3 * ERROR)


def test_they_see_a_slow_part_under_much_noise_which_newey_west_misses():
    series = autoregressions(0.8, 1500) + 5 * autoregressions(0, 1500, seed=1)
    assert coverage(series, by_cosines) == pytest.approx(0.9, abs=3 * ERROR)
    assert coverage(series, newey_west) < 0.9 - 3 * ERROR


def test_any_combination_has_the_variance_that_the_covariance_gives_it():
    series = np.vstack([autoregressions(rho, 200, seed)[0] for seed, rho in enumerate((0, 0.5, 0.9))])
    mixing = np.array([[1, 1e-3, 0], [1, 0, 1e-3], [-1e5, 0, 0], [0, 0, 0]])
    found, expected = by_cosines(mixing @ series)[0], mixing @ by_cosines(series)[0] @ mixing.T
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
