"""A model under the pricing measure as QuantLib's Heston or Bates model."""

import datetime
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..affine.protocol import AffineModel, complete_values
from ..core.arguments import broadcast_terms, is_positive
from ..core.errors import InputError
from ..core.parameters import Params

_LEAST = 1e-12  # QuantLib's constraints are strict


def quantlib_model(
    model: AffineModel, params: Params, state: Mapping[str, float], spot: float, rate: float, dividend: float, date: Any
) -> Any:
    """See `Model.to_quantlib`."""
    law = model.checked_dynamics(complete_values(model, params), neutral=True).coefficients
    lacks = {
        "several factors": len(law.volatility) > 1,
        "a variance floor": not np.array_equal(law.variance[:2], [0, 1]),
        "jumps in the variance": law.moves.any(),
        "jumps that are not of one normal kind at a constant rate": (
            len(law.mean) > 1 or law.tail.any() or law.slope.any() or law.intensity[:, 1:].any()
        ),
    }
    if lacking := next(filter(lacks.get, lacks), None):
        raise InputError(
            f"{model.name} has {lacking}, which QuantLib's Heston and Bates models lack. Fit SV or SVJR without a "
            "floor, or price with `price`."
        )
    inflow, reversion = law.drift[0, 0], -law.drift[0, 1]
    if reversion <= 0:
        raise InputError(
            f"Under the pricing measure the variance reverts at {reversion:.3g}, and QuantLib needs a positive rate. "
            "Price with `price`, or fit with a prior that keeps eta_v below kappa."
        )
    variance = broadcast_terms(model.states, state)[0]
    if variance.size != 1 or not is_positive(spot):
        raise InputError("QuantLib takes one variance and one positive spot. Give a number for each.")
    ql = _imported()
    correlation = np.clip(law.covariance[0] / max(law.volatility[0], _LEAST), _LEAST - 1, 1 - _LEAST)
    heston = (max(variance.item(), _LEAST), reversion, inflow / reversion, max(law.volatility[0], _LEAST), correlation)
    today = _day(ql, date)
    market = (*(_curve(ql, today, each) for each in (rate, dividend)), ql.QuoteHandle(ql.SimpleQuote(float(spot))))
    if not law.intensity.any():
        return ql.HestonModel(ql.HestonProcess(*market, *map(float, heston)))
    jumps = law.intensity[0, 0], law.mean[0], max(law.sd[0], _LEAST)
    return ql.BatesModel(ql.BatesProcess(*market, *map(float, (*heston, *jumps))))


def _imported() -> Any:
    try:
        import QuantLib
    except ImportError:
        raise InputError("QuantLib is not installed. Run: pip install QuantLib") from None
    return QuantLib


def _day(ql: Any, date: Any) -> Any:
    if date is None or isinstance(date, ql.Date):
        return ql.Settings.instance().evaluationDate if date is None else date
    try:
        day = pd.Timestamp(date if isinstance(date, str | datetime.date | np.datetime64) else "no date")
        return ql.Date(day.day, day.month, day.year)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"date must be a day from 1901 to 2199, such as '2015-12-31', not {date!r}.") from None


def _curve(ql: Any, today: Any, rate: float) -> Any:
    if not (isinstance(rate, Real) and abs(float(rate)) < 1):
        raise InputError(f"The rate and the dividend yield are annual decimals, such as 0.03, not {rate!r}.")
    return ql.YieldTermStructureHandle(ql.FlatForward(today, float(rate), ql.Actual365Fixed()))
