import numba
import numpy as np
import pytest
from scipy import special, stats

from bayesopt.models.core import vector_math
from bayesopt.models.core.jit import OPTIONS, interleave, source_digest

RNG = np.random.default_rng(0)


@numba.njit
def apply(function, values):
    return np.array([function(value) for value in values])


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (vector_math.exp, np.exp, RNG.uniform(-707, 709, 100_000)),
        (vector_math.log, np.log, np.exp(RNG.uniform(-700, 700, 100_000))),
        (vector_math.log, np.log, RNG.uniform(0.5, 2, 100_000)),
        (
            vector_math.mills_ratio,
            lambda x: special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2),
            np.exp(RNG.uniform(-10, 40, 100_000)),
        ),
    ],
)
def test_relative_error(function, exact, points):
    np.testing.assert_allclose(apply(function, points), exact(points), rtol=1e-11)


def test_cosine_and_sine():
    angles = RNG.uniform(-1000, 1000, 100_000)
    exact = np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose([vector_math.cos_sin(angle) for angle in angles], exact, rtol=0, atol=1e-11)


def test_impossible_weights_stay_impossible():
    assert [vector_math.exp(x) for x in (-np.inf, -1e300, -750.0, np.nan)] == [0, 0, 0, 0]
    assert [vector_math.log(x) for x in (0.0, -1.0)] == [-np.inf, -np.inf]


@pytest.mark.parametrize("values", [[-3.0, -1.0, -2.0], [-np.inf, 0.0, 5.0], [-np.inf], [-1e-300, 1e-300]])
def test_largest(values):
    assert vector_math.largest(np.array(values)) == max(values)


def test_uniforms_are_uniform_and_unrelated_across_counters_and_seeds():
    draws = np.array([[vector_math.uniform(seed, counter) for counter in range(5000)] for seed in range(4)])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    correlations = np.corrcoef([*draws[:, 1:], draws[0, :-1]])[np.triu_indices(5, 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(5000)


def test_the_cache_name_changes_with_any_file_that_a_kernel_reaches(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/kernel.py").write_text("from .caller import B")
    (tmp_path / "inner/caller.py").write_text("from ..callee import A")

    def digest(callee, unrelated=""):
        (tmp_path / "callee.py").write_text(callee)
        (tmp_path / "unrelated.py").write_text(unrelated)
        return source_digest.__wrapped__(tmp_path / "inner/kernel.py")

    assert digest("A = 1") == digest("A = 1", "C = 3") != digest("A = 2")


def test_an_interleaved_loop_gives_the_same_bits():
    @numba.njit(**OPTIONS)
    def logs(values):
        for i in range(len(values)):
            values[i] = vector_math.log(values[i])
            interleave()
        return values

    points = RNG.exponential(size=77)
    np.testing.assert_array_equal(logs(points.copy()), apply(vector_math.log, points))
