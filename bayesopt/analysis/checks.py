"""Checks of the specification, after appendix C of Bardgett, Gourier and Leippold."""

import math

import numpy as np
import pandas as pd
from scipy import linalg, stats

from ..models.affine.dynamics import Dynamics
from ..models.core.types import Array
from ..models.likelihoods.base import jump_of
from .draws import JointDraws, affine, band

_FEWEST_DAYS = 10  # of a month that is compared
_ABSOLUTE_MOMENT = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)  # E|Z|^(4/3)


def shocks(draws: JointDraws, level: float) -> pd.DataFrame:
    bands = [band(name, values[None], level) for name, values in _shocks(draws).items()]
    return pd.DataFrame({name: column for each in bands for name, column in each.items()}, draws.dates[1:])


def _shocks(draws: JointDraws) -> dict[str, Array]:
    """Brownian increments over their sd on every smoothed path, (path, return), for the return and each factor."""
    paths, excess, each = draws.paths(smoothed=True), draws.data.returns - draws.carry, []
    for draw, dynamics in enumerate(draws.physical):
        law, states = dynamics.coefficients, draws.states(draw, smoothed=True)
        before, jumps = states[:, :-1], np.dstack([paths[jump_of(name)][draw, :, 1:] for name in dynamics.factors])
        surprise = excess - affine(law.return_drift, before) * law.dt - paths["return_jump"][draw, :, 1:]
        change, levels = (
            np.diff(states, axis=1) - affine(law.drift, before) * law.dt - jumps,
            affine(law.exposure, before),
        )
        variances = np.dstack([affine(law.variance, levels), law.volatility**2 * levels]) * law.dt
        each.append(np.dstack([surprise, change]) / np.sqrt(np.where(variances > 0, variances, np.nan)))
    stacked = np.moveaxis(np.concatenate(each), -1, 0)
    named = zip(("return", *draws.model.states), stacked, strict=True)
    return {name: values for name, values in named if np.isfinite(values).any()}


def shock_moments(draws: JointDraws) -> pd.DataFrame:
    """Pooled over paths. The mean path would not do: averaging shrinks the shocks and inflates their correlations."""
    thinned = pd.DataFrame({name: values[:: 1 + len(values) // 200].ravel() for name, values in _shocks(draws).items()})
    moments = thinned.agg(["mean", "std", "skew", "kurt"]).T.set_axis(
        ["mean", "sd", "skewness", "excess_kurtosis"], axis=1
    )
    return moments.join(thinned.corr().add_prefix("correlation_")).rename_axis("shock")


def residual_tests(residuals: pd.Series) -> pd.DataFrame:
    """Under the model the residuals are independent standard normals, so each statistic has a known law."""
    z = residuals.dropna().to_numpy()
    size, lags = len(z), min(20, len(z) // 4)
    moments = {
        "mean": (z.mean(), 0, 1),
        "variance": (z.var(), 1, 2),
        "skewness": (stats.skew(z), 0, 6),
        "excess kurtosis": (stats.kurtosis(z), 0, 24),
    }
    rows = {
        name: (value, expected, 2 * stats.norm.sf(abs(value - expected) / math.sqrt(variance / size)))
        for name, (value, expected, variance) in moments.items()
    }
    for name, series in (("residuals", z), ("squares", z * z)):
        statistic = size * (size + 2) * np.sum(autocorrelations(series, lags) ** 2 / (size - np.arange(1, lags + 1)))
        rows[f"Ljung-Box of {name}, {lags} lags"] = statistic, lags, stats.chi2.sf(statistic, lags)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), ["value", "expected", "p_value"])


def autocorrelations(series: Array, lags: int) -> Array:
    centred = series - series.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)


def vix(draws: JointDraws, level: float) -> pd.DataFrame:
    paths, model = draws.paths(smoothed=False), draws.model
    each = [model.vix(p, {name: paths[name][i] for name in model.states}) for i, p in enumerate(draws.params)]
    observed = np.nan if draws.data.vix is None else draws.data.vix
    table = pd.DataFrame({"observed": observed} | band("model", np.array(each), level), draws.dates)
    squared = np.mean(np.square(each), axis=(0, 1))
    return table.assign(error=table["model"] - observed, error_of_square=squared - observed**2)


def variation(draws: JointDraws, level: float) -> pd.DataFrame:
    """Each calendar month's variation, against what was expected at the last close before it."""
    excess, rows = draws.data.returns - draws.carry, {}
    intraday = draws.data.realized
    for month, days in pd.Series(excess).groupby(draws.dates[1:].to_period("M")).indices.items():
        if len(days) >= _FEWEST_DAYS:
            returns = pd.Series(excess[days])
            powers = returns.abs() ** (4 / 3) / _ABSOLUTE_MOMENT
            rows[month.start_time] = {
                "start": days[0],
                "days": len(days),
                "realized_variance": (returns**2).mean() / draws.data.dt,
                "tripower_quarticity": (powers * powers.shift(1) * powers.shift(2)).mean() / draws.data.dt**2,
            } | ({} if intraday is None else {"intraday_variance": pd.Series(intraday[days + 1]).mean()})
    if not rows:
        return pd.DataFrame(index=pd.DatetimeIndex([], name="month"))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("month")
    starts, lengths = table.pop("start").to_numpy(), table["days"].to_numpy()
    expected = [_expected(law, draws.states(i, False, starts), lengths) for i, law in enumerate(draws.physical)]
    variance, quarticity = np.stack(expected, axis=1)
    return table.assign(**band("expected_variance", variance, level), **band("expected_quarticity", quarticity, level))


def _expected(law: Dynamics, states: Array, days: np.ndarray) -> Array:
    """The means of the total variance and of the squared diffusive variance, over each month's days."""
    ones = np.dstack([np.ones(states.shape[:2]), states])
    expected = np.empty((2, *states.shape[:2]))
    for length in np.unique(days):
        chosen = ones[:, days == length]
        expected[0][:, days == length] = chosen @ law.average(law.total_variance, length * law.dt)
        expected[1][:, days == length] = np.sum(chosen @ quarticity_form(law, length * law.dt) * chosen, axis=-1)
    return expected


def quarticity_form(dynamics: Dynamics, horizon: float) -> Array:
    """Q such that `y Q y`, with `y = (1, x)`, is the expected mean of the squared diffusive variance.

    `M = E[y y']` follows `dM/dt = G M + M G' + sum of N_k E[y_k]`, which is linear because `E[y_k] = M[0, k]`.
    """
    law, generator = dynamics.coefficients, dynamics.generator
    size, moves = len(generator), np.pad(law.moves, ((0, 0), (1, 0)))
    noise = np.einsum("ja,jb,jk->abk", moves * np.where(law.fixed, 1, 2)[:, None], moves, law.intensity)
    factor = np.arange(1, size)
    noise[factor, factor, factor] += law.volatility**2
    block = np.zeros((size * size + 1,) * 2)
    block[:-1, :-1] = (np.kron(generator, np.eye(size)) + np.kron(np.eye(size), generator)) * horizon
    block[:-1, :size] += noise.reshape(-1, size) * horizon
    block[-1, :-1] = np.kron(law.variance, law.variance)
    return linalg.expm(block)[-1, :-1].reshape(size, size)
