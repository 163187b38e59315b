from dataclasses import dataclass

import numpy as np
import pytest

from bayesopt.estimators.debiasing import debiased_draws
from bayesopt.samplers.core.batching import run_together

CENTRE, COVARIANCE = np.array([3.0, 1.0]), np.array([[0.04, 0.03], [0.03, 0.09]])


@dataclass
class AgainstABound:
    """The first coordinate is the log of a gap that the bias all but closes, so it has a long tail."""

    biased: bool = True
    debiasing_rounds = 1

    def smooth_terms(self, x):
        if self.biased:
            return np.array([x[0] - np.exp(x[0]), -(x[1] ** 2) / 2])
        return -(x - CENTRE) * np.linalg.solve(COVARIANCE, x - CENTRE) / 2

    def debiased(self, position):
        return AgainstABound(biased=False)


def test_the_tail_of_a_biased_posterior_is_not_carried_to_the_debiased_one():
    rng = np.random.default_rng(0)
    draws = np.stack([np.log(rng.exponential(size=(4, 500))), rng.standard_normal((4, 500))], axis=-1)
    ((_, moved),), _ = run_together([debiased_draws(AgainstABound(), draws)], map)
    flat = moved.reshape(-1, 2)
    assert flat.mean(axis=0) == pytest.approx(CENTRE, abs=0.02)  # three Monte Carlo standard errors
    assert np.cov(flat.T) == pytest.approx(COVARIANCE, rel=0.1)
    assert (abs(flat - CENTRE) < 4.5 * np.sqrt(COVARIANCE.diagonal())).all()
    assert draws[..., 0].min() < -4.5  # which a linear map would have kept
