"""The latent states by date, and the risk premia that follow from them."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..models.affine.dynamics import Dynamics
from ..models.core.parameters import Params
from ..models.core.types import Array
from .draws import JointDraws, affine, band, tails


def states(draws: JointDraws, smoothed: bool, level: float) -> pd.DataFrame:
    variance = draws.linear(lambda i: draws.physical[i].coefficients.variance, smoothed)
    columns = band("volatility", np.sqrt(np.maximum(variance, 0)), level)
    columns |= band("total_variance", draws.linear(lambda i: draws.physical[i].total_variance, smoothed), level)
    for name in draws.model.states:
        columns |= band(name, draws.paths(smoothed)[name], level)
    return pd.DataFrame(columns, draws.dates)


def jumps(draws: JointDraws, smoothed: bool, level: float) -> pd.DataFrame:
    paths, (lower, upper) = draws.paths(smoothed), tails(level)
    jumped = paths["jump"].reshape(-1, len(draws.dates)) > 0
    sizes = pd.DataFrame({name: paths[name].reshape(jumped.shape)[jumped] for name in ("return_jump", "variance_jump")})
    columns = {"return": np.append(np.nan, draws.data.returns), "probability": jumped.mean(axis=0)}
    for name in sizes:
        by_date = sizes[name].groupby(np.nonzero(jumped)[1])
        given = {name: by_date.mean(), f"{name}_low": by_date.quantile(lower), f"{name}_high": by_date.quantile(upper)}
        columns |= {key: values.reindex(range(len(draws.dates))).to_numpy() for key, values in given.items()}
    return pd.DataFrame(columns, draws.dates).iloc[1:]


def premia(draws: JointDraws, days: int, smoothed: bool, level: float) -> pd.DataFrame:
    columns: dict[str, Array] = {}
    for name, loadings in _premia(draws, days).items():
        by_draw = [loadings(params) for params in draws.params]
        columns |= band(name, draws.linear(by_draw.__getitem__, smoothed), level)
    return pd.DataFrame(columns, draws.dates)


def mean_premia(draws: JointDraws, days: int, free: Sequence[Params]) -> pd.DataFrame:
    """Over all dates, with a row for each set of `free` parameters. The states stay those of the first draw."""
    state, kinds = draws.states(0, smoothed=True).mean(axis=(0, 1)), _premia(draws, days)
    whole = [{**draws.params[0], **each} for each in free]
    return pd.DataFrame({name: [float(affine(kinds[name](each), state)) for each in whole] for name in kinds})


def _premia(draws: JointDraws, days: int) -> dict[str, Callable[[Params], Array]]:
    """The loadings of each that the data identify: the equity premium needs returns, and the variance one prices."""
    horizon = days * draws.data.dt

    def equity(params: Params) -> Array:
        physical = draws.likelihood.physical(params)
        return physical.average(_excess_growth(physical), horizon)

    def variance(params: Params) -> Array:
        physical, neutral = draws.likelihood.physical(params), draws.model.dynamics(params, neutral=True)
        return physical.average(physical.total_variance, horizon) - neutral.average(neutral.total_variance, horizon)

    kinds: dict[str, Callable[[Params], Array]] = {}
    if "returns" in draws.data.sources and draws.physical[0].drift is not None:  # else it is zero by assumption
        kinds["equity"] = equity
    if draws.saw_prices and draws.model.defines("dynamics"):
        kinds["variance"] = variance
    return kinds


def _excess_growth(dynamics: Dynamics) -> Array:
    """`E[dF / F] / dt` as loadings on `(1, x)`. It is zero under the pricing measure."""
    law = dynamics.coefficients
    return law.return_drift + law.variance / 2 + np.array([jump.mean_growth for jump in dynamics.jumps]) @ law.intensity
