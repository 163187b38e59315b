import numpy as np
import pytest
from scipy import stats

from bayesopt.samplers.proposals.flow_fit import Sample
from bayesopt.samplers.proposals.gaussian import RunningMoments
from bayesopt.samplers.proposals.student import StudentT


@pytest.mark.parametrize("freedom", [4.0, np.inf])
def test_student_density_is_scipys(freedom):
    factor = np.linalg.cholesky([[4.0, 1.0], [1.0, 0.5]])
    student = StudentT(np.array([1.0, -2.0]), factor, freedom)
    points = student.draw(np.random.default_rng(0), 20)
    reference = stats.multivariate_t(student.centre, factor @ factor.T, df=freedom)
    np.testing.assert_allclose(student.log_density(points), reference.logpdf(points))


def bent_funnel(rng, count):
    x, y, z = rng.standard_normal((3, count))
    points = np.column_stack([x, x**2 / 2 + 0.2 * y, np.exp(x / 2) * z])
    return points, stats.norm.logpdf([x, y, z]).sum(axis=0) - np.log(0.2) - x / 2


@pytest.mark.parametrize("squashed", [[0, 0, 0], [1, 0, 1]])
def test_flow_density_is_the_jacobian_of_its_transform(squashed):
    rng = np.random.default_rng(0)
    flow = Sample(bent_funnel(rng, 1000)[0], np.ones(1000), np.array(squashed)).flow(np.array([0, 2, 1]))
    shocks = rng.uniform(-2, 2, (3, 30))
    positions = flow.transform(shocks)
    slopes = [(flow.transform(shocks + 1e-7 * axis[:, None]) - positions) / 1e-7 for axis in np.eye(3)]
    expected = stats.logistic.logpdf(shocks).sum(axis=0) - np.linalg.slogdet(np.stack(slopes, axis=1))[1]
    np.testing.assert_allclose(flow.invert(positions)[0], shocks, atol=1e-9)
    np.testing.assert_allclose(flow.log_density(positions), expected, atol=1e-4)


def test_flow_learns_a_bent_funnel_and_its_order():
    rng = np.random.default_rng(0)
    sample = Sample(bent_funnel(rng, 2000)[0], np.ones(2000), np.zeros(3, dtype=np.int64))
    flow = sample.flow(sample.causes_first())
    unseen, log_densities = bent_funnel(rng, 5000)
    assert flow.order[0] == 0
    assert np.mean(log_densities - flow.log_density(unseen)) < 0.05


def test_few_points_do_not_overfit():
    rng = np.random.default_rng(0)
    points, unseen = rng.standard_normal((300, 14)), rng.standard_normal((5000, 14))
    flow = Sample(points, np.ones(300), np.zeros(14, dtype=np.int64)).flow(np.arange(14))
    gaussian = stats.multivariate_normal(points.mean(axis=0), np.cov(points.T))
    assert np.mean(gaussian.logpdf(unseen) - flow.log_density(unseen)) < 0.2


def test_moments_are_those_of_all_the_draws():
    first, second = np.random.default_rng(0).normal(5, 2, (2, 10, 3))
    moments = RunningMoments(first.mean(axis=0), np.cov(first.T, ddof=0), 10).update(second)
    both = np.vstack([first, second])
    np.testing.assert_allclose(moments.mean, both.mean(axis=0))
    np.testing.assert_allclose(moments.covariance, np.cov(both.T, ddof=0))
