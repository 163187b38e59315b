"""The parts of the report that a fit by the Kalman filter adds (appendix D.2.2 of Boswijk, Laeven and Vladimirov).

Everything is at the estimate, or at the posterior medians. Each plot takes a run and returns its matplotlib axes.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.named_values import with_defaults
from ..models.likelihoods.catalogue import likelihood_kind
from ..models.likelihoods.kalman import KalmanLikelihood
from ..models.pricing.vix import squared_vix
from ..results.plots import ACCENT, DATA, MODEL, finish, panels, plain
from ..results.run import Run, record_of
from .section import Section

__all__ = ["plot_autocorrelations", "plot_characteristic_function", "plot_innovations", "plot_volatility"]

_LAGS = 30
_THIN = 0.8  # line width


def sections(run: Run, level: float = 0.9) -> Iterator[Section]:
    likelihood, params = _fitted(run)
    paths = _volatilities(likelihood, params)
    yield Section(
        "Filtered volatility",
        [
            "The spot volatility is that of the diffusion, given the quotes up to each date. The VIX also prices jumps "
            "and looks 30 days ahead, so the model's own VIX is the like-for-like figure. No VIX was fitted."
            if "VIX" in paths
            else "The spot volatility is that of the diffusion, given the quotes up to each date."
        ],
        {"Filtered volatility": _figure(plot_volatility(run))},
        {"Against the VIX": _against_vix(paths)} if "VIX" in paths else {},
    )
    yield Section(
        "The fit of the characteristic function",
        ["The real part of its logarithm, averaged over each date's tenors: as the quotes span it, and as modelled."],
        {"Spanned and modelled characteristic functions": _figure(plot_characteristic_function(run))},
        {"The slices of one date and expiry": _slices(likelihood)},
    )
    yield Section(
        "Prediction errors",
        [
            "The collapsed observation is the state that best fits one date's quotes alone. The residual is its gap "
            "from the filter's prediction, in standard deviations. Under the model the residuals have mean 0, sd 1 and "
            "no autocorrelation; jumps in the variance give them a long right tail. An sd far below 1 means that "
            "options price more or larger jumps than the sample had.",
            f"The Ljung-Box test covers {_LAGS} lags, and the dashed lines hold 95% of white noise's autocorrelations.",
        ],
        {
            "Collapsed observations and residuals": _figure(plot_innovations(run)),
            "Autocorrelations": _figure(plot_autocorrelations(run)),
        },
        {"Standardised residuals": _residuals(likelihood.innovations(params))},
    )


def plot_volatility(run: Run) -> list[Axes]:
    """The filtered spot volatility; with the VIX and the model's VIX, or the true path, where the data have them."""
    paths, (ax,) = _volatilities(*_fitted(run)), panels(1, height=3.4)
    colors = {"true spot volatility": "0.6", "VIX": DATA, "model's VIX": ACCENT, "filtered spot volatility": MODEL}
    for name in (name for name in colors if name in paths):
        ax.plot(paths.index, paths[name], color=colors[name], linewidth=_THIN, label=name)
    return [finish(ax, "volatility", percent=True)]


def plot_characteristic_function(run: Run) -> list[Axes]:
    """The real part of its logarithm at a third, two thirds and all of the arguments' range, averaged over tenors."""
    likelihood, params = _fitted(run)
    spanned, dates = likelihood.measurements.spanned.log_function, run.data.dates[likelihood.measurements.chains.day]
    modelled = np.where(np.isnan(spanned), np.nan, likelihood.fitted(params))
    arguments = sorted({max(third * spanned.shape[1] // 3, 1) for third in (1, 2, 3)})
    axes = panels(len(arguments), height=1.9, sharex=True)
    for ax, u in zip(axes, arguments, strict=True):
        for label, values, color in (("spanned by the quotes", spanned, DATA), ("model", modelled, ACCENT)):
            mean = pd.Series(values[:, u - 1].real).groupby(dates).mean()
            ax.plot(mean.index, mean, color=color, linewidth=_THIN, label=label if ax is axes[0] else None)
        finish(ax, f"u = {u}").label_outer()
    return axes


def plot_innovations(run: Run) -> list[Axes]:
    """For each latent state, the collapsed observation with its prediction, then the standardised residual."""
    likelihood, params = _fitted(run)
    innovations = likelihood.innovations(params)
    axes = panels(2 * len(innovations), height=2.2, sharex=True)
    for levels, gaps, (state, table) in zip(axes[::2], axes[1::2], innovations.items(), strict=True):
        table = table.dropna()
        levels.plot(table.index, table["collapsed"], color=DATA, linewidth=_THIN, label="collapsed observation")
        levels.plot(table.index, table["predicted"], color=ACCENT, linewidth=_THIN, label="predicted")
        gaps.plot(table.index, table["residual"], color=MODEL, linewidth=_THIN)
        finish(levels, state).label_outer()
        finish(gaps, f"residual of {state}").label_outer()
    return axes


def plot_autocorrelations(run: Run) -> list[Axes]:
    """For each latent state, those of the collapsed observation and of the standardised residual."""
    likelihood, params = _fitted(run)
    series = {
        f"{label} {state}": table[column].dropna()
        for state, table in likelihood.innovations(params).items()
        for label, column in (("collapsed", "collapsed"), ("residual of", "residual"))
    }
    axes = panels(len(series), columns=2)
    for ax, (title, values) in zip(axes, series.items(), strict=True):
        correlations = _autocorrelations(values)
        ax.bar(correlations.index, correlations, width=0.6, color=MODEL)
        for side in (-1, 1):
            ax.axhline(side * 1.96 / np.sqrt(max(len(values), 1)), color=ACCENT, linestyle="--", linewidth=_THIN)
        ax.set_title(plain(title), fontsize=10, loc="left")
        ax.set(xlabel="lag", ylim=(min(-0.25, ax.get_ylim()[0]), 1))
    return axes


def _fitted(run: Run) -> tuple[KalmanLikelihood, dict[str, float]]:
    if not isinstance(run, Run) or not likelihood_kind(record_of(run).recipe.filter).has_innovations:
        raise InputError("These diagnostics need a run of the Kalman filter, from `bayesopt.fit` or `bayesopt.read`.")
    record = record_of(run)
    if not (record.estimate or record.kept):
        raise InputError("The run has no kept draws or estimate yet. Wait for it, or resume it.")
    free = record.estimate.values if record.estimate else {n: float(np.median(x)) for n, x in run.posterior.items()}
    return KalmanLikelihood(run.model, run.data), with_defaults(run.model, {**record.fixed, **free})


def _volatilities(likelihood: KalmanLikelihood, params: dict[str, float]) -> pd.DataFrame:
    model, data, table = likelihood.model, likelihood.data, likelihood.table(params, None, 0)
    neutral, states = model.dynamics(params, neutral=True), list(model.states)
    paths = pd.DataFrame({"filtered spot volatility": np.sqrt(table["variance"])})
    if data.vix is not None:
        loadings = squared_vix(neutral)
        paths["model's VIX"], paths["VIX"] = np.sqrt(loadings[0] + table[states] @ loadings[1:]), data.vix
    if all(name in data.states for name in states):
        loadings, true = neutral.coefficients.variance, np.column_stack([data.states[name] for name in states])
        paths["true spot volatility"] = np.sqrt(loadings[0] + true @ loadings[1:])
    return paths


def _against_vix(paths: pd.DataFrame) -> pd.DataFrame:
    ours = paths[["filtered spot volatility", "model's VIX"]]
    gaps = 100 * ours.sub(paths["VIX"], axis=0)
    return pd.DataFrame(
        {"correlation": ours.corrwith(paths["VIX"]), "mean gap, points": gaps.mean(), "sd of the gap": gaps.std()}
    )


def _slices(likelihood: KalmanLikelihood) -> pd.DataFrame:
    chains, spanned = likelihood.measurements.chains, likelihood.measurements.spanned
    counts = {
        "slices used": len(chains.day),
        "skipped for too few quotes": chains.thin,
        "cut short by a function too near zero": np.isnan(spanned.log_function).any(axis=1).sum(),
        "dates with no slice": len(likelihood.data.dates) - len(np.unique(chains.day)),
        "quotes used": chains.starts[-1],
        "median quotes a slice": np.median(np.diff(chains.starts)),
        "median days to expiry": np.median(chains.maturity) * DAYS_PER_YEAR,
        "median rank of a slice's covariance": np.median(spanned.ranks),
    }
    return pd.Series(counts).round().astype(int).to_frame("count")


def _residuals(innovations: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = {}
    for state, table in innovations.items():
        values = table["residual"].dropna()
        correlations, count = _autocorrelations(values), len(values)
        statistic = count * (count + 2) * (correlations**2 / (count - correlations.index)).sum()
        rows[state] = {
            "mean": values.mean(),
            "sd": values.std(),
            "skewness": values.skew(),
            "autocorrelation at lag 1": correlations.get(1, np.nan),
            "Ljung-Box p": stats.chi2.sf(statistic, len(correlations)),
        }
    return pd.DataFrame(rows).T.rename_axis("state")


def _autocorrelations(values: pd.Series) -> pd.Series:
    """By lag, counted in the dates that have a value."""
    centred = (values - values.mean()).to_numpy()
    lags = range(1, min(_LAGS + 1, len(centred)))
    return pd.Series([centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags], lags, dtype=float)


def _figure(axes: list[Axes]) -> Figure:
    return cast(Figure, axes[0].figure)
