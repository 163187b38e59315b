"""American options on the binomial tree of Leisen and Reimer (1996), and their implied volatilities.

The terms are those of `black`, and `carry`: the annual rate at which the asset delivered on exercise grows towards the
forward. It is the interest rate less the dividend yield for a share or an index, and zero for a future.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.arguments import call_flags
from ..core.jit import inline, kernel
from ..core.types import Array
from ..core.vector_math import clamp
from .black import black_vega, implied_volatility

STEPS = 201
_MOST_TRIALS = 60
_TOLERANCE = 1e-8  # in volatility
_VOLATILITIES = (1e-3, 10.0)


def american_price(
    volatility: ArrayLike,
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike,
    call: ArrayLike = True,
    carry: ArrayLike = 0.0,
    steps: int = STEPS,
) -> Array:
    """The price with exercise at any step; NaN for invalid input. Every argument but `steps` broadcasts."""
    sign = np.where(call_flags(call), 1.0, -1.0)
    terms = np.broadcast_arrays(volatility, forward, strike, maturity, discount, sign, carry)
    rows = np.stack(terms, axis=-1, dtype=float)
    valid = np.isfinite(rows).all(axis=-1) & (rows[..., :5] > 0).all(axis=-1)
    prices = np.full(valid.shape, np.nan)
    prices[valid] = _prices(rows[valid], max(steps, 1) | 1)  # an odd number puts the strike between two nodes
    return prices[()]


def american_volatility(
    price: ArrayLike,
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike,
    call: ArrayLike = True,
    carry: ArrayLike = 0.0,
    steps: int = STEPS,
) -> Array:
    """The volatility at which `american_price` equals `price`; NaN if there is none, as at the value of exercise."""
    given = np.broadcast_arrays(price, forward, strike, maturity, discount, call_flags(call), carry)
    target, forwards, strikes, maturities, discounts, calls, carries = (np.ravel(each) for each in given)
    terms = {"forward": forwards, "strike": strikes, "maturity": maturities, "discount": discounts}

    def excess(volatility: ArrayLike, rows: np.ndarray) -> Array:
        some = {name: values[rows] for name, values in terms.items()}
        return american_price(volatility, **some, call=calls[rows], carry=carries[rows], steps=steps) - target[rows]

    found = np.full(len(target), np.nan)
    rows = np.flatnonzero(excess(_VOLATILITIES[0], np.arange(len(target))) < -1e-12 * strikes)
    low, high = (np.full(len(rows), bound) for bound in _VOLATILITIES)
    trial = np.clip(np.nan_to_num(implied_volatility(target, **terms, call=calls)[rows], nan=1.0), *_VOLATILITIES)
    slope, error = black_vega(trial, **{name: values[rows] for name, values in terms.items()}), excess(trial, rows)
    for _ in range(_MOST_TRIALS):  # secants from Black's volatility, with bisection where they leave the bracket
        low, high = np.where(error < 0, trial, low), np.where(error > 0, trial, high)
        with np.errstate(all="ignore"):
            guess = trial - error / slope
        guess = np.where((guess >= low) & (guess <= high), guess, np.sqrt(low * high))
        going = np.abs(guess - trial) > _TOLERANCE
        found[rows[~going]] = guess[~going]
        low, high, before, missed, trial = (each[going] for each in (low, high, trial, error, guess))
        rows = rows[going]
        if len(rows) == 0:
            break
        error = excess(trial, rows)
        slope = (error - missed) / (trial - before)
    return np.where(found < 0.999 * _VOLATILITIES[1], found, np.nan).reshape(given[0].shape)[()]


@inline
def _binomial_chance(z: float, steps: int) -> float:
    """Peizer and Pratt's inversion: the chance of a step up that makes N(z) the chance of more ups than downs."""
    z = clamp(z, -3 * math.sqrt(steps), 3 * math.sqrt(steps))  # further out it would round to 0 or 1
    exponent = (z / (steps + 1 / 3 + 0.1 / (steps + 1))) ** 2 * (steps + 1 / 6)
    return 0.5 + math.copysign(0.5 * math.sqrt(-math.expm1(-exponent)), z)


@kernel
def _prices(rows: Array, steps: int) -> Array:
    prices, asset = np.empty(len(rows)), np.empty(steps + 1)
    value, earlier = np.empty(steps + 1), np.empty(steps + 1)
    for row in range(len(rows)):
        volatility, forward, strike, maturity, discount, sign, carry = rows[row]
        deviation, growth = volatility * math.sqrt(maturity), math.exp(carry * maturity / steps)
        d1 = math.log(forward / strike) / deviation + deviation / 2
        chance, tilted = _binomial_chance(d1 - deviation, steps), _binomial_chance(d1, steps)
        up, down = tilted / chance, (1 - tilted) / (1 - chance)
        level = forward * down**steps
        for node in range(steps + 1):
            asset[node], value[node] = sign * level, max(sign * (level - strike), 0.0)
            level *= up / down
        step_discount, back, cost = discount ** (1 / steps), 1 / (growth * down), sign * strike
        rise, fall = step_discount * chance, step_discount * (1 - chance)
        for nodes in range(steps, 0, -1):
            for node in range(nodes):
                asset[node] *= back
                held, exercised = fall * value[node] + rise * value[node + 1], asset[node] - cost
                earlier[node] = held if held > exercised else exercised
            value, earlier = earlier, value
        prices[row] = value[0]
    return prices
