"""The sensitivities of European prices, by differences of the prices themselves."""

from collections.abc import Callable

import numpy as np

from ..affine.dynamics import Coefficients
from ..core.types import Array

Pricer = Callable[[Array, Array, Array], Array]
"""(states[..., factor], forward, maturity) -> prices. All three broadcast."""

_STEP = 2e-3  # of the move's natural scale; prices are smooth to about 1e-13 of the forward
_LEAST_SCALE = 1e-3  # of a factor, which may rest at zero


def greeks(price: Pricer, law: Coefficients, states: Array, forward: Array, maturity: Array) -> dict[str, Array]:
    """Each is (state, contract), for `states[state, factor]` under the pricing measure's `law`.

    The factors are only ever raised, by one and two steps, since prices do not exist below zero.
    """
    states, size = states[:, None], states.shape[1]
    variance = np.maximum(law.variance[0] + states @ law.variance[1:], 1e-12)
    move = _STEP * forward * np.sqrt(np.maximum(variance.mean(), 1e-4) * maturity)
    below, here, above = price(states, forward + np.array([-1, 0, 1])[:, None, None] * move, maturity)
    sooner, later = price(states, forward, maturity * (1 + _STEP * np.array([-1, 1])[:, None, None]))
    steps = _STEP * np.maximum(states, _LEAST_SCALE)
    shifts = np.array([1, 2])[:, None, None, None, None] * np.eye(size)[:, None, None] * steps
    once, twice = price(states + shifts, forward, maturity)
    slopes = np.moveaxis(4 * once - twice - 3 * here, 0, -1) / (2 * steps)
    delta, carries = (above - below) / (2 * move), law.variance[1:] > 0
    # The factors of the variance move in proportion, or equally if all of them are at zero.
    direction = (states + 1e-12) * carries
    return {
        "delta": delta,
        "gamma": (above - 2 * here + below) / move**2,
        "vega": 2 * np.sqrt(variance) * (slopes * direction).sum(axis=-1) / (direction @ law.variance[1:] + 1e-300),
        "theta": (sooner - later) / (2 * _STEP * maturity),
        "hedge": delta + (slopes * states) @ law.covariance / (forward * variance),
    }
