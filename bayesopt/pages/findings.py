"""The sections of a particle-filtered run, each made of a `Study`'s tables and plots."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..analysis.figures import Study, band_label
from ..analysis.latent import mean_premia
from ..analysis.options import MARKETS
from ..analysis.tables import draws_of
from ..models.core.market_data import has_returns, steps_in_words
from ..models.core.prose import listed
from ..results import plots
from ..results.derived import delta_method
from ..results.run import record_of
from .section import Section

_FEWEST_RETURNS = 20  # for the checks of residuals
_JUMP_DAYS = 10
_SLIGHT = 0.02  # of a return
_PREMIUM_DAYS = 21
_PREMIA = {  # the sentence, and the format of its numbers
    "equity": ("The equity premium, the expected return over the carry, averages {} a year, {}.", ".1%"),
    "variance": (
        "The variance premium, the expected variance less its price, averages {} in annual variance, {}. "
        "Below zero, buyers of variance pay for protection.",
        ".2g",
    ),
}
_LEVELS = ((0.0, 0.1), (0.45, 0.55), (0.98, 1.0))  # quantiles of volatility
_RARE = 0.01  # a p-value that is worth a sentence
_MEANINGS = {
    "mean": "the model's expected return is off",
    "variance": "the forecasts of volatility are off in level",
    "skewness": "the model misses the asymmetry of returns",
    "excess kurtosis": "the tails have the wrong weight",
    "Ljung-Box of residuals": "returns are autocorrelated",
    "Ljung-Box of squares": "volatility does not follow the returns closely enough",
}


def sections(study: Study) -> Iterator[Section]:
    yield _states(study)
    if has_returns(study.data) and not (premia := study.premia(_PREMIUM_DAYS)).empty:
        yield _premia(study, premia)
    for market, source in MARKETS.items():
        if source in study.data.sources:
            yield _options(study, market)
    if "vix" in study.data.sources:
        yield _vix(study)
    if np.isfinite(study.data.returns).sum() >= _FEWEST_RETURNS:
        yield _residuals(study)
        yield _shocks(study)
    if has_returns(study.data):
        yield _forecast(study)


def long_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Those by date or by quote, which the page only plots."""
    tables = {"states-smoothed": study.states(), "states-filtered": study.states(smoothed=False)}
    tables |= {"jumps": study.jumps(), "shocks": study.shocks(), "residuals": study.residuals()}
    if has_returns(study.data):
        tables |= {"premia": study.premia(), "variation": study.variation()}
    for market, source in MARKETS.items():
        if source in study.data.sources:
            tables[f"{market}-option-quotes"] = study.option_errors(market).reset_index(drop=True)
    if "vix_futures" in study.data.sources:
        tables["vix-futures"] = study.future_errors().reset_index(drop=True)
    return tables | ({"vix": study.vix()} if "vix" in study.data.sources else {})


def _figure(*painters: Callable[..., object], columns: int = 1, height: float = 2.4) -> Figure:
    axes = plots.panels(len(painters), columns, height, sharex=columns == 1)
    for paint, ax in zip(painters, axes, strict=True):
        paint(ax=ax)
    figure = cast(Figure, axes[0].figure)
    figure.align_ylabels()
    return figure


def _rounded(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    table.attrs["decimals"] = decimals
    return table


def _states(study: Study) -> Section:
    draws, volatility, jumps = draws_of(study), study.states()["volatility"], study.jumps()
    basis = "at the estimate, so they leave out its uncertainty"
    if study.run.estimate is None:
        basis = f"under {len(draws.params):,} posterior draws, so they include the uncertainty in the parameters"
    paragraphs = [
        f"Volatility averages {volatility.mean():.1%}, peaks at {volatility.max():.1%} on "
        f"{volatility.idxmax():%Y-%m-%d} and ends at {volatility.iloc[-1]:.1%}. Each {band_label(study.level)} "
        f"comes from {len(draws.params) * draws.count(smoothed=True):,} paths {basis}."
    ]
    painters: list[Callable[..., object]] = [study.plot_volatility]
    tables = {}
    if draws.physical[0].jumps and len(jumps):
        paragraphs.append(
            f"The expected number of jumps in the sample is {jumps['probability'].sum():,.1f}. "
            f"Days on which one is more likely than not: {(jumps['probability'] > 0.5).sum():,}."
        )
        painters.append(study.plot_jumps)
    if len(likely := jumps[jumps["probability"] > 0.1]):
        size = likely["return_jump"].abs() + likely["variance_jump"]
        days = likely.loc[(likely["probability"] * size).nlargest(_JUMP_DAYS).index].sort_index()
        columns = ["return", "probability", *(name for name in ("return_jump", "variance_jump") if days[name].any())]
        caption = "Largest jumps, by probability times size. The sizes are means given that there was one."
        tables[caption] = _rounded(days[columns], 4)
        paragraphs += _unseen_jumps(days)
    caption = "Annual diffusive volatility, given all the data."
    figures = {caption: _figure(*painters, height=3.2 if len(painters) == 1 else 2.6)}
    if len(draws.model.states) > 1:
        factors = [partial(study.plot_state, name, smoothed=False) for name in draws.model.states]
        figures["The factors, given the data up to each date."] = _figure(*factors, height=1.9)
    return Section("Volatility and jumps" if len(painters) > 1 else "Volatility", paragraphs, figures, tables)


def _unseen_jumps(days: pd.DataFrame) -> Iterator[str]:
    """Those that leave more of the return to explain than there was."""
    if len(unseen := days.index[abs(days["return"] - days["return_jump"]) > abs(days["return"]) + _SLIGHT]):
        yield (
            f"On {listed([f'{day:%Y-%m-%d}' for day in unseen])} the return does not show the jump. The variance "
            "moved as the price's move cannot explain, so the model pairs a jump with an opposite shock. Read that as "
            "misfit, not as a crash."
        )


def _premia(study: Study, premia: pd.DataFrame) -> Section:
    kinds, steps = [kind for kind in _PREMIA if kind in premia], steps_in_words(study.data.periods_per_year)
    caption = f"Over the coming {_PREMIUM_DAYS} {steps}, with a {band_label(study.level)}"
    if study.run.estimate:
        caption += " for the states alone. The standard errors above are those of the parameters"
    text = " ".join(_premium_in_words(study, kind, premia.mean()) for kind in kinds)
    figure = _figure(*(partial(study.plot_premium, kind, _PREMIUM_DAYS) for kind in kinds), height=2.1)
    return Section("Risk premia", [text], {f"{caption}.": figure})


def _premium_in_words(study: Study, kind: str, means: pd.Series) -> str:
    """An estimate's bands leave out the parameters, which are nearly all of the doubt."""
    sentence, style = _PREMIA[kind]
    doubt = f"in a band that averages {means[f'{kind}_low']:{style}} to {means[f'{kind}_high']:{style}}"
    if estimate := study.run.estimate:
        table = delta_method(record_of(study.run), estimate, partial(mean_premia, draws_of(study), _PREMIUM_DAYS))
        error = table["se"][kind]
        doubt = f"with a standard error of {error:{style}}" if error > 0 else "with no standard error"
    return sentence.format(f"{means[kind]:{style}}", doubt)


def _options(study: Study, market: str) -> Section:
    title, scale = ("Index options", 1) if market == "index" else ("VIX options", 100)
    overall, cells = study.pricing_errors((), market).iloc[0], study.pricing_errors(market=market)
    text = (
        f"At the filtered states, the {overall['quotes']:,.0f} quotes have a root mean square error of "
        f"{scale * overall['price_rmse']:.3g} in price and {100 * overall['implied_rmse']:.2f} points of implied "
        "volatility. Errors are the model less the market, and moneyness is the strike over the forward."
    )
    if undefined := int(study.option_errors(market)["implied_error"].isna().sum()):
        text += f" The figures in volatility leave out the quotes whose price implies none: {undefined:,}."
    tables = {
        f"{title}: volatility RMSE, in points": _rounded(100 * cells["implied_rmse"].unstack(), 2),
        f"{title}: volatility bias, in points": _rounded(100 * cells["implied_bias"].unstack(), 2),
        f"{title}: price RMSE": scale * cells["price_rmse"].unstack(),
        f"{title}: counts": cells["quotes"].unstack(fill_value=0),
    }
    counts, states = study.pricing_errors("date", market)["quotes"], study.states()
    variance = states["total_variance"].fillna(states["volatility"] ** 2)  # that of jumps is unknown without returns
    days = telling_days(variance[counts.index], counts)
    smiles = _figure(*(partial(study.plot_smiles, day, market) for day in days), columns=3, height=3.0)
    for ax in smiles.axes[1:]:
        ax.set_ylabel("")
    figures = {
        f"Quotes as dots, and the model with its {band_label(study.level)}: a calm, a typical and a stormy day.": smiles
    }
    if len(counts) > 1:
        figures["Each day's errors."] = _figure(partial(study.plot_pricing_errors, market))
    return Section(title, [text], figures, tables)


def telling_days(volatility: pd.Series, quotes: pd.Series) -> list[pd.Timestamp]:
    """A calm, a typical and a stormy day: of those at each level of volatility, the one with most quotes."""
    ranked, last = quotes[volatility.sort_values().index], len(quotes) - 1
    return list(
        dict.fromkeys(ranked.iloc[round(low * last) : round(high * last) + 1].idxmax() for low, high in _LEVELS)
    )


def _vix(study: Study) -> Section:
    errors = study.vix().dropna()
    points = 100 * (errors["error"] ** 2).mean() ** 0.5
    text = f"At the filtered states, the model's VIX has a root mean square error of {points:.2f} points."
    if len(errors) >= _FEWEST_RETURNS:
        text += f" The errors in its square have an autocorrelation of {errors['error_of_square'].autocorr():.2f}."
    return Section(
        "VIX", [text], {"The VIX, and the model less the market.": _figure(study.plot_vix, study.plot_vix_errors)}
    )


def _residuals(study: Study) -> Section:
    tests, backtest = study.residual_tests(), study.backtest().droplevel("sample")
    failed = [_MEANINGS[name.partition(",")[0]] for name in tests.index[tests["p_value"] < _RARE]]
    failed += [
        f"the {level:.0%} value at risk is too {'low' if row['breaches'] > row['expected'] else 'high'}, with "
        f"{row['breaches']:,.0f} losses beyond it where {row['expected']:,.1f} are expected"
        for level, row in backtest[backtest["p_value"] < _RARE].iterrows()
    ]
    paragraphs = [
        "A residual is a return's place in its forecast of the day before, on the normal scale. If the model is right, "
        "the residuals are independent standard normals.",
        f"Tests that reject at the 1% level suggest that {'; '.join(failed)}."
        if failed
        else "No test rejects at the 1% level.",
    ]
    tables = {"Residual tests": tests, "Backtest of one-day value at risk": backtest}
    caption = "The residuals' quantiles and autocorrelations. Grey holds 95% of what chance gives at each point."
    figures = {
        "The residuals.": _figure(study.plot_residuals, height=2.1),
        caption: _figure(study.plot_quantiles, study.plot_autocorrelations, columns=2, height=3.0),
    }
    return Section("Residual checks", paragraphs, figures, tables)


def _shocks(study: Study) -> Section:
    moments = study.shock_moments()
    paragraphs = [
        "With the jumps taken out, each day's Brownian shocks should be standard normal, and correlated only as the "
        "model says. Skewness in the return's shock points to small jumps that the model leaves out."
    ]
    painters = [partial(study.plot_shocks, name) for name in moments.index]
    figures = {"Each day's mean shock given all the data, in sds.": _figure(*painters, height=1.7)}
    if study.data.realized is not None:
        figures["Daily realized variance, and the filtered total variance."] = _figure(study.plot_realized, height=2.8)
    if len(study.variation()) > 1:
        paragraphs.append(
            "Quarticity is the mean squared diffusive variance. Its tri-power estimate uses each month's daily returns "
            "in place of intraday ones, so it is noisy, and in most months lies below its mean."
        )
        caption = "Each month's variance and quarticity, as expected at its start and as realized."
        figures[caption] = _figure(study.plot_variation, partial(study.plot_variation, "quarticity"))
    return Section("Shocks and variation", paragraphs, figures, {"Moments of the shocks": _rounded(moments, 3)})


def _forecast(study: Study) -> Section:
    table = (100 * study.forecast()).rename(columns=lambda name: name.replace("_", " "))
    steps = steps_in_words(study.data.periods_per_year)
    text = (
        f"From the close of {study.data.dates[-1]:%Y-%m-%d}, by horizon in {steps}. Volatility is annual and "
        f"includes jumps; low to high is its {band_label(study.level)}. The rest are losses of the index."
    )
    return Section("Forecast", [text], tables={"Forecast, in percent": _rounded(table, 2)})
