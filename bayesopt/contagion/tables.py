"""What a contagion fit says, as tables. A fit by the moments has intervals only with a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..estimators.contagion import centre_and_errors
from ..models.contagion.implied import imply
from ..models.contagion.latent import LatentLaw
from ..models.contagion.law import Law
from ..models.contagion.likelihood import MixtureLikelihood
from ..models.contagion.panel import MarketsPanel, make_panel
from ..models.contagion.parameters import MEASURED, law_at
from ..models.contagion.quantiles import return_quantiles
from ..models.contagion.smiles import LEAST_VARIANCE
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..results.run import Run, record_of
from .uncertainty import drawn_laws, fitted_model, interval, tails

_MOST_DRAWS, _MOST_FILTERED = 200, 50  # where each needs a transform, and a pass of the filter


def intensities(run: Run, level: float = 0.9) -> pd.DataFrame:
    """By date, each market's jumps a year, with the interval's ends as `NAME_low` and `NAME_high`.

    A likelihood gives the filtered intensities. The moments give those that the day's options imply, and the interval
    is then that over the bootstrap's parameters alone. Dates that the fit left out are NaN.

    Returns:
        A DataFrame with those rows and columns.

    Example:
        >>> table = bo.contagion.intensities(bo.read("contagion.h5"))
    """
    model, _ = fitted_model(run)
    panel = make_panel(record_of(run).markets, model.markets, model.dt)
    _, centre = _states(run, panel)
    if model.variance == MEASURED:
        laws = drawn_laws(run, _MOST_DRAWS)
        ends = interval(laws, level, lambda law: imply(law, panel, centre).intensities, centre.shape)
    else:
        scores = special.ndtri(tails(level))[:, None, None]
        ends = np.maximum(centre + scores * _filtered_sds(run, panel), 0)
    names = [f"{name}{suffix}" for name in model.markets for suffix in ("", "_low", "_high")]
    return panel.by_date(np.stack([centre, *ends], axis=1).reshape(len(names), -1), names)


def contagion_matrix(run: Run, level: float = 0.9) -> pd.DataFrame:
    """By `market` and the `source` of a jump: `delta`, the rise in the market's intensity, with `se`, `low` and `high`.

    `offspring` is `delta / kappa`, the number of jumps in the market that one in the source causes directly, with its
    own interval. For the moments without a bootstrap `se` is the sandwich's, which is far too small.

    Returns:
        A DataFrame with those rows and columns.

    Example:
        >>> table = bo.contagion.contagion_matrix(bo.read("contagion.h5"))
    """
    model, params = fitted_model(run)
    law, size = law_at(model, params), len(model.markets)
    index = pd.MultiIndex.from_product([model.markets] * 2, names=["market", "source"])
    low, high = interval(
        drawn_laws(run, None), level, lambda law: np.array([law.delta, law.offspring]), (2, size, size)
    )
    errors = _standard_errors(run)[[f"delta_{market}_{source}" for market, source in index]].to_numpy()
    columns = {"delta": law.delta, "se": errors, "low": low[0], "high": high[0]}
    columns |= {"offspring": law.offspring, "offspring_low": low[1], "offspring_high": high[1]}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def jump_effect(
    run: Run,
    date: object = None,
    *,
    days: int = 10,
    quantiles: Sequence[float] = (0.001, 0.01, 0.05, 0.5),
    level: float = 0.9,
) -> pd.DataFrame:
    """By `market`, `source` and `quantile`: the market's log return over the next `days`, `before` and `after` a jump.

    The jump in the source has just happened, so its own size is no part of the return. `change` has `low` and `high`.

    Args:
        date: Start from this date's spot variances and intensities; by default from their medians over the sample.

    Returns:
        A DataFrame with those rows and columns.

    Example:
        >>> table = bo.contagion.jump_effect(bo.read("contagion.h5"))
    """
    model, params = fitted_model(run)
    variance, state = _state(run, make_panel(record_of(run).markets, model.markets, model.dt), date)

    def table(law: Law) -> Array:
        """(before then after, market, source, quantile)."""
        states = np.vstack([state, state + law.delta.T])
        rows = np.array(
            [return_quantiles(law, i, spot, states, days, model.dt, quantiles) for i, spot in enumerate(variance)]
        )
        return np.array(np.broadcast_arrays(rows[:, :1], rows[:, 1:]))

    before, after = table(law_at(model, params))
    low, high = interval(drawn_laws(run, _MOST_DRAWS), level, lambda law: np.diff(table(law), axis=0)[0], before.shape)
    index = pd.MultiIndex.from_product(
        [*[model.markets] * 2, np.ravel(quantiles)], names=["market", "source", "quantile"]
    )
    columns = {"before": before, "after": after, "change": after - before, "low": low, "high": high}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def misfit(run: Run) -> pd.DataFrame:
    """By market, how far a fit by the likelihood misses the data.

    `iv_rmse` and `iv_autocorrelation` are those of the errors in implied volatility. `jumps` were found, where the
    intensity had `expected_jumps`. `unexplained` is omega's share in the variance of the intensity's changes, and
    `omega_gain` the log-likelihood that is lost without it.

    Returns:
        A DataFrame with those rows and columns.

    Example:
        >>> table = bo.contagion.misfit(bo.read("contagion.h5"))
    """
    return _examined(run, "misfit").to_dataframe()


def halves(run: Run) -> pd.DataFrame:
    """By parameter, the estimate on the `whole` sample with its `se`, and on each half, named after its dates.

    Returns:
        A DataFrame with those rows and columns.

    Example:
        >>> table = bo.contagion.halves(bo.read("contagion.h5"))
    """
    found = _examined(run, "halves")
    first, last = (found[end].dt.strftime("%Y-%m-%d").values for end in ("first", "last"))
    table = pd.DataFrame({"whole": centre_and_errors(record_of(run))[0]}).rename_axis("parameter")
    table["se"] = _standard_errors(run)
    table[[f"{start} to {end}" for start, end in zip(first, last, strict=True)]] = found["estimate"].values
    return table


def _examined(run: Run, name: str) -> xr.Dataset:
    if fitted_model(run)[0].variance == MEASURED:
        raise InputError("The moments make no such check. Fit with method='likelihood' (--method likelihood).")
    if name not in record_of(run).results:
        raise InputError("The run is unfinished, and its checks come last. Wait for them, or resume it.")
    return record_of(run).results[name]


def _standard_errors(run: Run) -> pd.Series:
    table = run.summary(adjusted=bool(record_of(run).adjusted))
    return table["se" if "se" in table else "sd"]


def _states(run: Run, panel: MarketsPanel) -> tuple[Array, Array]:
    """The spot variances and the intensities, each (market, day)."""
    model, params = fitted_model(run)
    if not isinstance(law := law_at(model, params), LatentLaw):
        return panel.variance, record_of(run).results["intensities"]["intensity"].values[panel.days].T.copy()
    variance, intensity = np.split(MixtureLikelihood(panel, model.dt).run(law).means.T, 2)
    return np.maximum(variance, LEAST_VARIANCE), intensity


def _filtered_sds(run: Run, panel: MarketsPanel) -> Array:
    """Of the intensities, (market, day): the filter's own doubt, and that of the parameters."""
    (model, _), laws = fitted_model(run), cast(list[LatentLaw], drawn_laws(run, _MOST_FILTERED))
    if len(laws) < 2:
        return np.full_like(panel.variance, np.nan)
    passes = list(map(MixtureLikelihood(panel, model.dt).run, laws))
    total = np.mean([each.variances for each in passes], axis=0) + np.var([each.means for each in passes], axis=0)
    return np.sqrt(total.T[len(model.markets) :])


def _state(run: Run, panel: MarketsPanel, date: object) -> tuple[Array, Array]:
    """Each market's spot variance and intensity."""
    (variance, intensity), dates = _states(run, panel), panel.dates[panel.days]
    if date is None:
        return np.median(variance, axis=1), np.median(intensity, axis=1)
    try:
        day = pd.Timestamp(date)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the date {date!r}. Write it as 2008-10-10.") from None
    if day not in dates:
        span = f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        raise InputError(f"The fit has no intensities on {date}. Give a date with quotes, from {span}.")
    return variance[:, dates.get_loc(day)], intensity[:, dates.get_loc(day)]
