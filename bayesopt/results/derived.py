"""What a run's data determine: derived quantities with their intervals, and one set of parameters to price with."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ..models import Model
from ..models.affine.derived import feller_ratios, physical_quantities, pricing_jumps, pricing_quantities
from ..models.core.market_data import has_returns
from ..models.core.named_values import with_defaults
from ..models.core.parameters import Params
from ..models.core.sources import has_prices
from ..runfile.record import Arrays, Estimate, Record

_MOST_DRAWS = 1000
_QUANTILES = {"q5": 0.05, "q50": 0.5, "q95": 0.95}
_HORIZONS = (1 / 12, 1.0)  # years, of the variance swaps that stand for all prices
_STEP = 1e-3  # of the delta method, in standard errors


def derived_table(record: Record, model: Model) -> pd.DataFrame:
    """See `Run.derived`. Ratios such as a half-life can have no mean, so a posterior gives only quantiles."""
    if record.estimate:
        table = delta_method(record, record.estimate, partial(quantities, record, model))
    else:
        values = quantities(record, model, _thinned(record.adjusted or record.kept.parameters))
        levels, known = list(_QUANTILES.values()), values.dropna(axis="columns", how="all")
        rows = {name: np.nanquantile(column, levels, method="inverted_cdf") for name, column in known.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=list(_QUANTILES)).reindex(values.columns)
    return table.rename_axis("quantity")


def typical_params(record: Record, model: Model) -> dict[str, float]:
    """See `Run.typical_params`. Half of a draw's distance from the centre is in prices, and half in parameters."""
    if record.estimate:
        return {**record.estimate.values, **record.fixed}
    draws = _thinned(record.kept.parameters)
    distances = _distances(pd.DataFrame(draws))
    if _prices(record, model):
        laws = (model.dynamics(with_defaults(model, {**record.fixed, **each}), neutral=True) for each in draws)
        swaps = [np.ravel([law.average(law.total_variance, horizon) for horizon in _HORIZONS]) for law in laws]
        distances += _distances(pd.DataFrame(swaps))
    return {**draws[int(distances.argmin())], **record.fixed}


def _prices(record: Record, model: Model) -> bool:
    """Whether the fit used the pricing measure. If not, a model need not have one."""
    return model.defines("dynamics") and has_prices(record.data.sources)


def quantities(record: Record, model: Model, draws: Sequence[Params]) -> pd.DataFrame:
    """A row a draw."""
    sources, priced, rows = set(record.data.sources), _prices(record, model), []
    for free in draws:
        params, row = with_defaults(model, {**record.fixed, **free}), {}
        if priced:
            neutral = model.dynamics(params, neutral=True)
            row = pricing_quantities(neutral) | (pricing_jumps(neutral) if sources & {"options", "vix_options"} else {})
        physical = model.dynamics(params, neutral=False).stepping(record.data.dt)
        rows.append(row | physical_quantities(physical) | feller_ratios(physical))
    table = pd.DataFrame(rows).dropna(axis="columns", how="all")
    if not has_returns(record.data):
        table.loc[:, table.columns.str.match("half_life|long_run_variance$|jump")] = np.nan
    return table


def delta_method(
    record: Record, estimate: Estimate, function: Callable[[Sequence[Params]], pd.DataFrame]
) -> pd.DataFrame:
    """The `estimate` and `se` of each column of `function`, which gives a row for each set of free parameters.

    A parameter that has no standard error counts as fixed. What rests on such ones alone has none either.
    """
    centre = pd.Series(estimate.values)[list(record.names)]
    table = function([centre.to_dict()]).iloc[0].to_frame("estimate")
    if estimate.covariance is None:
        return table.assign(se=np.nan)
    known = np.isfinite(estimate.covariance.diagonal())
    variances, axes = np.linalg.eigh(np.nan_to_num(estimate.covariance))
    steps = _STEP * (axes * np.sqrt(np.maximum(variances, 0))).T * known
    changes = function([(centre + step).to_dict() for step in steps]) - table["estimate"]
    errors = np.sqrt((changes**2).sum(skipna=False)) / _STEP
    return table.assign(se=errors if known.all() else errors.replace(0, np.nan))


def _thinned(chains: Arrays) -> list[Mapping[str, float]]:
    pooled = pd.DataFrame({name: draws.ravel() for name, draws in chains.items()})
    return pooled.iloc[np.linspace(0, len(pooled) - 1, min(len(pooled), _MOST_DRAWS)).astype(int)].to_dict("records")


def _distances(values: pd.DataFrame) -> np.ndarray:
    """By row, the mean squared normal score of its ranks."""
    return np.asarray((special.ndtri((values.rank() - 0.5) / len(values)) ** 2).mean(axis=1), dtype=float).copy()
