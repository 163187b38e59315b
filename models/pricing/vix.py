"""The VIX, its futures and its options under any affine model, in decimals.

With `X = VIX_T^2` and `M` its moment generating function, along any line `s = c + iy` inside M's domain,

    E(sqrt(X) - K)^+ = 1 / (2 sqrt(pi)) * integral over y > 0 of Re[M(s) erfc(K sqrt(s)) / s^1.5]

and `K = 0` gives the future. `erfc` turns as `exp(-i y K^2)`, which a Filon rule integrates exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..affine.dynamics import Dynamics
from ..affine.riccati import PRECISE, QUICK, Accuracy, integrate
from ..core.errors import InputError
from ..core.market_data import DAYS_PER_YEAR, HIGHEST_VIX
from ..core.types import Array, ComplexArray
from .fourier import adapt

HORIZON = 30 / DAYS_PER_YEAR
CONTOUR = 0.25  # M exists here unless a variance jump's mean exceeds 4, or sigma^2 exceeds 8 kappa for years
_TOLERANCE = 1e-9
_NEAREST_POLE = 0.9
_BATCH = 64  # options integrated at once, which bounds the memory


def squared_vix(neutral: Dynamics) -> Array:
    """The squared VIX, `-2 E_Q[log(F_T/F)] / T` over 30 days, as loadings on `(1, x)`."""
    return -2 * neutral.average(neutral.expected_return, HORIZON)


def log_moments(neutral: Dynamics, s: ComplexArray, maturities: Array, accuracy: Accuracy = QUICK) -> ComplexArray:
    """A and B of `log M(s) = A + B @ x`, as (maturity, A then B, argument)."""
    loadings = squared_vix(neutral)
    start, reach = np.outer(loadings[1:], s), float(np.abs(s).max())
    table = integrate(neutral, np.zeros_like(s), maturities, start, accuracy, reach)
    table[:, 0] += loadings[0] * s
    return table


def has_moment(neutral: Dynamics, s: float, loadings: Array) -> bool:
    """Whether M is finite at a real `s`, given its B there, (maturity, factor). Past a pole the solver goes on."""
    law, loadings = neutral.coefficients, np.vstack([s * squared_vix(neutral)[1:], loadings])
    return bool(loadings.min() > -1e-9 and (loadings @ law.moves[~law.fixed].T < _NEAREST_POLE).all())


def payoff_transform(s: ComplexArray, strike: Array) -> ComplexArray:
    """(strike, *s.shape): what multiplies M in the integral, less the turning factor `exp(-i y K^2)`."""
    strike = strike.reshape(-1, *[1] * s.ndim)
    return special.erfcx(strike * np.sqrt(s)) * np.exp(-CONTOUR * strike**2) / (2 * math.sqrt(math.pi) * s**1.5)


def vix_option_prices(
    neutral: Dynamics, states: Array, call: NDArray[np.bool_], strike: Array, maturity: Array, discount: Array
) -> Array:
    """Calls, and puts by parity. All terms have one shape, and `states` a further axis over the factors."""
    if (strike > HIGHEST_VIX).any():
        raise InputError(f"A VIX strike of {strike.max():g} looks like points. Give it in decimals: 0.2 for 20.")
    values, put = vix_call_values(neutral, states, strike, maturity), ~call
    values[put] += strike[put] - vix_call_values(neutral, states[put], 0 * strike[put], maturity[put])
    return discount * np.maximum(values, 0)


def vix_call_values(neutral: Dynamics, states: Array, strike: Array, maturity: Array) -> Array:
    """Undiscounted calls, in the shape of `strike` and `maturity`; `states` has a last axis over the factors."""
    loadings, shape = squared_vix(neutral), strike.shape
    states, strike, maturity = states.reshape(-1, states.shape[-1]), strike.ravel(), maturity.ravel()
    values = np.maximum(np.sqrt(loadings[0] + states @ loadings[1:]) - strike, 0)
    for time in np.unique(maturity[maturity > 0]):
        group = np.flatnonzero(maturity == time)
        for batch in np.array_split(group, math.ceil(len(group) / _BATCH)):
            values[batch] = _integrate(neutral, states[batch], strike[batch], time, loadings[0])
    return np.maximum(values, 0).reshape(shape)


def _integrate(neutral: Dynamics, states: Array, strike: Array, maturity: float, least: float) -> Array:
    """At high frequencies M turns at the rate of the `least` squared VIX, so that goes to the Filon rule too."""
    path = log_moments(neutral, np.array([CONTOUR], dtype=complex), np.linspace(0, maturity, 9)[1:])
    if not has_moment(neutral, CONTOUR, path[:, 1:, 0].real):
        raise InputError(
            "The squared VIX has too heavy a tail for its futures and options to be priced. Lower the variance's jumps "
            "or its volatility; they are in decimals."
        )
    strikes, strike_of = np.unique(strike, return_inverse=True)

    def integrand(y: Array) -> ComplexArray:
        s = CONTOUR + 1j * y
        (table,) = log_moments(neutral, s.ravel(), np.array([maturity]), PRECISE)
        moments = np.exp(table[0] + states @ table[1:] - 1j * least * y.ravel())
        return moments.reshape(-1, *y.shape) * payoff_transform(s, strikes)[strike_of]

    rule, values = adapt(integrand, _TOLERANCE)
    return np.einsum("on,on->o", rule.weights(strikes**2 - least)[strike_of], values.reshape(len(strike), -1)).real
