"""The law of coming returns: exactly for one day, and by simulation for more."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from ..models.affine.dynamics import Coefficients
from ..models.core.market_data import DT
from ..models.core.types import Array
from ..models.simulation.paths import simulate_paths
from .draws import JointDraws, affine, band

_SIMULATIONS, _BATCH = 100_000, 5000
_CARRY_DAYS = 21  # the coming carry is the mean of this many days'
_LEAST_SCALE = 1e-6  # a smaller exponential jump is as good as none, and its formulas lose all precision


def forecast(
    draws: JointDraws, days: Sequence[int], levels: Sequence[float], position: int, level: float
) -> pd.DataFrame:
    def variance(draw: int) -> Array:
        law = draws.physical[draw]
        loadings = np.array([law.average(law.total_variance, horizon * DT) for horizon in days])
        return affine(loadings, draws.states(draw, False, position))

    columns = band("volatility", np.sqrt([variance(draw) for draw in range(len(draws.params))]), level)
    carry = draws.carry[:position][-_CARRY_DAYS:].mean() if position else 0.0
    losses = -np.expm1(_simulated_returns(draws, np.array(days), position) + carry * np.array(days))
    for confidence in levels:
        limit = np.quantile(losses, confidence, axis=0)
        columns[f"value_at_risk_{100 * confidence:g}"] = limit
        columns[f"expected_shortfall_{100 * confidence:g}"] = losses.mean(axis=0, where=losses >= limit)
    return pd.DataFrame(columns, pd.Index(days, name="days"))


def _simulated_returns(draws: JointDraws, days: np.ndarray, position: int) -> Array:
    """(simulation, horizon): log returns less carry, each from its own parameters and state."""
    rng, totals = draws.rng(1, position), []
    repeats = -(-_SIMULATIONS // (len(draws.params) * draws.count(smoothed=False)))
    for draw, law in enumerate(draws.physical):
        starts = np.repeat(draws.states(draw, False, position), repeats, axis=0)
        for batch in np.array_split(starts, -(-len(starts) // _BATCH)):
            returns, _ = simulate_paths(law, batch, int(days.max()), rng)
            totals.append(returns.cumsum(axis=1)[:, days - 1])
    return np.concatenate(totals)


def residuals(draws: JointDraws) -> pd.DataFrame:
    """Each return under its law given the data up to the day before."""
    excess, sums = draws.data.returns - draws.carry, np.zeros((2, len(draws.dates) - 1))
    for draw, law in enumerate(draws.physical):
        sums += np.mean(_one_day(law.coefficients, draws.states(draw, False, slice(-1)), excess), axis=1)
    below, density = sums / len(draws.params)
    columns = {
        "return": draws.data.returns,
        "probability": np.clip(below, 0, 1),
        "residual": special.ndtri(np.clip(below, 1e-300, 1 - 1e-16)),
        "log_score": np.log(np.maximum(density, 1e-300)),
    }
    return pd.DataFrame(columns, draws.dates[1:])


def _one_day(law: Coefficients, states: Array, excess: Array) -> Array:
    """The return's distribution function and density, from `states[path, date, factor]`, with at most one jump."""
    surprise = excess - affine(law.return_drift, states) * DT
    variance, chances = np.maximum(affine(law.variance, states) * DT, 1e-20), affine(law.intensity, states) * DT
    chances /= np.maximum(chances.sum(axis=-1, keepdims=True), 1)
    total = (1 - chances.sum(axis=-1)) * _normal_and_exponential(surprise, np.sqrt(variance), 0.0)
    for kind, fixed in enumerate(law.fixed):
        shift, scale = law.mean[kind] + law.slope[kind] * fixed, law.tail[kind] + law.slope[kind] * (not fixed)
        sd = np.sqrt(variance + law.sd[kind] ** 2)
        total += chances[..., kind] * _normal_and_exponential(surprise - shift, sd, scale)
    return total


def _normal_and_exponential(x: Array, sd: Array, scale: float) -> Array:
    """The distribution function and density of a centred normal plus an exponential of signed mean `scale`."""
    z = x / sd
    if abs(scale) < _LEAST_SCALE:
        return np.array([special.ndtr(z), np.exp(-z * z / 2) / (sd * math.sqrt(2 * math.pi))])
    ratio = sd / scale
    density = np.exp(ratio * (ratio / 2 - z) + special.log_ndtr(np.sign(scale) * (z - ratio))) / abs(scale)
    return np.array([special.ndtr(z) - scale * density, density])


def backtest(residuals: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """A loss beyond the value at risk is a return whose predictive probability is below one less the level."""
    rows = {}
    for sample, below in residuals.dropna().groupby("sample")["probability"]:
        for level in levels:
            days, breaches = len(below), int((below < 1 - level).sum())
            p_value = stats.binomtest(breaches, days, 1 - level).pvalue
            rows[sample, level] = days, breaches, days * (1 - level), breaches / days, p_value
    index = pd.MultiIndex.from_tuples(list(rows), names=["sample", "level"])
    return pd.DataFrame(list(rows.values()), index, ["days", "breaches", "expected", "rate", "p_value"])


def log_scores(draws: JointDraws) -> Array:
    """By date, the log predictive density of all its data, averaged over the parameters."""
    seeds = draws.rng(2).integers(2**62, size=len(draws.params)).tolist()
    each = [draws.likelihood.table(draws.params[i], None, seeds[i])["log_likelihood"] for i in draws.few]
    return special.logsumexp(np.nan_to_num(each, nan=-np.inf, neginf=-np.inf), axis=0) - math.log(len(each))
