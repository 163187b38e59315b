"""A pilot run teaches an emulator, whose sieve makes the candidates nearly exact draws."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from bayesopt.estimators.convergence import import_arviz
from bayesopt.samplers import make_sampler
from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.mcmc import pilot, piloted
from bayesopt.samplers.mcmc.audit import audit
from bayesopt.samplers.moves import sieve
from bayesopt.samplers.proposals.mixture import Proposal
from bayesopt.samplers.surrogate.emulator import Emulator, Frame
from bayesopt.samplers.surrogate.fence import Fenced


def with_pilot(target):
    target.piloted, target.reaches = True, (1.0, 1.0, 2.0)
    return target


def largest_error(values, truths):
    """Of the means of (chain, draw) arrays, in Monte Carlo standard errors."""
    errors = [(each.mean() - truth) / import_arviz().mcse(each) for each, truth in zip(values, truths, strict=True)]
    return np.abs(errors).max()


@pytest.fixture(scope="module")
def ridge(toys, run):
    class Bent(toys.Toy):
        """Each innovation is standard normal. It is seen twice, with errors that cancel."""

        dimension = 4

        def innovations(self, x):
            first, second, third, fourth = np.moveaxis(x, -1, 0)
            return np.array([first, second, (third - first * second) / 0.2, (fourth - np.exp(first / 2)) / 0.1])

        def smooth_terms(self, position):
            return -(np.add.outer([2, -2], self.innovations(position)).ravel() ** 2) / 4

    target = with_pilot(Bent())
    sampler = make_sampler("orthogonal", target, 0)
    state = sampler.start()
    while not all(isinstance(stage, pilot.Pilot) for stage in state.stages):
        state, _ = sampler.step(state, map)
    return SimpleNamespace(target=target, sampler=sampler, piloting=state, ran=run(sampler, 600, state))


def test_the_draws_of_bent_ridges_have_the_true_moments(ridge):
    assert all(stage.kernel.sieve for stage in ridge.ran.state.stages)
    innovations = ridge.target.innovations(ridge.ran.draws)
    assert largest_error([*innovations, *innovations**2], np.repeat([0, 1], 4)) < 4


def test_one_short_round_is_all_the_warmup_and_most_candidates_are_accepted(ridge):
    """Under noise with an sd of 0.45, three in four of an exact proposal's are accepted."""
    accepted = [step.stats["accepted"] for step in ridge.ran.steps[-600:] if step.stats["move"][0] == 2]
    assert ridge.ran.state.warmup == ridge.sampler.round_end(1) < 30
    assert np.mean(accepted) > 0.6


def test_it_goes_on_bit_for_bit_from_a_state_saved_in_the_pilot_run_or_after_it(ridge, run):
    sampler = ridge.sampler
    again = run(sampler, 3, sampler.unpack(sampler.pack(ridge.piloting)))
    later = run(sampler, 80, sampler.unpack(sampler.pack(again.state)))
    np.testing.assert_array_equal(np.hstack([again.draws, later.draws]), ridge.ran.draws[:, :83])


@pytest.mark.parametrize(("module", "name", "value"), [(pilot, "LARGEST_MISS", 0), (piloted, "FAIR", 1)])
def test_after_a_failed_pilot_or_test_warmup_learns_a_proposal_as_ever(toys, run, monkeypatch, module, name, value):
    monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(pilot, "MOST_ROUNDS", pilot.FEWEST_ROUNDS + 3)
    target = with_pilot(toys.LogitBetas(np.array([1.0, 3.0]), np.array([2.0, 2.0])))
    sampler = make_sampler("orthogonal", target, 0)
    state = sampler.start()
    while not state.iterations:
        state, _ = sampler.step(state, map)
    assert [stage.kernel.sieve is not None for stage in state.stages] == [name == "FAIR"] * 2
    ran = run(sampler, 200, state)
    assert not any(stage.kernel.sieve for stage in ran.state.stages) and ran.state.warmup > 50
    assert largest_error(expit(ran.draws).transpose(2, 0, 1), [1 / 3, 3 / 5]) < 4


def test_the_audit_finds_a_tail_that_the_emulator_lacks_and_teaches_it(ridge):
    run = ridge.piloting.stages[0]  # after one round
    (found,), _ = run_together(
        [audit(np.random.default_rng(0), ridge.target, ridge.target.estimator(None, 128), run)], map
    )
    assert isinstance(found, pilot.Pilot) and found.fenced.radius > run.fenced.radius + 1 and not found.promising


@pytest.mark.slow
def test_the_draws_are_right_in_a_funnel_beside_a_thin_ridge(toys, run):
    target = with_pilot(toys.Ridge())
    first, _, pinned, level, funnel = target.innovations(run(make_sampler("orthogonal", target, 0), 600).draws)
    assert largest_error([first, pinned**2, level, level**2, funnel**2], [1 / 2, 1, 0, 1, 1]) < 4


def test_a_fixed_warmup_has_no_pilot(ridge, run):
    ran = run(make_sampler("orthogonal", ridge.target, 0, warmup=5), 1)
    assert ran.state.warmup == 5 and ran.state.stages[0].kernel.sieve is None


def test_the_draws_follow_the_estimates_where_the_smooth_density_is_wrong(toys, run):
    class Misled(toys.LogitBetas):
        def smooth_terms(self, position):
            return super().smooth_terms(position - 0.25)

        def estimator(self, centre, effort):
            return toys.LogitBetas(self.a, self.b).estimator(centre, effort)

    ran = run(make_sampler("orthogonal", with_pilot(Misled(np.array([2.0, 3.0]), np.array([2.0, 2.0]))), 0), 300)
    assert all(stage.kernel.sieve for stage in ran.state.stages)
    assert largest_error(expit(ran.draws).transpose(2, 0, 1), [1 / 2, 3 / 5]) < 4
    assert largest_error(expit(ran.draws - 0.25).transpose(2, 0, 1), [1 / 2, 3 / 5]) > 6


def test_each_mode_has_its_own_emulator_and_gets_its_share_of_the_draws(toys, run):
    target = with_pilot(toys.Hills(2, [0.75, 0.25], [-1.5, 1.5], [0.3, 0.15]))
    ran = run(make_sampler("orthogonal", target, 0), 300)
    assert [len(stage.kernel.sieve.emulators) for stage in ran.state.stages] == [2, 2]
    assert largest_error([(ran.draws[..., 0] > 0).astype(float)], [0.25]) < 4


def test_what_passes_a_sieve_has_the_density_that_it_states():
    """The proposal is too narrow to bound the emulator, whose fence cuts it short."""
    rng, places = np.random.default_rng(0), np.linspace(-30, 30, 60_001)[:, None]
    fenced = Fenced(Emulator.gaussian(Frame(np.ones(1), np.eye(1))), radius=1.8, ceiling=1.0)
    proposal = Proposal.elliptical(np.zeros(1), 0.5 * np.eye(1), 6.0)
    made = sieve.Sieve.of(rng, fenced, proposal)
    draws = made.draw(rng, proposal, 40_000).positions[:, 0]

    def error(log_densities):
        mean = np.average(places[:, 0], weights=np.exp(log_densities))
        return abs(draws.mean() - mean) / (draws.std() / np.sqrt(len(draws)))

    stated = made.log_density(places, proposal.log_density(places))
    assert error(stated) < 4 and np.exp(stated).sum() / 1000 == pytest.approx(1, abs=0.15)
    assert error(fenced.log_density(places)) > 10


def test_the_gradient_of_a_pilots_emulator_is_that_of_its_values(ridge):
    (later,), _ = run_together([pilot.step(np.random.default_rng(0), ridge.target, ridge.piloting.stages[0])], map)
    emulator, white, steps = later.fenced.emulator, np.array([[0.5, -1.0, 2.0, 0.3]]), 1e-5 * np.eye(4)
    differences = (emulator(white + steps)[0] - emulator(white - steps)[0]) / 2e-5
    assert emulator.squash is not None
    np.testing.assert_allclose(emulator(white)[1][0], differences, rtol=1e-5, atol=1e-6)


def test_an_emulator_that_rises_for_ever_is_fenced_in():
    frame = Frame(np.zeros(2), np.eye(2))
    saddle = replace(Emulator.gaussian(frame), point_form=np.diag([-1.0, 1.0]))
    fenced = Fenced.around(saddle, np.array([[3.0, 0.0], [0.0, 1.0]]))
    values = fenced.log_density(np.array([[4.0, 0.0], [0.0, 2.0], [7.0, 0.0], [0.0, 3.0], [1e200, 1e200]]))
    np.testing.assert_array_equal(values, [-8, 2, -np.inf, -np.inf, -np.inf])
