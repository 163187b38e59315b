"""Each heavy part draws from the density that it states, and reaches what the ordinary ones miss."""

import numpy as np
import pytest
from scipy import stats

from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.proposals import spine
from bayesopt.samplers.proposals.flow import Stretched
from bayesopt.samplers.proposals.flow_fit import Sample
from bayesopt.samplers.proposals.heavy_fit import RobustSample, fitted_student, influences
from bayesopt.samplers.proposals.mixture_fit import heavy_proposal
from bayesopt.samplers.proposals.student import StudentT

PLAIN, COUNT = np.zeros(3, dtype=np.int64), 20_000


def funnel(rng, count):
    """The neck's coordinate comes last."""
    shocks = rng.standard_normal((count, 3))
    return np.column_stack([shocks[:, :2] * np.exp(1.5 * shocks[:, 2:]), 3 * shocks[:, 2]])


def funnel_log_density(points):
    return stats.norm.logpdf(
        points, scale=np.column_stack([*[np.exp(points[:, 2] / 2)] * 2, 3 + 0 * points[:, 2]])
    ).sum(1)


@pytest.fixture(scope="module")
def traced():
    class Density:
        def smooth_terms(self, position):
            return funnel_log_density(position[None])

    return run_together([spine.trace(Density(), 2, StudentT(np.ones(3), np.eye(3), 4.0))], map)[0][0]


@pytest.fixture(scope="module")
def parts(traced):
    points, weights = funnel(np.random.default_rng(0), 1500), np.ones(1500)
    flow = RobustSample(points, weights, PLAIN).flow(np.array([2, 0, 1]))
    mixture = heavy_proposal(points, funnel_log_density(points), weights, (traced,))
    return {"flow": flow, "stretched": Stretched(flow), "spine": traced, "mixture": mixture}


def mass_error(part, stated):
    """Of the funnel's mass within an sd of its centre, by importance sampling, in standard errors."""
    points = getattr(part, "attempt", part.draw)(np.random.default_rng(1), COUNT)
    points = points[np.abs(points[:, 2]) < 3]
    weights = np.zeros(COUNT)
    weights[: len(points)] = np.exp(funnel_log_density(points) - stated.log_density(points))
    return abs(weights.mean() - (2 * stats.norm.cdf(1) - 1)) / stats.sem(weights)


@pytest.mark.parametrize("name", ["flow", "stretched", "spine", "mixture"])
def test_draws_follow_the_stated_density(parts, name):
    assert mass_error(parts[name], parts[name]) < 4


def test_that_test_tells_a_stretched_flow_from_a_plain_one(parts):
    assert mass_error(parts["stretched"], parts["flow"]) > 10


def test_a_spine_has_the_funnels_marginal_and_widths(traced):
    assert traced.places[0] < -11 and traced.places[-1] > 11
    np.testing.assert_allclose(np.diff(traced.log_marginals), np.diff(-(traced.places**2) / 18), atol=1e-6)
    np.testing.assert_allclose(traced.shapes[:, 2], traced.places / 2, atol=1e-6)


def test_the_neck_has_most_influence():
    points, weights = funnel(np.random.default_rng(0), 500), np.ones(500)
    assert influences(points, weights, fitted_student(points, weights)).argmax() == 2


def test_a_heavy_flow_keeps_a_power_tail_that_an_ordinary_one_cuts():
    points, far = np.random.default_rng(0).standard_t(2, (2000, 1)), np.array([[-300.0], [300.0]])
    heavy, ordinary = (kind(points, np.ones(2000), PLAIN[:1]).flow(PLAIN[:1]) for kind in (RobustSample, Sample))
    truth = stats.t.logpdf(300, 2)
    assert (heavy.log_density(far) > truth - 3).all() and (ordinary.log_density(far) < truth - 20).all()


def test_a_students_freedom_is_found():
    points = StudentT(np.ones(4), 2 * np.eye(4), 3.0).draw(np.random.default_rng(0), 3000)
    found = fitted_student(points, np.ones(3000))
    assert found.freedom == 3
    np.testing.assert_allclose(found.factor, 2 * np.eye(4), atol=0.15)


def test_a_spine_with_very_uneven_knots_stays_finite():
    places, log_sds = np.array([0.0, 1.0, 1.0001, 1.0002, 3.0]), np.array([0.0, 0.0, -1.0, 0.5, 0.0])
    uneven = spine.Spine(0, places, np.zeros(5), np.column_stack([np.zeros(5), log_sds, np.ones(5)]))
    with np.errstate(all="raise"):
        assert np.isfinite(uneven.log_density(uneven.draw(np.random.default_rng(0), 200))).all()
