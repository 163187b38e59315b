"""Maxima and sandwiches of toy targets, whose answers are known in closed form."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, special

from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.optimise.long_run import newey_west
from bayesopt.samplers.optimise.maximiser import Maximiser
from bayesopt.samplers.optimise.newton import Status
from bayesopt.samplers.optimise.quasi_newton import Climb, careful_step, step
from bayesopt.samplers.optimise.sandwich import covariances, open_faced

LOADINGS = np.array([[30.0, 0.0, 0.0], [20.0, 0.5, 0.0], [-10.0, 1.0, 0.02]])
INVERSE = np.linalg.inv(LOADINGS)


class Means:
    """Takes the rows of `y` for independent unit normals with mean `LOADINGS @ link(x)`, whatever they are."""

    dimension, efforts = 3, (1,)

    def __init__(self, y, link=lambda x: x, spread=(0.05, 1, 30)):
        self.y, self.link, self.spread = y, link, spread

    def start(self, rng):
        return rng.standard_normal(3) * self.spread

    def smooth_terms(self, x):
        return np.append(0, -((self.y - LOADINGS @ self.link(x)) ** 2).sum(axis=1) / 2)

    def estimator(self, centre, effort):
        return lambda x, seed: self.smooth_terms(x).sum()


def autoregression(seed, count, rho=0.0, sd=1.0):
    """With its long-run variance."""
    shocks = np.random.default_rng(seed).standard_normal((count, 3)) * sd
    return signal.lfilter([1], [1, -rho], shocks, axis=0), np.square(sd) / (1 - rho) ** 2 * np.ones(3)


def maximised(target, seed=0, brief=False):
    maximiser = Maximiser(target, seed, brief)
    state = maximiser.start()
    while state.maximum is None:
        state = maximiser.unpack(maximiser.pack(maximiser.step(state, map)[0]))
    return state


def standard_errors(maximum, persistent=False):
    return np.sqrt(covariances(maximum.expansion, maximum.expansion.axes.T, persistent)[0].diagonal())


def test_the_maximum_and_its_sandwich_match_the_closed_form():
    y, variances = autoregression(0, 8000, rho=0.6, sd=np.array([1.0, 3.0, 0.5]))
    maximum = maximised(Means(y)).maximum
    exact = np.sqrt(INVERSE**2 @ variances / len(y))
    assert maximum.settled and maximum.error == 0
    np.testing.assert_allclose(maximum.position / exact, INVERSE @ y.mean(axis=0) / exact, atol=1e-4)
    # From 119 cosines, a standard error is itself off by 1 / sqrt(2 * 119) = 7%. Ignoring persistence halves it.
    np.testing.assert_allclose(standard_errors(maximum, persistent=True), exact, rtol=3 * 0.07)
    assert np.all(np.sqrt(INVERSE**2 @ y.var(axis=0) / len(y)) < (1 - 3 * 0.07) * exact)


def test_adjusted_draws_have_the_sandwich_covariance_and_are_never_narrower():
    y, variances = autoregression(1, 8000, rho=0.6, sd=np.array([1.0, 3.0, 0.1]))
    draws = (y.mean(axis=0) + np.random.default_rng(2).standard_normal((10, 4000, 3)) / np.sqrt(len(y))) @ INVERSE.T
    (adjusted,), _ = run_together([open_faced(Means(y), draws)], map)
    spread = (adjusted @ LOADINGS.T).std(axis=(0, 1)) * np.sqrt(len(y))
    np.testing.assert_allclose(spread, np.sqrt(np.maximum(variances, 1)), rtol=3 * 0.07)
    np.testing.assert_allclose(adjusted.mean(axis=(0, 1)), draws.mean(axis=(0, 1)))
    assert run_together([open_faced(Means(y), draws[:1, :5])], map)[0] == [None]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("beyond", [-0.5, 0.5, 5.0])
def test_a_bound_is_told_from_a_maximum_just_inside_it(beyond, seed):
    y = autoregression(seed, 400)[0]
    sd = np.linalg.norm(INVERSE[1]) / np.sqrt(len(y))
    y += LOADINGS @ [0, 1 + beyond * sd, 0] - y.mean(axis=0)
    link = lambda x: np.array([x[0], special.expit(x[1]), x[2]])  # noqa: E731
    state = maximised(Means(y, link), seed)
    assert state.refinement.status.tolist() == [Status.FREE, Status.BOUND if beyond > 0 else Status.FREE, Status.FREE]
    assert link(state.maximum.position)[1] == pytest.approx(1 + min(beyond, 0) * sd, abs=0.01 * sd)
    if beyond < 0:
        slope = link(state.maximum.position)[1] * -beyond * sd
        expected = np.sqrt(newey_west(INVERSE[1:2] @ y.T)[0].item()) / len(y)
        assert slope * standard_errors(state.maximum)[1] == pytest.approx(expected, rel=0.1)


def test_flat_directions_and_walls_get_no_standard_error():
    y = autoregression(0, 400)[0]
    assert maximised(Means(y, lambda x: x * [1, 0, 1])).refinement.status[1] == Status.FLAT
    ridge = maximised(Means(y, lambda x: np.array([x[0], x[1] + x[2], 0]), spread=(0.05, 1, 1))).maximum
    assert np.isnan(standard_errors(ridge)).tolist() == [False, True, True]
    walled = maximised(Means(y + LOADINGS @ [0, 2, 0], lambda x: x if x[1] < 1 else np.full(3, np.nan)))
    assert walled.refinement.status[1] == Status.WALL and walled.maximum.position[1] == pytest.approx(1, abs=0.01)


class Noisy(Means):
    """The true density has its mean `shift` sds from the smooth one's, and `stiffness` times its curvature."""

    efforts = (10, 40, 160, 640)

    def __init__(self, y, shift, stiffness):
        super().__init__(y)
        self.top, self.stiffness = y.mean(axis=0) + np.array([shift, -shift, 0]) / np.sqrt(len(y)), stiffness

    def fall(self, x):
        return self.stiffness * len(self.y) * ((LOADINGS @ x - self.top) ** 2).sum() / 2

    def estimator(self, centre, effort):
        sd = 4 / np.sqrt(effort)

        def log_density(x, seed):
            place = (1e3 * np.abs(LOADINGS @ x)).astype(int)  # not its last bits, which differ between processors
            return 7 - self.fall(x) + np.random.default_rng([seed, *place]).normal(-(sd**2) / 2, sd)

        return log_density


@pytest.mark.parametrize("brief", [False, True])
@pytest.mark.parametrize(("shift", "stiffness"), [(1, 1), (4, 3), (12, 0.6)])
def test_the_estimator_corrects_the_smooth_maximum(shift, stiffness, brief):
    target = Noisy(autoregression(0, 100)[0], shift, stiffness)
    maxima = [maximised(target, seed, brief).maximum for seed in range(3 if brief else 1)]
    accuracy = 0.2 if brief else 0.1  # what the docs promise in each coordinate, in the smooth density's sds
    falls, shifts, errors = np.transpose([(target.fall(each.position), each.shift, each.error) for each in maxima])
    assert falls.mean() < 3 * stiffness * accuracy**2 / 2 < shift**2 * stiffness / 10
    assert 0 < errors.mean() < 0.15 and shifts.mean() == pytest.approx(np.sqrt(2) * shift, abs=0.3)
    for maximum, fall in zip(maxima, falls, strict=True):
        assert maximum.settled
        assert maximum.log_density == pytest.approx(7 - fall, abs=3.5 * maximum.error)


def test_a_frugal_target_gets_the_same_standard_errors_from_fewer_evaluations():
    found = []
    for frugal in (False, True):
        target, calls = Means(autoregression(0, 500)[0], link=np.sinh), []
        target.frugal, terms = frugal, target.smooth_terms
        target.smooth_terms = lambda x, terms=terms, calls=calls: (calls.append(None), terms(x))[1]
        found.append((standard_errors(maximised(target).maximum), len(calls)))
    np.testing.assert_allclose(found[1][0], found[0][0], rtol=0.02)
    assert found[1][1] < found[0][1]


def test_a_search_climbs_again_from_the_rival_of_a_lesser_peak():
    y, peaks = autoregression(0, 100)[0], []
    for doubts in (False, True):
        target = Means(y)
        terms, far = target.smooth_terms, np.array([5.0, 0, 0])
        target.smooth_terms = lambda x, terms=terms, far=far: terms(x - far) + 1 if x[0] > 2.5 else terms(x)
        if doubts:
            target.rival = lambda x, far=far: x + 1.01 * far
        peaks.append(maximised(target).maximum.position)
    np.testing.assert_allclose(peaks[1] - peaks[0], far, atol=1e-2)


def test_a_frugal_climb_forgets_steps_that_mislead_it():
    y, spread, gains = autoregression(0, 500)[0], np.array([0.05, 1, 30]), []
    peak = INVERSE @ y.mean(axis=0)
    start = peak + 0.1 * np.linalg.solve(LOADINGS, np.ones(3))
    for frugal in (False, True):
        target = Means(y)
        target.frugal, height = frugal, target.smooth_terms(start).sum()
        gradient = len(y) * LOADINGS.T @ LOADINGS @ (peak - start)
        steeper = replace(Climb.at(start, height, spread), trail=np.array([[2 * start - peak, 1e8 * gradient]]))
        (climb,), _ = run_together([step(target, steeper, spread)], map)
        gains.append((climb.log_density - height) / (target.smooth_terms(peak).sum() - height))
    assert gains[0] < 0.5 and gains[1] > 0.99


def test_a_climb_whose_slopes_overflow_ends_where_it_stands():
    target, start = SimpleNamespace(smooth_terms=lambda x: np.array([1e300 * x.sum(), -1e299 * x[0]])), np.zeros(3)
    with np.errstate(all="ignore"):
        (climb,), _ = run_together([careful_step(target, Climb.at(start, 0.0, np.ones(3)), np.ones(3))], map)
    assert climb.finished and not climb.position.any()
