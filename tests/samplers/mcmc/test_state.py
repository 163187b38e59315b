"""Settings, and the promise that a saved state is all there is to a run."""

import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from bayesopt.samplers import SAMPLERS, SamplerError, make_sampler
from bayesopt.samplers.core.lookahead import HORIZON, WideMap


def assert_same(first, second):
    np.testing.assert_equal([vars(step) for step in first], [vars(step) for step in second])


@pytest.fixture(scope="module")
def target(toys):
    return toys.Ridge()


@pytest.mark.parametrize(("name", "warmup"), [("orthogonal", 110), ("paper", 30), ("emcee", 20)])
def test_resuming_at_every_step_changes_nothing(target, run, name, warmup):
    whole = make_sampler(name, target, 7, warmup=warmup)
    expected, settings = run(whole, 25).steps, json.loads(json.dumps(whole.settings))
    arrays, steps = whole.pack(whole.start()), []
    for _ in expected:
        sampler = make_sampler(name, target, 7, **settings)
        state = sampler.unpack(arrays)
        after, step = sampler.step(state, map)
        np.testing.assert_equal(sampler.pack(state), arrays)
        arrays = sampler.pack(after)
        assert all(array.dtype in (np.float64, np.int64) for array in arrays.values())
        steps.append(step)
    assert_same(steps, expected)
    assert list(dict.fromkeys(step.phase for step in steps)) == ["search", "tune", "warmup", "sample"]


@pytest.mark.parametrize("name", SAMPLERS)
def test_any_map_gives_the_same_run(target, run, name):
    def backwards(function, jobs):
        function = pickle.loads(pickle.dumps(function))
        assert all(type(job) is partial for job in jobs)
        return [function(job) for job in jobs[::-1]][::-1]

    expected = run(make_sampler(name, target, 1, warmup=50), 10).steps
    with ThreadPoolExecutor(3) as pool:
        for other in (pool.map, backwards):
            assert_same(run(make_sampler(name, target, 1, warmup=50), 10, map=other).steps, expected)


@pytest.mark.parametrize(("name", "width"), [("orthogonal", 3), ("orthogonal", 64), ("paper", 64)])
def test_a_wide_map_is_kept_busy_with_later_candidates_and_changes_no_draw(toys, run, name, width):
    sizes = []

    def counting(function, jobs):
        sizes.append(len(jobs))
        return map(function, jobs)

    expected = run(make_sampler(name, toys.Gaussian(), 1, warmup=150), 300, map=counting)
    plain, sizes = np.array(sizes), []
    found = run(make_sampler(name, toys.Gaussian(), 1, warmup=150), 300, map=WideMap(counting, lambda: width))
    assert_same(found.steps, expected.steps)
    assert sum(sizes) - plain.sum() <= HORIZON * width  # only what lay past the last draw is wasted
    turns, plain_turns = (np.ceil(np.divide(each, width)).sum() for each in (sizes, plain))
    assert turns < plain_turns * (0.35 if (name, width) == ("orthogonal", 64) else 0.96)


def test_evaluations_are_counted_and_seeds_are_fresh(toys, run):
    seeds, smooth = [], []

    class Counting(toys.Gaussian):
        def smooth_terms(self, position):
            smooth.append(position)
            return super().smooth_terms(position)

        def estimator(self, centre, effort):
            inner = super().estimator(centre, effort)
            return lambda position, seed: seeds.append(seed) or inner(position, seed)

    assert run(make_sampler("orthogonal", Counting(), 2**80), 50).evaluations == len(smooth)
    assert len(set(seeds)) == len(seeds)
    assert all(type(seed) is int and 0 <= seed < 2**63 for seed in seeds)


def test_populations_share_nothing(target, run):
    """The first five chains do not notice what the second population is."""
    five, four = (run(make_sampler("orthogonal", target, 0, chains=n, warmup=0), 30).draws for n in (10, 9))
    np.testing.assert_array_equal(five[:5], four[:5])
    assert not np.isin(five[:5], five[5:]).any()


@pytest.mark.parametrize("name", SAMPLERS)
def test_nothing_is_retuned_or_estimated_again_after_warmup(target, run, name):
    sampler = make_sampler(name, target, 0, warmup=60)
    early = run(sampler, 1)
    late = run(sampler, 150, early.state)
    before, after = sampler.pack(early.state), sampler.pack(late.state)
    for key in before:
        if not re.search(r"iterations|\.chains\.|stock|log_proposals", key):
            np.testing.assert_array_equal(after[key], before[key])
    for previous, step in zip(late.steps, late.steps[1:], strict=False):
        stayed = ~step.stats["accepted"]
        assert step.evaluations == len(stayed)
        np.testing.assert_array_equal(step.stats["lp"][stayed], previous.stats["lp"][stayed])
        np.testing.assert_array_equal(step.positions[stayed], previous.positions[stayed])


def test_warmup_ignores_draws_and_follows_difficulty(toys, target, run):
    short, long = (make_sampler("orthogonal", target, 0, draws=draws) for draws in (10, 10_000))
    assert short.settings == long.settings == {"chains": 10, "warmup": None}
    easy = make_sampler("orthogonal", toys.Gaussian(), 0)
    assert easy.tuning(run(easy, 1).state)["warmup"] < short.tuning(run(short, 1).state)["warmup"]


def test_saved_names_are_stable(target, run):
    """They are part of the run file's format."""
    names = set()
    for name in ("orthogonal", "paper"):
        sampler = make_sampler(name, target, 0, warmup=60)
        state = sampler.start()
        while state.iterations <= 60:
            names |= {re.sub(r"\.\d+", "", key).removeprefix("stages.") for key in sampler.pack(state)}
            state, _ = sampler.step(state, map)
    found = {}
    for name in sorted(names):
        group, _, field = name.rpartition(".")
        found[group] = f"{found.get(group, '')} {field}".strip()
    assert found == {
        "": "iterations preparations warmup",
        "search": "batches spread",
        "search.climbs": "finished height metric pace position steps trail",
        "curvature": "axes bends height mode spread steps",
        "survey": "centre known moves spike spread steps waves weighty",
        "survey.tops": "finished height metric pace position steps trail",
        "survey.scouts": "spread",
        "survey.scouts.climb": "finished height metric pace position steps trail",
        "survey.modes": "factor log_density log_mass position",
        "tuning": "centre effort factor finished noise rounds",
        "population.tuning": "centre effort factor finished noise rounds",
        "population.chains": "log_densities positions",
        "population.kernel": "crank_nicolson_share horizontal_share log_proposals",
        "population.kernel.atchade_fort": "count covariances means scales",
        "population.kernel.ram": "count factors",
        "population.kernel.stock": "log_proposals positions",
        "population.kernel.learner.moments": "count covariance mean",
        "population.kernel.learner.importance": (
            "candidates efficiency log_mass log_proposals remembered visits weights"
        ),
        "population.kernel.proposal": "shares",
        "population.kernel.proposal.student": "centre factor freedom",
        "population.kernel.proposal.flows": "features locations log_scales mean order quantiles sd squashed",
    }


def test_a_foreign_or_incomplete_state_is_refused(target, run):
    sampler = make_sampler("orthogonal", target, 0, warmup=0)
    arrays = sampler.pack(run(sampler, 1).state)
    with pytest.raises(SamplerError, match="other settings"):
        make_sampler("orthogonal", target, 0, chains=8).unpack(arrays)
    del arrays["stages.1.population.chains.positions"]
    with pytest.raises(SamplerError, match=r"chains\.positions"):
        sampler.unpack(arrays)


@pytest.mark.parametrize(("chains", "warmup"), [(2, None), (3, 1), (10, 0), (40, None)])
@pytest.mark.parametrize("dimension", [1, 3])
def test_unusual_sizes_run(toys, run, chains, warmup, dimension):
    draws = run(make_sampler("orthogonal", toys.Gaussian(dimension), 0, chains=chains, warmup=warmup), 40).draws
    assert draws.shape == (chains, 40, dimension)
    assert (draws.std(axis=1) > 0).all()


@pytest.mark.parametrize(
    ("name", "settings", "complaint"),
    [
        ("nuts", {}, "orthogonal, paper, emcee"),
        ("orthogonal", {"chains": 1}, "chains"),
        ("orthogonal", {"chains": 2.5}, "whole number"),
        ("orthogonal", {"seed": -1}, "seed"),
        ("paper", {"warmup": -1}, "warmup"),
        ("paper", {"draws": 0}, "draws"),
        ("emcee", {"chains": 9}, "at least 10"),
    ],
)
def test_bad_settings_are_named(target, name, settings, complaint):
    with pytest.raises(SamplerError, match=complaint):
        make_sampler(name, target, **{"seed": 0, **settings})
