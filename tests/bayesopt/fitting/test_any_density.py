import math

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.estimators.convergence import ConvergenceWarning, import_arviz


def assert_means(found, expected):
    table = found.summary()
    assert (np.abs(table["mean"] - expected) < 4 * table["sd"] / np.sqrt(table["ess_bulk"])).all()


def gaussian(x):
    return -np.sum(np.square(x)) / 2


def test_bounded_parameters_by_name_until_converged():
    def log_density(p):
        """Gamma(3), Beta(2, 5), and a normal around the first."""
        return 2 * math.log(p["a"]) - p["a"] + math.log(p["b"] * (1 - p["b"]) ** 4) - (p["c"] - p["a"]) ** 2 / 2

    found = bo.sample(log_density, {"a": 1, "b": 0.5, "c": 0}, bounds={"a": (0, None), "b": (0, 1)})
    assert found.converged
    assert str(found).endswith(found.verdict)
    assert_means(found, [3, 2 / 7, 3])
    frame = found.to_frame()
    assert (frame.index.names, list(frame)) == (["chain", "draw"], ["a", "b", "c"])
    assert found.idata.sample_stats["lp"][3, 7] == pytest.approx(log_density(frame.loc[3, 7]))
    assert list(import_arviz().summary(found.idata).index) == ["a", "b", "c"]


def test_scales_and_modes_far_from_the_start():
    mean, sd = np.array([5e4, 1e-5, -30.0]), np.array([1e3, 1e-6, 0.01])
    found = bo.sample(lambda x: gaussian((x - mean) / sd), [0, 0, 0], draws=200)
    assert_means(found, mean)
    np.testing.assert_allclose(found.summary()["sd"], sd, rtol=0.1)


@pytest.mark.slow
def test_many_parameters():
    found = bo.sample(lambda x: gaussian(np.diff(x, prepend=0) - 1), np.zeros(20), draws=100)
    assert found.summary()["ess_bulk"].min() > 100
    assert_means(found, np.arange(1, 21))


def test_a_narrow_support_without_bounds():
    found = bo.sample(lambda x: 0 if 0 < x < 1e-4 else -math.inf, 1e-5, names="width", draws=300)
    assert found.posterior["width"].shape == (10, 300)
    assert_means(found, 5e-5)


def test_the_seed_alone_decides_the_draws():
    first, again, other = (
        bo.sample(gaussian, [1.0], draws=10, warmup=5, **settings).posterior["x0"]
        for settings in ({}, {"workers": 2}, {"seed": 2})
    )
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()


def test_giving_up_is_said():
    with pytest.warns(ConvergenceWarning, match="ESS is below"):
        assert not bo.sample(gaussian, [1.0], max_draws=10).converged


@pytest.mark.parametrize(
    ("function", "start", "settings", "complaint"),
    [
        (lambda x: math.nan, [1, 2], {}, "returned nan at x0 = 1, x1 = 2"),
        (lambda x: -x if x > 0 else math.nan, 1, {}, "give `bounds`"),
        (lambda x: math.inf, 1, {}, "returned inf"),
        (lambda x: -math.inf, 1, {}, "-inf at the start"),
        (lambda x: -(x**2), [1, 2], {}, "Sum them"),
        (lambda x: None, 1, {}, "returned None"),
        (lambda x: -(x[0] ** 2), [1, 2], {}, "does not fall off as x1"),
        (3, 1, {}, "must be a function"),
        (gaussian, [1, math.nan], {}, "finite"),
        (gaussian, [[1, 2]], {}, "one point"),
        (gaussian, [], {}, "one point"),
        (gaussian, np.zeros(500), {}, "up to 60"),
        (gaussian, [0], {"bounds": [(0, 1)]}, "strictly between 0 and 1"),
        (gaussian, [0, 0], {"bounds": (-1, 1)}, "for each of the 2"),
        (gaussian, [0], {"bounds": [(1, -1)]}, "lower first"),
        (gaussian, [0], {"bounds": {"y": (-1, 1)}}, "'y'"),
        (gaussian, [0, 0], {"names": ["a", "a"]}, "different names"),
        (gaussian, [0], {"names": ["draw"]}, "Rename"),
        (gaussian, [0], {"chains": 1}, "chains"),
        (gaussian, [0], {"draws": 0}, "draws"),
    ],
)
def test_bad_input_is_named(function, start, settings, complaint):
    with pytest.raises(bo.InputError, match=complaint):
        bo.sample(function, start, **settings)
