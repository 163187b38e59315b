"""The likelihoods, and the choice among them by the name of a filter."""

from ..affine.protocol import AffineModel, complete_values
from ..core.arguments import optional_whole_number
from ..core.errors import InputError, require_known
from ..core.market_data import MarketData
from ..core.parameters import Params
from .base import Likelihood
from .kalman import KalmanLikelihood
from .multi_factor import FactorLikelihood, GaussianLikelihood
from .one_factor import AuxiliaryLikelihood, GridLikelihood, TemperedLikelihood

LIKELIHOODS: list[type[Likelihood]] = [
    AuxiliaryLikelihood,
    FactorLikelihood,
    TemperedLikelihood,
    GridLikelihood,
    GaussianLikelihood,
    KalmanLikelihood,
]
"""Where two share the name of a filter, the quicker comes first."""

MOST_PARTICLES = 10_000_000


def make_likelihood(
    model: AffineModel, data: MarketData, filter: str | None = None, particles: int | None = None
) -> Likelihood:
    """Check the choice, and make the quickest likelihood that covers the model and the data."""
    filter = model.default_filter if filter is None else filter
    require_known(filter, dict.fromkeys(kind.filter for kind in LIKELIHOODS), "filter")
    optional_whole_number("particles", particles, 2, MOST_PARTICLES)
    if not isinstance(data, MarketData):
        raise InputError(f"Expected MarketData, not {type(data).__name__}. Pass the result of `bayesopt.load`.")
    for kind in LIKELIHOODS:
        if kind.filter == filter and (refusal := kind.refusal(model, data)) is None:
            return kind(model, data)
    raise InputError(refusal)


def likelihood_at(
    model: AffineModel, params: Params, data: MarketData, filter: str | None, particles: int | None = None
) -> tuple[Likelihood, dict[str, float]]:
    """The likelihood, and a user's values made complete and valid for it."""
    likelihood = make_likelihood(model, data, filter, particles)
    params = complete_values(model, params, [parameter.name for parameter in likelihood.errors])
    if conflict := likelihood.conflict(params):
        raise InputError(conflict)
    return likelihood, params


def likelihood_kind(filter: str) -> type[Likelihood]:
    """For what a run's filter can do, without its model. A run that had no filter gets the defaults."""
    return next((kind for kind in LIKELIHOODS if kind.filter == filter), Likelihood)
