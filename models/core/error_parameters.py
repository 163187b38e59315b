"""The parameters of the measurement errors, which any model takes on with the data that need them."""

from .parameters import Parameter
from .priors import LogNormal, Normal, Uniform

ERROR_SCALES = ("absolute", "vega", "price")
OPTION_ERRORS = (*ERROR_SCALES, "relative")
WEIGHTS: dict[str, str | float] = {"vix": 1.0, "realized": 1.0, "vix_options": "balanced", "vix_futures": "balanced"}

SIGMA_C = Parameter("sigma_c", Uniform(0, 10_000), 3.0, low=0, needs_options=True)
SIGMA_KAPPA = Parameter("sigma_kappa", Uniform(0, 10), 0.02, low=0)
SIGMA_VIX = Parameter("sigma_vix", LogNormal(-5.5, 1.5), 0.002, low=0)
VIX_ERRORS = (SIGMA_VIX,)
VIX_SHARE = Parameter("vix_share", Normal(0, 0.05, low=0), 0.04, low=0, closed=True, default=0.0)
SIGMA_FUTURE = Parameter("sigma_future", LogNormal(-4, 1), 0.02, low=0)
REALIZED_ERRORS = (
    Parameter("rv_bias", Normal(-0.3, 1), -0.3),
    Parameter("rv_rho", Uniform(-1, 1), 0.3, low=-1, high=1),
    Parameter("rv_c0", LogNormal(-1.5, 1), 0.2, low=0),
    Parameter("rv_c1", LogNormal(-1, 1.5), 0.3, low=0, closed=True),
)


def _log_variance_terms(letter: str) -> tuple[Parameter, ...]:
    """B.9 and B.10 of Bardgett et al.: the loadings on the spread, |log(K/F)| and the maturity, and the constant."""
    return (
        Parameter(f"{letter}0", Normal(0, 5), 0.0, default=0.0),
        Parameter(f"{letter}1", Normal(0, 10), 2.0, default=0.0),
        Parameter(f"{letter}2", Normal(0, 5), -1.0, default=0.0),
        Parameter(f"{letter}3", Normal(-4, 3), -6.0),
    )


INDEX_OPTION_ERRORS, VIX_OPTION_ERRORS = _log_variance_terms("phi"), _log_variance_terms("psi")
_OF_PRICES = (SIGMA_C, SIGMA_KAPPA, *INDEX_OPTION_ERRORS, *VIX_OPTION_ERRORS, SIGMA_FUTURE)
_ALL = (*_OF_PRICES, *VIX_ERRORS, VIX_SHARE, *REALIZED_ERRORS)
ERROR_PARAMETERS = {parameter.name: parameter for parameter in _ALL}


def is_error(parameter: Parameter) -> bool:
    """A user's own parameter stays the model's, even under one of these names."""
    return parameter.name == SIGMA_C.name or parameter == ERROR_PARAMETERS.get(parameter.name)
