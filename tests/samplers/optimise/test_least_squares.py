import numpy as np
import pytest
from scipy import optimize

from bayesopt.samplers.optimise.least_squares import minimise


class Point:
    def __init__(self, function, position):
        self.function, self.position, self.residuals = function, position, function(position)

    def jacobian(self):
        return (
            np.array([self.function(self.position + 1e-20j * unit).imag for unit in np.eye(len(self.position))]) / 1e-20
        )

    def moved(self, position):
        return Point(self.function, position)


def brown_dennis(x):
    """Moré, Garbow and Hillstrom's problem 16, whose residuals stay large. Gauss-Newton needs hundreds of steps."""
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def test_large_residuals_take_few_steps():
    bounds = np.full(4, -100.0), np.full(4, 100.0)
    minimum = minimise(Point(brown_dennis, np.array([25.0, 5, -5, -1])), 1.0, bounds, 1e-10, most_steps=40)
    assert minimum.converged
    assert minimum.value == pytest.approx(85822.2, abs=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_weights_and_bounds_give_scipys_answer(seed):
    rng = np.random.default_rng(seed)
    matrix, target, weights = rng.normal(size=(30, 5)), 3 * rng.normal(size=30), rng.uniform(size=30)
    bounds = np.full(5, -0.3), np.full(5, 0.4)

    def residuals(x):
        return matrix @ np.sinh(x) - target

    expected = optimize.least_squares(lambda x: weights**0.5 * residuals(x), np.zeros(5), bounds=bounds, ftol=1e-14)
    assert minimise(Point(residuals, np.zeros(5)), weights, bounds, 1e-12).position == pytest.approx(
        expected.x, abs=1e-4
    )


def test_running_out_of_steps_is_not_convergence():
    bounds = np.full(4, -100.0), np.full(4, 100.0)
    assert not minimise(Point(brown_dennis, np.array([25.0, 5, -5, -1])), 1.0, bounds, most_steps=2).converged
