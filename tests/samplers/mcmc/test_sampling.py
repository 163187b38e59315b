"""Whole runs on targets with known moments."""

import warnings

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from bayesopt.samplers import make_sampler
from bayesopt.samplers.core.chains import Chains
from bayesopt.samplers.mcmc.orthogonal_kernel import PAPER, OrthogonalKernel, replace_worst

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz


def assert_mean(values, expected):
    """Within four Monte Carlo standard errors, for values by (chain, draw)."""
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(arviz.ess(values, method="mean"))


def smallest_ess(draws):
    return min(float(arviz.ess(values)) for values in np.moveaxis(draws, -1, 0))


@pytest.fixture(scope="module")
def skewed(toys):
    return toys.LogitBetas(np.array([1.0, 1.0, 0.6, 3.0, 4e4]), np.array([1.0, 30.0, 4.0, 1.2, 9e4]))


@pytest.fixture(scope="module")
def runs(skewed, run):
    lengths = {"orthogonal": 1500, "paper": 3000, "emcee": 2500}
    return {name: run(make_sampler(name, skewed, 0), draws) for name, draws in lengths.items()}


@pytest.mark.parametrize("name", ["orthogonal", "paper", "emcee"])
def test_skewed_moments(skewed, runs, name):
    means, variances = digamma(skewed.a) - digamma(skewed.b), polygamma(1, skewed.a) + polygamma(1, skewed.b)
    assert smallest_ess(runs[name].draws) > 300
    for values, mean, variance in zip(np.moveaxis(runs[name].draws, -1, 0), means, variances, strict=True):
        assert_mean(values, mean)
        assert_mean((values - mean) ** 2, variance)


def test_tuned_sampler_beats_its_peers(runs):
    efficiency = {name: smallest_ess(each.draws) / each.evaluations for name, each in runs.items()}
    assert efficiency["orthogonal"] > max(0.12, 3 * efficiency["paper"], 3 * efficiency["emcee"])


@pytest.mark.slow
def test_ridge_and_funnel(toys, run):
    target = toys.Ridge()
    draws = run(make_sampler("orthogonal", target, 0), 2500).draws
    assert smallest_ess(draws) > 1500
    for values, mean, variance in zip(
        target.innovations(draws), [0.5, 0.5, 0, 0, 0], [1 / 12] * 2 + [1] * 3, strict=True
    ):
        assert_mean(values, mean)
        assert_mean((values - mean) ** 2, variance)


def test_fourteen_dimensions_at_scales_far_from_one(toys, run):
    target = toys.Gaussian(14)
    white = target.whiten(run(make_sampler("orthogonal", target, 0), 800).draws)
    assert smallest_ess(white) > 1000
    assert_mean((white**2).sum(axis=-1), 14)
    assert_mean(white.sum(axis=-1), 0)


def test_paper_schedule(skewed, run):
    sampler = make_sampler("paper", skewed, 0, draws=60)
    steps = [step for step in run(sampler, 60).steps if step.positions is not None]
    assert [step.phase for step in steps] == ["warmup"] * 40 + ["sample"] * 60
    for iteration, step in enumerate(steps, start=1):
        expected = ["horizontal"] * 10 if iteration % 10 == 0 else ["atchade_fort"] * 5 + ["ram"] * 5
        assert [sampler.moves[move] for move in step.stats["move"]] == expected


def test_replacement_keeps_each_chains_kind():
    kernel = OrthogonalKernel.start(PAPER, np.zeros(2), np.eye(2), 4)
    kernel.ram.factors[0] *= 7
    chains, after = replace_worst(Chains(np.arange(8.0).reshape(4, 2), np.array([5.0, 1, 2, -9])), kernel)
    assert chains.positions[3].tolist() == [0, 1]
    assert chains.log_densities.tolist() == [5, 1, 2, 5]
    np.testing.assert_array_equal(after.ram.factors, kernel.ram.factors[[0, 0]])
    np.testing.assert_array_equal(after.atchade_fort.factors, kernel.atchade_fort.factors)
