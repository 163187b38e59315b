"""Delayed acceptance, with a smooth density that is deliberately wrong."""

import pickle
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtri

from bayesopt.samplers import make_sampler
from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.core.chains import Chains
from bayesopt.samplers.mcmc import delayed_kernel, relearning
from bayesopt.samplers.mcmc.bridge_sampling import evidence
from bayesopt.samplers.surrogate import guard
from bayesopt.samplers.surrogate.correction import Correction
from bayesopt.samplers.surrogate.features import Points, fit_feature_map

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

DIMENSION = 6
FACTOR = np.logspace(-2, 1, DIMENSION)[:, None] * np.linalg.cholesky(0.7 + 0.3 * np.eye(DIMENSION))
WHITENER = np.linalg.inv(FACTOR)


class Misled:
    """A curved ridge. The smooth density is shifted, too wide and rippled; the noise depends on the position."""

    screens, dimension, efforts = True, DIMENSION, (32, 64, 128, 256, 512)

    @staticmethod
    def innovations(positions):
        """Independent standard normals under the true density."""
        white = positions @ WHITENER.T
        white[..., 1] = (white[..., 1] - 0.3 * white[..., 0] ** 2) / 0.5
        return white

    @staticmethod
    def positions(innovations):
        white = innovations.copy()
        white[..., 1] = 0.5 * white[..., 1] + 0.3 * white[..., 0] ** 2
        return white @ FACTOR.T

    def start(self, rng):
        return FACTOR @ rng.normal(size=DIMENSION)

    def smooth_terms(self, position):
        normals = self.innovations(position)
        return -(((normals - 0.8) / 1.2) ** 2) / 2 + 0.15 * np.cos(2 * normals)

    def estimate(self, effort, position, seed):
        normals = self.innovations(position)
        sd = (1 + 0.4 * np.tanh(normals[2])) * (48 / effort) ** 0.5
        return float(-(normals @ normals) / 2 + sd * ndtri((seed % 2**52 + 0.5) / 2**52) - sd**2 / 2)

    def estimator(self, centre, effort):
        return partial(self.estimate, effort)


@pytest.fixture(scope="module")
def whole(run):
    sampler = make_sampler("orthogonal", Misled(), 0)
    return sampler, run(sampler, 500)


def test_a_whole_run_has_the_true_moments(whole):
    normals = Misled.innovations(whole[1].draws)
    checks = [(each, 0) for each in np.moveaxis(normals, -1, 0)] + [((normals**2).sum(axis=-1), DIMENSION)]
    for values, expected in checks:
        ess = float(arviz.ess(values, method="mean"))
        assert ess > 200
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(ess)


def test_the_run_reports_both_stages(whole):
    sampler, result = whole
    tuning, kept = sampler.tuning(result.state), result.steps[-500:]
    assert result.draws.shape == (4, 500, DIMENSION)
    assert max(tuning["surrogate_miss"]) < 1.4  # uncorrected, the gap has an sd of 1.7
    assert np.mean([step.stats["accepted"] for step in kept]) > 0.4
    assert 0.4 < np.mean([step.stats["first_stage"] for step in kept]) < 1
    assert max(step.evaluations for step in kept) <= 2 * sum(length + 1 for length in tuning["run_length"])


def test_the_evidence_is_that_of_the_true_density(whole):
    result = whole[1]
    lp = np.stack([step.stats["lp"] for step in result.steps[-500:]], axis=1)
    found = evidence(np.random.default_rng(0), Misled(), result.state, result.draws, lp, 2000, map)
    assert abs(found.log - np.log(0.5 * np.linalg.det(FACTOR) * (2 * np.pi) ** 3)) < 4 * found.se < 0.3


def drift(population, legs=1, seed=0, count=1500):
    """How far exact draws have strayed after four iterations of the frozen kernel, in standard errors."""
    target, rng = Misled(), np.random.default_rng(seed)
    before = rng.standard_normal((count, DIMENSION))
    sd = (1 + 0.4 * np.tanh(before[:, 2])) * (48 / 64) ** 0.5
    # A chain at equilibrium holds an estimate that is lucky: its noise is tilted by its own size.
    chains = Chains(target.positions(before), -(before**2).sum(axis=1) / 2 + rng.normal(sd**2 / 2, sd))
    (here,), _ = run_together([population.delayed.feature_map.evaluate(target, chains.positions)], map)
    current = replace(population.delayed, here=here, length=3, flight=legs * delayed_kernel.LONGEST_LEG)

    def misses():
        return np.column_stack([current.gaps(current.here), chains.log_densities - current.surrogate(current.here)])

    first = misses()
    for _ in range(4):
        work = delayed_kernel.step(rng, target, target.estimator(None, 64), chains, current)
        ((chains, current, _),), _ = run_together([work], map)
    after = target.innovations(chains.positions)
    assert (abs(after - before) > 1e-9).all(axis=1).mean() > 0.7
    luck = chains.log_densities + (after**2).sum(axis=1) / 2 - (1 + 0.4 * np.tanh(after[:, 2])) ** 2 * 0.375
    errors = np.column_stack([after, after**2 - 1, (after**2 - 1).sum(axis=1), luck, misses() - first])
    return np.abs(errors.mean(axis=0) / errors.std(axis=0)).max() * np.sqrt(count)


@pytest.mark.parametrize(("corrected", "legs"), [(True, 1), (False, 1), (True, 3), (False, 3)])
def test_the_kernel_keeps_the_true_density(whole, corrected, legs):
    population = whole[1].state.stages[0]
    if not corrected:
        plain = replace(population.delayed, correction=Correction.none(population.delayed.here))
        population = replace(population, delayed=plain)
    assert drift(population, legs) < 4


def test_the_check_fails_if_the_momenta_are_ignored(whole, monkeypatch):
    fly = delayed_kernel.hamiltonian.fly
    monkeypatch.setattr(
        delayed_kernel.hamiltonian, "fly", lambda *given: fly(*given)._replace(log_ratios=np.zeros(len(given[2])))
    )
    assert drift(whole[1].state.stages[0]) > 6


def test_the_check_fails_if_every_leg_of_a_tour_lands(whole, monkeypatch):
    monkeypatch.setattr(delayed_kernel.hamiltonian, "_landed", lambda rng, starts, flight: (flight.ends, True))
    assert drift(whole[1].state.stages[0], legs=3) > 6


def test_the_check_fails_if_the_surrogate_counts_twice(whole, monkeypatch):
    surrogate, move = delayed_kernel.DelayedKernel.surrogate, delayed_kernel._move

    def screened_move(*given):
        with monkeypatch.context() as patch:
            patch.setattr(delayed_kernel.DelayedKernel, "surrogate", surrogate)
            return (yield from move(*given))

    monkeypatch.setattr(delayed_kernel.DelayedKernel, "surrogate", lambda kernel, points: 0 * points.log_densities)
    monkeypatch.setattr(delayed_kernel, "_move", screened_move)
    assert drift(with_guard(whole[1].state.stages[0], None)) > 6


def with_guard(population, guard, **changes):
    return replace(population, delayed=replace(population.delayed, guard=guard, **changes))


def too_narrow(population, width):
    """With an emulator that is far too low in the tails."""
    emulator = population.delayed.emulator
    return replace(emulator, point_form=emulator.point_form - (width**-2 - 1) * np.eye(DIMENSION))


def test_the_guard_keeps_the_true_density(whole, monkeypatch):
    """Both approximations are poor, many flights are short, and the emulator makes up much of the surrogate."""
    population = whole[1].state.stages[0]
    poor = {"emulator": too_narrow(population, 0.8), "correction": Correction.none(population.delayed.here)}
    for name in ("EMULATOR_SHARE", "WIDE_GAP", "WIDE_EXCESS"):
        monkeypatch.setattr(guard, name, 1.0)
    assert drift(with_guard(population, population.delayed.guard, **poor), legs=2) < 4


@pytest.mark.parametrize(("weight", "is_right"), [(1, True), (0, False), (-1, False)])
def test_a_choice_that_depends_on_the_place_needs_its_ratio(weight, is_right):
    """Either move alone keeps a standard normal."""
    rng = np.random.default_rng(0)
    here, shocks = rng.standard_normal((2, 100_000))
    choice = guard.Choice.at(rng, 2 * here, 1.0)
    offered = np.where(choice.short, 0.8 * here + 0.6 * shocks, shocks)
    moves = (offered - here) * (rng.standard_exponential(len(here)) > -weight * choice.log_ratios(2 * offered))
    assert (abs(moves.mean()) < 4 * moves.std() / np.sqrt(len(here))) == is_right


def test_short_flights_free_a_chain_where_the_emulator_is_far_too_low(whole):
    population, target, rng = whole[1].state.stages[0], Misled(), np.random.default_rng(0)
    start = rng.standard_normal((200, DIMENSION)) + 4.5 * np.eye(DIMENSION)[3]
    (here,), _ = run_together([population.delayed.feature_map.evaluate(target, target.positions(start))], map)

    def still_out(guard):
        changes = {"emulator": too_narrow(population, 0.7), "here": here, "flight": 20.0, "length": 4}
        chains, kernel = (
            Chains(here.positions, -(start**2).sum(axis=1) / 2),
            with_guard(population, guard, **changes).delayed,
        )
        for _ in range(12):
            work = delayed_kernel.step(rng, target, target.estimator(None, 512), chains, kernel)
            ((chains, kernel, _),), _ = run_together([work], map)
        return np.mean(target.innovations(chains.positions)[:, 3] > 3)

    assert still_out(population.delayed.guard) < still_out(None) - 5 * np.sqrt(2 * 0.25 / len(start))


def test_the_emulator_follows_the_ridge_and_knows_its_own_gradient(whole):
    fitted, rng = whole[1].state.stages[0].delayed, np.random.default_rng(0)
    positions = Misled.positions(rng.standard_normal((300, DIMENSION)))
    (points,), _ = run_together([fitted.feature_map.evaluate(Misled(), positions)], map)
    white, truth = fitted.emulator.frame.whiten(positions), fitted.correction.applied(points)
    values, gradients = fitted.emulator(white)
    assert np.std(values - truth) < 0.5 * np.std(-(white**2).sum(axis=1) / 2 - truth)
    shift = 1e-6 * rng.standard_normal(white.shape)
    change = (fitted.emulator(white + shift)[0] - fitted.emulator(white - shift)[0]) / 2
    np.testing.assert_allclose(change, (gradients * shift).sum(axis=1), atol=1e-11)


def test_the_correction_finds_a_slope_among_outliers_and_none_in_noise():
    rng = np.random.default_rng(0)
    points = Points(rng.standard_normal((300, 10)), rng.standard_normal((300, 10)), np.zeros(300))
    truth, noise = 2 * points.positions[:, 0] - points.features[:, 3], 0.7 * rng.standard_normal(300)
    assert np.std(Correction.fit(points, truth + noise - 80 * (np.arange(300) < 5)).applied(points) - truth) < 0.4
    assert np.std(Correction.fit(points, noise).applied(points)) < 0.15


def test_the_correction_mends_an_episode_in_which_the_smooth_density_is_wrong():
    class Rippled:
        """Each of 300 terms follows the position in its own way, and five have ripples that the truth lacks."""

        efforts, (loadings, waves) = (32, 64), np.random.default_rng(0).standard_normal((2, 300, 3))

        def ripples(self, x):
            return 0.6 * np.sin(2 * self.waves @ x) * (np.arange(300) // 5 == 20)

        def smooth_terms(self, x):
            return np.sin(0.3 * self.loadings @ x) * (np.arange(300) // 5 != 20) * 4 + self.ripples(x)

    def miss(efforts):
        target, rng = Rippled(), np.random.default_rng(1)
        target.efforts, positions = efforts, rng.standard_normal((400, 3))
        (features,), _ = run_together([fit_feature_map(rng, target, np.zeros(3), 0.1 * np.eye(3))], map)
        (points,), _ = run_together([features.evaluate(target, positions)], map)
        return Correction.fit(points, rng.normal([-target.ripples(x).sum() for x in positions], 0.2)).miss

    assert miss((32, 64)) < 0.5 * miss((1,))


def test_resuming_at_every_step_on_any_map_changes_nothing(run):
    def backwards(function, jobs):
        assert all(type(job) is partial for job in jobs)
        return [function(job) for job in pickle.loads(pickle.dumps(jobs))[::-1]][::-1]

    first = make_sampler("orthogonal", Misled(), 7, warmup=48)
    arrays = first.pack(first.start())
    for expected in run(first, 5).steps:
        sampler = make_sampler("orthogonal", Misled(), 7, **first.settings)
        state = sampler.unpack(arrays)
        after, step = sampler.step(state, backwards)
        np.testing.assert_equal(sampler.pack(state), arrays)
        np.testing.assert_equal(vars(step), vars(expected))
        arrays = sampler.pack(after)
        assert all(array.dtype in (np.float64, np.int64) for array in arrays.values())


def test_nothing_adapts_soon_after_warmup(whole, run):
    sampler, result = whole
    before, after = sampler.pack(result.state), sampler.pack(run(sampler, 10, result.state).state)
    changed = [key for key in before if not np.array_equal(before[key], after[key])]
    assert all(key == "iterations" or {"chains", "here", "visited"} & set(key.split(".")) for key in changed)


def test_a_long_run_learns_again_from_its_draws(whole, run, monkeypatch):
    sampler, result = whole
    places = sum(len(each.delayed.visited) for each in result.state.stages)
    monkeypatch.setattr(relearning, "FIRST_LESSON", places + 1)
    poor = [
        with_guard(
            each, each.delayed.guard, emulator=too_narrow(each, 0.7), correction=Correction.none(each.delayed.here)
        )
        for each in result.state.stages
    ]
    later = run(sampler, 5, replace(result.state, stages=tuple(poor))).state.stages[0]
    positions = Misled.positions(np.random.default_rng(0).standard_normal((300, DIMENSION)))
    (points,), _ = run_together([later.delayed.feature_map.evaluate(Misled(), positions)], map)
    truth = -(Misled.innovations(positions) ** 2).sum(axis=1) / 2
    before, after = (
        [each.gaps(points).std(), np.std(truth - each.surrogate(points))] for each in (poor[0].delayed, later.delayed)
    )
    assert (np.array(after) < 0.6 * np.array(before)).all()
    assert drift(later) < 4
    assert [now for now in range(1, 9 * places) if relearning.is_due(now - 1, now)] == [
        (places + 1) * 2**n for n in range(4)
    ]


@pytest.mark.parametrize(("dimension", "chains", "warmup"), [(1, 2, 80), (3, 3, 1), (2, 10, 0)])
def test_unusual_sizes_and_walls(toys, run, dimension, chains, warmup):
    class Walled(toys.Toy):
        screens = True

        def smooth_terms(self, position):
            return np.where(position[0] > 0, -(position**2) / 2, -np.inf)

    Walled.dimension = dimension
    draws = run(make_sampler("orthogonal", Walled(), 0, chains=chains, warmup=warmup), 30).draws
    assert draws.shape == (chains, 30, dimension)
    assert (draws[..., 0] > 0).all()
    assert (draws.std(axis=1) > 0).all()


def test_the_other_samplers_do_not_screen():
    assert all("delayed_acceptance" not in make_sampler(name, Misled(), 0).moves for name in ("paper", "emcee"))
