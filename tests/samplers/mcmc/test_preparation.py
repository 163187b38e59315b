"""The search for the mode, its curvature, and the choice of the particle count."""

import pickle

import numpy as np
import pytest

from bayesopt.samplers import NoFiniteStart, make_sampler
from bayesopt.samplers.optimise import multistart


def prepare(target):
    """The first population's tuning as the chains start, and the evaluations until then, without a survey."""
    target.reaches = None
    sampler = make_sampler("paper", target, 0, warmup=0)
    state, evaluations = sampler.start(), 0
    while not sampler.tuning(state):
        state, step = sampler.step(state, map)
        evaluations += step.evaluations
        assert step.evaluations <= (2 + target.dimension // 3) * 60  # every climb moves once
    return state.stages[0].tuning, evaluations


def toy(toys, dimension, terms, **more):
    members = {"dimension": dimension, "smooth_terms": lambda self, x: np.atleast_1d(terms(x)), **more}
    return type("Custom", (toys.Toy,), members)()


@pytest.mark.parametrize("dimension", [1, 5, 14])
def test_search_finds_a_gaussian_far_away(toys, dimension):
    target = toys.Gaussian(dimension)
    tuned, _ = prepare(target)
    assert np.linalg.norm(target.whiten(tuned.centre)) < 0.5
    np.testing.assert_allclose(np.linalg.svd(target.whitener @ tuned.factor, compute_uv=False), 1, atol=0.2)


def test_scores_of_many_terms_make_the_search_cheap(toys):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((2000, 6)) @ np.triu(np.ones((6, 6))) * np.logspace(-1, 1, 6)
    values = design @ np.ones(6) + 0.5 * rng.standard_normal(2000)
    target = toy(toys, 7, lambda x: -x[6] - ((values - design @ x[:6]) * np.exp(-x[6])) ** 2 / 2)
    tuned, evaluations = prepare(target)
    best, (squares,), _, _ = np.linalg.lstsq(design, values)
    top = target.smooth_terms(np.append(best, np.log(squares / 2000) / 2)).sum()
    assert top - target.smooth_terms(tuned.centre).sum() < 0.1
    assert evaluations < 1000


def test_search_prefers_the_higher_mode(toys):
    def terms(x):
        return np.logaddexp(-50 * ((x - 0.5) ** 2).sum(), -20 - 50 * ((x + 0.5) ** 2).sum())

    np.testing.assert_allclose(prepare(toy(toys, 6, terms))[0].centre, 0.5, atol=0.05)


@pytest.mark.slow
def test_mode_on_a_wall(toys, run):
    target = toy(
        toys, 3, lambda x: np.array([5 * x[0], *(-50 * (x[1:] - 2) ** 2)]) if x[0] < 0 else np.full(3, -np.inf)
    )
    np.testing.assert_allclose(prepare(target)[0].centre, [0, 2, 2], atol=0.05)
    # Whole runs, since one run's own error estimate misses the tail that it failed to visit.
    means = np.array([run(make_sampler("orthogonal", target, seed), 500).draws.mean(axis=(0, 1)) for seed in range(10)])
    errors = np.abs(means.mean(axis=0) - [-0.2, 2, 2])
    assert (errors < np.minimum(4 * means.std(axis=0, ddof=1) / np.sqrt(10), 0.025)).all()


def test_plateau_gets_a_proposal_of_its_own_width(toys):
    tuned, _ = prepare(toy(toys, 2, lambda x: -(np.maximum(np.abs(x) - [2, 0], 0) ** 2) * 8))
    sds = np.linalg.norm(tuned.factor, axis=1)
    assert 0.5 < sds[0] < 4
    assert sds[1] == pytest.approx(0.25, rel=0.3)


@pytest.mark.parametrize("value", [-np.inf, np.nan])
def test_no_finite_start_names_a_position(toys, value):
    with pytest.raises(NoFiniteStart, match="finite") as caught:
        prepare(toy(toys, 3, lambda x: value))
    assert pickle.loads(pickle.dumps(caught.value)).position.shape == (3,)


def test_an_estimator_that_is_always_zero_is_no_finite_start(toys):
    target = toy(toys, 3, lambda x: -(x**2), estimator=lambda self, centre, effort: lambda x, seed: -np.inf)
    with pytest.raises(NoFiniteStart):
        prepare(target)


@pytest.mark.parametrize("loudness", [0.2, 0.4, 1.0])
def test_effort_gives_the_wanted_noise(toys, run, loudness):
    target = toys.Gaussian(loudness=loudness)
    sampler = make_sampler("orthogonal", target, 0)
    for effort in sampler.tuning(run(sampler, 1).state)["effort"]:
        assert 0.25 < target.noise(effort, None) < 0.6


def test_noise_is_judged_away_from_the_centre(toys):
    target = toy(toys, 5, lambda x: -(x**2) / 2, noise=lambda self, effort, x: np.linalg.norm(x) * (8 / effort) ** 0.5)
    assert prepare(target)[0].particles >= 96


def test_effort_stays_on_the_ladder(toys):
    assert prepare(toys.Gaussian(loudness=0.0))[0].particles == 16
    assert prepare(toys.Gaussian(loudness=6.0))[0].particles == 4096


def test_a_population_on_a_lower_mode_searches_again(toys, monkeypatch):
    def terms(x):  # the higher mode has the smaller basin
        return np.logaddexp(-50 * (x[0] + 0.5) ** 2 - 20, -800 * (x[0] - 0.8) ** 2)

    def disagreements():
        count = 0
        for seed in range(40):
            sampler = make_sampler("orthogonal", toy(toys, 1, terms, reaches=None), seed, warmup=0)
            state = sampler.start()
            while not sampler.tuning(state):
                state, _ = sampler.step(state, map)
            count += np.ptp([stage.tuning.centre for stage in state.stages]) > 0.5
        return count

    retrying = disagreements()
    monkeypatch.setattr(multistart, "MOST_ATTEMPTS", 1)
    assert 3 * retrying < disagreements()


def test_a_very_long_warmup_is_divided_into_rounds():
    target = type("Line", (), {"dimension": 1, "efforts": (1,)})()
    assert make_sampler("orthogonal", target, 1, warmup=10**6).round_end(10**6) == 10**6
