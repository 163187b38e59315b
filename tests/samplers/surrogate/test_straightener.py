import numpy as np
import pytest

from bayesopt.samplers.core.chains import Chains
from bayesopt.samplers.surrogate import straightener
from bayesopt.samplers.surrogate.emulator import Frame
from bayesopt.samplers.surrogate.straightener import Straightener


def random_frame(rng, size):
    return Frame(
        rng.normal(size=size), np.tril(rng.normal(0, 0.3, (size, size)), -1) + np.diag(rng.uniform(1, 2, size))
    )


def bent(rng, size):
    emulator = Straightener.gaussian(rng, random_frame(rng, size))
    emulator.layers[-1][:] += rng.normal(0, 0.1, emulator.layers[-1].shape)
    return emulator


@pytest.mark.parametrize("size", [1, 3, 12])
def test_the_gradient_is_that_of_the_values(size):
    rng = np.random.default_rng(size)
    emulator, points = bent(rng, size), rng.normal(0, 2, (6, size))
    slopes = [(emulator(points + step)[0] - emulator(points - step)[0]) / 2e-6 for step in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(emulator(points)[1], np.transpose(slopes), atol=1e-6)


def test_a_new_frame_alone_changes_only_the_constant(monkeypatch):
    monkeypatch.setattr(straightener, "RATE", 0.0)
    monkeypatch.setattr(straightener, "STEPS_A_DIMENSION", 1)
    rng = np.random.default_rng(0)
    old, points = bent(rng, 4), rng.normal(size=(50, 4))
    new = old.refitted(rng, random_frame(rng, 4), Chains(points, rng.normal(size=50)))
    assert np.ptp(new(new.frame.whiten(points))[0] - old(old.frame.whiten(points))[0]) < 1e-3


def test_it_learns_a_bent_ridge_from_noisy_values_among_which_some_are_zero():
    def log_density(x):
        return -(x[:, 0] ** 2 + ((x[:, 1] - 0.5 * x[:, 0] ** 2) / 0.3) ** 2 + (x[:, 2:] ** 2).sum(axis=1)) / 2

    def draws(count, spread):
        x = spread * rng.standard_normal((count, 6))
        x[:, 1] = 0.5 * x[:, 0] ** 2 + 0.3 * x[:, 1]
        return x

    def miss():
        return np.std(emulator(frame.whiten(fresh))[0] - log_density(fresh))

    rng, frame = np.random.default_rng(1), Frame(np.zeros(6), np.eye(6))
    points, fresh, emulator = draws(2000, 1.5), draws(500, 1.0), Straightener.gaussian(rng, frame)
    values = np.where(points[:, 2] > 4.5, -np.inf, log_density(points) + rng.normal(-1000, 0.45, len(points)))
    assert miss() > 1
    for _ in range(2):
        emulator = emulator.refitted(rng, frame, Chains(points, values))
    assert miss() < 0.25  # about half of one value's own noise
