"""Each move must keep its target invariant.

Many small populations start from exact draws, the stored noise included, and take a few steps. They are independent,
so their spread gives honest standard errors. The same harness must catch moves that are wrong on purpose.
"""

from dataclasses import replace

import emcee
import numpy as np
import pytest

from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.core.chains import Chains, estimate, refresh
from bayesopt.samplers.moves import crank_nicolson, emulated, ensemble, hamiltonian, horizontal, random_walk
from bayesopt.samplers.moves.atchade_fort import AtchadeFort
from bayesopt.samplers.moves.ram import RobustAdaptive
from bayesopt.samplers.proposals.flow_fit import Sample
from bayesopt.samplers.proposals.mixture import Proposal
from bayesopt.samplers.proposals.student import StudentT
from bayesopt.samplers.surrogate.emulator import Frame
from bayesopt.samplers.surrogate.straightener import Straightener

POPULATIONS, CHAINS, STEPS = 60, 20, 8
LIMIT = 4.5  # standard errors, for the largest of 23 statistics


def finish(work):
    return run_together([work], map)[0][0]


def exact_draws(rng, target, count):
    return target.mean + rng.standard_normal((count, target.dimension)) @ target.factor.T


def largest_error(make_move, target):
    """Of the first and second moments and of the stored noise, in standard errors."""
    rng = np.random.default_rng(0)
    estimator, noise = target.estimator(target.mean, 128), target.loudness
    move = make_move(rng, target, estimator)
    rows, moved = [], []
    for _ in range(POPULATIONS):
        start = exact_draws(rng, target, CHAINS)
        # A chain favours lucky estimates: at equilibrium their log has mean +noise²/2.
        errors = noise**2 / 2 + noise * rng.standard_normal(CHAINS)
        chains = Chains(start, target.smooth_terms(start).sum(axis=1) + errors)
        for _ in range(STEPS):
            chains = move(chains)
        white = target.whiten(chains.positions)
        second = white.T @ white / CHAINS - np.eye(target.dimension)
        errors = chains.log_densities - target.smooth_terms(chains.positions).sum(axis=1)
        luck = [errors.mean() - noise**2 / 2, np.mean((errors - noise**2 / 2) ** 2) - noise**2] if noise else []
        rows.append([*white.mean(axis=0), *second[np.triu_indices_from(second)], np.trace(second), *luck])
        moved.append((chains.positions != start).any(axis=1))
    assert np.mean(moved) > 0.5
    return np.max(np.abs(np.mean(rows, axis=0)) / np.std(rows, axis=0, ddof=1)) * np.sqrt(POPULATIONS)


def adapt(adaptation, rng, target, estimator, steps):
    chains = finish(estimate(rng, estimator, exact_draws(rng, target, len(adaptation.factors))))
    accepted = []
    for _ in range(steps):
        chains, walked = finish(random_walk.step(rng, chains, estimator, adaptation.factors))
        adaptation = adaptation.update(walked)
        accepted.append(walked.accepted)
    return adaptation, np.array(accepted)


def walk(start):
    def make(rng, target, estimator):
        adaptation, _ = adapt(start(target, target.factor, CHAINS), rng, target, estimator, 50)
        return lambda chains: finish(random_walk.step(rng, chains, estimator, adaptation.factors))[0]

    return make


def atchade_fort(target, factor, chains):
    return AtchadeFort.start(target.mean, factor, chains)


def ram(target, factor, chains):
    return RobustAdaptive.start(factor, chains)


def misfitted_flow(rng, target):
    """Shifted, bent and squashed, so that a move which mishandles it shows."""
    white = rng.standard_normal((500, target.dimension)) + 0.3
    white[:, 1] += 0.3 * white[:, 0] ** 2 - 0.3
    white[:, 2] *= np.exp(0.3 * white[:, 1])
    squashed = (target.sd < 0.1).astype(np.int64)
    return Sample(target.mean + white @ target.factor.T, np.ones(500), squashed).flow(np.arange(target.dimension))


def exchange(pooled, weighs=True):
    def make(rng, target, estimator):
        student = StudentT(target.mean + 0.5 * target.sd, 1.2 * target.factor, 5.0)
        proposal = Proposal(student, (misfitted_flow(rng, target),), np.array([0.4, 0.6]))

        def move(chains):
            held, candidates = proposal.log_density(chains.positions), proposal.draw(rng, CHAINS)
            if not weighs:
                held, candidates = 0 * held, replace(candidates, log_proposals=0 * held)
            return finish(horizontal.step(rng, chains, estimator, held, candidates, pooled=pooled))[0]

        return move

    return make


def turn(rng, target, estimator):
    flow = misfitted_flow(rng, target)
    return lambda chains: finish(crank_nicolson.step(rng, chains, estimator, flow))[0]


def fly(rng, target, estimator):
    """On an emulator that is shifted, too wide and bent, with strides so long that many flights fail."""
    wrong = Straightener.gaussian(rng, Frame(target.mean + 0.2 * target.sd, 1.15 * target.factor))
    wrong.layers[-1][:] += rng.normal(0, 0.02, wrong.layers[-1].shape)
    emulation = emulated.Emulation(wrong, stride=1.4)
    return lambda chains: finish(emulated.step(rng, chains, estimator, emulation))[0]


@pytest.fixture(autouse=True)
def short_flights(monkeypatch):
    monkeypatch.setattr(emulated, "STEPS", 3)
    monkeypatch.setattr(emulated, "FLIGHTS", 2)


def emcee_move(name):
    def make(rng, target, estimator):
        def evaluate(positions):
            return finish(estimate(rng, estimator, positions)).log_densities

        return lambda chains: ensemble.step(rng, chains, evaluate, ensemble.MOVES.index(name))[0]

    return make


MOVES = {
    "atchade_fort": walk(atchade_fort),
    "ram": walk(ram),
    "horizontal": exchange(pooled=False),
    "pooled horizontal": exchange(pooled=True),
    "crank_nicolson": turn,
    "emulated": fly,
    **{name: emcee_move(name) for name in ensemble.MOVES},
}


@pytest.mark.parametrize("noise", [0.0, 0.8])
@pytest.mark.parametrize("name", MOVES)
def test_move_keeps_the_target(toys, name, noise):
    assert largest_error(MOVES[name], toys.Gaussian(loudness=noise)) < LIMIT


@pytest.mark.parametrize("name", ["atchade_fort", "ram", "horizontal"])
def test_harness_catches_a_move_that_estimates_its_own_position_again(toys, name):
    def forgetful(rng, target, estimator):
        move = MOVES[name](rng, target, estimator)
        return lambda chains: move(finish(refresh(rng, estimator, chains)))

    assert largest_error(forgetful, toys.Gaussian(loudness=0.8)) > LIMIT


@pytest.mark.parametrize("pooled", [False, True])
def test_harness_catches_a_horizontal_move_that_ignores_its_proposal(toys, pooled):
    assert largest_error(exchange(pooled, weighs=False), toys.Gaussian(loudness=0.0)) > LIMIT


def test_harness_catches_a_turn_in_the_wrong_coordinates(toys, monkeypatch):
    monkeypatch.setattr(crank_nicolson, "_to_gaussian", lambda shocks: shocks)
    monkeypatch.setattr(crank_nicolson, "_to_logistic", lambda shocks: shocks)
    assert largest_error(turn, toys.Gaussian(loudness=0.0)) > LIMIT


def test_harness_catches_flights_that_always_land(toys, monkeypatch):
    def careless(rng, imitation, starts, stride, steps):
        return hamiltonian.fly(rng, imitation, starts, stride, steps).ends, np.ones(len(starts), dtype=bool)

    monkeypatch.setattr(hamiltonian, "move", careless)
    assert largest_error(fly, toys.Gaussian(loudness=0.0)) > LIMIT


def test_harness_catches_a_stretch_without_its_jacobian(toys, monkeypatch):
    right = emcee.moves.StretchMove.get_proposal
    monkeypatch.setattr(emcee.moves.StretchMove, "get_proposal", lambda *args: (right(*args)[0], np.zeros(CHAINS)))
    assert largest_error(MOVES["stretch"], toys.Gaussian(loudness=0.0)) > LIMIT


@pytest.mark.parametrize("start", [atchade_fort, ram])
def test_adaptation_finds_the_shape_and_the_acceptance_rate(toys, start):
    target = toys.Gaussian(loudness=0.0)
    uncorrelated = np.diag(target.sd)
    rng, estimator = np.random.default_rng(0), target.estimator(target.mean, 128)
    adaptation, accepted = adapt(start(target, uncorrelated, 4), rng, target, estimator, 3000)
    assert accepted[1000:].mean() == pytest.approx(0.33, abs=0.03)
    assert np.linalg.cond(target.whitener @ uncorrelated) > 5
    assert np.linalg.cond(target.whitener @ adaptation.factors).max() < 2
