"""The law of coming returns: forecasts, and each day's place in its own."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from ..models.core.types import Array
from ..models.simulation.paths import simulate_paths
from .draws import JointDraws, affine, band
from .one_day import one_day

_SIMULATIONS, _BATCH = 100_000, 5000


def forecast(
    draws: JointDraws, days: Sequence[int], levels: Sequence[float], position: int, level: float
) -> pd.DataFrame:
    def variance(draw: int) -> Array:
        law = draws.physical[draw]
        loadings = np.array([law.average(law.total_variance, horizon * law.dt) for horizon in days])
        return affine(loadings, draws.states(draw, False, position))

    columns = band("volatility", np.sqrt([variance(draw) for draw in range(len(draws.params))]), level)
    carry = draws.coming_carry(position)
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
    excess, sums = draws.data.returns - draws.carry, np.zeros((3, len(draws.dates) - 1))
    for draw, law in enumerate(draws.physical):
        sums += one_day(law.coefficients, draws.states(draw, False, slice(-1)), excess, draws.rng(3, draw))
    below, density = sums[:2] / sums[2]
    columns = {
        "return": draws.data.returns,
        "probability": np.clip(below, 0, 1),
        "residual": special.ndtri(np.clip(below, 1e-300, 1 - 1e-16)),
        "log_score": np.log(np.maximum(density, 1e-300)),
    }
    return pd.DataFrame(columns, draws.dates[1:])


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
