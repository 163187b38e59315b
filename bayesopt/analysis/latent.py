"""The latent states by date, and the risk premia that follow from them."""

import numpy as np
import pandas as pd

from ..models.affine.dynamics import Dynamics
from ..models.core.types import Array
from .draws import JointDraws, band, tails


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
    """Each premium that the data identify: the equity premium needs returns, and the variance premium prices too."""
    horizon = days * draws.data.dt
    columns: dict[str, Array] = {}

    def equity(draw: int) -> Array:
        return draws.physical[draw].average(_excess_growth(draws.physical[draw]), horizon)

    def variance(draw: int) -> Array:
        physical, neutral = draws.physical[draw], draws.neutral[draw]
        return physical.average(physical.total_variance, horizon) - neutral.average(neutral.total_variance, horizon)

    if "returns" in draws.data.sources and draws.physical[0].drift is not None:  # else it is zero by assumption
        columns |= band("equity", draws.linear(equity, smoothed), level)
    if draws.saw_prices and draws.model.defines("dynamics"):
        columns |= band("variance", draws.linear(variance, smoothed), level)
    return pd.DataFrame(columns, draws.dates)


def _excess_growth(dynamics: Dynamics) -> Array:
    """`E[dF / F] / dt` as loadings on `(1, x)`. It is zero under the pricing measure."""
    law = dynamics.coefficients
    return law.return_drift + law.variance / 2 + np.array([jump.mean_growth for jump in dynamics.jumps]) @ law.intensity
