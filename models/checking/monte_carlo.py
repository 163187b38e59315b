"""The simulations behind `check_model`. Each gives its largest gap in Monte Carlo standard errors, and a remark."""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..affine.dynamics import Coefficients, Dynamics
from ..core.error_parameters import ERROR_PARAMETERS
from ..core.market_data import DT, MarketData
from ..core.parameters import Params
from ..core.types import Array
from ..core.vector_math import LOG_SQRT_2PI
from ..model import Model
from ..pricing.fourier import Transform
from ..pricing.vix import squared_vix
from ..simulation.paths import FIRST_DATE, first_states, simulate_paths
from ..simulation.steps import daily_steps, expected_jumps, jump_chance

_PATHS, _STEPS = 20_000, 100
_REVERSION = 0.01  # the most in one fine step, which keeps Euler's bias well inside a standard error
_SIMULATED_DAYS = 4000
_FILTERED_DAYS, _BLIND_RUNS, _BLIND_PARTICLES, _FILTER_PAIRS = 5, 24, 5000, 40
_BLUR = 0.2  # of a calm day's sd


def transform_score(
    transform: Transform, neutral: Dynamics, state: Array, rng: np.random.Generator
) -> tuple[float, str]:
    """Of the characteristic function of the return over many short steps from `state`."""
    law = neutral.coefficients
    share = min(0.5, _REVERSION / (DT * max(np.abs(np.diag(law.drift[:, 1:])).max(), 1.0)))  # of a day
    slowed = neutral.stepping(share * DT).coefficients
    total, states = np.zeros(_PATHS), np.tile(state, (_PATHS, 1))
    for _ in range(_STEPS):
        returns, following = daily_steps(slowed, states, rng)
        total, states = total + returns, following[:, : len(state)]
    z = 1j * np.array([0.3, 1.0, 2.0]) / total.std()
    constant, loadings = transform(z, np.asarray(_STEPS * share * DT))
    gaps = np.exp(np.outer(total, z)) - np.exp(constant + loadings @ state)
    return float(_scores(gaps.view(float)).max()), f"over {_STEPS * share:.0f} days"


def simulator_score(model: Model, params: Params, physical: Dynamics, rng: np.random.Generator) -> tuple[float, str]:
    """Of each day of `model.simulate` against a day of `physical` from the same state."""
    data = model.simulate(_without_errors(params), _SIMULATED_DAYS, _seed(rng), options=False)
    path = np.column_stack([data.states[name] for name in model.states])
    known = (path[:-1] > 0).all(axis=1)  # a factor below zero is reported as zero
    returns, states = simulate_paths(physical, path[:-1][known], 1, rng)
    theirs = np.column_stack([data.returns, np.diff(path, axis=0)])[known]
    ours = np.column_stack([returns, *(np.diff(states[name]) for name in model.states)])
    scale = 3 * np.median(np.abs(ours), axis=0) + 1e-12
    theirs, ours = np.tanh(theirs / scale), np.tanh(ours / scale)  # bounded, so that rare jumps leave the means normal
    names = ["the return", *(f"the change in {name}" for name in model.states)]
    gaps = {f"the mean of {name}": theirs[:, i] - ours[:, i] for i, name in enumerate(names)}
    for i, j in combinations_with_replacement(range(len(names)), 2):
        moment = f"the spread of {names[i]}" if i == j else f"the covariance of {names[i]} with {names[j]}"
        gaps[moment] = theirs[:, i] * theirs[:, j] - ours[:, i] * ours[:, j]
    scores = _scores(np.column_stack(list(gaps.values())))
    return float(scores.max()), f"most in {list(gaps)[scores.argmax()]}"


def filter_score(model: Model, params: Params, physical: Dynamics, rng: np.random.Generator) -> tuple[float, str]:
    """Of the likelihood of a few days, against simulation alone.

    A simulated return never hits the observed one, so blind particles are weighed by a normal kernel. That is exactly
    the mean likelihood of returns blurred by the same kernel, which the filter is given. The VIX ties down the factors,
    unless it would lead a model past the filter of its own `transition`.
    """
    starts = first_states(physical, 1000, rng)
    returns, states = simulate_paths(physical, starts, _FILTERED_DAYS, rng)
    jumped = np.flatnonzero(states["jump"][:, 2])
    chosen = jumped[np.argsort(np.abs(returns[jumped, 1]))[len(jumped) // 2]] if len(jumped) else 0
    returns, path = returns[chosen], np.column_stack([states[name][chosen] for name in model.states])
    law, params = physical.coefficients, _without_errors(params)
    blur = _BLUR * np.sqrt(DT * (law.variance[0] + np.maximum(path[:-1], 0.1 * starts.mean(axis=0)) @ law.variance[1:]))
    fields: dict[str, Any] = {"dates": pd.bdate_range(FIRST_DATE, periods=len(path))}
    vix = None
    if not model.defines("transition"):
        loadings = squared_vix(model.dynamics(params, neutral=True))
        squares = loadings[0] + path @ loadings[1:]
        params["sigma_vix"] = model.fixed.get("sigma_vix", 0.2 * squares.mean())
        sds = np.hypot(params["sigma_vix"], model.fixed.get("vix_share", 0) * np.append(0, squares[:-1]))
        fields["vix"], vix = np.sqrt(squares), (squares - loadings[0], loadings[1:], sds)

    def filtered(returns: Array) -> float:
        data = MarketData(closes=np.exp(np.append(0, np.cumsum(returns))), **fields)
        return model.log_likelihood(params, data, "auxiliary", 256, _seed(rng))

    noise = blur * rng.standard_normal((_FILTER_PAIRS, len(returns)))
    ours = np.array([np.logaddexp(filtered(returns + each), filtered(returns - each)) - math.log(2) for each in noise])
    power = 1.0 if isinstance(weight := model.measurement_weights["vix"], str) else weight
    blind = np.array([_blind_filter(physical, returns, blur, vix, power, rng) for _ in range(_BLIND_RUNS)])
    (first, first_error), (second, second_error) = _log_mean(ours), _log_mean(blind)
    error = math.hypot(first_error, second_error)
    return abs(first - second) / error, f"one is {error:.0%} of the likelihood"


def _blind_filter(
    physical: Dynamics,
    returns: Array,
    blur: Array,
    vix: tuple[Array, Array, Array] | None,
    power: float,
    rng: np.random.Generator,
) -> float:
    """A log-likelihood from the simulator's steps. `vix` is the squares less their constant, loadings and sds."""
    law, states, total = physical.coefficients, first_states(physical, _BLIND_PARTICLES, rng), 0.0
    weights = np.zeros(len(states))
    for date in range(len(returns) + 1):
        if date:
            simulated, states, weights = _both_branches(law, states, rng)
            weights += _log_normal(simulated - returns[date - 1], blur[date - 1])
        positive = np.maximum(states, 0)
        if not law.positive_step:
            weights[law.variance[0] - law.floor + positive @ law.variance[1:] <= 0] = -np.inf
        if vix is not None:
            weights += power * _log_normal(positive @ vix[1] - vix[0][date], vix[2][date])
        total += special.logsumexp(weights) - math.log(_BLIND_PARTICLES)
        states = states[rng.choice(len(states), _BLIND_PARTICLES, p=special.softmax(weights))]
    return total


def _both_branches(law: Coefficients, states: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Returns, states and log chances of a day without a jump and of one with, since jumps are too rare to wait for."""
    chance = jump_chance(law, expected_jumps(law, states))
    days = [daily_steps(law, states, rng, jumping) for jumping in (False, True)]
    returns, following = (np.concatenate(part) for part in zip(*days, strict=True))
    with np.errstate(divide="ignore"):
        return returns, following[:, : states.shape[1]], np.log(np.append(1 - chance, chance))


def _log_normal(deviation: Array, sd: float) -> Array:
    return -((deviation / sd) ** 2) / 2 - math.log(sd) - LOG_SQRT_2PI


def _log_mean(logs: Array) -> tuple[float, float]:
    """With its standard error."""
    ratios = np.exp(logs - logs.max())
    return logs.max() + math.log(ratios.mean()), ratios.std(ddof=1) / ratios.mean() / math.sqrt(len(logs))


def _scores(gaps: Array) -> Array:
    """Each column's mean in standard errors. Rounding is no gap, even where nothing is random."""
    return np.abs(gaps.mean(axis=0)) / (gaps.std(axis=0) / math.sqrt(len(gaps)) + 1e-9)


def _without_errors(params: Params) -> dict[str, float]:
    return {name: value for name, value in params.items() if name not in ERROR_PARAMETERS}


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))
