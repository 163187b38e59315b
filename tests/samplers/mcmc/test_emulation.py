"""Where the proposal stays poor, orthogonal MCMC takes up an emulator."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import beta, expit

from bayesopt.estimators.convergence import import_arviz
from bayesopt.samplers import make_sampler
from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.mcmc import orthogonal
from bayesopt.samplers.surrogate import straightener


@pytest.fixture(scope="module")
def emulating(toys, run):
    """Any proposal counts as poor, and the training is brief."""
    target = toys.LogitBetas(np.linspace(1, 4, 8), np.full(8, 3.0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(orthogonal, "POOR", 1.0)
        patch.setattr(straightener, "STEPS_A_DIMENSION", 30)
        sampler = make_sampler("orthogonal", target, 0, warmup=680)
        state = sampler.start()
        while state.iterations < 600:
            state, _ = sampler.step(state, map)
        yield SimpleNamespace(sampler=sampler, target=target, warming=state, ran=run(sampler, 300, state))


def test_its_runs_take_their_share_of_turns_and_are_mostly_accepted(emulating):
    sampler, steps = emulating.sampler, emulating.ran.steps[-300:]
    runs = [step.stats["accepted"] for step in steps if sampler.moves[step.stats["move"][0]] == "emulated"]
    assert sampler.tuning(emulating.ran.state)["emulated_share"] == [0.6, 0.6]
    assert len(runs) == pytest.approx(180, abs=2) and np.mean(runs) > 0.5


def test_the_draws_have_the_true_means(emulating):
    shares, (a, b) = expit(emulating.ran.draws), (emulating.target.a, emulating.target.b)
    errors = np.ravel([import_arviz().mcse(shares[..., at]) for at in range(8)])
    assert np.abs((shares.mean(axis=(0, 1)) - a / (a + b)) / errors).max() < 4


def test_the_weights_of_its_ends_are_on_the_scale_of_the_proposals(emulating):
    """The verdict on the tails pools them."""
    stats = [step.stats for step in emulating.ran.steps[-300:]]
    moves, logs = (np.array([each[name] for each in stats]) for name in ("move", "log_weight"))
    means = [
        np.nanmean(np.exp(logs[moves == emulating.sampler.moves.index(name)])) for name in ("horizontal", "emulated")
    ]
    np.testing.assert_allclose(means, beta(emulating.target.a, emulating.target.b).prod(), rtol=0.3)


def test_it_goes_on_bit_for_bit_from_a_state_saved_while_it_learns(emulating, run):
    sampler = emulating.sampler
    again = run(sampler, 5, sampler.unpack(sampler.pack(emulating.warming)))
    np.testing.assert_array_equal(again.draws, emulating.ran.draws[:, :5])
    assert not any(".tried." in name for name in sampler.pack(again.state))


def test_a_fixed_warmup_that_leaves_no_time_to_learn_has_none(emulating, run):
    sampler = make_sampler("orthogonal", emulating.target, 0, warmup=300)
    assert sampler.tuning(run(sampler, 1).state)["emulated_share"] == [0, 0]


def test_its_saved_names_are_stable(emulating):
    """They are part of the run file's format."""
    saved = [name.removeprefix("stages.0.population.kernel.") for name in emulating.sampler.pack(emulating.warming)]
    emulator = ["frame.centre", "frame.factor", "layers.0", "layers.1", "layers.2"]
    emulation = [*(f"emulator.{name}" for name in emulator), "stride", "log_scale", "efficiency", "log_weights"]
    expected = ["tried.positions", "tried.log_densities", *(f"emulation.{name}" for name in emulation)]
    assert [name for name in saved if name.startswith(("tried", "emulation"))] == expected


@pytest.mark.parametrize(("iteration", "emulates"), [(223, False), (224, True), (800, True), (801, False)])
def test_an_automatic_warmup_emulates_neither_too_soon_nor_too_late(emulating, iteration, emulates):
    """Five chains a population in eight dimensions: from 140 to 500 evaluations a dimension."""
    plain = [replace(each, kernel=replace(each.kernel, emulation=None)) for each in emulating.warming.stages]
    conferred = make_sampler("orthogonal", emulating.target, 0).confer(plain, iteration)
    assert [each.kernel.emulation is not None for each in conferred] == [emulates, emulates]


def test_a_poor_proposal_excuses_no_missed_tail_once_there_is_an_emulator(emulating):
    def stays_light(emulation):
        populations = []
        for each in emulating.warming.stages:
            student, learner = each.kernel.proposal.student, replace(each.kernel.learner, efficiency=1e-4)
            kernel = replace(each.kernel, learner=learner, emulation=emulation(each.kernel.emulation))
            narrow = replace(each.kernel.proposal, student=replace(student, factor=0.4 * student.factor, freedom=50.0))
            narrow = replace(narrow, shares=np.eye(len(narrow.shares))[0] + 1e-12)
            populations.append(replace(each, kernel=kernel.proposing(narrow)))
        (checked,), _ = run_together(
            [make_sampler("orthogonal", emulating.target, 0).check_warmup(populations, 600)], map
        )
        return checked[0].kernel.warm_until is None

    assert stays_light(lambda emulation: None)
    assert not stays_light(lambda emulation: replace(emulation, log_scale=-50.0))
