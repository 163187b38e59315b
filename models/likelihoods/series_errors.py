"""The variances of the errors in the squared VIX and in log realized variance. Each follows the day before."""

import numpy as np
import pandas as pd

from ..core.parameters import Params
from ..core.types import Array


def last_squared(vix: Array) -> Array:
    """By date, the square of the latest earlier close, and zero where there is none."""
    return np.asarray(pd.Series(vix**2).ffill().shift().fillna(0.0))


def vix_error_variance(params: Params, last_squared_vix: Array) -> Array:
    return params["sigma_vix"] ** 2 + (params["vix_share"] * last_squared_vix) ** 2


def realized_error_variance(params: Params, last_realized: Array) -> Array:
    """Of the error's innovation. After a gap the error starts afresh, from its stationary law."""
    restarted = params["rv_c0"] / (1 - params["rv_rho"] ** 2)
    return np.where(np.isfinite(last_realized), params["rv_c0"] + params["rv_c1"] * last_realized, restarted)
