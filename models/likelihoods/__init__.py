"""A model's likelihood on one data set, and the choice of the filter that computes it."""

from numbers import Integral
from typing import TYPE_CHECKING

from ..core.errors import InputError, require_known
from ..core.market_data import MarketData
from .base import Likelihood
from .one_factor import OneFactorLikelihood

if TYPE_CHECKING:
    from ..model import Model

FILTERS = ("auxiliary", "tempered", "grid", "gaussian", "kalman")
MOST_PARTICLES = 10_000_000


def make_likelihood(
    model: "Model", data: MarketData, filter: str | None = None, particles: int | None = None
) -> Likelihood:
    """Check the choice, and make the quickest likelihood that covers the model and the data."""
    filter = model.default_filter if filter is None else filter
    require_known(filter, FILTERS, "filter")
    if particles is not None and not (isinstance(particles, Integral) and 2 <= particles <= MOST_PARTICLES):
        raise InputError(f"particles must be a whole number from 2 to {MOST_PARTICLES:,}, not {particles!r}.")
    if not isinstance(data, MarketData):
        raise InputError(f"Expected MarketData, not {type(data).__name__}. Pass the result of `bayesopt.load`.")
    if filter == "kalman":
        from .kalman import KalmanLikelihood

        return KalmanLikelihood(model, data, filter)
    if filter != "gaussian" and OneFactorLikelihood.covers(model, data):
        return OneFactorLikelihood(model, data, filter)
    if filter in ("tempered", "grid"):
        raise InputError(
            f"The {filter} filter takes only SV, SVJR, SVJV or SVCJ, with unbroken returns and index options whose "
            "errors are absolute, vega or price. Use the auxiliary filter."
        )
    from .multi_factor import FactorLikelihood

    return FactorLikelihood(model, data, filter)
