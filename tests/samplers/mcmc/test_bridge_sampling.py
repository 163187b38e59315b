"""The bridge, against integrals that are known."""

import numpy as np
import pytest
from scipy.special import betaln

from bayesopt.samplers import SamplerError, make_sampler
from bayesopt.samplers.mcmc.bridge_sampling import bridge, evidence


def found(run, name, target, draws, **settings):
    result = run(make_sampler(name, target, 0, **settings), draws)
    lp = np.stack([step.stats["lp"] for step in result.steps[-draws:]], axis=1)
    return evidence(np.random.default_rng(0), target, result.state, result.draws, lp, 2000, map)


@pytest.mark.parametrize("name", ["orthogonal", "emcee"])
def test_a_skewed_noisy_density(toys, run, name):
    target = toys.LogitBetas(np.array([1.0, 0.6, 30.0]), np.array([1.0, 4.0, 2.0]))
    result = found(run, name, target, 500)
    assert abs(result.log - betaln(target.a, target.b).sum()) < 4 * result.se < 0.2
    assert result.support > 300


def test_a_ridge_whose_flows_lose_draws_at_a_bound(toys, run):
    result = found(run, "orthogonal", toys.Ridge(), 600)
    assert abs(result.log - np.log(0.01 * (2 * np.pi) ** 1.5)) < 4 * result.se < 0.15


def gaussian_bridge(rng, shift):
    """Between N(shift, 1) times e^3 and the proposal N(0, 1), with chains that repeat each draw five times."""
    held = np.repeat(rng.normal(shift, 1, (4, 100)), 5, axis=1)
    return bridge(*(3 + shift * x - shift**2 / 2 for x in (held, rng.standard_normal(500))))


def test_the_standard_error_is_the_spread_of_repeats():
    rng = np.random.default_rng(0)
    scores = np.array([((each := gaussian_bridge(rng, 2.0)).log - 3) / each.se for _ in range(300)])
    assert abs(scores.mean()) < 4 / np.sqrt(300)
    assert abs(scores.std() - 1) < 4 / np.sqrt(600)


def test_a_proposal_that_misses_has_little_support():
    assert gaussian_bridge(np.random.default_rng(0), 7.0).support < 10
    with pytest.raises(SamplerError, match="zero"):
        bridge(np.zeros((2, 8)), np.full(5, -np.inf))
