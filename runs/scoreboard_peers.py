"""What a researcher would use in place of an option-pricing model. Each is fitted up to `last`, and never again."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model

import bayesopt as bo

HORIZON = 21
GARCH = {
    "GARCH, normal": {"dist": "normal"},
    "GJR, skewed t": {"dist": "skewt", "o": 1},
    "EGARCH, skewed t": {"dist": "skewt", "o": 1, "vol": "EGARCH"},
    "TARCH, skewed t": {"dist": "skewt", "o": 1, "power": 1.0},
}


class Forecasts(NamedTuple):
    """A contender leaves out what it does not forecast."""

    implied: pd.DataFrame | None = None
    """By quote, the implied volatility from the day's own quotes ("filtered") and from the day before ("ahead")."""
    returns: pd.DataFrame | None = None
    """By date, the `log_score` of its return and the `probability` of a lower one."""
    variance: pd.Series | None = None
    """By date, the annual variance of the next `HORIZON` days."""


def coming_variance(data: bo.MarketData) -> pd.Series:
    return data.periods_per_year * pd.Series(data.returns**2, data.dates[1:]).rolling(HORIZON).mean().shift(-HORIZON)


def garch(name: str, data: bo.MarketData, last: pd.Timestamp) -> Forecasts:
    percent = 100 * pd.Series(data.returns, data.dates[1:]).dropna()
    params = arch_model(percent[:last], **GARCH[name]).fit(disp="off").params
    model = arch_model(percent, **GARCH[name])
    fixed, law = model.fix(params), model.distribution
    shape, sd = params.to_numpy()[len(params) - law.num_params :], fixed.conditional_volatility
    returns = {
        "log_score": law.loglikelihood(shape, fixed.resid, sd**2, individual=True) + np.log(100),
        "probability": law.cdf(fixed.resid / sd, shape),
    }
    shocks = type(law)(seed=0).simulate(shape)
    paths = fixed.forecast(horizon=HORIZON, start=last, method="simulation", simulations=1000, rng=shocks)
    return Forecasts(None, pd.DataFrame(returns, percent.index), paths.variance.mean(axis=1) / data.dt / 100**2)


def har(data: bo.MarketData, last: pd.Timestamp, logs: bool) -> Forecasts:
    """Corsi's (2009) regression on the day's, week's and month's realized variance; squared returns may stand in."""
    squares = data.periods_per_year * np.append(np.nan, data.returns**2)
    daily = pd.Series(squares if data.realized is None else data.realized, data.dates).ffill().clip(lower=1e-4)
    scale = np.log if logs else pd.Series
    terms = pd.DataFrame({days: scale(daily.rolling(days).mean()) for days in (1, 5, 22)}).assign(constant=1.0)
    target = coming_variance(data)
    known = terms.assign(target=scale(target))[:last].iloc[:-HORIZON].dropna()
    fitted = terms @ np.linalg.lstsq(known[terms.columns], known["target"])[0]
    if not logs:
        return Forecasts(variance=fitted.clip(lower=target[known.index].min()))
    return Forecasts(variance=np.exp(fitted) * np.exp(known["target"] - fitted).mean())


def linear_surface(data: bo.MarketData, last: pd.Timestamp, states: int) -> Forecasts:
    """Implied volatility is a quadratic in moneyness times one in log maturity, which `states` numbers a day move.

    It admits arbitrage, so it shows about how far that many states can go. A day ahead they follow an autoregression.
    """
    quotes = data.quotes
    moneyness = np.log(quotes["strike"] / quotes["forward"]) / np.sqrt(quotes["maturity"])
    basis = np.polynomial.polynomial.polyvander2d(moneyness, np.log(quotes["maturity"]), [2, 2])
    day, dates = pd.factorize(quotes["date"])
    firsts, fitted = np.flatnonzero(np.diff(day, prepend=-1)), dates <= last
    grams = np.add.reduceat(basis[:, :, None] * basis[:, None], firsts)
    sums = np.add.reduceat(basis * quotes[["implied_volatility"]].to_numpy(), firsts)

    def daily_states(loadings: np.ndarray) -> np.ndarray:
        mean, moves = loadings[0], loadings[1:]
        found = np.linalg.pinv(moves @ grams @ moves.T) @ ((sums - grams @ mean) @ moves.T)[..., None]
        return np.column_stack([np.ones(len(dates)), found[..., 0]])

    loadings = np.eye(9)[[0, 0, 1, 3][: states + 1]] * np.append(0, np.ones(states))[:, None]  # level, term, skew
    for _ in range(200):  # alternating least squares
        x = daily_states(loadings)[fitted]
        normal = np.einsum("ta,tb,tij->aibj", x, x, grams[fitted], optimize=True).reshape(loadings.size, -1)
        loadings = np.linalg.lstsq(normal, (x.T @ sums[fitted]).ravel())[0].reshape(loadings.shape)
    x = daily_states(loadings)
    expected = np.vstack([np.full(states + 1, np.nan), x[:-1] @ np.linalg.lstsq(x[fitted][:-1], x[fitted][1:])[0]])
    implied = {
        name: ((each @ loadings)[day] * basis).sum(axis=1) for name, each in {"filtered": x, "ahead": expected}.items()
    }
    return Forecasts(implied=pd.DataFrame(implied, quotes.index))
