"""Whole runs on noisy densities with several modes or a funnel."""

import numpy as np
import pytest

from bayesopt.estimators.convergence import import_arviz
from bayesopt.samplers import make_sampler
from bayesopt.samplers.mcmc.bridge_sampling import evidence


def error(inside, probability):
    size = float(import_arviz().ess(inside.astype(float), method="mean"))
    return abs(inside.mean() - probability) / np.sqrt(probability * (1 - probability) / size)


@pytest.fixture(scope="module")
def hills(toys):
    class Local(toys.Hills):
        """As a particle filter is, its estimator is quiet only near its centre."""

        def estimator(self, centre, effort):
            near, far = super().estimator(centre, effort), super().estimator(centre, 1)
            return lambda position, seed: (near if position.sum() * centre.sum() > 0 else far)(position, seed)

    return Local(3, [0.8, 0.2], [-3, 2], [1, 0.2])


def test_each_mode_gets_its_mass_and_the_evidence_counts_both(hills, run):
    result = run(make_sampler("orthogonal", hills, 0), 400)
    modes, lp = (np.stack([step.stats[name] for step in result.steps[-400:]], axis=1) for name in ("mode", "lp"))
    np.testing.assert_array_equal(modes, result.draws.sum(axis=-1) > 2)
    assert error(modes == 1, 0.2) < 4 and np.diff(modes).any(axis=1).all()
    found = evidence(np.random.default_rng(0), hills, result.state, result.draws, lp, 2000, map)
    assert abs(found.log) < 4 * found.se < 0.15


@pytest.mark.parametrize("name", ["paper", "emcee"])
def test_samplers_that_do_not_jump_start_in_the_heaviest_mode(hills, run, name):
    assert (run(make_sampler(name, hills, 0, warmup=0), 1).draws.sum(axis=-1) < 0).all()


def test_a_noisy_funnel_keeps_its_neck(toys, run):
    assert error(run(make_sampler("orthogonal", toys.Funnel(4), 0), 500).draws[..., 0] < -1.645 * 3, 0.05) < 4


@pytest.mark.parametrize(("kind", "warmup"), [("hills", 0), ("hills", 40), ("funnel", 110)])
def test_resuming_changes_nothing(toys, hills, run, kind, warmup):
    target = hills if kind == "hills" else toys.Funnel(5)
    whole = run(make_sampler("orthogonal", target, 3, warmup=warmup), 10)
    assert whole.state.survey.weighty > 1 or whole.state.stages[0].kernel.proposal.spines
    sampler = make_sampler("orthogonal", target, 3, warmup=warmup)
    state = sampler.start()
    for number, expected in enumerate(whole.steps):
        if number % 7 == 0 or expected.phase == "tune":
            sampler = make_sampler("orthogonal", target, 3, warmup=warmup)
            state = sampler.unpack(sampler.pack(state))
        state, step = sampler.step(state, map)
        np.testing.assert_equal(vars(step), vars(expected))
