"""What a trading desk asks of a posterior on one date: greeks, variance swaps, scenarios and a QuantLib model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from ..data.history import compounding_notes
from ..models.affine.dynamics import POSITIVE
from ..models.core.arguments import broadcast_terms
from ..models.core.errors import InputError
from ..models.core.named_values import with_defaults
from ..models.core.parameters import Params
from ..models.core.types import Array
from ..models.pricing.greeks import greeks as greeks_at
from ..models.simulation.paths import simulate_paths
from .draws import JointDraws, affine, band

_LONGEST, _MOST_MATURITIES = 30.0, 1000
_STATES = 200  # for greeks, over all parameter draws
_STATES_FOR_A_MEAN = 2000


def greeks(draws: JointDraws, listed: pd.DataFrame, position: int, level: float) -> pd.DataFrame:
    model, terms = draws.model, {name: listed[name].to_numpy() for name in listed}
    paths = slice(-(-_STATES // len(draws.params)))
    broadcast_terms(model.states, dict.fromkeys(model.states, 0.0), **terms)  # names a bad term before it is shifted
    if not (terms["maturity"] > 0).all():
        raise InputError("An option at its expiry has no greeks. Give maturities above zero, in years.")

    def of_draw(draw: int) -> dict[str, Array]:
        def price(states: Array, forward: Array, maturity: Array) -> Array:
            state = dict(zip(model.states, np.moveaxis(states, -1, 0), strict=True))
            return model.price(draws.params[draw], state, **terms | {"forward": forward, "maturity": maturity})

        states = draws.states(draw, False, position)[paths]
        return greeks_at(price, draws.neutral[draw].coefficients, states, terms["forward"], terms["maturity"])

    each = [of_draw(draw) for draw in range(len(draws.params))]
    bands = (band(name, np.stack([one[name] for one in each]), level) for name in each[0])
    return listed.assign(**{column: values for columns in bands for column, values in columns.items()})


def variance_swaps(draws: JointDraws, maturity: ArrayLike, position: int, level: float) -> pd.DataFrame:
    years = np.ravel(maturity)
    if not (
        years.dtype.kind in "iuf" and 0 < len(years) <= _MOST_MATURITIES and 0 <= years.min() <= years.max() <= _LONGEST
    ):
        raise InputError(f"Give 1 to {_MOST_MATURITIES:,} maturities, in years from 0 to {_LONGEST:g}.")
    swaps, forwards = [], []
    for draw, law in enumerate(draws.neutral):
        states, rate = draws.states(draw, False, position), law.total_variance
        swaps.append(affine(np.array([law.average(rate, each) for each in years]), states))
        forwards.append(affine(rate @ linalg.expm(law.generator * years[:, None, None]), states))
    columns = band("swap_rate", np.array(swaps), level) | band("swap_volatility", np.sqrt(swaps), level)
    return pd.DataFrame(columns | band("forward_variance", np.array(forwards), level), pd.Index(years, name="maturity"))


def scenarios(draws: JointDraws, days: int, paths: int, neutral: bool, position: int) -> pd.DataFrame:
    """Path by path the parameter draws take turns. Euler's step would redraw days, which biases a martingale."""
    rng, names, dt = draws.rng(4, position, neutral), draws.model.states, draws.data.dt
    values, close = np.empty((paths, days + 1, 2 + len(names))), close_at(draws, position)
    for draw in range(min(paths, len(draws.params))):
        law = replace(draws.neutral[draw], step=POSITIVE, dt=dt) if neutral else draws.physical[draw]
        own = values[draw :: len(draws.params)]
        returns, states = simulate_paths(law, rng.choice(draws.states(draw, False, position), len(own)), days, rng)
        growth = np.pad(returns + draws.coming_carry(position), ((0, 0), (1, 0))).cumsum(axis=1)
        own[..., 0], own[..., 2:] = close * np.exp(growth), np.dstack([states[n] for n in names])
        own[..., 1] = np.sqrt(np.maximum(affine(law.coefficients.variance, own[..., 2:]), 0))
    index = pd.MultiIndex.from_product([range(paths), range(days + 1)], names=["path", "day"])
    return pd.DataFrame(values.reshape(len(index), -1), index, ["close", "volatility", *names])


def close_at(draws: JointDraws, position: int) -> float:
    if compounding_notes(draws.data.notes) or (draws.data.gaps is not None and draws.data.gaps[max(position - 1, 0)]):
        message = "That day's close was not observed, but made up from returns or across a gap. Mind the index's level."
        warnings.warn(message, UserWarning, stacklevel=4)
    return float(draws.data.closes[position])


def quantlib_model(
    draws: JointDraws, params: Params, position: int, spot: float | None, rate: float, dividend: float
) -> Any:
    """The variance is filtered under those very parameters, since the two trade off."""
    model, params = draws.model, with_defaults(draws.model, params)
    spot = close_at(draws, position) if spot is None else spot
    market = {"spot": spot, "rate": rate, "dividend": dividend, "date": draws.dates[position]}
    model.to_quantlib(params, dict.fromkeys(model.states, 0.04), **market)  # refuses before the filter runs
    paths = draws.likelihood.paths(params, _STATES_FOR_A_MEAN, draws.seed, smoothed=False)
    return model.to_quantlib(params, {name: paths[name][:, position].mean() for name in model.states}, **market)
