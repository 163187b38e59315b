import numpy as np
import pytest

from bayesopt.samplers.optimise.global_search import METHODS, evolve, polish

BOTTOM = np.array([1.0, -0.8])


def rippled(position):
    """A bowl with a pit at every step of 0.5, of which the deepest is `BOTTOM`."""
    offset = position - BOTTOM
    return np.append(offset, np.sin(2 * np.pi * offset))


@pytest.mark.parametrize("method", METHODS)
def test_a_few_searches_find_the_minimum_that_a_descent_misses(method):
    ends = [evolve(rippled, np.zeros(2), 5, method, rng) for rng in np.random.default_rng(0).spawn(12)]
    np.testing.assert_allclose(min(ends, key=lambda end: np.linalg.norm(rippled(end))), BOTTOM, atol=1e-6)
    assert np.linalg.norm(polish(rippled, np.zeros(2), 5, 1e-8) - BOTTOM) > 0.4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 3])
def test_searches_are_seeded_stay_in_the_box_and_leave_no_trace(method, size, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def visited(seed):
        seen = []
        end = evolve(lambda x: seen.append(x.copy()) or x - 9, np.zeros(size), 2, method, np.random.default_rng(seed))
        np.testing.assert_allclose(end, 2, atol=0.01)
        return np.array(seen)

    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert np.array_equal(visited(1), visited(1)) and not np.array_equal(visited(1), visited(2))
    assert np.abs(visited(3)).max() <= 2
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert not list(tmp_path.iterdir()) and not capsys.readouterr().out
